"""Time courses."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpcevo.figures.style import describe, label, page
from hpcevo.settings.step import Step

_MOST_CELLS = 8
_MOST_SPECIES = 8
_MOST_SWINGS = 50


def plot_paths(ax: Axes, paths: xr.Dataset, names: Sequence[str]) -> None:
    """One cell's variables over time, with a legend beside them."""
    shown = _legible(paths[names[0]].to_numpy())
    partly = " (the first part)" if shown < paths.sizes["time"] else ""
    paths = paths.isel(time=slice(shown))
    lines = [ax.plot(paths["time"], paths[name], linewidth=0.7)[0] for name in names]
    ax.legend(lines, map(label, names), loc="upper left", bbox_to_anchor=(1, 1))
    ax.set(xlabel=f"Time{partly}", ylabel="Count / " + label("omega"))
    ax.margins(x=0)


def _legible(path: np.ndarray) -> int:
    """The number of samples before so many large swings that they would run together."""
    low, high = np.quantile(path[len(path) // 2 :], [0.1, 0.9])
    extremes = np.flatnonzero((path < low) | (path > high))
    swings = extremes[1:][np.diff(path[extremes] > high)]
    return int(swings[_MOST_SWINGS]) if len(swings) > 2 * _MOST_SWINGS else len(path)


def companions(step: Step, data: xr.Dataset) -> list[str]:
    """The first few species besides the assayed one."""
    species = list(map(str, data.data_vars))[: len(step.circuit.species)]
    return [name for name in species if name != data.attrs["species"]][:_MOST_SPECIES]


def figure(step: Step, data: xr.Dataset) -> Figure:
    """A row a cell. The assayed species has its own panel, as others may dwarf it."""
    panels = [names for names in ([data.attrs["species"]], companions(step, data)) if names]
    cells = min(data.sizes["cell"], _MOST_CELLS)
    drawing = page(0.8 + 1.7 * cells)
    for cell, row in enumerate(drawing.subplots(cells, len(panels), squeeze=False)):
        for ax, names in zip(row, panels, strict=True):
            plot_paths(ax, data.isel(cell=cell, replicate=0), names)
        row[0].set_title(describe({k: v[cell] for k, v in step.options.cells.items()}), loc="left")
    more = f", first {cells} of {data.sizes['cell']} cells" if cells < data.sizes["cell"] else ""
    drawing.suptitle(f"{label(step.circuit.name)}, solver={step.solver}{more}")
    return drawing
