"""The least shift that brings a path back into step with itself, in samples.

Unlike the highest peak of a spectrum, that is not misled by the overtones of spikes or of a second
peak. Noise that merely forgets its past has no such shift.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

FEWEST_SAMPLES = 16
_SMOOTHING = np.array([1, 6, 15, 20, 15, 6, 1]) / 64
_NEIGHBOURS = np.arange(-2, 3)
_TO_QUARTIC = np.linalg.inv(np.vander(_NEIGHBOURS, increasing=True))
CLEAR = 0.99  # a correlation that more smoothing need not improve
_NARROW = 0.1  # the roughness of spikes a few samples wide
# In standard errors. Ranks need less, since a few tall bursts cannot sway them.
_EVIDENCE, _EVIDENCE_OF_RANKS = 9.0, 6.5


class Repeat(NamedTuple):
    lag: float
    correlation: float


def find_repeat(x: np.ndarray) -> Repeat | None:
    found = _search(x, _EVIDENCE)
    if found and not has_narrow_spikes(x):
        return found
    # The ranks of the samples ignore how tall each peak is. Noise changes that from one cycle to
    # the next, and so does catching narrow spikes, in a pattern that may take cycles to repeat.
    by_rank = _search(ranks(x), _EVIDENCE_OF_RANKS)
    return by_rank if by_rank and (not found or by_rank.lag < 1.5 * found.lag) else found


def ranks(x: np.ndarray) -> np.ndarray:
    _, level, counts = np.unique(x, return_inverse=True, return_counts=True)
    return (2 * np.cumsum(counts) - counts)[level] / len(x)


def _search(x: np.ndarray, evidence: float) -> Repeat | None:
    """Noise and uneven spikes hide a rhythm that shows in an ever smoother copy of the path."""
    roughness, variance = _roughness(x), x.var()
    best, period, spacing = 0.0, math.inf, 1
    while best < CLEAR and len(x) >= FEWEST_SAMPLES and spacing < period:
        x = np.convolve(x, _SMOOTHING, "valid")
        if found := _repeat(x - x.mean(), roughness, spacing > 1, evidence):
            ratio, height = spacing * found.lag / period, found.correlation
            if ratio < 1.5:
                better = height > best
            else:  # two or three unlike peaks make a cycle, unless only the sampling made them so
                strong = x.var() > variance * max(1e-3, roughness / spacing)
                better = strong and (height > best or abs(ratio - min(round(ratio), 3)) < 0.25)
            if better:
                period, best = spacing * found.lag, height
        x, spacing = x[::2], 2 * spacing
    return Repeat(period, best) if best else None


def _roughness(x: np.ndarray) -> float:
    """About the share of the variance that changes too fast for the samples to follow."""
    return float((np.diff(x, 4) ** 2).mean() / 70 / x.var())


def noise_variance(x: np.ndarray) -> float:
    """The variance of noise from one sample to the next. Spikes do not move this median."""
    return float(np.median(np.abs(np.diff(x, 6))) / 0.6745) ** 2 / math.comb(12, 6)


def has_narrow_spikes(x: np.ndarray) -> bool:
    roughness = _roughness(x)
    return roughness > _NARROW and noise_variance(x) < 1e-2 * roughness * x.var()


def correlations(x: np.ndarray) -> np.ndarray:
    """Pearson's, of x with each shift of it up to half its length.

    Each overlap has its own mean and variance, so damping does not move or lower a peak.
    """
    lags = np.arange(len(x) // 2 + 3)
    size = scipy.fft.next_fast_len(len(x) + len(lags), real=True)
    spectrum = scipy.fft.rfft(x, size)
    products = scipy.fft.irfft(spectrum.real**2 + spectrum.imag**2, size)[: len(lags)]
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


def _repeat(x: np.ndarray, roughness: float, coarse: bool, evidence: float) -> Repeat | None:
    r = correlations(x)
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
    if not exact and (height < 0.1 or rise < evidence / 3 or rise + dip < evidence):
        return None
    if not _most_cycles_agree(x, round(lag), r[round(lag)]):
        return None
    return Repeat(_refined(lags[index:], heights[index:], len(x) // 2 - 1), float(height))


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
