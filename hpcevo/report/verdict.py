"""One plain sentence on whether noise sped up an evolution."""

import math

from hpcevo.analysis.arrival import Arrivals, SpeedUp

_CHANCE = 0.05


def verdict(noisy: Arrivals, ode: Arrivals, result: SpeedUp) -> str:
    counts = (
        f"{noisy.arrived.sum()} of {len(noisy.arrived)} noisy populations came to oscillate, "
        f"and {ode.arrived.sum()} of {len(ode.arrived)} without noise"
    )
    (low, high), (least, most) = result.bounds, result.interval
    if result.p_value < _CHANCE and least > 1:
        factor = f"{low:.2g}" if low == high else f"at least {_down(low):g}"
        return f"Noise speeds up this evolution, by a factor of {factor}: {counts}."
    if result.p_value < _CHANCE and most < 1:
        factor = f"{1 / high:.2g}" if low == high else f"at least {_down(1 / high):g}"
        return f"Noise slows down this evolution, by a factor of {factor}: {counts}."
    if not (math.isfinite(noisy.median()[1]) and math.isfinite(ode.median()[1])):
        generations = 3 * (int(max(noisy.generation.max(), ode.generation.max())) + 1)
        remedy = f"The same command with evolution.generations={generations} waits longer"
        if len(noisy.arrived) < 5:
            remedy += ", but a new run with evolution.replicates=8 is needed to rule out chance"
    else:
        replicates = max(4 * len(noisy.arrived), 8)
        remedy = f"A new run with evolution.replicates={replicates} would show a smaller difference"
    return f"This run cannot tell whether noise speeds up evolution: {counts}. {remedy}."


def _down(bound: float) -> float:
    """A lower bound must not be rounded up."""
    return math.floor(100 * bound) / 100 if bound < 2 else math.floor(10 * bound) / 10
