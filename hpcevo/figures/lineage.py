"""The winning line of descent, within its population."""

import numpy as np
from matplotlib.axes import Axes

from hpcevo.analysis.lineage import StoredEvolution, common_ancestor, lineage
from hpcevo.evolution.results import values_of
from hpcevo.figures.categories import as_categories, value_at
from hpcevo.figures.style import COLOURS, axis_label, whole_ticks
from hpcevo.values import as_choice


def plot_lineage(
    evolution: StoredEvolution, population: int, gene: str | None, ax: Axes | None
) -> Axes:
    line = lineage(evolution, population)["genotype"]
    genes = [str(name) for name in line["parameter"].values]
    gene = as_choice(gene or genes[0], "gene", genes)
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.gca()
    winners = line.sel(parameter=gene).values
    everyone = evolution["genotype"].isel(population=population, generation=slice(len(winners)))
    cells = np.asarray(everyone.sel(parameter=gene))
    generations = np.indices(cells.shape)[0]
    if values := values_of(line, gene):
        _plot_shares(ax, cells, values)
    else:
        dots = generations.ravel(), cells.ravel()
        ax.plot(*dots, ".", color="0.75", ms=1, rasterized=True, label="cells")
    drawstyle = "steps-mid" if values else "default"
    ax.plot(winners, color=COLOURS[1], label="winning line", drawstyle=drawstyle)
    if ancestor := common_ancestor(evolution, population):
        born = ancestor[0]
        ax.plot(born, winners[born], "o", color="black", ms=4, label="last common ancestor")
    ax.set(xlabel="Generation", ylabel=axis_label(gene))
    whole_ticks(ax.xaxis)
    ax.legend(
        loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, columnspacing=1, handletextpad=0.3
    )
    return ax


def _plot_shares(ax: Axes, cells: np.ndarray, values: list[float]) -> None:
    """A band for each value, as thick as the share of the cells that have it."""
    edges = np.arange(len(cells) + 1) - 0.5
    for place, value in enumerate(values):
        half = 0.45 * (cells == value).mean(axis=1)
        low, high = value_at(values, [place - half, place + half])
        name = None if place else "share of cells"
        ax.stairs(high, edges, baseline=low, fill=True, color="0.8", label=name)
    as_categories(ax, "y", values)
