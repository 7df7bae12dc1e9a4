"""An axis for a discrete gene: its values stand evenly spaced, however far apart they are."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

_MOST_LABELS = 12


def as_categories(ax: Axes, axis: Literal["x", "y"], values: Sequence[float]) -> None:
    """Data are still drawn by their values."""
    values = sorted(values)
    set_scale = ax.set_xscale if axis == "x" else ax.set_yscale
    set_scale("function", functions=(partial(place_of, values), partial(value_at, values)))
    labelled = values[:: math.ceil(len(values) / _MOST_LABELS)]
    getattr(ax, f"{axis}axis").set_ticks(labelled, [f"{value:.12g}" for value in labelled])
    ax.set(**{f"{axis}lim": value_at(values, [-0.5, len(values) - 0.5])})


def place_of(values: Sequence[float], value: ArrayLike) -> np.ndarray:
    """0 for the first of the rising `values`, 1 for the second, and so on."""
    return np.interp(np.asarray(value), _extended(values), np.arange(-1, len(values) + 1))


def value_at(values: Sequence[float], place: ArrayLike) -> np.ndarray:
    return np.interp(np.asarray(place), np.arange(-1, len(values) + 1), _extended(values))


def _extended(values: Sequence[float]) -> np.ndarray:
    """With one more at each end, for the margins."""
    gap = values[-1] - values[0] or abs(values[0]) or 1
    return np.array([values[0] - gap, *values, values[-1] + gap])
