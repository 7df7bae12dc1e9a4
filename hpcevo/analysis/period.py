"""The period, amplitude and regularity of paths.

A path's period is the least shift that brings it back into step with itself. Unlike the highest
peak of a spectrum, that is not misled by the overtones of spikes or of a second peak.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

_FLAT = 1e-5  # of the path's largest value, and well above the ODE solver's error
_RESIDUE = 1e-6  # of a discarded transient: all that is left of it is the solver's error
_FADED = 1e-3  # of a damped path's range, below which its end is left out
_TREND = 0.25  # a straight line that explains more of the variance is subtracted
_SMOOTHING = np.array([1, 6, 15, 20, 15, 6, 1]) / 64
_FEWEST_SAMPLES = 16
_NEIGHBOURS = np.arange(-2, 3)
_TO_QUARTIC = np.linalg.inv(np.vander(_NEIGHBOURS, increasing=True))
_CLEAR = 0.99  # a correlation that more smoothing need not improve
_NARROW = 0.1  # the roughness of spikes a few samples wide
_EVIDENCE = 6.0  # in standard errors


@dataclass(frozen=True)
class Rhythm:
    """Each array has an entry for each path. Without a rhythm they are NaN, NaN and 0."""

    period: np.ndarray
    amplitude: np.ndarray  # half the way from trough to peak, in the median cycle
    regularity: np.ndarray  # the correlation of one cycle with the next: 1 if they are alike


def rhythm(paths: np.ndarray, dt: float, discarded: int = 0) -> Rhythm:
    """Of paths with a sample every `dt` along their last axis, after the first `discarded`."""
    paths = np.asarray(paths, float)
    results = np.empty((3, *paths.shape[:-1]))
    for index in np.ndindex(paths.shape[:-1]):  # one by one, so that none affects another's bits
        results[:, *index] = _measure(np.array(paths[index]), discarded) or (np.nan, np.nan, 0.0)
    return Rhythm(dt * results[0], results[1], results[2])


def _measure(path: np.ndarray, discarded: int) -> tuple[float, float, float] | None:
    """The period is in samples."""
    kept = path[discarded:]
    if len(kept) < _FEWEST_SAMPLES or not np.isfinite(path).all():
        return None
    least = max(_FLAT * np.abs(kept).max(), _RESIDUE * np.abs(path).max())
    if (unit := np.ptp(kept)) <= least:
        return None
    x = _without_trend(_until_faded((kept - kept.mean()) / unit))
    if len(x) < _FEWEST_SAMPLES or np.ptp(x) * unit <= least or not (period := _period(x)):
        return None
    return period, unit * _amplitude(x, period), _regularity(x, period)


def _until_faded(x: np.ndarray) -> np.ndarray:
    backwards = x[::-1]
    ranges = np.maximum.accumulate(backwards) - np.minimum.accumulate(backwards)
    faded = int((ranges < _FADED).sum())
    return x[:-faded] if faded > len(x) / 3 else x  # a shorter lull may lie between two spikes


def _without_trend(x: np.ndarray) -> np.ndarray:
    x, time = x - x.mean(), np.arange(len(x)) - (len(x) - 1) / 2
    line = time * (time * x).sum() / max((time * time).sum(), 1)
    return x - line if (line * line).sum() > _TREND * (x * x).sum() else x


def _period(x: np.ndarray) -> float | None:
    period = _search(x)
    if _has_narrow_spikes(x):
        # Each is caught at a new height, in a pattern that may take several cycles to repeat.
        # The ranks of the samples have no such pattern.
        order = np.sort(x)
        ranks = (order.searchsorted(x, "left") + order.searchsorted(x, "right")) / len(x)
        by_rank = _search(ranks)
        if by_rank and (not period or by_rank < 1.5 * period):
            return by_rank
    return period


def _search(x: np.ndarray) -> float | None:
    """Noise and uneven spikes hide a rhythm that shows in an ever smoother copy of the path."""
    roughness, variance = _roughness(x), x.var()
    best, period, spacing = 0.0, math.inf, 1
    while best < _CLEAR and len(x) >= _FEWEST_SAMPLES and spacing < period:
        x = np.convolve(x, _SMOOTHING, "valid")
        if found := _repeat(x - x.mean(), roughness, spacing > 1):
            ratio, height = spacing * found[0] / period, found[1]
            if ratio < 1.5:
                better = height > best
            else:  # two or three unlike peaks make a cycle, unless only the sampling made them so
                strong = x.var() > variance * max(1e-3, roughness / spacing)
                better = strong and (height > best or abs(ratio - min(round(ratio), 3)) < 0.25)
            if better:
                period, best = spacing * found[0], height
        x, spacing = x[::2], 2 * spacing
    return period if best else None


def _roughness(x: np.ndarray) -> float:
    """About the share of the variance that changes too fast for the samples to follow."""
    return float((np.diff(x, 4) ** 2).mean() / 70 / x.var())


def _noise(x: np.ndarray) -> float:
    """The variance of noise from one sample to the next. Spikes do not move this median."""
    return float(np.median(np.abs(np.diff(x, 6))) / 0.6745) ** 2 / math.comb(12, 6)


def _has_narrow_spikes(x: np.ndarray) -> bool:
    roughness = _roughness(x)
    return roughness > _NARROW and _noise(x) < 1e-2 * roughness * x.var()


def _correlations(x: np.ndarray) -> np.ndarray:
    """Pearson's, of x with each shift of it up to half its length.

    Each overlap has its own mean and variance, so damping does not move or lower a peak.
    """
    lags = np.arange(len(x) // 2 + 3)
    size = fft.next_fast_len(len(x) + len(lags), real=True)
    spectrum = fft.rfft(x, size)
    products = fft.irfft(spectrum.real**2 + spectrum.imag**2, size)[: len(lags)]
    count = len(x) - lags
    head, tail = np.cumsum(x)[count - 1], np.cumsum(x[::-1])[count - 1]
    squares = x * x
    early = np.cumsum(squares)[count - 1] - head**2 / count
    late = np.cumsum(squares[::-1])[count - 1] - tail**2 / count
    spread = np.sqrt(np.abs(early * late))
    varies = np.minimum(early, late) > 1e-12 * early[0]
    return np.divide(products - head * tail / count, spread, np.zeros(len(lags)), where=varies)


def _peaks(r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lag and height of the top of each stretch above 0 but the first, between samples."""
    tops = np.flatnonzero((r[2:-2] > np.maximum(r[1:-3], 0)) & (r[2:-2] >= r[3:-1])) + 2
    stretch = np.cumsum(r <= 0)[tops]
    order = np.lexsort([-r[tops], stretch])
    tops = tops[order][np.diff(stretch[order], prepend=0) > 0]
    a, b, c, d, e = (_TO_QUARTIC[:, None] * r[tops[:, None] + _NEIGHBOURS]).sum(axis=2)
    s = np.zeros(len(tops))
    for _ in range(3):  # Newton's method, on the quartic through five lags
        bend = np.minimum(2 * c + s * (6 * d + s * 12 * e), -1e-300)
        s = np.clip(s - (b + s * (2 * c + s * (3 * d + s * 4 * e))) / bend, -0.6, 0.6)
    return tops + s, np.minimum(a + s * (b + s * (c + s * (d + s * e))), 1)


def _repeat(x: np.ndarray, roughness: float, coarse: bool) -> tuple[float, float] | None:
    """The shift after which x repeats, and the correlation there."""
    r = _correlations(x)
    lags, heights = _peaks(r)
    if not len(lags):
        return None
    memory = 2 * (r[: np.argmax(r <= 0)] ** 2).sum() - 1  # samples that count as one (Bartlett)
    errors = np.sqrt(memory / (len(x) - lags))
    step = 1 - r[1]
    blur = 1e-4 + step**2 / 2 + min(step, 4 * roughness)  # what sampling alone takes off a peak
    index = _whole_cycle(heights, errors, blur)
    lag, height, error = lags[index], heights[index], errors[index]

    exact = height > 0.999 and roughness < 1e-3
    if len(x) / lag < (2 if exact else 5 if coarse else 3) or lag < (5 if coarse else 2.5):
        return None
    # Noise that merely forgets its past has neither a peak nor a trough before it.
    rise, dip = _fisher(height) / error, _fisher(-r[: int(lag)].min()) / error
    if not exact and (height < 0.1 or rise < _EVIDENCE / 2 or rise + dip < 1.5 * _EVIDENCE):
        return None
    if not _most_cycles_agree(x, round(lag), r[round(lag)]):
        return None
    return _refined(lags[index:], heights[index:], len(x) // 2 - 1), float(height)


def _fisher(r: np.ndarray) -> np.ndarray:
    """On this scale, a correlation's standard error does not depend on its size."""
    return np.arctanh(np.clip(r, -0.999999, 0.999999))


def _whole_cycle(heights: np.ndarray, errors: np.ndarray, blur: float) -> int:
    """The first peak, unless a later one is clearly better, as where two unlike peaks alternate."""
    misfits, scores = 1 - heights, _fisher(heights)
    index = 0
    while misfits[index] > blur:
        beyond_chance = scores - scores[index] > 4 * errors
        better = beyond_chance & (heights > heights[index] + 0.1)
        better |= misfits < min(0.05 * misfits[index], 1e-3)
        if not better[index + 1 :].any():
            break
        later = heights[index + 1 :]
        aim = later[better[index + 1 :].argmax()]
        index += 1 + int((later >= aim - min(blur, (aim - heights[index]) / 2)).argmax())
    return index


def _most_cycles_agree(x: np.ndarray, lag: int, height: float) -> bool:
    """A few rare bursts that happen to lie one shift apart are no rhythm."""
    cycles = x[: len(x) // lag * lag].reshape(-1, lag)
    cycles = cycles - cycles.mean(axis=1, keepdims=True)
    sizes = np.sqrt((cycles * cycles).sum(axis=1)) + 1e-9
    alike = (cycles[:-1] * cycles[1:]).sum(axis=1) / (sizes[:-1] * sizes[1:])
    return bool((alike > height / 2).mean() > 0.5)


def _refined(lags: np.ndarray, heights: np.ndarray, longest: int) -> float:
    """The shift by many periods is known as well as that by one, and so gives a finer period."""
    lags = lags[heights > 0.6 * heights[0]]
    period, moments, squares = float(lags[0]), 0.0, 0
    for count in range(1, len(lags) + 1):
        lag = lags[np.abs(lags - count * period).argmin()]
        if count * period > longest or abs(lag - count * period) > 0.1 * period:
            break
        moments, squares = moments + count * lag, squares + count**2
        period = moments / squares
    return period


def _regularity(x: np.ndarray, period: float) -> float:
    """Over a running mean of an eighth of a period, so that it hardly depends on the samples."""
    width, sums = max(round(period / 8), 1), np.cumsum(x)
    x = sums[width:] - sums[:-width]
    whole, part = int(period) - 1, period % 1
    # The path one period later, by a cubic through the four nearest samples.
    weights = [
        math.prod((part - j) / (i - j) for j in range(-1, 3) if j != i) for i in range(-1, 3)
    ]
    later = np.correlate(x[whole:], weights, "valid")
    now, later = x[: len(later)] - x[: len(later)].mean(), later - later.mean()
    return float(np.clip((now * later).sum() / np.sqrt((now**2).sum() * (later**2).sum()), 0, 1))


def _amplitude(x: np.ndarray, period: float) -> float:
    """That of the median cycle, unless the samples miss the tips of most spikes."""
    length = math.ceil(period)
    cycles = _denoised(x, period)[: len(x) // length * length].reshape(-1, length)
    ranges = np.ptp(cycles, axis=1)
    return float(ranges.max() if _has_narrow_spikes(x) else np.median(ranges)) / 2


def _denoised(x: np.ndarray, period: float) -> np.ndarray:
    """Noise from one sample to the next would add to every peak."""
    noise = _noise(x)
    if noise < 1e-4 * x.var():
        return x
    spectrum = fft.dct(x, norm="ortho")
    harmonics = np.arange(len(x)) * period / (2 * len(x))
    cutoffs = np.append(2 ** np.arange(1, math.log2(period), 0.5), np.inf)
    filters = 1 / (1 + np.square(np.square(harmonics / cutoffs[:, None])))
    errors = (((1 - filters) * spectrum) ** 2 + 2 * noise * filters).sum(axis=1)  # Mallows's Cp
    return fft.idct(filters[errors.argmin()] * spectrum, norm="ortho")
