"""The best trade-offs between two objectives, over the generations."""

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from hpcevo.evolution.pareto import front_of
from hpcevo.figures.style import label, whole_ticks
from hpcevo.settings.step import Step

_GENERATIONS = 10


def plot_fronts(ax: Axes, step: Step, data: xr.Dataset) -> None:
    """Those of the first population, in its first two objectives."""
    objectives, last = step.options.objectives, int(data["generations_done"][0]) - 1
    colours = mpl.cm.ScalarMappable(mpl.colors.Normalize(0, max(last, 1)), "viridis_r")
    across, up, *others = objectives
    for generation in np.unique(np.geomspace(1, max(last, 0) + 1, _GENERATIONS).round()) - 1:
        front = front_of(data.isel(population=0, generation=int(generation)), objectives)
        style = "o" if others else "o-"
        ax.plot(front[across], front[up], style, ms=2.5, lw=0.5, c=colours.to_rgba(generation))
    names = [f"{label(name)} ({objectives[name]})" for name in (across, up)]
    ax.set(xlabel=names[0], ylabel=names[1], title="The front of population 0")
    whole_ticks(ax.figure.colorbar(colours, ax=ax, label="Generation").ax.yaxis)
