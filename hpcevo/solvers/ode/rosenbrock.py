"""The parts of a Rosenbrock step that are the same for every circuit.

The coefficients are those of Steinebach's Rodas5P, of order 5 and L-stable. Each stage takes a row
a species. The tables are those of sparse.py, each with a first row of zeros.
"""

from typing import Any

import numpy as np

from hpcevo.kernels.lane_math import finite_or_zero
from hpcevo.kernels.lanes import fabs, fma, maximum, zeros_like
from hpcevo.kernels.recording import CURVE_ROWS
from hpcevo.kernels.rows import VARIABLES
from hpcevo.solvers.ode.scales import size_of, worse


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
_CURVE = np.array(
    [
        [25.948786856663858, -2.5579724845846235, 10.433815404888879, -2.3679251022685204,
         0.524948541321073, 1.1241088310450404, 0.4272876194431874, -0.17202221070155493],
        [-9.91568850695171, -0.9689944594115154, 3.0438037242978453, -24.495224566215796,
         20.176138334709044, 15.98066361424651, -6.789040303419874, -6.710236069923372],
        [11.419903575922262, 2.8879645146136994, 72.92137995996029, 80.12511834622643,
         -52.072871366152654, -59.78993625266729, -0.15582684282751913, 4.883087185713722],
    ]
)  # fmt: skip
_ROUNDING = 1e-14  # of a slope, relative to the terms that cancel in it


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


def end_step(
    rows: Any, count: Any, peaks: Any, trials: Any, last: Any, noise: Any, tolerance: Any
) -> Any:
    """Add the `last` stage, which is also the error. Returns the worst, over what is allowed."""
    worst = zeros_like(rows[last])
    for i in range(count):
        rows[trials + i] = rows[trials + i] + rows[last + i]
        allowed = fma(size_of(rows, i, count, peaks, trials), tolerance, rows[noise + i])
        worst = worse(worst, fabs(rows[last + i]) / allowed)
    return worst


def draw_curves(rows: Any, count: Any, trials: Any, stages: Any, curves: Any, h: Any) -> None:
    """The path within the step, to fourth order, in the form that `Program.curves` describes."""
    rows[curves] = h
    for i in range(count):
        curve = curves + 1 + CURVE_ROWS * i
        rows[curve] = rows[VARIABLES + i] - rows[trials + i]
        for order in range(3):
            term = zeros_like(h)
            for stage in range(STAGES):
                term = fma(rows[stages + count * stage + i], _CURVE[order, stage], term)
            rows[curve + 1 + order] = term
