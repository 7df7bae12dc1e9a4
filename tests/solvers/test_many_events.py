"""Alike events share loops, so that a kernel's length does not grow with their number."""

import numpy as np
import pytest
from support import circuit

import hpcevo
from hpcevo.kernels.rolling import rolled
from hpcevo.solvers import SOLVERS, solver_for


def doses(count):
    """X counts time, up to noise. Four kinds of event add k, or double, in an order that shows."""
    events = []
    for k in range(1, count + 1):
        events += [
            {"when": f"t > {k}", "set": {"A": f"A + {k}"}},
            {"when": f"t > {k}", "set": {"A": "A * 2"}, "priority": 1 if k % 2 else -1},
            {"when": f"t >= {k}", "set": {"B": f"B + {k}"}, "delay": 0.125 + 1 / (k + 9)},
            {"when": f"X > {k} and C < {k * (k + 1) / 2 - 0.5}", "set": {"C": f"C + {k}"}},
        ]
    return circuit(dict.fromkeys("XABC", 0), ("-> X", "k", 1), events=events)


@pytest.mark.parametrize(
    "solver", ["ssa", *(pytest.param(s, marks=pytest.mark.slow) for s in ("langevin", "ode"))]
)
def test_many_events_fire_once_each_and_in_order(solver):
    paths = hpcevo.simulate(doses(18), solver=solver, omega=1e4, t_end=19.5, dt=0.5)
    a, total = 0, 0
    for k in range(1, 19):
        a, total = 2 * a + k if k % 2 else 2 * (a + k), total + k
        after = paths.isel(cell=0, replicate=0).sel(time=k + 0.5)
        np.testing.assert_allclose([after["A"], after["B"], after["C"]], [a, total, total], 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("solver", SOLVERS)
def test_twice_the_events_take_no_more_code(solver):
    def code(count):
        return solver_for(doses(count), solver).program.source.partition("def advance")[2]

    assert code(40).count("\n") == code(20).count("\n")


def test_rolled_pieces_do_what_the_pieces_do():
    random = np.random.default_rng(1)
    shapes = ["x1[{}] += {!r}", "if x1[{}] < 1e+30:\n    x2[0] += 2 * {!r}", "x2[{}] -= {!r} + x3"]
    pieces = [
        random.choice(shapes).format(random.integers(5), float(10.0 ** random.integers(-7, 2)))
        for _ in range(60)
    ]
    plain, looped = ({"x1": np.zeros(5), "x2": np.zeros(5), "x3": 0.5} for _ in range(2))

    def table_of(numbers, kind):
        looped[name := f"table{len(looped)}"] = np.array(numbers).astype(kind)
        return name

    loops = rolled(pieces, table_of)
    exec("\n".join(pieces), plain)
    exec("\n".join(loops), looped | {"opaque": int})
    assert len(loops) == len(shapes)
    np.testing.assert_allclose([looped["x1"], looped["x2"]], [plain["x1"], plain["x2"]])
