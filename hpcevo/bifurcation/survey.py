"""Search for fixed points and cycles at a few values of the parameter, to continue from."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcevo.analysis.oscillation import long_run, trace
from hpcevo.bifurcation.continuation import Stop
from hpcevo.bifurcation.cycles import Cycle, Loop
from hpcevo.bifurcation.field import Field
from hpcevo.bifurcation.fixed_points import (
    FixedPoint,
    eigenvalues,
    fixed_points_from,
    unstable_directions,
)

_GUESSES = 40
_RUNAWAY = 1e10  # in the field's units; so far out, rounding would pass for a fixed point


@dataclass(frozen=True)
class Survey:
    fixed_points: list[FixedPoint]
    cycles: list[Cycle]  # the same one may be there twice
    stops: list[Stop]
    horizon: float  # a time in which the circuit shows what it does


def survey(field: Field, values: Sequence[float], t_end: float) -> Survey:
    """Also sets the field's scale. `t_end` is the assay's, or 0 if the circuit has none."""
    starts = np.array([field.start(p) for p in values])
    spread = 10 ** np.random.default_rng(0).uniform(-3, 3, (_GUESSES, len(field.names)))
    spread[::2] = spread[::2] ** (1 / 3) * spread[1::2, :1]  # all small or all large together
    guesses = [[start, 0 * start, *spread] for start in starts]
    rough = [
        f for p, x in zip(values, guesses, strict=True) for f in fixed_points_from(field, p, x)
    ]
    rates = [np.abs(eigenvalues(point)).min() for point in rough]
    slowest = float(np.median(rates)) if rates else 0.0
    horizon = t_end or 100 * (1 / slowest if slowest else field.time_unit)

    _, ends = long_run(*field.flow(starts, np.array(values), 1), horizon)
    ends[(np.abs(ends) > _RUNAWAY).any(axis=1)] = np.nan
    field.scale = _scale(np.array([point.y[:-1] for point in rough] or ends))
    points = []
    for p, end in zip(values, ends, strict=True):
        known = [point.y[:-1] for point in rough if point.value == p]
        points += fixed_points_from(field, p, [*known, end, *spread[:10] ** (1 / 3) * end])
    stops = [] if points else [Stop(values[0], "no fixed point was found")]

    forward = [(start, p) for start, p in zip(starts, values, strict=True)]
    forward += [(_beside(point), point.value) for point in points if unstable_directions(point)]
    # In a plane, an unstable cycle attracts in reversed time, and surrounds a stable fixed point.
    stable = [point for point in points if len(field.names) == 2 and not unstable_directions(point)]
    cycles = []
    for speed, seeds in ((1, forward), (-1, [(_beside(point), point.value) for point in stable])):
        if not seeds or len(field.names) < 2:
            continue
        x, at = map(np.array, zip(*seeds, strict=True))
        lasting, ends = long_run(*field.flow(x, at, speed), horizon)
        for end, p in zip(ends[lasting], at[lasting], strict=True):
            loop = _one_period(field, end, p, speed, horizon)
            if loop and (cycle := loop.refined(field)):
                if field.is_physical(loop.states, p):
                    cycles.append(cycle)
            elif speed > 0:
                stops.append(Stop(p, "the ODE oscillates, but no isolated cycle fits its path"))
    return Survey(points, cycles, list(dict.fromkeys(stops)), horizon)


def _scale(states: np.ndarray) -> np.ndarray:
    """A typical size of each x. One that is 0 but for rounding keeps the size of its unit."""
    sizes = np.quantile(np.abs(np.nan_to_num(states)), 0.75, axis=0)
    return np.where(sizes > 1e-10, sizes, 1.0)


def _beside(point: FixedPoint) -> np.ndarray:
    direction = np.random.default_rng(0).uniform(0.2, 1, len(point.y) - 1)  # off any symmetry
    return point.y[:-1] + 2e-3 * direction / point.system.weights[:-1]


def _one_period(field: Field, x: np.ndarray, p: float, speed: int, horizon: float) -> Loop | None:
    """The path from `x` until it first comes back, sought in ever longer runs."""
    flow = field.flow(x, p, speed)
    for duration in horizon * 4.0 ** np.arange(-4, 3):
        path = trace(*flow, duration)[0].T
        offsets = (path - x) / (np.ptp(path, axis=0) + 1e-6 * field.scale)
        ahead = offsets @ offsets[1]
        for i in np.flatnonzero((ahead[:-1] < 0) & (ahead[1:] >= 0)):
            share = ahead[i] / (ahead[i] - ahead[i + 1])
            if np.abs(offsets[i] + share * (offsets[i + 1] - offsets[i])).max() < 0.01:
                period = (i + share) * duration / (len(path) - 1)
                return Loop(p, period, trace(*flow, period)[0].T[::speed])
    return None
