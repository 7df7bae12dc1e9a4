"""Random draws for events. Only the lanes in `mask` draw, and an impossible argument gives NaN.

Each method is exact. The comments name them as in Devroye's "Non-Uniform Random Variate
Generation" (1986), but for the gamma's, which is Marsaglia and Tsang's (2000).
"""

import math
from typing import Any

from hpcevo.kernels.lane_math import exp, log
from hpcevo.kernels.lane_random import circle, draw_where
from hpcevo.kernels.lanes import fabs, floor, lane_set, sqrt, where, zeros_like

_FEW = 16.0  # trials or arrivals, which are drawn one by one
_MOST = 2.0**52


def _wait(mask: Any, rows: Any) -> Any:
    return -log(1.0 - draw_where(mask, rows))


def _gaussian(mask: Any, rows: Any) -> Any:
    radius = sqrt(fabs(_wait(mask, rows)))
    cosine, _ = circle(draw_where(mask, rows) + 1.0)
    return radius * cosine


def _gamma(mask: Any, rows: Any, shape: Any) -> Any:
    """For a shape of at least 1."""
    base, value = shape - 1 / 3, zeros_like(shape)
    while lane_set(mask):
        z = _gaussian(mask, rows)
        root = 1.0 + z / sqrt(9.0 * base)
        cube = root * root * root
        limit = 0.5 * z * z + base * (1.0 - cube + log(cube))
        accepted = mask & (cube > 0.0) & (-_wait(mask, rows) < limit)
        value, mask = where(accepted, base * cube, value), mask & ~accepted
    return value


def draw_uniform(mask: Any, rows: Any, low: Any, high: Any) -> Any:
    return where(low <= high, low + (high - low) * draw_where(mask, rows), math.nan)


def draw_exponential(mask: Any, rows: Any, rate: Any) -> Any:
    return where(rate > 0.0, _wait(mask, rows) / rate, math.nan)


def draw_normal(mask: Any, rows: Any, mean: Any, deviation: Any) -> Any:
    return where(deviation >= 0.0, mean + deviation * _gaussian(mask, rows), math.nan)


def draw_lognormal(mask: Any, rows: Any, mean: Any, deviation: Any) -> Any:
    return where(deviation >= 0.0, exp(draw_normal(mask, rows, mean, deviation)), math.nan)


def draw_gamma(mask: Any, rows: Any, shape: Any, scale: Any) -> Any:
    valid = mask & (shape > 0.0) & (shape < _MOST) & (scale >= 0.0)
    value = _gamma(valid, rows, shape + 1.0) * exp(-_wait(valid, rows) / shape)  # Stuart's theorem
    return where(valid, scale * value, math.nan)


def draw_binomial(mask: Any, rows: Any, trials: Any, chance: Any) -> Any:
    """The median of the trials' uniforms has a beta distribution, and settles half of them.

    A fraction of a trial counts as a whole one with that chance.
    """
    valid = mask & (trials >= 0.0) & (trials < _MOST) & (chance >= 0.0) & (chance <= 1.0)
    left = where(valid, floor(trials + draw_where(valid, rows)), 0.0)
    count = zeros_like(trials)
    while lane_set(left > _FEW):
        many, rank = left > _FEW, floor(0.5 * left) + 1.0
        lower = _gamma(many, rows, rank)
        median = lower / (lower + _gamma(many, rows, left + 1.0 - rank))
        succeeds, fails = many & (median < chance), many & ~(median < chance)
        count = where(succeeds, count + rank, count)
        left = where(succeeds, left - rank, where(fails, rank - 1.0, left))
        above = (chance - median) / (1.0 - median)
        chance = where(succeeds, above, where(fails, chance / median, chance))
    while lane_set(left > 0.0):
        trying = left > 0.0
        count = where(trying & (draw_where(trying, rows) < chance), count + 1.0, count)
        left = left - 1.0
    return where(valid, count, math.nan)


def draw_poisson(mask: Any, rows: Any, mean: Any) -> Any:
    """The arrivals within a time of `mean`. A gamma variate passes many of them at once."""
    valid = mask & (mean >= 0.0) & (mean < _MOST)
    time, count = where(valid, mean, 0.0), zeros_like(mean)
    while lane_set(time > 0.0):
        going, leap = time > 0.0, where(time > _FEW, floor(0.875 * time), 1.0)
        taken = _gamma(going, rows, leap)
        overshoots = going & (taken >= time) & (leap > 1.0)
        if lane_set(overshoots):
            earlier = draw_binomial(overshoots, rows, leap - 1.0, time / taken)
            count = where(overshoots, count + earlier, count)
        count = where(going & (taken < time), count + leap, count)
        time = where(going, time - taken, time)
    return where(valid, count, math.nan)
