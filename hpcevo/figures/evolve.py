"""An evolution, following the fittest cell of each generation."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpcevo.analysis.motifs import evolving_network
from hpcevo.evolution.genes import Gene
from hpcevo.evolution.pareto import front_of
from hpcevo.evolution.results import fittest_genotypes, moved_most, of_fittest
from hpcevo.figures.categories import as_categories, place_of, value_at
from hpcevo.figures.front import plot_fronts
from hpcevo.figures.lineage import plot_lineage
from hpcevo.figures.style import (
    COLOURS,
    axis_label,
    describe,
    label,
    log_axis,
    page,
    time_label,
    whole_ticks,
)
from hpcevo.figures.wiring import evolution_figure
from hpcevo.settings.step import Step

_MOST_PARTS = 4
_MEASURES = {"period": "Period", "phase": "Phase, after dawn", "free_period": "Unforced period"}


def plot_course(ax: Axes, values: xr.DataArray, **style: Any) -> None:
    """A line for each population over the generations, coloured by its start unless told."""
    single = values.sizes["generation"] == 1
    for population in values.transpose("population", "generation"):
        colour = COLOURS[int(population["start"]) % len(COLOURS)]
        own = {"color": colour, "marker": "." if single else None, **style}
        ax.plot(population["generation"], population, **own)
    ax.set_xlabel("Generation")
    whole_ticks(ax.xaxis)


def _plot_gene(ax: Axes, values: xr.DataArray, gene: Gene) -> None:
    if not gene.values:
        plot_course(ax, values)
        if gene.scale == "log10" and values.notnull().any():
            log_axis(ax, "y")
        return
    # Populations that have the same value lie side by side, or one line would hide the others.
    count = values.sizes["population"]
    offsets = (np.arange(count)[:, None] - (count - 1) / 2) * min(0.06, 0.4 / count)
    apart = value_at(gene.values, place_of(gene.values, values) + offsets)
    plot_course(ax, values.copy(data=apart), drawstyle="steps-mid")
    as_categories(ax, "y", gene.values)


def _plot_measure(ax: Axes, values: xr.DataArray) -> None:
    if "condition" not in values.dims:
        plot_course(ax, values)
        return
    for index, name in enumerate(values["condition"].to_numpy()):
        plot_course(ax, values.isel(condition=index), color=COLOURS[index % len(COLOURS)])
        ax.lines[-1].set_label(label(name))
    ax.legend()


def _pareto_figure(step: Step, data: xr.Dataset) -> Figure:
    """The fronts, and the genes along the last one."""
    objectives, genes = step.options.objectives, moved_most(data, step.options.genes, 4)
    drawing = page(3.6)
    grid = drawing.add_gridspec(len(genes), 2, width_ratios=(3, 2))
    plot_fronts(drawing.add_subplot(grid[:, 0]), step, data)
    last = data.isel(population=0, generation=int(data["generations_done"][0]) - 1)
    front, along = front_of(last, objectives), next(iter(objectives))
    for row, name in enumerate(genes):
        ax = drawing.add_subplot(grid[row, 1], ylabel=axis_label(name))
        ax.plot(front[along], front["genotype"].sel(parameter=name), "o", ms=2.5)
        if step.options.genes[name].scale == "log10" and front.sizes["cell"]:
            log_axis(ax, "y")
    ax.set_xlabel(f"{label(along)}, along the last front")
    drawing.suptitle(f"{label(step.circuit.name)}, solver={step.solver}")
    return drawing


def figure(step: Step, data: xr.Dataset) -> Figure:
    if evolving_network(step):
        return evolution_figure({step.name: (step, data)})
    if step.options.is_pareto:
        return _pareto_figure(step, data)
    genes = {name: step.options.genes[name] for name in moved_most(data, step.options.genes)}
    genotypes = fittest_genotypes(data)
    measures = [n for n in step.fitness.shown if n in _MEASURES or step.fitness.parts][:_MOST_PARTS]
    rows = math.ceil((len(genes) + len(measures) + 2) / 2)
    drawing = page(0.9 + 2.2 * rows)
    axes = [drawing.add_subplot(rows, 2, index + 1) for index in range(len(genes) + 1)]
    plot_course(axes[0], of_fittest(data, "fitness"))
    axes[0].set_ylabel("Fitness")
    for ax, (name, gene) in zip(axes[1:], genes.items(), strict=True):
        _plot_gene(ax, genotypes.sel(parameter=name), gene)
        ax.set_ylabel(axis_label(name))
    for place, name in enumerate(measures, len(genes) + 2):
        ax = drawing.add_subplot(rows, 2, place)
        _plot_measure(ax, of_fittest(data, name))
        ax.set_ylabel(time_label(_MEASURES[name]) if name in _MEASURES else label(name))
    if data["generations_done"].any():
        last = of_fittest(data, "fitness").isel(generation=data["generations_done"] - 1)
        best = int(last.fillna(-math.inf).where(data["generations_done"] > 0).argmax("population"))
        ax = drawing.add_subplot(rows, 2, len(genes) + len(measures) + 2)
        plot_lineage(data, best, next(iter(genes)), ax)
        ax.set_ylabel(f"{ax.get_ylabel()} in population {best}")
        if axes[1].get_yscale() == "log":
            log_axis(ax, "y")
    if 1 < len(starts := step.options.starts) <= len(COLOURS):
        lines = axes[0].lines[:: step.options.replicates]
        drawing.legend(lines, map(describe, starts), loc="outside lower center", ncols=2)
    title = f"{label(step.circuit.name)}, solver={step.solver}: the fittest cell"
    if len(genes) < len(step.options.genes):
        title += f"\nThe {len(genes)} of {len(step.options.genes)} genes that moved most"
    drawing.suptitle(title)
    return drawing
