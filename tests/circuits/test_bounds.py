import numpy as np
import pytest

from hpcevo.circuits.bounds import bounds
from hpcevo.circuits.expression import FUNCTIONS, TIME, evaluate, symbol
from hpcevo.circuits.syntax import parse_expression

TEXTS = [
    *(f"{name}(k * t - 0.3)" for name in FUNCTIONS if name not in ("min", "max")),
    *(
        "min(t, k - t)",
        "max(t * t, k)",
        "t^k",
        "t^3",
        "t^-2",
        "t^-3",
        "2^t",
        "t^t",
        "(-1)^floor(t)",
    ),
    *("k / t", "t / (1 + t * t)", "t * sin(t)", "t % 1.5", "-2 * t", "t / -3", "exp(-(t - k)^2)"),
    *("k if t % 2 < 0.5 and not t > 3 else -t", "(t == 1 or t >= 2) * k", "(floor(t) != 1) + t"),
]


@pytest.mark.parametrize("text", TEXTS)
def test_bounds_hold_every_value_and_close_in_on_it(text):
    random, expression = np.random.default_rng(1), parse_expression(text)
    first, k = random.uniform(-4, 4, 2000), random.choice([-1.5, 0.5, 2, 3], 2000)
    low, high = bounds(expression, {TIME: (symbol("a"), symbol("b"))})

    def over(width):
        values = evaluate(expression, {"t": first + width * np.linspace(0, 1, 41)[:, None], "k": k})
        ends = (evaluate(end, {"a": first, "b": first + width, "k": k}) for end in (low, high))
        return values, *ends

    values, lows, highs = over(10 ** random.uniform(-2, 1, 2000))
    slack = 1e-12 * np.abs(np.nan_to_num(values, posinf=0, neginf=0))
    assert not (values + slack < lows).any() and not (values - slack > highs).any()
    values, lows, highs = over(1e-9)
    usual = np.isfinite(values[0]) & (k * first > -0.7 if "factorial" in text else first > 0)
    assert usual.sum() > 100
    np.testing.assert_allclose(lows[usual], highs[usual], rtol=1e-4, atol=1e-6)
