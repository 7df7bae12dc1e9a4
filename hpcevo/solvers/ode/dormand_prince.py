"""The parts of a Dormand-Prince 5(4) step that are the same for every circuit.

A variable's seven slopes lie in seven rows from `slopes` on; the last is the next step's first.
"""

from typing import Any

import numpy as np

from hpcevo.kernels.lanes import fabs, fma, maximum, where, zeros_like
from hpcevo.kernels.recording import CURVE_ROWS
from hpcevo.kernels.rows import DT, VARIABLES
from hpcevo.solvers.ode.scales import size_of, worse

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
_CURVE = np.array(
    [-12715105075 / 11282082432, 0, 87487479700 / 32700410799, -10690763975 / 1880347072,
     701980252875 / 199316789632, -1453857185 / 822651844, 69997945 / 29380423]
)  # fmt: skip
_LAST_TWO = _WEIGHTS[6] - _WEIGHTS[5]  # the last two stages are both at the step's end


def stage_value(rows: Any, variable: Any, slopes: Any, stage: Any, h: Any) -> Any:
    if stage == 0:
        return rows[variable]
    slope = rows[slopes] * _WEIGHTS[stage, 0]
    for earlier in range(1, stage):
        slope = fma(rows[slopes + earlier], _WEIGHTS[stage, earlier], slope)
    return fma(slope, h, rows[variable])


def _error_of(rows: Any, slopes: Any) -> Any:
    error = rows[slopes] * _ERROR[0]
    for stage in range(2, 7):
        error = fma(rows[slopes + stage], _ERROR[stage], error)
    return fabs(error)


def step_error(rows: Any, count: Any, peaks: Any, trials: Any, h: Any) -> Any:
    """The largest of the species' errors, each over its own size. The slopes follow `trials`."""
    worst = h * 0.0
    for i in range(count):
        size = size_of(rows, i, count, peaks, trials)
        worst = worse(worst, _error_of(rows, trials + count + 7 * i) / size)
    return worst * h


def stiffness(rows: Any, count: Any, peaks: Any, trials: Any) -> Any:
    """The step times the fastest rate that the error excites (Hairer and Wanner's estimate)."""
    slope_gap = value_gap = zeros_like(rows[trials])
    for i in range(count):
        slopes, weight = trials + count + 7 * i, 1.0 / size_of(rows, i, count, peaks, trials)
        gap = rows[slopes] * _LAST_TWO[0]
        for stage in range(1, 6):
            gap = fma(rows[slopes + stage], _LAST_TWO[stage], gap)
        value_gap = fma(fabs(gap), weight, value_gap)
        slope_gap = fma(fabs(rows[slopes + 6] - rows[slopes + 5]), weight, slope_gap)
    return slope_gap / value_gap


def widen_scales(rows: Any, count: Any, peaks: Any, trials: Any, forced: Any, h: Any) -> None:
    """A species that meets a jump at 0 has no size yet, so its slopes give it one."""
    for i in range(count):
        error = _error_of(rows, trials + count + 7 * i)
        rough = forced & (error * h > 1e-3 * size_of(rows, i, count, peaks, trials))
        rows[peaks + i] = where(rough, maximum(rows[peaks + i], error * rows[DT]), rows[peaks + i])


def carry_slopes(rows: Any, count: Any, slopes: Any, moves: Any) -> None:
    for i in range(count):
        rows[slopes + 7 * i] = where(moves, rows[slopes + 7 * i + 6], rows[slopes + 7 * i])


def draw_curves(rows: Any, count: Any, trials: Any, curves: Any, h: Any) -> None:
    """The path within the step, to fourth order, in the form that `Program.curves` describes."""
    rows[curves] = h
    for i in range(count):
        slopes, curve = trials + count + 7 * i, curves + 1 + CURVE_ROWS * i
        rise, highest = rows[trials + i] - rows[VARIABLES + i], rows[slopes] * _CURVE[0]
        for stage in range(2, 7):
            highest = fma(rows[slopes + stage], _CURVE[stage], highest)
        first = fma(h, rows[slopes], -rise)
        rows[curve], rows[curve + 1], rows[curve + 3] = -rise, first, -h * highest
        rows[curve + 2] = fma(h, highest - rows[slopes + 6], rise - first)
