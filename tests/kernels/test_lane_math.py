import math

import numpy as np
import pytest
from scipy import stats

from hpcevo.circuits.expression import FUNCTIONS, derivative, evaluate
from hpcevo.circuits.syntax import parse_expression
from hpcevo.kernels import cache
from hpcevo.kernels.formula import compile_formulas
from hpcevo.kernels.lane_math import LN2
from hpcevo.kernels.lane_memory import rows_at
from hpcevo.kernels.lane_random import circle, exponential_from, uniform_from, xoshiro
from hpcevo.kernels.lanes import as_bits
from hpcevo.solvers.streams import stream_keys


def variates(state, out, count):
    words, rows = rows_at(state, 8), rows_at(out, 8)
    a, b, c, d = as_bits(words[0]), as_bits(words[1]), as_bits(words[2]), as_bits(words[3])
    for i in range(count):
        word, a, b, c, d = xoshiro(a, b, c, d)
        (numerator, denominator), uniform = exponential_from(word), uniform_from(word)
        rows[4 * i], rows[4 * i + 1] = LN2 * numerator / denominator, uniform
        rows[4 * i + 2], rows[4 * i + 3] = circle(uniform)


@pytest.fixture(scope="module")
def drawn():
    keys = stream_keys(1, "test", "simulation", np.arange(8))
    out = np.empty((50_000, 4, 8))
    state = keys.T.copy()
    cache.compiled(variates).call(state.ctypes.data, out.ctypes.data, len(out))
    return keys, out.transpose(1, 0, 2)


def test_variates_are_those_of_xoshiro256_plus(drawn):
    keys, (exponential, uniform, _, _) = drawn
    s, mask = [int(word) for word in keys[3]], 2**64 - 1
    for i in range(200):
        word, shifted = (s[0] + s[3]) & mask, (s[1] << 17) & mask
        s[2] ^= s[0]
        s[3] ^= s[1]
        s[1] ^= s[2]
        s[0] ^= s[3]
        s[2] ^= shifted
        s[3] = (s[3] << 45 | s[3] >> 19) & mask
        assert uniform[i, 3] == 1 + (word >> 12) / 2**52
        middle = (word << 20 | word >> 44) % 2**52
        assert exponential[i, 3] == pytest.approx(-math.log((middle + 0.5) / 2**52), abs=1e-10)


def test_a_draws_two_variates_are_independent(drawn):
    exponential, uniform = drawn[1][0].ravel(), drawn[1][1].ravel() - 1
    counts = np.histogram2d(np.exp(-exponential), uniform, 32, [(0, 1), (0, 1)])[0]
    assert exponential.min() > 0
    assert stats.chisquare(counts.ravel()).pvalue > 1e-3


def test_noise_is_gaussian(drawn):
    exponential, _, cosine, sine = drawn[1].reshape(4, -1)
    first, second = np.sqrt(exponential) * cosine, np.sqrt(exponential) * sine
    np.testing.assert_allclose(cosine**2 + sine**2, 2, atol=1e-8)
    for sample in (first, second, (first + second) / np.sqrt(2)):
        assert stats.kstest(sample, "norm").pvalue > 1e-3


def test_every_place_has_its_own_stream():
    place = np.indices((8, 30, 100))
    keys = [stream_keys(seed, step, purpose, *place) for seed in (0, 1) for step in "ab"
            for purpose in ("simulation", "audit")]  # fmt: skip
    assert len(np.unique(keys)) == np.size(keys)
    assert (stream_keys(0, "a", "simulation", 3, 7, 9) == keys[0][3, 7, 9]).all()


TEXTS = [
    *(f"{name}(x)" for name in FUNCTIONS if name not in ("min", "max")),
    *("min(x, y)", "max(2, y)", "x^y", "2^x", "x^-3", "x^2.5", "x^0.5", "-x - y * x", "x / y"),
    *("x if y > 1 and not x < 0 else -2", "(x >= y or k > 1) * k", "y if k == 2 else x", "3"),
]


def test_compiled_expressions_equal_numpys():
    expressions = [parse_expression(text) for text in TEXTS]
    function = compile_formulas(expressions, ["x", "y"], {"k": 2.0})
    random = np.random.default_rng(1)
    points = random.standard_normal((100, 2)) * 10.0 ** random.integers(-2, 2, (100, 2))
    edges = [(0, 0), (0, 2), (-2, 3), (-2, 2), (800, 1), (-800, 1), (1e-310, 1), (1.7e308, 1)]
    for x, y in [*points, *edges]:
        values = {"x": np.float64(x), "y": np.float64(y), "k": 2.0}
        for text, expression, got in zip(TEXTS, expressions, function([x, y]), strict=True):
            if not (text == "factorial(x)" and x < 0):
                wanted = float(evaluate(expression, values))
                assert got == pytest.approx(wanted, 1e-12, 1e-300, nan_ok=True), (text, x, y)


@pytest.mark.parametrize("text", TEXTS)
def test_derivatives_equal_finite_differences(text):
    expression, x = parse_expression(text), 1.3 if "acosh" in text else 0.3
    above, below = (evaluate(expression, {"x": x + h, "y": 1.7, "k": 2}) for h in (1e-6, -1e-6))
    slope = evaluate(derivative(expression, "x"), {"x": x, "y": 1.7, "k": 2})
    assert slope == pytest.approx((above - below) / 2e-6, rel=1e-6, abs=1e-8)
