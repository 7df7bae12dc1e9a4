"""Welch's estimate with a boxcar window, no overlap, and each segment padded to the full length.

A periodogram is the cosine transform of its segment's autocorrelation, so the segments are
averaged first and transformed once. Both sums are taken directly, one cell a lane: that beats an
FFT of the paper's awkward length, and no cell's result depends on its batch.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from hpcevo.kernels import cache
from hpcevo.kernels.lane_memory import blank_rows, part_of, reals_at, rows_at
from hpcevo.kernels.lanes import fma, lane_set, maximum, minimum, where, zeros_like
from hpcevo.kernels.machine import aligned_zeros
from hpcevo.kernels.target import VECTOR

LANES = 2 * VECTOR  # more would not leave its sums in registers
_LAGS = 8  # that are summed at once, to keep the adders busy
_PADDING = _LAGS + 4  # rows of zeros after a segment


def frequencies(samples: int, dt: float) -> np.ndarray:
    return np.arange(samples // 2 + 1) / (samples * dt)


def density(x: np.ndarray, segment: int, dt: float) -> np.ndarray:
    """The one-sided power spectral density of each row of `x`."""
    return _by_kernel(x, segment, dt, kept=x.shape[1] // 2 + 1)[:, 2:]


def highest(x: np.ndarray, segment: int, dt: float) -> tuple[np.ndarray, np.ndarray]:
    """The index and the value of each row's largest `density`, without working out all of it."""
    index, value = _by_kernel(x, segment, dt, kept=0).T
    return index.astype(int), value


def _by_kernel(x: np.ndarray, segment: int, dt: float, kept: int) -> np.ndarray:
    """For each row: the peak's index, its value, and the first `kept` values of the density."""
    cells, samples = x.shape
    if x.dtype != float or x.strides[1] != x.itemsize or x.strides[0] % x.itemsize:
        x = np.ascontiguousarray(x, float)
    out = np.empty((cells, 2 + kept))
    work = aligned_zeros(2 * (segment + _PADDING) + samples // 2 + 8, LANES)
    addresses = (array.ctypes.data for array in (x, _cosines(samples), work, out))
    cache.compiled(_search).call(*addresses, x.strides[0], cells, samples, segment, kept, dt)
    return out


@lru_cache(maxsize=4)
def _cosines(samples: int) -> np.ndarray:
    return np.cos(2 * np.pi / samples * np.arange(samples))


def _search(
    x_at: int,
    cosines_at: int,
    work_at: int,
    out_at: int,
    stride: int,
    cells: int,
    samples: int,
    segment: int,
    kept: int,
    dt: float,
) -> None:
    """Look at every `gap`-th frequency, and between two of them only if the peak may lie there.

    The density is a sum of cosines with fewer than `segment` turns, and is never negative. So by
    Bernstein's inequality, it rises between the two by at most `rise` times its highest value.
    """
    rows, work, out = rows_at(work_at, LANES), reals_at(work_at), reals_at(out_at)
    cosines, bins = reals_at(cosines_at), samples // 2 + 1
    gap = where(kept > 0, 1, maximum(samples // (3 * segment), 1))
    angle = 2 * math.pi * float(gap * segment) / float(samples)
    rise = where(gap > 1, 1.01 * angle * angle / 16.0, 0.0)
    marks, points = 2 * (segment + _PADDING), (bins + gap - 1) // gap + 1
    for first in range(0, cells, LANES):
        lanes = minimum(cells - first, LANES)
        _autocorrelate(x_at + first * stride, stride, lanes, samples, segment, work_at)
        for point in range(0, points, 4):
            _transform(rows, segment, cosines, samples, dt, point * gap, gap, marks + point)
        tallest = best = rows[marks] * 0.5
        index = zeros_like(best)
        for point in range(points):
            value, k = rows[marks + point], point * gap
            tallest = maximum(tallest, value)
            if k < bins:
                best, index = _higher(best, index, value * _one_sided(k, samples), k)
        enough = best - tallest * (rise / (1.0 - rise))
        for point in range(points - 1):
            if lane_set(maximum(rows[marks + point], rows[marks + point + 1]) > enough):
                end = minimum((point + 1) * gap, bins)
                for start in range(point * gap + 1, end, 4):
                    _transform(rows, segment, cosines, samples, dt, start, 1, 0)
                    for k in range(start, minimum(start + 4, end)):
                        value = rows[k - start] * _one_sided(k, samples)
                        best, index = _higher(best, index, value, k)
        rows[0], rows[1] = index, best
        for lane in range(lanes):
            own = (first + lane) * (2 + kept)
            out[own], out[own + 1] = work[lane], work[LANES + lane]
            for k in range(kept):
                out[own + 2 + k] = work[(marks + k) * LANES + lane] * _one_sided(k, samples)


def _higher(best: Any, index: Any, value: Any, k: int) -> Any:
    """Of equal values, the one at the lowest frequency counts."""
    wins = (value > best) | ((value == best) & (index > float(k)))
    return where(wins, value, best), where(wins, zeros_like(index) + float(k), index)


def _one_sided(k: int, samples: int) -> float:
    """Every frequency has a negative twin, but for 0 and the highest."""
    return where((k == 0) | (2 * k == samples), 0.5, 1.0)


def _autocorrelate(
    x_at: int, stride: int, lanes: int, samples: int, segment: int, work_at: int
) -> None:
    """The first rows take each segment in turn, and those after their padding its lags' sums."""
    rows, work, lags = rows_at(work_at, LANES), reals_at(work_at), segment + _PADDING
    for row in range(2 * lags):
        rows[row] = 0.0
    for piece in range(samples // segment):
        for lane in range(lanes):
            x = reals_at(x_at + lane * stride)
            for i in range(segment):
                work[i * LANES + lane] = x[piece * segment + i]
        total = zeros_like(rows[0])
        for i in range(segment):
            total = total + rows[i]
        mean = total / float(segment)
        for i in range(segment):
            rows[i] = rows[i] - mean
        for part in range((lanes + VECTOR - 1) // VECTOR):
            _add_products(part_of(rows, part, VECTOR), segment, lags)
    rows[lags] = rows[lags] * 0.5  # every other lag has a negative twin


def _add_products(rows: Any, segment: int, lags: int) -> None:
    sums = blank_rows(rows, _LAGS)
    for first in range(0, segment, _LAGS):
        for lag in range(_LAGS):
            sums[lag] = rows[lags + first + lag]
        for start in range(0, segment - first, 4):
            for i in range(4):
                for lag in range(_LAGS):
                    sums[lag] = fma(rows[start + i], rows[start + first + i + lag], sums[lag])
        for lag in range(_LAGS):
            rows[lags + first + lag] = sums[lag]


def _transform(
    rows: Any, segment: int, cosines: Any, n: int, dt: float, k: int, gap: int, into: int
) -> None:
    """Four frequencies from k on, into four rows. Lag m takes cosine number k m, modulo n."""
    a = b = c = d = zeros_like(rows[0])
    i = j = u = v = 0
    di, dj = k % n, (k + gap) % n
    du, dv = (k + 2 * gap) % n, (k + 3 * gap) % n
    for lag in range(segment):
        value = rows[segment + _PADDING + lag]
        a, b = fma(value, cosines[i], a), fma(value, cosines[j], b)
        c, d = fma(value, cosines[u], c), fma(value, cosines[v], d)
        i, j = _wrapped(i + di, n), _wrapped(j + dj, n)
        u, v = _wrapped(u + du, n), _wrapped(v + dv, n)
    scale = 4.0 * dt / float(segment * (n // segment))
    rows[into], rows[into + 1] = a * scale, b * scale
    rows[into + 2], rows[into + 3] = c * scale, d * scale


def _wrapped(index: int, n: int) -> int:
    return where(index < n, index, index - n)
