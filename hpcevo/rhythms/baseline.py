"""The slow change on which a path's cycles ride."""

from collections.abc import Iterator

import numpy as np
from numpy.polynomial import legendre

_TREND = 0.25  # a curve that explains more of the variance is subtracted
# By the curve's degree, the cycles that a rhythm needs. Subtracting a curve makes slow noise swing.
_FEWEST_CYCLES = {3: 5, 8: 12}


def without_trends(x: np.ndarray) -> Iterator[tuple[np.ndarray, int]]:
    """The path less ever more flexible curves, each with the cycles that a rhythm in it needs."""
    x, time = x - x.mean(), np.arange(len(x)) - (len(x) - 1) / 2
    line = time * (time * x).sum() / (time * time).sum()
    if (line * line).sum() > _TREND * (x * x).sum():
        x = x - line
    yield x, 0
    for degree, fewest in _FEWEST_CYCLES.items():
        curve = fitted_curve(time, x, degree, time)
        if curve.var() > _TREND * x.var():
            x = x - curve
            yield x, fewest


def baseline(x: np.ndarray, period: float) -> np.ndarray:
    """A curve through the running mean of one period, in which the cycles cancel."""
    width, sums = round(period), np.cumsum(np.append(0, x))
    means = (sums[width:] - sums[:-width]) / width
    degree = int(np.clip(len(x) / period / 2.5, 1, max(_FEWEST_CYCLES)))
    return fitted_curve(np.arange(len(means)) + (width - 1) / 2, means, degree, np.arange(len(x)))


def fitted_curve(times: np.ndarray, values: np.ndarray, degree: int, at: np.ndarray) -> np.ndarray:
    """The least-squares polynomial. No sum goes through BLAS, whose threads would change bits."""
    middle, reach = (times[0] + times[-1]) / 2, (times[-1] - times[0]) / 2
    terms = legendre.legvander((times - middle) / reach, degree)
    products = np.einsum("ti,tj->ij", terms, terms)
    weights = np.linalg.lstsq(products, np.einsum("ti,t->i", terms, values))[0]
    return legendre.legval((at - middle) / reach, weights)
