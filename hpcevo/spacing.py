"""Evenly spaced values, as the round numbers that a user would type."""

import math
from decimal import Context, Decimal, localcontext
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

_DIGITS = 50  # so many that only the last step, to a float, rounds visibly


def spaced(low: float, high: float, points: int, logarithmic: bool = False) -> tuple[float, ...]:
    """As NumPy's linspace or geomspace, but with 0.3 where they give 0.30000000000000004."""
    if points == 1:
        return (float(low),)
    with localcontext(Context(prec=_DIGITS)):
        first, last, steps = Decimal(repr(float(low))), Decimal(repr(float(high))), points - 1
        if not logarithmic:
            return tuple(float((first * (steps - i) + last * i) / steps) for i in range(points))
        ratio, values = (last / first) ** (Decimal(1) / steps), [first]
        while len(values) < steps:
            values.append(values[-1] * ratio)
        return tuple(map(float, [*values, last]))


def same_but_for_rounding(first: ArrayLike, second: ArrayLike) -> bool:
    """Whether two axes have the same values. One that should be 0 is judged by the spacing."""
    a, b = np.asarray(first), np.asarray(second)
    if a.shape != b.shape:
        return False
    spacing = abs(np.diff(a)).min() if len(a) > 1 else 0.0
    return bool(np.allclose(a, b, rtol=1e-12, atol=1e-9 * spacing))


def as_fraction(dt: float) -> tuple[float, float]:
    """The numerator and denominator that the user meant, such as 1 and 10 for 0.1."""
    for fraction in (Fraction(dt).limit_denominator(10_000), Fraction(f"{dt:.8g}")):
        if abs(float(fraction) - dt) <= 2 * math.ulp(dt) and fraction.denominator <= 10**22:
            return float(fraction.numerator), float(fraction.denominator)
    return dt, 1.0


def sample_times(dt: float, samples: int) -> np.ndarray:
    """Round numbers: 3 * 1 / 10 is the 0.3 that one would type, and 3 * 0.1 is not."""
    numerator, denominator = as_fraction(dt)
    return np.arange(samples) * numerator / denominator
