"""A race in plain words: whether noise sped up an evolution, and what lies behind that."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from hpcevo.analysis.arrival import Arrivals
from hpcevo.analysis.race import SAME, Race

_ANSWERS = {
    "faster": "Noise speeds up this evolution",
    "slower": "Noise slows down this evolution",
    "astray": "Noise leads this evolution astray, away from the edge of oscillation",
    "same": f"Noise makes no difference to this evolution, within a factor of {SAME:g}",
    "unsure": "This run cannot tell whether noise speeds up evolution",
}


def verdict(race: Race, setting: str = "", doubts: Sequence[str] = ()) -> str:
    """`setting` is a clause on where the answer holds, and `doubts` are the audit's."""
    noisy, ode, outcome = race.noisy, race.ode, race.verdict
    text = _ANSWERS[outcome]
    if outcome in ("faster", "slower"):
        text += f", by a factor of {factor(race.speed_up.bounds, race.speed_up.interval)}"
    text += (
        f": {noisy.arrived.sum()} of {len(noisy)} noisy populations came to oscillate, "
        f"and {ode.arrived.sum()} of {len(ode)} without noise"
    )
    if setting:
        text += f", {setting}"
    if doubts:
        text += f"; but the audit doubts the approximation of noise, as {', and '.join(doubts)}"
    return f"{text}. {_remedy(race)}." if outcome == "unsure" else f"{text}."


def factor(bounds: tuple[float, float], interval: tuple[float, float]) -> str:
    """A speed-up, or the slowing that is its inverse, as a number above 1."""
    if interval[1] < 1:
        bounds, interval = _inverse(bounds), _inverse(interval)
    if math.isinf(bounds[1]):
        return f"at least {_short(bounds[0], math.floor)}"
    least = _short(interval[0], math.floor)
    if math.isinf(interval[1]):
        return f"{_short(bounds[0])} (95% interval from {least} up)"
    return f"{_short(bounds[0])} (95% interval {least} to {_short(interval[1], math.ceil)})"


def _inverse(pair: tuple[float, float]) -> tuple[float, float]:
    return 1 / pair[1], 1 / pair[0] if pair[0] else math.inf


def _short(value: float, rounding: Callable[[float], int] = round) -> str:
    """Two digits, or three near 1. A limit is rounded outwards."""
    unit = 10.0 ** (math.floor(math.log10(value)) - (2 if value < 2 else 1))
    return f"{rounding(round(value / unit, 9)) * unit:,.6g}"


def _remedy(race: Race) -> str:
    if race.too_near:
        return (
            "The start is too near the edge, since both sides arrive within a few generations. "
            "Raise evolution.distance, or lower evolution.sigma"
        )
    count = min(len(race.noisy), len(race.ode))
    if math.isinf(max(race.noisy.median()[1], race.ode.median()[1])):
        generations = 3 * (int(max(race.noisy.generation.max(), race.ode.generation.max())) + 1)
        remedy = f"The same command with evolution.generations={generations} waits longer"
        if count < 4:
            remedy += ", but a new run with evolution.replicates=8 is needed to rule out chance"
        return remedy
    return (
        f"A new run with evolution.replicates={max(4 * count, 8)} would show a smaller difference"
    )


def travel(race: Race) -> str:
    def way(side: Arrivals) -> str:
        assert side.travel is not None
        median = float(np.median(side.travel))
        count, direction = f"{abs(median):.0f}", "away from" if median < 0 else "towards"
        return f"{count} {'mutation' if count == '1' else 'mutations'} {direction} the edge"

    return (
        f"A typical population moved {way(race.noisy)} with noise, and {way(race.ode)} without it."
    )


def waiting(race: Race) -> str:
    """For a race whose control was resampled."""
    (least, most), (low, high) = race.waiting.median(), race.waiting.interval()
    text = f"Of {len(race.waiting)} populations resampled on the landscape without noise, "
    if math.isinf(most):
        return f"{text}fewer than half arrive in {least:,.0f} generations."
    limits = f" (95% interval {low:,.0f} to {high:,.0f})" if math.isfinite(high) else ""
    return f"{text}half arrive by generation {most:,.0f}{limits}. The speed-up uses that."
