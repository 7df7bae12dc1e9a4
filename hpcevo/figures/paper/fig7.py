"""Fig. 7: phase portraits across three edges of the oscillating region, and where they lie."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpcevo.figures.bifurcation import plot_portrait
from hpcevo.figures.paper.common import NOISY, PLANE, add_boundary, holds
from hpcevo.figures.style import COLOURS, Stored, describe, label, letter, page, shared_legend
from hpcevo.settings.bifurcation import Bifurcation
from hpcevo.settings.cells import Simulation

_MARKS = "BCDEFGHIJ"


def figures(stored: Stored) -> dict[str, Figure]:
    if not (
        holds(stored, Simulation, "noisy", "ode", over=PLANE)
        and holds(stored, Bifurcation, "portraits", over=())
    ):
        return {}
    (step, portraits), noisy, ode = stored["portraits"], stored["noisy"][1], stored["ode"][1]
    cells = step.options.cells
    if any(stored[name][0].options.cells != cells for name in ("noisy", "ode")):
        return {}
    if portraits.sizes["cell"] != len(_MARKS) or portraits.sizes["axis"] != 2:
        return {}
    drawing = page(9.0)
    grid = drawing.add_gridspec(4, 3, height_ratios=(1.1, 1, 1, 1))
    _plot_plane(drawing.add_subplot(grid[0, :]), stored)
    plane = list(portraits["axis"].values)
    for cell, mark in enumerate(_MARKS):
        ax = drawing.add_subplot(grid[1 + cell // 3, cell % 3])
        late = noisy.isel(cell=cell, replicate=0, time=slice(noisy.sizes["time"] // 2, None))
        ax.plot(
            *(late[n] for n in plane),
            color=NOISY,
            lw=0.3,
            alpha=0.5,
            rasterized=True,
            label="noisy path",
        )
        plot_portrait(ax, portraits, cell)
        path = ode.isel(cell=cell, replicate=0)
        ax.plot(*(path[name] for name in plane), color=COLOURS[0], lw=0.5, label="ODE path")
        ax.set_title(describe({name: values[cell] for name, values in cells.items()}), loc="right")
        letter(ax, mark)
    shared_legend(drawing, ncols=5)
    return {"fig7": drawing}


def _plot_plane(ax: Axes, stored: Stored) -> None:
    add_boundary(ax, stored)
    cells = stored["portraits"][0].options.cells
    places = np.column_stack([cells[name] for name in PLANE])
    ax.plot(*places.T, "o", color=COLOURS[1], markersize=2.5)
    for first in range(0, len(places), 3):  # a row's three lie too close for a letter each
        corner, name = places[first : first + 3].max(axis=0), f"{_MARKS[first]}-{_MARKS[first + 2]}"
        ax.annotate(name, corner, (4, 2), textcoords="offset points", fontweight="bold")
    ax.set(xlabel=label(PLANE[0]), ylabel=label(PLANE[1]))
    letter(ax, "A")
