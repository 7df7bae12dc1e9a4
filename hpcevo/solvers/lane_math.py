"""Random numbers and elementary functions on lanes, without a branch or a library call."""

import math
from typing import Any

from hpcevo.solvers.cache import inline
from hpcevo.solvers.lanes import as_bits, as_real, fabs, floor, fma, maximum, minimum, where

LN2 = math.log(2)
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_ONE, _HALF, _SQRT_HALF = 0x3FF0000000000000, 0x3FE0000000000000, 0x3FE6A09E667F3BCD
_MANTISSA = 0x000FFFFFFFFFFFFF
_TWO_TO_52 = 0x4330000000000000
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(7))[::-1]
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(8))[::-1]
_EXP = tuple(1 / math.factorial(k) for k in range(14))[::-1]
_ATANH = tuple(2 / (2 * k + 1) for k in range(11))[::-1]
# log2(m) = P(m) / Q(m) on [1/2, 1] to 1e-10, fitted at Chebyshev points. Q is monic.
# It errs low, so that no waiting time is negative.
_P = (
    5.5870585717732935,
    23.38324035574716,
    -8.80366269514162,
    -18.292049991962642,
    -1.8745862419854384,
)
_Q = (11.876896448935074, 19.677585432525685, 6.387483923249533, 0.2891803305971905)


@inline
def _polynomial(coefficients: Any, x: Any) -> Any:
    value = fma(x, coefficients[0], coefficients[1])
    for index in range(2, len(coefficients)):
        value = fma(value, x, coefficients[index])
    return value


@inline
def _biased_exponent(bits: Any) -> Any:
    """Plus 2**52. AVX2 cannot convert 64-bit integers, so they go into a mantissa."""
    return as_real((bits >> 52) | _TWO_TO_52)


@inline
def draw(a: Any, b: Any, c: Any, d: Any) -> Any:
    """One xoshiro256+ step: a unit exponential, a uniform on [1, 2), and the next state.

    Both variates come from one word, one from its top down and one from its middle. Each has all
    52 bits, so a very rare reaction keeps its rate, and their leading 32 bits are independent.
    The exponential is LN2 * numerator / denominator, which the caller merges with its own division.
    """
    word = a + d
    uniform = as_real((word >> 12) | _ONE)
    swapped = (word >> 44) | (word << 20)
    bits = as_bits(as_real((swapped & _MANTISSA) | _ONE) - (1.0 - 2.0**-53))  # inside (0, 1)
    halvings = (2.0**52 + 1022.0) - _biased_exponent(bits)
    m = as_real((bits & _MANTISSA) | _HALF)
    denominator = fma(fma(fma(m + _Q[0], m, _Q[1]), m, _Q[2]), m, _Q[3])
    numerator = fma(halvings, denominator, -_polynomial(_P, m))
    c, d = c ^ a, d ^ b
    return numerator, denominator, uniform, a ^ d, b ^ c, c ^ (b << 17), (d << 45) | (d >> 19)


@inline
def circle(uniform: Any) -> Any:
    """Box and Muller's point, on a circle of radius sqrt(2), for a uniform on [1, 2)."""
    half = fma(uniform, math.pi, -1.5 * math.pi)
    square = half * half
    sine, cosine = half * _polynomial(_SINE, square), _polynomial(_COSINE, square)
    scaled = sine * math.sqrt(8.0)
    return fma(-scaled, sine, math.sqrt(2.0)), scaled * cosine


@inline
def rough_inverse(x: Any) -> Any:
    """1 / x for a positive x, within 13%, for choosing steps."""
    return as_real(0x7FDE623822FC16E6 - as_bits(x))


@inline
def rough_inverse_fourth_root(x: Any) -> Any:
    """x ** -0.25 for a positive x, within 4%, for choosing steps."""
    return as_real(0x4FEB0C0B7FA996AD - (as_bits(x) >> 2))


@inline
def log(x: Any) -> Any:
    tiny = x < 1e-300
    bits = as_bits(where(tiny, x * 2.0**100, x)) + (_ONE - _SQRT_HALF)  # centres the mantissa on 1
    exponent = _biased_exponent(bits) - where(tiny, 2.0**52 + 1123.0, 2.0**52 + 1023.0)
    mantissa = as_real((bits & _MANTISSA) + _SQRT_HALF)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    value = fma(exponent, LN2, s * _polynomial(_ATANH, s * s))
    return where(x > 0.0, where(x < math.inf, value, x), where(x == 0.0, -math.inf, math.nan))


@inline
def exp(x: Any) -> Any:
    bounded = minimum(maximum(x, -708.0), 710.0)
    doublings = floor(fma(bounded, 1 / LN2, 0.5))
    rest = fma(doublings, -_LN2_LOW, fma(doublings, -_LN2_HIGH, bounded))
    half_scale = as_real(as_bits(doublings + (2.0**52 + 1022.0)) << 52)
    return where(x < -708.0, 0.0, 2.0 * _polynomial(_EXP, rest) * half_scale)


@inline
def power(base: Any, exponent: Any) -> Any:
    size = exp(exponent * log(fabs(base)))
    parity = exponent - 2.0 * floor(0.5 * exponent)
    sign = where(parity == 0.0, 1.0, where(parity == 1.0, -1.0, math.nan))
    return where(exponent == 0.0, 1.0, where(base < 0.0, sign * size, size))
