"""What the paper's figures share."""

from collections.abc import Callable
from string import ascii_uppercase

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpcevo.figures.bifurcation import plot_boundary
from hpcevo.figures.style import COLOURS, Stored, describe, label, letter, page
from hpcevo.settings.bifurcation import Bifurcation
from hpcevo.settings.cells import Simulation
from hpcevo.settings.options import Options

PLANE = ("beta_fx", "beta_bx")
NOISY, ODE = COLOURS[2], "#000000"
_REGIMES = ("hopf", "bautin", "excitable")  # the steps of Figs. S1 and S2


def holds(
    stored: Stored, kind: type[Options], *names: str, over: tuple[str, ...] | None = None
) -> bool:
    """Whether these steps have run, as a user may leave some out or have them vary other things."""

    def fits(name: str) -> bool:
        options = stored[name][0].options
        if not isinstance(options, kind):
            return False
        varied = tuple(options.intervals) if isinstance(options, Bifurcation) else options.varied
        return over in (None, varied)

    return all(name in stored and fits(name) for name in names)


def add_boundary(ax: Axes, stored: Stored) -> None:
    if holds(stored, Bifurcation, "boundary", over=PLANE):
        plot_boundary(ax, stored["boundary"][1], zorder=1)


def by_noise(stored: Stored, panel: Callable[[Axes, xr.DataArray, str], None]) -> Figure | None:
    """A column a regime and a row an omega. `panel` gets a path and its step's name."""
    if not holds(stored, Simulation, *_REGIMES, over=("omega",)):
        return None
    columns = [stored[name][1] for name in _REGIMES]
    rows = columns[0].sizes["cell"]
    if 3 * rows > len(ascii_uppercase) or any(data.sizes["cell"] != rows for data in columns):
        return None
    drawing = page(1.0 + 1.1 * rows)
    axes = drawing.subplots(rows, 3, sharex="col", sharey="col", squeeze=False)
    for (row, column), ax in np.ndenumerate(axes):
        name, data = _REGIMES[column], columns[column]
        path = data[data.attrs["species"]].isel(cell=row, replicate=0)
        panel(ax, path, name)
        letter(ax, ascii_uppercase[3 * row + column])
        title = f"{label('omega')} = $10^{{{np.log10(float(path['omega'])):.2g}}}$"
        ax.set_title(title, loc="right")
        if row == 0:
            genotype = describe(stored[name][0].params)
            ax.annotate(genotype, (0.5, 1.3), xycoords="axes fraction", ha="center")
        if row < rows - 1:
            ax.set_xlabel("")
        if column > 0:
            ax.set_ylabel("")
    return drawing
