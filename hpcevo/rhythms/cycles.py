"""The cycles of an evenly sampled path, or the reason why it has none. Times are in samples.

The path's repeat shows that it has a rhythm, and how long a cycle is. Then the cycles are marked
one by one, since they need not be alike.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy

from hpcevo.rhythms.baseline import baseline, without_trends
from hpcevo.rhythms.beats import FLAT, beats
from hpcevo.rhythms.repeats import (
    CLEAR,
    FEWEST_SAMPLES,
    Repeat,
    correlations,
    find_repeat,
    has_narrow_spikes,
    ranks,
)

_RESIDUE = 1e-6  # of a discarded transient: all that is left of it is the solver's error
_FADED = 1e-3  # of a damped path's range, below which its end is left out
_DRIFTING = 0.1  # a baseline with this much of the cycles' variance may have misled the search
_NEAREST = 0.6  # periods between two peaks, or else the lower is part of the other's cycle
_FAINT = 0.15  # of a tall peak's height, below which a peak is no cycle
_PAUSE = 1.75  # times the median cycle
_HIDING = 0.4  # of a period: a longer gap in the samples may hide a peak
_EVEN = 0.15  # the most that the lengths of a beat's cycles vary, over their mean
_ALTERNATING = 0.05  # of the difference between unlike peaks, the least that is slower than they


@dataclass(frozen=True)
class Cycles:
    period: float
    wave: np.ndarray  # the path without its baseline, until it has faded
    peaks: np.ndarray
    rises: np.ndarray  # the moments half way up to them
    lengths: np.ndarray  # from each rise to the next, but for those across a gap


def cycles_of(path: np.ndarray, discarded: int = 0, gaps: np.ndarray | None = None) -> Cycles | str:
    """After the first `discarded`. `gaps` has each sample's distance between its measurements."""
    kept = np.array(path[discarded:], float)
    if len(kept) < FEWEST_SAMPLES:
        return "too few samples"
    least = max(FLAT * np.abs(kept).max(), _RESIDUE * np.abs(path).max())
    if (unit := np.ptp(kept)) <= least:
        return "flat"
    x = _until_faded((kept - kept.mean()) / unit)
    if len(x) < FEWEST_SAMPLES:
        return "only drifts"
    for level, fewest in without_trends(x):
        if np.ptp(level) * unit <= least:
            return "only drifts"
        if (repeat := find_repeat(level)) and len(x) >= fewest * repeat.lag:
            wave = x - baseline(x, repeat.lag)
            if (level - wave).var() > _DRIFTING * wave.var():
                repeat = find_repeat(wave) or repeat
            return _counted(unit * wave, repeat, gaps)
    return _why_not(x)


def _until_faded(x: np.ndarray) -> np.ndarray:
    backwards = x[::-1]
    ranges = np.maximum.accumulate(backwards) - np.minimum.accumulate(backwards)
    faded = int((ranges < _FADED).sum())
    return x[:-faded] if faded > len(x) / 3 else x  # a shorter lull may lie between two spikes


def _why_not(x: np.ndarray) -> str:
    if np.abs(np.diff(x)).sum() < 1.5 * np.ptp(x):
        return "only drifts"
    level, _ = next(without_trends(x))
    return "too irregular" if len(beats(level)) > 4 else "too few cycles"


def _counted(wave: np.ndarray, repeat: Repeat, gaps: np.ndarray | None) -> Cycles:
    narrow = has_narrow_spikes(wave)
    if not narrow and (faster := _within_beat(wave, repeat, gaps)):
        return faster
    cycles = _marked(wave, repeat.lag, gaps)
    # Where all cycles are alike, the repeat is the finer measure. Where the count is far from it,
    # noise has hidden cycles.
    miss = abs(cycles.period / repeat.lag - 1)
    if repeat.correlation > CLEAR or narrow or not 5e-3 < miss < 0.25:
        return Cycles(repeat.lag, wave, cycles.peaks, cycles.rises, cycles.lengths)
    return cycles


def _within_beat(wave: np.ndarray, repeat: Repeat, gaps: np.ndarray | None) -> Cycles | None:
    """The stronger rhythm's cycles, if the repeat is only where two rhythms meet again.

    A clock in a dividing cell repeats exactly after many cycles, but its period is one of them.
    """
    size = scipy.fft.next_fast_len(4 * len(wave), real=True)
    power = np.abs(scipy.fft.rfft(wave * np.hanning(len(wave)), size)) ** 2
    harmonic = np.arange(len(power)) * repeat.lag / size
    strongest = harmonic[np.where(harmonic > 0.5, power, 0).argmax()]
    if strongest < 1.5:
        return None
    cycles = _marked(wave, repeat.lag / strongest, gaps)
    if len(cycles.lengths) < 3 or cycles.lengths.std() > _EVEN * cycles.period:
        return None  # bursts, with pauses between them
    if correlations(wave)[round(repeat.lag / strongest)] < repeat.correlation / 2:
        return None  # an overtone
    if (count := round(strongest)) <= 3:
        # Two or three unlike peaks make one cycle, unless a faster rhythm makes them unlike.
        nearest = np.round(harmonic)
        unlike = (nearest % count != 0) & (np.abs(harmonic - nearest) * len(wave) < 2 * repeat.lag)
        if power[unlike & (nearest < count)].sum() > _ALTERNATING * power[unlike].sum():
            return None
    return cycles


def _marked(wave: np.ndarray, guess: float, gaps: np.ndarray | None) -> Cycles:
    """The cycles of about this length, whose period is their mean length."""
    x, width = ranks(wave) if has_narrow_spikes(wave) else wave, max(round(guess / 6), 1)
    x = scipy.ndimage.uniform_filter1d(scipy.ndimage.uniform_filter1d(x, width), width)
    x[:width], x[-width:] = x[width], x[-width]  # the smoothing bends both ends
    peaks, found = scipy.signal.find_peaks(x, distance=max(_NEAREST * guess, 1), prominence=0)
    if len(peaks):
        peaks = peaks[found["prominences"] > _FAINT * np.quantile(found["prominences"], 0.75)]
    rises = _rises(x, peaks)
    lengths = np.diff(rises)
    if gaps is not None:
        hidden = np.cumsum(gaps[: len(x)] > _HIDING * guess)
        before, after = ((rises + shift * guess).clip(0, len(x) - 1) for shift in (-0.25, 0.25))
        lengths = lengths[hidden[before[:-1].astype(int)] == hidden[after[1:].astype(int)]]
    usual = lengths[lengths < _PAUSE * np.median(lengths)] if len(lengths) else [guess]
    return Cycles(float(np.mean(usual)), wave, peaks, rises, lengths)


def _rises(x: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    """When the path last passes half way from the trough before each peak."""
    moments = []
    for start, peak in pairwise([0, *peaks]):
        trough = start + x[start:peak].argmin()
        # The first peak's own trough may be cut off, so the next one counts too.
        lowest = x[trough] if start else x[: peaks[:2].max()].min()
        half = (lowest + x[peak]) / 2
        if trough > 0 and x[trough] < half:
            below = trough + np.flatnonzero(x[trough:peak] < half)[-1]
            moments.append(below + (half - x[below]) / (x[below + 1] - x[below]))
    rises = np.array(moments)
    if len(rises) < 5:
        return rises
    # At either end, a lesser peak may stand in for one that was cut off.
    lengths = np.diff(rises)
    odd = np.abs(lengths - lengths[1:-1].mean()) > 4 * lengths[1:-1].std() + 0.1 * lengths.mean()
    return rises[int(odd[0]) : len(rises) - int(odd[-1])]
