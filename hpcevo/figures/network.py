"""One wiring, drawn as a network."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Polygon

from hpcevo.analysis.wiring import Motif
from hpcevo.figures.style import COLOURS, label

_COLOURS = {-1: COLOURS[1], 1: COLOURS[0]}
_WIDTH = 1.1
# Points are complex numbers, and the nodes lie on the unit circle.
_BEND = 0.2  # of a link's length, which parts it from the link that runs the other way


def plot_network(ax: Axes, wiring: np.ndarray | Motif, names: Sequence[str]) -> None:
    """The first gene is at the top, and the others follow clockwise."""
    count = len(wiring)
    places = 1j * np.exp(-2j * np.pi * np.arange(count) / count)
    radius = min(0.33, 1.3 / count)
    for (regulator, target), sign in np.ndenumerate(wiring):
        if sign:
            start, end = places.item(regulator), places.item(target)
            path = _loop(start, radius) if regulator == target else _arc(start, end)
            clear = (abs(path - start) > radius) & (abs(path - end) > 1.25 * radius)
            clear[: len(path) // 2] = abs(path - start)[: len(path) // 2] > radius
            _plot_link(ax, path[clear], int(sign), radius)
    for index, place in enumerate(places):
        centre = place.real, place.imag
        ax.add_patch(Circle(centre, radius, facecolor="0.93", edgecolor="0.3", lw=0.6, zorder=3))
        ax.text(*centre, label(names[index]), ha="center", va="center_baseline", size=6.5)
    reach = 1 + 2.45 * radius
    bottom = min((places * reach).imag.min() - 0.5 * radius, -1)
    ax.set(xlim=(-reach, reach), ylim=(bottom, reach), aspect="equal")
    ax.set_axis_off()


def _arc(start: complex, end: complex) -> np.ndarray:
    share = np.linspace(0, 1, 100)
    return start + (end - start) * (share + 2j * _BEND * share * (1 - share))


def _loop(node: complex, radius: float) -> np.ndarray:
    """A small circle on the node's outer side."""
    return node * (1 + 1.35 * radius - 0.95 * radius * np.exp(np.linspace(0, 2j * np.pi, 100)))


def _plot_link(ax: Axes, path: np.ndarray, sign: int, radius: float) -> None:
    """It ends in an arrowhead if it activates, and in a bar if it represses."""
    tip, colour = path[-1], _COLOURS[sign]
    length = 0.65 * radius if sign > 0 else 0.1 * radius
    base = np.flatnonzero(abs(path - tip) > length)[-1]
    along = (tip - path[base]) / abs(tip - path[base])
    if sign > 0:
        head = np.array(
            [tip, *(tip - along * (length + side * radius) for side in (0.35j, -0.35j))]
        )
        ax.add_patch(Polygon(np.c_[head.real, head.imag], color=colour, linewidth=0))
        path = path[: base + 2]
    else:
        bar = tip + along * radius * np.array([0.42j, -0.42j])
        ax.plot(bar.real, bar.imag, color=colour, linewidth=1.3 * _WIDTH, solid_capstyle="butt")
    ax.plot(path.real, path.imag, color=colour, linewidth=_WIDTH, solid_capstyle="butt")


def link_legend() -> list[Line2D]:
    return [
        Line2D([], [], color=_COLOURS[-1], marker="|", markeredgewidth=1.4, label="represses"),
        Line2D([], [], color=_COLOURS[1], marker=">", markersize=4, label="activates"),
    ]
