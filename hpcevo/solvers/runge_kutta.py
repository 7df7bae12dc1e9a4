"""The parts of a Dormand-Prince 5(4) step that are the same for every circuit.

A variable's seven slopes lie in seven rows from `slopes` on; the last is the next step's first.
"""

from typing import Any

import numpy as np

from hpcevo.kernels.cache import inline
from hpcevo.kernels.lane_math import rough_inverse_fourth_root
from hpcevo.kernels.lanes import fabs, fma, maximum, minimum, where

NODES = np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
_WEIGHTS = np.array(
    [
        [0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ]
)
_ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
# Below this share of the largest value so far, a variable's tolerance is absolute.
NEGLIGIBLE = 1e-9


@inline
def stage_value(rows: Any, variable: Any, slopes: Any, stage: Any, h: Any) -> Any:
    if stage == 0:
        return rows[variable]
    slope = rows[slopes] * _WEIGHTS[stage, 0]
    for earlier in range(1, stage):
        slope = fma(rows[slopes + earlier], _WEIGHTS[stage, earlier], slope)
    return fma(slope, h, rows[variable])


@inline
def conclude_step(rows: Any, first: Any, count: Any, h: Any, tolerance: Any, tiny: Any) -> Any:
    """Keep the step where its error allows. Returns where that was, and a factor for the next.

    From `first` on lie the variables, their trial values, their slopes and the largest value.
    """
    trials, slopes, largest = first + count, first + 2 * count, first + 9 * count
    scale = rows[largest]
    for i in range(count):
        scale = maximum(scale, fabs(rows[trials + i]))
    worst = h * 0.0
    for i in range(count):
        error = rows[slopes + 7 * i] * _ERROR[0]
        for stage in range(2, 7):
            error = fma(rows[slopes + 7 * i + stage], _ERROR[stage], error)
        size = fma(scale, NEGLIGIBLE, maximum(fabs(rows[trials + i]), fabs(rows[first + i])))
        worst = worst + fabs(error) / (size + 1e-300)  # a sum keeps a NaN
    worst = where(scale < 1e300, worst * h * (1 / tolerance), np.nan)
    # A jump in a rate leaves an error at any step size, so the smallest step passes.
    kept = (worst <= 1.0) | ((h <= tiny) & (worst < np.inf))
    for i in range(count):
        rows[first + i] = where(kept, rows[trials + i], rows[first + i])
        rows[slopes + 7 * i] = where(kept, rows[slopes + 7 * i + 6], rows[slopes + 7 * i])
    rows[largest] = where(kept, scale, rows[largest])
    factor = minimum(maximum(0.8 * rough_inverse_fourth_root(worst), 0.2), 5.0)
    return kept, where(worst < np.inf, factor, 0.2)
