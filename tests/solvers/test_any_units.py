"""A result does not depend on the units of amount or time."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import circuit

import hpcevo

UNITS = {"a": 1, "b": 1, "c": 1, "d": 1, "e": 1, "u": 1}
# A ring under light with a Hill power, a fast follower, and a product that starts as t^4.
RING = circuit(
    {"A": "a", "B": 0, "C": 0, "D": 0, "E": 0},
    parameters=UNITS | {"fast": 1},
    rate_rules={
        "A": "a / u * ((10 + 2 * (t % (7 * u) < 0.3 * u)) / (1 + (C / c)^2.5) - A / a)",
        "B": "b / u * (10 / (1 + (A / a)^3) - B / b)",
        "C": "c / u * (10 / (1 + (B / b)^3) - C / c)",
        "D": "d / u * fast * (C / c - D / d)",
        "E": "e / u * ((D / d) * sqrt(B / b) - E / e)",
    },
)


def ring(fast, times):
    def slopes(t, y, light):
        a, b, c, d, e = y
        made = (10 + 2 * light) / (1 + abs(c) ** 2.5), 10 / (1 + a**3), 10 / (1 + b**3)
        return *(made - y[:3]), fast * (c - d), d * abs(b) ** 0.5 - e

    state, path = [1, 0, 0, 0, 0], []
    for start, end, light in ((0, 0.3, 1), (0.3, 7, 0), (7, 7.3, 1), (7.3, 12, 0)):
        part = solve_ivp(
            slopes, (start, end), state, "LSODA", None, True, args=(light,), rtol=1e-10, atol=1e-13
        )
        state = part.y[:, -1]
        path.append(part.sol(times[(times > start) & (times <= end)]))
    return np.hstack(path)


@pytest.mark.parametrize("fast", [1, 1e6], ids=["mild", "stiff"])
def test_each_amount_and_the_time_may_have_any_unit(fast):
    random, expected = np.random.default_rng(3), ring(fast, np.arange(1, 49) / 4)
    for unit in (1e-6, 1e6, *10 ** random.uniform(-6, 6, 3)):
        scales = {name: 10 ** random.uniform(-24, 24, 12) for name in "abcde"}
        paths = hpcevo.simulate(
            RING, scales | {"u": unit, "fast": fast}, solver="ode", t_end=12 * unit, dt=unit / 4
        )
        for name, path in zip("ABCDE", expected, strict=True):
            found = paths[name].values[:, 0, 1:] / scales[name.lower()][:, None]
            assert abs(found - path).max() < 1e-5 * path.max()


@pytest.mark.parametrize("solver", ["ssa", "langevin"])
@pytest.mark.parametrize(("amount", "unit"), [(1e-24, 1e6), (1e24, 1e-6), (1e-24, 1e-6)])
def test_noise_and_negative_rates_are_the_same_in_any_units(solver, amount, unit):
    gene = circuit(
        {"X": 0},
        ("-> X", "rate", "a / u * (2 - sink * X / a)"),
        ("X ->", "k", "1 / u"),
        ("-> X", "rate", "a / u * sink"),
        parameters={"a": 1, "u": 1, "sink": 0},
    )

    def run(a, u):
        cells, assay = {"a": a, "u": u, "sink": [0, -0.5]}, {"t_end": 4 * u, "dt": u / 4}
        with pytest.warns(UserWarning, match="negative"):
            paths = hpcevo.simulate(gene, cells, solver=solver, omega=200 / a, **assay)
        assert paths["status"].values.ravel().tolist() == [0, 1]
        return paths["X"].values[0] / a

    np.testing.assert_allclose(
        run(amount, unit), run(1, 1), rtol=0.15 if solver == "langevin" else 1e-9
    )
