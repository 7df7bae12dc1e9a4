"""Heat maps over two short lists of settings, with each cell's number written in it."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import LogLocator, NullFormatter

from hpcevo.values import rounded

_MARKS = {"faster": "▲", "slower": "▼", "astray": "×", "same": "=", "unsure": "?"}
_KEY = "    ".join(f"{mark} {verdict}" for verdict, mark in _MARKS.items())
_MOST_WRITTEN = 12  # columns


def short(value: Any) -> str:
    if not isinstance(value, int | float):
        return str(value).replace("$", r"\$")
    if math.isinf(value):
        return "∞"
    power = math.log10(value) if value >= 10_000 else 0.5
    return f"$10^{{{power:.0f}}}$" if power.is_integer() else f"{value:.6g}"


def plot_heat(
    ax: Axes,
    values: np.ndarray,
    texts: np.ndarray,
    columns: Sequence[Any],
    rows: Sequence[Any],
    **style: Any,
) -> AxesImage:
    """`values` and `texts` are over (row, column), with the first row lowest."""
    image = ax.imshow(values, origin="lower", aspect="auto", **style)
    labels = [short(column) for column in columns]
    is_crowded = sum(len(text) for text in labels if "$" not in text) > 30
    turned: dict[str, Any] = {"rotation": 40, "ha": "right"} if is_crowded else {}
    ax.set_xticks(range(len(columns)), labels, **turned)
    ax.set_yticks(range(len(rows)), map(short, rows))
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    shades = np.asarray(image.to_rgba(np.ma.masked_invalid(values)))
    for (row, column), text in np.ndenumerate(texts):
        is_dark = shades[row, column, :3].mean() < 0.5 < shades[row, column, 3]
        shown = text if len(columns) <= _MOST_WRITTEN else text.partition("\n")[2]
        ax.text(column, row, shown, ha="center", va="center", size=6, c="w" if is_dark else "k")
    return image


def speed_up_scale(speed_ups: np.ndarray) -> LogNorm:
    """White is no difference."""
    known = speed_ups[np.isfinite(speed_ups)]
    reach = 10 ** np.abs(np.log10(known)).max(initial=0.3)
    return LogNorm(1 / reach, reach)


def plot_verdicts(
    ax: Axes,
    speed_ups: np.ndarray,
    medians: tuple[np.ndarray, np.ndarray],
    verdicts: np.ndarray,
    columns: Sequence[Any],
    rows: Sequence[Any],
    scale: LogNorm,
) -> AxesImage:
    """Where the noisy or the ODE median is infinite, the speed-up is only a bound."""

    def text(value: float, noisy: float, ode: float, verdict: str) -> str:
        bound = "≥" if math.isinf(ode) else "≤" if math.isinf(noisy) else ""
        number = "" if math.isnan(value) else f"{bound}{rounded(value, 2):g}"
        return f"{number}\n{_MARKS.get(verdict, '')}"

    texts = np.vectorize(text, [object])(speed_ups, *medians, verdicts)
    return plot_heat(ax, speed_ups, texts, columns, rows, norm=scale, cmap="RdBu")


def add_key(drawing: Figure, image: AxesImage, axes: Any) -> None:
    bar = drawing.colorbar(image, ax=axes, location="top", shrink=0.5, aspect=35, pad=0.06)
    is_narrow = image.get_clim()[1] < 12
    bar.ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if is_narrow else (1,)))
    bar.ax.xaxis.set_major_formatter("{x:g}")
    bar.ax.xaxis.set_minor_formatter(NullFormatter())
    bar.set_label(f"Speed-up with noise        {_KEY}")
