"""Welch's estimate with a boxcar window, no overlap, and each segment padded to the full length.

A periodogram is the cosine transform of its segment's autocorrelation, so the segments are
averaged first and transformed once. Both sums are taken directly, one cell a lane: that beats an
FFT of the paper's awkward length, and no cell's result depends on its batch.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from hpcevo.kernels import cache
from hpcevo.kernels.lane_memory import reals_at, rows_at
from hpcevo.kernels.lanes import VECTOR, fma, minimum, where, zeros_like
from hpcevo.kernels.machine import aligned_zeros

LANES = 2 * VECTOR  # more would not leave its sums in registers


def frequencies(samples: int, dt: float) -> np.ndarray:
    return np.arange(samples // 2 + 1) / (samples * dt)


def density(x: np.ndarray, segment: int, dt: float) -> np.ndarray:
    """The one-sided power spectral density of each row of `x`."""
    cells, samples = x.shape
    power = np.empty((cells, samples // 2 + 1))
    work = aligned_zeros(2 * (segment + 4) + power.shape[1] + 4, LANES)
    rows, cosines = np.ascontiguousarray(x, float), _cosines(samples)
    addresses = (array.ctypes.data for array in (cosines, work, power))
    cache.compiled(_density).call(rows.ctypes.data, cells, samples, segment, dt, *addresses)
    return power


@lru_cache(maxsize=4)
def _cosines(samples: int) -> np.ndarray:
    return np.cos(2 * np.pi / samples * np.arange(samples))


def _density(
    x_at: int,
    cells: int,
    samples: int,
    segment: int,
    dt: float,
    cosines_at: int,
    work_at: int,
    out_at: int,
) -> None:
    x, work, out, rows = (
        reals_at(x_at),
        reals_at(work_at),
        reals_at(out_at),
        rows_at(work_at, LANES),
    )
    lags, power = segment + 4, 2 * (segment + 4)
    pieces, bins = samples // segment, samples // 2 + 1
    for first in range(0, cells, LANES):
        lanes = minimum(cells - first, LANES)
        for row in range(power):
            rows[row] = 0.0
        for piece in range(pieces):
            for lane in range(lanes):
                source = (first + lane) * samples + piece * segment
                for i in range(segment):
                    work[i * LANES + lane] = x[source + i]
            _add_autocorrelation(rows, segment, lags)
        rows[lags] = rows[lags] * 0.5  # every other lag has a negative twin
        _transform(rows, lags, segment, reals_at(cosines_at), samples, power, bins)
        scale = 4 * dt / (segment * pieces)
        for lane in range(lanes):
            target = (first + lane) * bins
            for k in range(bins):
                out[target + k] = work[(power + k) * LANES + lane] * scale
            out[target] = out[target] * 0.5
            if samples % 2 == 0:
                out[target + bins - 1] = out[target + bins - 1] * 0.5


def _add_autocorrelation(rows: Any, segment: int, lags: int) -> None:
    """Four lags at a time, to keep the adders busy. The rows past the segment are zero."""
    total = zeros_like(rows[0])
    for i in range(segment):
        total = total + rows[i]
    mean = total / float(segment)
    for i in range(segment):
        rows[i] = rows[i] - mean
    for lag in range(0, segment, 4):
        at = lags + lag
        a, b, c, d = rows[at], rows[at + 1], rows[at + 2], rows[at + 3]
        p, q, r = rows[lag], rows[lag + 1], rows[lag + 2]
        for i in range(segment - lag):
            value, s = rows[i], rows[i + lag + 3]
            a, b, c, d = fma(value, p, a), fma(value, q, b), fma(value, r, c), fma(value, s, d)
            p, q, r = q, r, s
        rows[at], rows[at + 1], rows[at + 2], rows[at + 3] = a, b, c, d


def _transform(
    rows: Any, lags: int, segment: int, cosines: Any, n: int, power: int, bins: int
) -> None:
    """Four frequencies at a time. Lag m at frequency k takes cosine number k m, modulo n."""
    for k in range(0, bins, 4):
        a = b = c = d = zeros_like(rows[0])
        i = j = u = v = 0
        di, dj = k % n, (k + 1) % n
        du, dv = (k + 2) % n, (k + 3) % n
        for lag in range(segment):
            value = rows[lags + lag]
            a, b = fma(value, cosines[i], a), fma(value, cosines[j], b)
            c, d = fma(value, cosines[u], c), fma(value, cosines[v], d)
            i, j = _wrapped(i + di, n), _wrapped(j + dj, n)
            u, v = _wrapped(u + du, n), _wrapped(v + dv, n)
        at = power + k
        rows[at], rows[at + 1], rows[at + 2], rows[at + 3] = a, b, c, d


def _wrapped(index: int, n: int) -> int:
    return where(index < n, index, index - n)
