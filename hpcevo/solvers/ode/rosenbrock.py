"""The parts of a Rosenbrock step that are the same for every circuit.

The coefficients are those of Steinebach's Rodas5P, of order 5 and L-stable. Each stage takes a row
a species. The tables are those of sparse.py, each with a first row of zeros.
"""

from typing import Any

import numpy as np

from hpcevo.kernels.cache import inline
from hpcevo.kernels.lane_math import finite_or_zero
from hpcevo.kernels.lanes import fabs, fma, maximum, zeros_like
from hpcevo.kernels.rows import VARIABLES
from hpcevo.solvers.ode.scales import size_of


def _square(*rows: list[float]) -> np.ndarray:
    return np.array([[*row, *[0.0] * (8 - len(row))] for row in rows])


STAGES = 8
GAMMA = 0.21193756319429014
TIMES = np.array(
    [0, 0.6358126895828704, 0.4095798393397535, 0.9769306725060716, 0.4288403609558664, 1, 1, 1]
)
_BY_TIME = np.array(
    [
        GAMMA,
        -0.42387512638858027,
        -0.3384627126235924,
        1.8046452872882734,
        2.325825639765069,
        0,
        0,
        0,
    ]
)
_END = [
    -7.502846399306121,
    2.561846144803919,
    -11.627539656261098,
    -0.18268767659942256,
    0.030198172008377946,
]
_VALUES = _square(
    [],
    [3.0],
    [2.849394379747939, 0.45842242204463923],
    [-6.954028509809101, 2.489845061869568, -10.358996098473584],
    [2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641],
    _END,
    [*_END, 1.0],
    [*_END, 1.0, 1.0],
)
_SLOPES = _square(
    [],
    [-14.155112264123755],
    [-17.97296035885952, -2.859693295451294],
    [147.12150275711716, -1.41221402718213, 71.68940251302358],
    [165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306],
    [24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125,
     -0.6610691825249471],
    [30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783,
     -19.097331116725623, -28.087943162872662],
    [37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047,
     -40.06618937091002, -54.66780262877968, -9.48861652309627],
)  # fmt: skip
_ROUNDING = 1e-14  # of a slope, relative to the terms that cancel in it


@inline
def form_matrix(rows: Any, count: Any, matrix: Any, noise: Any, entries: Any, h: Any) -> Any:
    """Turn the Jacobian into 1 / (gamma h) - J. Returns the fastest rate on its diagonal.

    `noise` gets what rounding in each species' slope can add to it in a step.
    """
    for i in range(count):
        rows[noise + i] = zeros_like(h)
    for place in range(len(entries)):
        row, column = entries[place, 0], entries[place, 1]
        entry = finite_or_zero(rows[matrix + place])
        rows[matrix + place] = -entry
        rows[noise + row] = rows[noise + row] + fabs(entry * rows[VARIABLES + column])
    fastest, inverse = zeros_like(h), 1.0 / h
    for i in range(count):
        own = rows[matrix + i]
        fastest = maximum(fastest, fabs(own))
        rows[noise + i] = _ROUNDING * rows[noise + i] / (inverse + fabs(own))
        rows[matrix + i] = fma(inverse, 1 / GAMMA, own)
    return fastest


@inline
def factorise(rows: Any, matrix: Any, pivots: Any, lower: Any, updates: Any) -> None:
    """In place. Each pivot is replaced by its inverse."""
    for p in range(1, len(pivots)):
        inverse = 1.0 / rows[matrix + pivots[p, 0]]
        rows[matrix + pivots[p, 0]] = inverse
        for k in range(pivots[p - 1, 1] + 1, pivots[p, 1] + 1):
            factor = rows[matrix + lower[k, 0]] * inverse
            rows[matrix + lower[k, 0]] = factor
            for u in range(lower[k - 1, 3] + 1, lower[k, 3] + 1):
                changed = matrix + updates[u, 0]
                rows[changed] = fma(-factor, rows[matrix + updates[u, 1]], rows[changed])


@inline
def substitute_into(
    rows: Any, matrix: Any, right: Any, pivots: Any, lower: Any, upper: Any
) -> None:
    """Solve for the rows from `right` on, in place."""
    for k in range(1, len(lower)):
        row = right + lower[k, 1]
        rows[row] = fma(-rows[matrix + lower[k, 0]], rows[right + lower[k, 2]], rows[row])
    for p in range(len(pivots) - 1, 0, -1):
        value = rows[right + pivots[p, 0]]
        for k in range(pivots[p - 1, 2] + 1, pivots[p, 2] + 1):
            value = fma(-rows[matrix + upper[k, 0]], rows[right + upper[k, 1]], value)
        rows[right + pivots[p, 0]] = value * rows[matrix + pivots[p, 0]]


@inline
def begin_stage(
    rows: Any, count: Any, trials: Any, by_time: Any, stages: Any, stage: Any, h: Any
) -> None:
    """Set the trial values, and all of this stage's right side but the slopes at them."""
    inverse, lead = 1.0 / h, h * _BY_TIME[stage]
    for i in range(count):
        value, carried = zeros_like(h), zeros_like(h)
        for earlier in range(stage):
            k = rows[stages + count * earlier + i]
            value = fma(k, _VALUES[stage, earlier], value)
            carried = fma(k, _SLOPES[stage, earlier], carried)
        rows[trials + i] = rows[VARIABLES + i] + value
        rows[stages + count * stage + i] = fma(carried, inverse, lead * rows[by_time + i])


@inline
def end_step(
    rows: Any, count: Any, peaks: Any, trials: Any, last: Any, noise: Any, tolerance: Any
) -> Any:
    """Add the `last` stage, which is also the error. Returns that over what is allowed, summed."""
    total = zeros_like(rows[last])
    for i in range(count):
        rows[trials + i] = rows[trials + i] + rows[last + i]
        allowed = fma(size_of(rows, i, count, peaks, trials), tolerance, rows[noise + i])
        total = total + fabs(rows[last + i]) / allowed
    return total
