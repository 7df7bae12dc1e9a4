"""Welch's estimate with a boxcar window, no overlap, and each segment padded to the full length.

A periodogram is the cosine transform of its segment's autocorrelation, so the segments are
averaged first and transformed once. Both sums are taken directly, one cell a lane: that beats an
FFT of the paper's awkward length, and no cell's result depends on its batch.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from hpcevo.kernels import cache
from hpcevo.kernels.lane_memory import rows_at
from hpcevo.kernels.lanes import fma, zeros_like
from hpcevo.kernels.machine import aligned_zeros

LANES = 16


def frequencies(samples: int, dt: float) -> np.ndarray:
    return np.arange(samples // 2 + 1) / (samples * dt)


def density(x: np.ndarray, segment: int, dt: float) -> np.ndarray:
    """The one-sided power spectral density of each row of `x`."""
    cells, samples = x.shape
    power = np.empty((cells, samples // 2 + 1))
    work = aligned_zeros(2 * (segment + 4) + power.shape[1] + 4, LANES)
    rows = np.require(x, float, "W")  # one signature to compile, whatever the layout
    _density(np.ascontiguousarray(rows), segment, dt, _cosines(samples), work, power)
    return power


@lru_cache(maxsize=4)
def _cosines(samples: int) -> np.ndarray:
    return np.cos(2 * np.pi / samples * np.arange(samples))


@cache.compiled
def _density(
    x: np.ndarray, segment: int, dt: float, cosines: np.ndarray, work: np.ndarray, out: np.ndarray
) -> None:
    cells, samples = x.shape
    rows, lags, power = rows_at(work.ctypes.data, LANES), segment + 4, 2 * (segment + 4)
    pieces, bins = samples // segment, out.shape[1]
    for first in range(0, cells, LANES):
        lanes = min(LANES, cells - first)
        work[:power] = 0.0
        for piece in range(pieces):
            for lane in range(lanes):
                source = x[first + lane, piece * segment : (piece + 1) * segment]
                for i in range(np.uint64(segment)):
                    work[i, np.uint64(lane)] = source[i]
            _add_autocorrelation(rows, segment, lags)
        rows[lags] = rows[lags] * 0.5  # every other lag has a negative twin
        _transform(rows, lags, segment, cosines, power, bins)
        scale = 4 * dt / (segment * pieces)
        for lane in range(lanes):
            target = out[first + lane]
            for k in range(np.uint64(bins)):
                target[k] = work[np.uint64(power) + k, np.uint64(lane)] * scale
            target[0] *= 0.5
            if samples % 2 == 0:
                target[-1] *= 0.5


@cache.inline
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


@cache.inline
def _transform(
    rows: Any, lags: int, segment: int, cosines: np.ndarray, power: int, bins: int
) -> None:
    """Four frequencies at a time. Lag m at frequency k takes cosine number k m, modulo n."""
    n = np.uint64(len(cosines))
    for k in range(0, bins, 4):
        a = b = c = d = zeros_like(rows[0])
        i = j = u = v = np.uint64(0)
        di, dj = np.uint64(k) % n, np.uint64(k + 1) % n
        du, dv = np.uint64(k + 2) % n, np.uint64(k + 3) % n
        for lag in range(segment):
            value = rows[lags + lag]
            a, b = fma(value, cosines[i], a), fma(value, cosines[j], b)
            c, d = fma(value, cosines[u], c), fma(value, cosines[v], d)
            # Unsigned, so of the two the one that did not wrap around is the smaller.
            i, j = min(i + di, i + di - n), min(j + dj, j + dj - n)
            u, v = min(u + du, u + du - n), min(v + dv, v + dv - n)
        at = power + k
        rows[at], rows[at + 1], rows[at + 2], rows[at + 3] = a, b, c, d
