"""Fig. 6: paths over the landscape coloured by omega, and each start's fitness and omega."""

import math
from string import ascii_uppercase

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from hpcevo.evolution.results import fittest_genotypes, of_fittest
from hpcevo.evolution.settings import Evolution
from hpcevo.figures.evolve import plot_course
from hpcevo.figures.landscape import plot_map
from hpcevo.figures.paper.common import PLANE, add_boundary, holds
from hpcevo.figures.style import COLOURS, Stored, label, letter, page
from hpcevo.settings.step import Step
from hpcevo.solvers import NOISELESS

_COLUMNS = 4
_MOST_STARTS = 12


def figures(stored: Stored) -> dict[str, Figure]:
    if not holds(stored, Evolution, "evolution"):
        return {}
    step, data = stored["evolution"]
    starts = step.options.full_starts(step.defaults)
    if set(step.options.genes) != {*PLANE, "omega"} or len(starts) > _MOST_STARTS:
        return {}
    rows = math.ceil(len(starts) / _COLUMNS)
    drawing = page(4.0 + 2.3 * rows)
    heights = 3.7, 1.2 * rows, 1.2 * rows
    top, *blocks = drawing.subfigures(3, squeeze=False, height_ratios=heights)[:, 0]
    plot_plane(top.subplots(), stored)

    omega = fittest_genotypes(data).sel(parameter="omega")
    letters = iter(ascii_uppercase[1:])
    for block, values in zip(blocks, (of_fittest(data, "fitness"), omega), strict=True):
        axes = block.subplots(rows, _COLUMNS, sharex=True, sharey=True, squeeze=False).ravel()
        for index, ax in enumerate(axes[: len(starts)]):
            own = values.isel(population=(data["start"] == index).to_numpy())
            plot_course(ax, own, color=COLOURS[1 if values is omega else 0], linewidth=0.8)
            letter(ax, next(letters))
            ax.set_title("from ({:g}, {:g})".format(*map(starts[index].get, PLANE)), loc="right")
            ax.set_ylabel(label("omega") if values is omega else "Fitness")
            if values is omega:
                _mark_omega(ax, step)
            ax.label_outer()
        for ax in axes[len(starts) :]:
            ax.remove()
    return {"fig6": drawing}


def _ode_above(step: Step) -> float:
    """The omega from which cells have no noise, or 0."""
    return step.assay.handovers.get(str(NOISELESS.handover_key), 0.0)


def _mark_omega(ax: Axes, step: Step) -> None:
    ax.set_yscale("log")
    if _ode_above(step):
        ax.axhline(_ode_above(step), color="0.4", linestyle=":", linewidth=0.7)


def plot_plane(ax: Axes, stored: Stored) -> None:
    step, data = stored["evolution"]
    drawing, genotypes = ax.get_figure(), fittest_genotypes(data)
    assert drawing is not None
    gene = step.options.genes["omega"]
    low = gene.values[0] if gene.values else gene.min
    high = max(_ode_above(step) or float(genotypes.sel(parameter="omega").max()), 10 * low)
    colours = {"cmap": "plasma", "norm": LogNorm(low, high)}
    starts = step.options.full_starts(step.defaults)
    for population in genotypes:
        start = [starts[int(population["start"])][name] for name in PLANE]
        reached: xr.DataArray = population.dropna("generation")
        points = np.vstack([start, reached.sel(parameter=list(PLANE))])
        omega = reached.sel(parameter="omega").to_numpy()
        ax.plot(*points.T, color="0.25", linewidth=2.0, solid_joinstyle="round", zorder=2)
        segments = list(np.stack([points[:-1], points[1:]], axis=1))
        lines = LineCollection(
            segments, array=omega, linewidth=1.4, capstyle="round", zorder=3, **colours
        )
        ax.add_collection(lines)
        ax.plot(*start, "o", color="white", markeredgecolor="black", markersize=4, zorder=4)
        if population["replicate"] == 0:
            name = ascii_uppercase[1 + int(population["start"])]
            tag = ax.annotate(name, tuple(start), (-11, -10), textcoords="offset points", zorder=5)
            tag.set(fontweight="bold", path_effects=[withStroke(linewidth=3, foreground="white")])
    above = f" (ODE from {_ode_above(step):,.0f} up)" if _ode_above(step) else ""
    drawing.colorbar(
        lines, ax=ax, label=f"{label('omega')} of the fittest cell{above}", extend="max", pad=0.01
    )
    if "landscape" in stored and stored["landscape"][0].options.varied == PLANE:
        mean = stored["landscape"][1]["fitness"].mean("replicate")
        if min(mean.shape) > 1:
            mesh = plot_map(ax, mean, cmap="Greens", vmin=0, zorder=0)
            drawing.colorbar(mesh, ax=ax, label="Fitness without noise", pad=0.02)
    ax.set(xlabel=label(PLANE[0]), ylabel=label(PLANE[1]))
    add_boundary(ax, stored)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="upper right")
    letter(ax, "A")
