"""How a fitness judges a path's cycles. It is called for every cell, so plain paths are quick."""

import math
from typing import NamedTuple

import numpy as np

from hpcevo.rhythms.beats import beats, persistence
from hpcevo.solvers import REVISION

LAST_BY_BEATS = 2  # steps up to this revision take the beats of any path for its cycles
_ALIKE = 0.003  # of the path's deviation: cycles whose means differ less are alike


class Scored(NamedTuple):
    """Swings that cannot be told from noise count too, so that a faint rhythm is selected for."""

    length: float  # of the mean swing, in samples
    cv: float
    persistence: float
    is_rhythm: bool

    @property
    def period(self) -> float:
        return self.length if self.is_rhythm else math.nan


def scored(path: np.ndarray, revision: int = REVISION) -> Scored:
    rises = beats(path)
    if revision <= LAST_BY_BEATS or _are_plain(path, rises):
        return _of_beats(path, rises, is_rhythm=True)
    from hpcevo.rhythms.cycles import cycles_of  # loads SciPy

    cycles = cycles_of(path)
    if isinstance(cycles, str):
        return _of_beats(path, rises, is_rhythm=False)
    if len(cycles.lengths) < 2:
        return Scored(cycles.period, math.inf, 0.0, True)
    wave = np.pad(cycles.wave, (0, len(path) - len(cycles.wave)))
    cv = cycles.lengths.std() / cycles.lengths.mean()
    return Scored(cycles.period, cv, persistence(wave, cycles.rises), True)


def _of_beats(path: np.ndarray, rises: np.ndarray, is_rhythm: bool) -> Scored:
    if not len(rises):
        return Scored(math.nan, math.inf, 0.0, False)
    lengths = np.diff(rises)
    mean = lengths.mean()
    return Scored(mean, lengths.std() / mean, persistence(path, rises), is_rhythm)


def _are_plain(path: np.ndarray, rises: np.ndarray) -> bool:
    """Whether the beats are the cycles that `cycles_of` would find."""
    if len(lengths := np.diff(rises)) < 3:
        return False
    mean = lengths.mean()
    # Few beats of noise may be even by chance.
    most = max(0.3 - 0.7 / math.sqrt(len(lengths)), 0.01)
    if lengths.std() > most * mean or lengths.max() > 1.5 * mean:
        return False
    if rises[-1] - rises[0] < len(path) - 3 * mean:
        return False
    x = path - path.mean()
    if np.square(np.diff(x)).sum() > np.square(x).sum():
        return False  # the samples may catch only some of the spikes
    # A trend, or unlike peaks that take turns, give the cycles' means a pattern.
    means = np.diff(np.interp(rises, np.arange(len(x)), np.cumsum(x) - x / 2)) / lengths
    means -= means.mean()
    if means.std() < _ALIKE * x.std():
        return True
    return len(means) >= 8 and all(
        (means[lag:] * means[:-lag]).mean() < means.var() / 2 for lag in (1, 2, 3)
    )
