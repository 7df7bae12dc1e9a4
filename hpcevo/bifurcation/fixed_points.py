"""Fixed points: finding them, following them, and the bifurcations along the way."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.optimize import root

from hpcevo.bifurcation.continuation import (
    Closed,
    Point,
    Stalled,
    Station,
    Stop,
    System,
    follow,
    passes_through,
)
from hpcevo.bifurcation.field import Field

_STEP = 0.02


class Balance(System):
    """f(x, p) = 0, in the unknowns (x, p)."""

    def __init__(self, field: Field, y: np.ndarray) -> None:
        self.field = field
        self.weights = 1 / np.append(
            np.abs(y[:-1]) + 1e-2 * field.scale, field.parameter_scale(y[-1])
        )

    def linearise(self, y: np.ndarray, row: np.ndarray) -> tuple[np.ndarray, Callable[..., Any]]:
        slope, jacobian, by_parameter = self.field(y[:-1], y[-1])
        time = self.field.time_unit  # so that pivoting compares pure numbers
        matrix = np.vstack([time * np.column_stack([jacobian, by_parameter]), row])
        return time * slope, partial(np.linalg.solve, matrix)

    def recentred(self, y: np.ndarray, tangent: np.ndarray) -> Station[Balance]:
        system = Balance(self.field, y)
        return Station(system, y, tangent / system.norm(tangent))

    def longest_step(self, y: np.ndarray) -> float:
        return _STEP


FixedPoint = Station[Balance]


def eigenvalues(point: FixedPoint) -> np.ndarray:
    """By falling real part."""
    jacobian = point.system.field(point.y[:-1], point.value)[1]
    return np.sort_complex(np.linalg.eigvals(jacobian))[::-1]


def unstable_directions(point: FixedPoint) -> int:
    spectrum = eigenvalues(point)
    return int((spectrum.real > 1e-12 * np.abs(spectrum).max()).sum())  # rounding at a centre


def fixed_points_from(field: Field, p: float, guesses: Iterable[np.ndarray]) -> list[FixedPoint]:
    """The distinct fixed points that a root finder reaches from the guesses."""
    found: list[FixedPoint] = []
    for guess in guesses:
        with np.errstate(all="ignore"):
            y = np.append(root(lambda x: field(x, p)[:2], guess, jac=True).x, p)
        # From a little way off, since beside an infinite slope any Newton step is small.
        point = Balance(field, y).solve(y + np.append(1e-6 * field.scale, 0))
        is_new = point and all(old.system.norm(old.y - point.y) > 1e-5 for old in found)
        if point and is_new and field.is_physical(point.y[:-1], p):
            found.append(point.system.recentred(point.y, point.tangent))
    return found


def follow_fixed_points(seeds: Iterable[FixedPoint]) -> tuple[list[list[FixedPoint]], list[Stop]]:
    """Each branch through the seeds, once."""
    branches: list[list[FixedPoint]] = []
    stops = []
    for seed in seeds:
        if not any(_lies_on(branch, seed) for branch in branches):
            branch, stalls = follow(seed, _STEP / 4, _ended)
            branches.append(branch)
            stops += [Stop(p, f"a branch of fixed points ends: {why}") for p, why in stalls]
    return branches, stops


def _lies_on(branch: list[FixedPoint], point: FixedPoint) -> bool:
    rows = np.array([station.y for station in branch])
    # At a turning point the curve bulges out of the box, by under 5% of a step.
    return passes_through(rows, point.y, 0.05 * _STEP / point.system.weights)


def _ended(branch: list[FixedPoint]) -> bool:
    last = branch[-1]
    if (np.abs(last.y[:-1]) > 1e8 * last.system.field.scale).any():
        raise Stalled("a concentration grows without bound")
    if len(branch) > 10 and _lies_on(branch[-3:-1], branch[0]):  # with a step of overlap
        raise Closed
    return not last.system.field.is_physical(last.y[:-1], last.value)


def bifurcations_along(branch: list[FixedPoint]) -> Iterator[Point]:
    """Wherever the number of unstable directions changes."""
    counted = [(station, unstable_directions(station)) for station in branch]
    for (before, count), (after, next_count) in pairwise(counted):
        if count == next_count:
            continue
        turns = before.tangent[-1] * after.tangent[-1] < 0
        for station in _changes(before, after):
            field, x, p = station.system.field, station.y[:-1], station.value
            if not field.is_physical(x, p):
                continue
            spectrum = eigenvalues(station)
            frequency = abs(spectrum[np.abs(spectrum.real).argmin()].imag)
            if frequency > 1e-7 * np.abs(spectrum).max():
                yield Point("hopf", p, x, 2 * np.pi / frequency, _criticality(field, x, p))
            else:
                yield Point("fold" if turns else "branch_point", p, x)


def _changes(before: FixedPoint, after: FixedPoint) -> Iterator[FixedPoint]:
    """Bisect the step, into both halves where both hold a change."""
    if unstable_directions(before) != unstable_directions(after):
        step = before.distance(after)
        if step > 1e-9 and (middle := before.moved(step / 2) or before.moved(step / 3)):
            yield from _changes(before, middle)
            yield from _changes(middle, after)
        else:
            yield before


def critical_mode(jacobian: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """The angular frequency, and right and left eigenvectors, of the pair nearest the axis."""
    spectrum, vectors = np.linalg.eig(jacobian)
    index = np.where(spectrum.imag > 0, np.abs(spectrum.real), np.inf).argmin()
    return spectrum[index].imag, vectors[:, index], np.linalg.pinv(vectors)[index]


def _criticality(field: Field, x: np.ndarray, p: float) -> str:
    """By the sign of the first Lyapunov coefficient, from differences of the exact Jacobian."""
    jacobian = field(x, p)[1]
    frequency, mode, left = critical_mode(jacobian)
    h = 1e-4 / np.abs(mode / (np.abs(x) + 1e-2 * field.scale)).max()
    shifts = h * np.array([mode.real, mode.imag])
    ahead, behind = field(x + shifts, p)[1], field(x - shifts, p)[1]
    along = (ahead[0] - behind[0] + 1j * (ahead[1] - behind[1])) / (2 * h)
    curvature = (ahead + behind - 2 * jacobian).sum(axis=0) / h**2
    offset = np.linalg.solve(jacobian, along @ mode.conj())
    harmonic = np.linalg.solve(2j * frequency * np.eye(len(x)) - jacobian, along @ mode)
    terms = np.array([curvature @ mode, -2 * along @ offset, along.conj() @ harmonic]) @ left
    if abs(terms.real.sum()) <= 1e-7 * np.abs(terms).sum():
        return "degenerate"
    return "subcritical" if terms.real.sum() > 0 else "supercritical"
