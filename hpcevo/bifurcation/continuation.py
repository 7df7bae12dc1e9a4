"""Pseudo-arclength continuation: follow a curve of solutions, round its folds too."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Generic, Self, TypeVar

import numpy as np

from hpcevo.bifurcation.field import Field

_TOLERANCE = 1e-8
_ITERATIONS = 8
_SMALLEST_STEP = 1e-7
_MOST_STEPS = 3000
_STRAIGHT = 0.95  # the least cosine between the tangents at the two ends of a step


class Stalled(Exception):
    """A branch could not be followed further. The message says why."""


class Closed(Exception):
    """A branch has come back to its start."""


@dataclass(frozen=True)
class Stop:
    """Where an analysis is incomplete."""

    value: float
    reason: str


@dataclass(frozen=True)
class Point:
    """A bifurcation."""

    kind: str
    value: float
    state: np.ndarray
    period: float = np.nan
    criticality: str = ""


class System(ABC):
    """k equations in k + 1 unknowns, the last of which is the parameter."""

    field: Field
    weights: np.ndarray  # that make the unknowns comparable

    @abstractmethod
    def linearise(self, y: np.ndarray, row: np.ndarray) -> tuple[np.ndarray, Callable[..., Any]]:
        """The residual, and a solver for the Jacobian with `row` added below it."""

    @abstractmethod
    def recentred(self, y: np.ndarray, tangent: np.ndarray) -> Station[Self]:
        """The same solution, in a system whose scales and mesh suit it."""

    @abstractmethod
    def longest_step(self, y: np.ndarray) -> float: ...

    def adopt(self, other: Station[Self]) -> np.ndarray:
        """Another system's solution in the unknowns of this one."""
        return other.y

    def norm(self, change: np.ndarray) -> float:
        return float(np.linalg.norm(change * self.weights))

    def solve(self, guess: np.ndarray, row: np.ndarray | None = None) -> Station[Self] | None:
        """Newton's method in the plane normal to `row`, or else at the guess's parameter."""
        last = np.zeros(len(guess))
        last[-1] = 1
        y, previous = guess, np.inf
        with np.errstate(all="ignore"):
            for _ in range(_ITERATIONS):
                try:
                    residual, solve = self.linearise(y, last if row is None else row)
                    change = solve(np.append(residual, 0))
                except (np.linalg.LinAlgError, RuntimeError):  # singular, dense or sparse
                    return None
                if row is None:
                    change[-1] = 0
                y, size = y - change, self.norm(change)
                if size < _TOLERANCE:
                    tangent = solve(last)
                    return Station(self, y, tangent / self.norm(tangent))
                if not size < 2 * previous:
                    return None
                previous = size
        return None


S = TypeVar("S", bound=System)


@dataclass(frozen=True)
class Station(Generic[S]):
    """A solution on a branch, and the way on from it."""

    system: S
    y: np.ndarray
    tangent: np.ndarray

    @property
    def value(self) -> float:
        return float(self.y[-1])

    def reversed(self) -> Station[S]:
        return Station(self.system, self.y, -self.tangent)

    def distance(self, other: Station[S]) -> float:
        """How far ahead `other` lies, along the tangent."""
        return float(np.sum((self.system.adopt(other) - self.y) * self.normal))

    @property
    def normal(self) -> np.ndarray:
        return self.tangent * self.system.weights**2

    def moved(self, step: float) -> Station[S] | None:
        return self.system.solve(self.y + step * self.tangent, self.normal)


def walk(here: Station[S], step: float) -> Iterator[Station[S]]:
    """The stations after `here`, up to a bound of the parameter. Raises Stalled."""
    low, high = here.system.field.bounds
    for _ in range(_MOST_STEPS):
        system, tangent = here.system, here.tangent
        bound = high if tangent[-1] > 0 else low
        if here.value == bound:
            return
        step = min(step, system.longest_step(here.y))
        if arrives := abs(step * tangent[-1]) >= abs(bound - here.value):
            step = (bound - here.value) / tangent[-1]
            there = system.solve(np.append((here.y + step * tangent)[:-1], bound))
        else:
            there = here.moved(step)
        if there and low <= there.value <= high:
            cosine = np.sum(there.tangent * here.normal)
            miss = system.norm(there.y - here.y - step * tangent)
            # A new mesh shifts the curve a little, so the miss need not vanish with the step.
            if (abs(cosine) > _STRAIGHT or step < 1e-4) and miss < 0.3 * step + 1e-4:
                here = system.recentred(there.y, np.sign(cosine) * there.tangent)
                yield here
                if arrives:
                    return
                step *= 1.5 if abs(cosine) > 0.99 else 1.0
                continue
        step /= 2
        if step < _SMALLEST_STEP:
            raise Stalled("Newton's method does not converge")
    raise Stalled(f"it has not ended after {_MOST_STEPS} steps")


def passes_through(rows: np.ndarray, row: np.ndarray, slack: np.ndarray) -> bool:
    """Whether `row` lies in the box between two successive rows of a branch."""
    low, high = np.minimum(rows[:-1], rows[1:]), np.maximum(rows[:-1], rows[1:])
    margin = slack + 0.25 * (high - low)
    return bool(((low - margin <= row) & (row <= high + margin)).all(axis=1).any())


def follow(
    seed: Station[S], step: float, ended: Callable[[list[Station[S]]], bool], both_ways: bool = True
) -> tuple[list[Station[S]], list[tuple[float, str]]]:
    """The branch through `seed` in order, and the value and cause of each end that stalled."""
    halves, stalls = [], []
    for start in [seed, seed.reversed()] if both_ways else [seed]:
        halves.append(stations := [start])
        try:
            for station in walk(start, step):
                stations.append(station)
                if ended(stations):
                    break
        except Stalled as stall:
            stalls.append((stations[-1].value, str(stall)))
        except Closed:
            return stations, stalls
    back = [station.reversed() for half in halves[1:] for station in half[:0:-1]]
    return back + halves[0], stalls
