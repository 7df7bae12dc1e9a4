"""The winning line of descent, within its population."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from hpcevo.analysis.lineage import StoredEvolution, common_ancestor, lineage
from hpcevo.figures.style import COLOURS, label
from hpcevo.values import as_choice


def plot_lineage(
    evolution: StoredEvolution, population: int = 0, gene: str | None = None, ax: Axes | None = None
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
    ax.plot(
        generations.ravel(), cells.ravel(), ".", color="0.75", ms=1, rasterized=True, label="cells"
    )
    ax.plot(winners, color=COLOURS[1], label="winning line")
    if ancestor := common_ancestor(evolution, population):
        born = ancestor[0]
        ax.plot(born, winners[born], "o", color="black", ms=4, label="last common ancestor")
    ax.set(xlabel="Generation", ylabel=label(gene))
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    ax.legend(
        loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, columnspacing=1, handletextpad=0.3
    )
    return ax
