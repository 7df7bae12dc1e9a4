"""Whether noise gets populations to oscillate sooner: the speed-up, and a verdict."""

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations
from typing import Literal

import numpy as np

from hpcevo.analysis.arrival import Arrivals

Verdict = Literal["faster", "slower", "astray", "same", "unsure"]
SAME = 1.25  # the largest factor that counts as no difference
_CHANCE = 0.05
TOO_NEAR = 4  # generations, within which the luck of the first mutations decides
_MOST_LISTED = 50_000  # ways to deal the populations. Beyond it, their sums are as good as normal


@dataclass(frozen=True)
class SpeedUp:
    """The ODE populations' median over the noisy ones'. A censored median gives only a bound."""

    bounds: tuple[float, float]
    interval: tuple[float, float]  # 95%
    p_value: float  # of the two-sided log-rank test; NaN if it has nothing to compare

    @property
    def value(self) -> float:
        """The speed-up, or the one bound that is known of it, or else NaN."""
        low, high = self.bounds
        return low or (high if math.isfinite(high) else math.nan)

    @property
    def telling(self) -> float:
        """The value, unless it is a bound that leaves open which side is sooner."""
        low, high = self.bounds
        return math.nan if low < 1 < high else self.value


@dataclass(frozen=True)
class Race:
    """Populations that differ only in noise."""

    noisy: Arrivals
    ode: Arrivals
    waiting: Arrivals  # the ODE's for the speed-up: its own, or many more that were resampled
    speed_up: SpeedUp

    @classmethod
    def of(cls, noisy: Arrivals, ode: Arrivals, waiting: Arrivals | None = None) -> "Race":
        waiting = ode if waiting is None else waiting
        (fast_low, fast_high), (slow_low, slow_high) = _median(noisy), _median(waiting)
        bounds = slow_low / fast_high, slow_high / fast_low
        inverse = _least_ratio(noisy, waiting)
        interval = _least_ratio(waiting, noisy), 1 / inverse if inverse else math.inf
        return cls(noisy, ode, waiting, SpeedUp(bounds, interval, _log_rank(noisy, ode)))

    @property
    def too_near(self) -> bool:
        return max(self.noisy.median()[1], self.waiting.median()[1]) <= TOO_NEAR

    @property
    def verdict(self) -> Verdict:
        low, high = self.speed_up.interval
        differs = self.speed_up.p_value < _CHANCE
        if self.too_near:
            return "unsure"
        if self._is_astray():
            return "astray"
        if low >= 1 / SAME and high <= SAME:
            return "same"
        if differs and low > 1:
            return "faster"
        return "slower" if differs and high < 1 else "unsure"

    def _is_astray(self) -> bool:
        """Most have not arrived. They went backwards, and further than those without noise."""
        from scipy.special import bdtr

        noisy, ode = self.noisy.travel, self.ode.travel
        if noisy is None or ode is None or self.noisy.arrived.mean() >= 0.5:
            return False
        backwards = bdtr((noisy >= 0).sum(), len(noisy), 0.5) < _CHANCE
        travel = np.r_[noisy, ode]
        ranks = (travel[:, None] > travel).sum(axis=1)
        further = ranks[: len(noisy)].mean() < ranks.mean()
        return bool(backwards and further and _by_permutation(ranks, len(noisy)) < _CHANCE)


def _median(side: Arrivals) -> tuple[float, float]:
    """Generation 0 counts as 1."""
    low, high = side.median()
    return max(low, 1.0), max(high, 1.0)


def _least_ratio(above: Arrivals, below: Arrivals) -> float:
    """The lower limit of a ratio of medians. In logarithms, their margins add as squares."""
    top, bottom = _median(above)[0], _median(below)[1]
    least, most = above.interval()[0], below.interval()[1]
    if not least or math.isinf(most):
        return 0.0
    return top / bottom / math.exp(math.hypot(math.log(top / least), math.log(most / bottom)))


def _log_rank(one: Arrivals, other: Arrivals) -> float:
    """A population's score is its arrival, less the chances to arrive that it had."""
    generation, arrived = np.r_[one.generation, other.generation], np.r_[one.arrived, other.arrived]
    _, time, ending = np.unique(generation, return_inverse=True, return_counts=True)
    waiting = ending[::-1].cumsum()[::-1]
    chances = (np.bincount(time, arrived) / waiting).cumsum()
    return _by_permutation(arrived - chances[time], len(one))


def _by_permutation(scores: np.ndarray, count: int) -> float:
    """How often so many scores, dealt at random, lie as far from the mean as the first do."""
    scores, total = scores - scores.mean(), len(scores)
    if np.ptp(scores) < 1e-12:
        return math.nan
    observed = abs(scores[:count].sum())
    if math.comb(total, count) <= _MOST_LISTED:
        sums = scores[_deals(total, min(count, total - count))].sum(axis=1)
        return float((abs(sums) >= observed - 1e-9).mean())
    variance = count * (total - count) / (total - 1) * (scores**2).mean()
    return math.erfc(observed / math.sqrt(2 * variance))


@lru_cache(maxsize=8)
def _deals(total: int, count: int) -> np.ndarray:
    return np.array(list(combinations(range(total), count)))
