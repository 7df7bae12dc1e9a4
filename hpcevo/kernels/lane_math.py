"""Elementary functions on lanes, without a library call."""

import math
from typing import Any

from hpcevo.kernels.lanes import (
    as_bits,
    as_real,
    exponent_of,
    fabs,
    floor,
    fma,
    lane_set,
    maximum,
    minimum,
    unsigned_shift,
    where,
)
from hpcevo.kernels.target import MASKED

LN2 = math.log(2)
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_SQRT_HALF = 0x3FE6A09E667F3BCD
MANTISSA = 0x000FFFFFFFFFFFFF
_EXP = tuple(1 / math.factorial(k) for k in range(14))[::-1]
_ATANH = tuple(2 / (2 * k + 1) for k in range(11))[::-1]


def add_where(mask: Any, x: Any, y: Any) -> Any:
    return where(mask, x + y, x) if MASKED else x + where(mask, y, 0.0)


def polynomial(coefficients: Any, x: Any) -> Any:
    value = fma(x, coefficients[0], coefficients[1])
    for index in range(2, len(coefficients)):
        value = fma(value, x, coefficients[index])
    return value


def rough_inverse(x: Any) -> Any:
    """1 / x for a positive x, within 13%, for choosing steps."""
    return as_real(0x7FDE623822FC16E6 - as_bits(x))


def rough_inverse_fourth_root(x: Any) -> Any:
    """x ** -0.25 for a positive x, within 4%, for choosing steps."""
    return as_real(0x4FEB0C0B7FA996AD - unsigned_shift(as_bits(x), 2))


def log(x: Any) -> Any:
    tiny = x < 1e-300
    bits = as_bits(where(tiny, x * 2.0**100, x)) - (_SQRT_HALF & MANTISSA)  # centres it on 1
    exponent = exponent_of(as_real(bits)) + where(tiny, -99.0, 1.0)
    mantissa = as_real((bits & MANTISSA) + _SQRT_HALF)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    value = fma(exponent, LN2, s * polynomial(_ATANH, s * s))
    return where(x > 0.0, where(x < math.inf, value, x), where(x == 0.0, -math.inf, math.nan))


def exp(x: Any) -> Any:
    bounded = minimum(maximum(x, -708.0), 710.0)
    doublings = floor(fma(bounded, 1 / LN2, 0.5))
    rest = fma(doublings, -_LN2_LOW, fma(doublings, -_LN2_HIGH, bounded))
    half_scale = as_real(as_bits(doublings + (2.0**52 + 1022.0)) << 52)
    return where(x < -708.0, 0.0, 2.0 * polynomial(_EXP, rest) * half_scale)


def power(base: Any, exponent: Any) -> Any:
    size = exp(exponent * log(fabs(base)))
    parity = exponent - 2.0 * floor(0.5 * exponent)
    sign = where(parity == 0.0, 1.0, where(parity == 1.0, -1.0, math.nan))
    return where(exponent == 0.0, 1.0, where(base < 0.0, sign * size, size))


def quick_power(base: Any, exponent: Any) -> Any:
    """As `power`, but most Hill exponents are 1 to 4, and those need no logarithm."""
    square = base * base
    value = where(exponent > 2.0, square * where(exponent == 3.0, base, square), square)
    value = where(exponent < 2.0, where(exponent == 1.0, base, 1.0), value)
    other = (floor(exponent) != exponent) | (fabs(exponent - 2.0) > 2.0)
    if lane_set(other):
        value = where(other, power(base, exponent), value)
    return value


def finite_or_zero(x: Any) -> Any:
    return where(fabs(x) < math.inf, x, 0.0)
