"""Each species' own scale, which makes the error control free of units.

From `peaks` on lie the largest size that each has had, and then each one's floor.
"""

import math
from typing import Any

from hpcevo.kernels.lanes import fabs, fma, maximum, where
from hpcevo.kernels.rows import VARIABLES


def size_of(rows: Any, i: Any, count: Any, peaks: Any, trials: Any) -> Any:
    """What the error of species i is measured against. NaN if its trial value has overflowed."""
    trial = fabs(rows[trials + i])
    size = fma(rows[peaks + i], rows[peaks + count + i], maximum(trial, fabs(rows[VARIABLES + i])))
    return where(trial < 1e300, size + 1e-290, math.nan)


def accept(rows: Any, count: Any, peaks: Any, trials: Any, moves: Any) -> None:
    for i in range(count):
        value = where(moves, rows[trials + i], rows[VARIABLES + i])
        rows[VARIABLES + i], rows[peaks + i] = value, maximum(rows[peaks + i], fabs(value))


def worse(error: Any, other: Any) -> Any:
    """The larger, or NaN if either is."""
    return where((other > error) | (other != other), other, error)
