"""Fig. 4: each rate of the titration oscillator evolves from either side, beside its landscape."""

from matplotlib.figure import Figure

from hpcevo.figures.paper.one_gene import is_whole, plot_landscapes, plot_race
from hpcevo.figures.style import Stored, letter, page, shared_legend

_GENES = {"bound": "beta_bx", "free": "beta_fx"}


def figures(stored: Stored) -> dict[str, Figure]:
    if not all(is_whole(stored, a, gene, f"{a}_low", f"{a}_high") for a, gene in _GENES.items()):
        return {}
    drawing = page(4.8)
    axes = drawing.subplots(2, 3)
    for (low, high, landscapes), axis in zip(axes, _GENES, strict=True):
        plot_race(low, stored, axis, f"{axis}_low")
        plot_race(high, stored, axis, f"{axis}_high")
        plot_landscapes(landscapes, stored, axis)
    for ax, mark in zip(axes.flat, "ABCDEF", strict=True):
        letter(ax, mark)
    shared_legend(drawing, ncols=4)
    return {"fig4": drawing}
