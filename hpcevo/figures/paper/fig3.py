"""Fig. 3: the repressilator's r0 and r1 evolve with and without noise, above their landscapes."""

from matplotlib.figure import Figure

from hpcevo.figures.paper.one_gene import is_whole, plot_landscapes, plot_race
from hpcevo.figures.style import Stored, letter, page, shared_legend

_GENES = ("r0", "r1")


def figures(stored: Stored) -> dict[str, Figure]:
    if not all(is_whole(stored, gene, gene, gene) for gene in _GENES):
        return {}
    drawing = page(5.2)
    axes = drawing.subplots(2, 2)
    for (above, below), gene in zip(axes.T, _GENES, strict=True):
        plot_race(above, stored, gene, gene)
        plot_landscapes(below, stored, gene)
    for ax, mark in zip(axes.flat, "ABCD", strict=True):
        letter(ax, mark)
    shared_legend(drawing, ncols=4)
    return {"fig3": drawing}
