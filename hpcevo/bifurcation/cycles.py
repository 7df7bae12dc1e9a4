"""Limit cycles: from a Hopf point or from a simulated path, along a parameter, to their folds."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize_scalar

from hpcevo.bifurcation.collocation import EVEN_MESH, Orbit, node_times
from hpcevo.bifurcation.continuation import (
    Closed,
    Point,
    Stalled,
    Station,
    Stop,
    follow,
    passes_through,
)
from hpcevo.bifurcation.field import Field
from hpcevo.bifurcation.fixed_points import critical_mode

PHASES = 2001  # samples of a cycle, the last of which repeats the first
_SMALLEST = 1e-3  # the amplitude at which a branch leaves a Hopf point, or has reached one
_LONGEST = 1000  # times the shortest period on its branch
_RESOLUTION = 1e-6  # a smaller turn of the parameter, relative to it, may be the mesh's error

Cycle = Station[Orbit]


@dataclass(frozen=True)
class Loop:
    """One period of a simulated path, in even samples."""

    value: float
    period: float
    states: np.ndarray

    def refined(self, field: Field) -> Cycle | None:
        spline = CubicSpline(np.linspace(0, 1, len(self.states)), self.states)
        mesh = EVEN_MESH
        for _ in range(6):
            shape = spline(node_times(mesh))
            system = Orbit(field, mesh, shape, self.value)
            y = np.append(shape, [np.log(self.period), self.value])
            mesh = system.better_mesh(y)
        cycle = system.solve(y)
        return cycle if cycle and system.amplitude(cycle.y) > _SMALLEST / 10 else None


def loop_of(cycle: Cycle) -> Loop:
    states = cycle.system.at(cycle.y, np.linspace(0, 1, PHASES))
    return Loop(cycle.value, float(np.exp(cycle.y[-2])), states)


def _outline(cycle: Cycle) -> np.ndarray:
    """Numbers that tell cycles apart, whatever their phase and mesh."""
    states = cycle.system.states(cycle.y)
    return np.concatenate([states.min(axis=0), states.max(axis=0), cycle.y[-2:]])


def lies_on(branch: Sequence[Cycle], cycle: Cycle) -> bool:
    extent = np.tile(np.ptp(cycle.system.states(cycle.y), axis=0) + 1e-6 * cycle.system.scale, 2)
    slack = np.append(5e-3 * extent, [5e-3, 1e-4 / cycle.system.weights[-1]])
    return passes_through(np.array([_outline(c) for c in branch]), _outline(cycle), slack)


def _born_at(field: Field, hopf: Point) -> Cycle | None:
    mode = critical_mode(field(hopf.state, hopf.value)[1])[1]
    wave = np.outer(np.exp(2j * np.pi * node_times(EVEN_MESH)), mode).real
    wave *= _SMALLEST / np.abs(mode / (np.abs(hopf.state) + 1e-3 * field.scale)).max()
    system = Orbit(field, EVEN_MESH, hopf.state + wave, hopf.value)
    y = np.append(hopf.state + wave, [np.log(hopf.period), hopf.value])
    return system.solve(y, np.append(wave, [0, 0]) * system.weights**2)


def _ended(branch: list[Cycle]) -> bool:
    last = branch[-1]
    if last.y[-2] - min(cycle.y[-2] for cycle in branch) > np.log(_LONGEST):
        raise Stalled(f"its period has grown {_LONGEST}-fold, as near a homoclinic orbit")
    before, now = (cycle.system.amplitude(cycle.y) for cycle in branch[-2:])
    if now < min(before, _SMALLEST):
        return True
    if len(branch) < 20 or last.tangent[-1] * branch[0].tangent[-1] < 0:
        return False
    turned = any(cycle.tangent[-1] * last.tangent[-1] < 0 for cycle in branch)
    moved = np.ptp([cycle.value for cycle in branch]) * last.system.weights[-1] > 1e-3
    if turned and moved and lies_on(branch[-3:-1], branch[0]):  # with a step of overlap
        raise Closed
    return False


def _reaches(cycle: Cycle, hopf: Point) -> bool:
    system = cycle.system
    gaps = (system.mean(cycle.y) - hopf.state) / system.scale
    gaps = np.append(gaps, (cycle.value - hopf.value) * system.weights[-1])
    return system.amplitude(cycle.y) < 3 * _SMALLEST and np.abs(gaps).max() < 1e-2


def follow_cycles(
    field: Field, hopfs: Sequence[Point], seeds: Sequence[Cycle]
) -> tuple[list[list[Cycle]], list[Stop]]:
    """Each branch that starts at a Hopf point or passes through a seed, once."""
    branches: list[list[Cycle]] = []
    stalls: list[tuple[float, str]] = []

    def add(seed: Cycle, step: float, both_ways: bool) -> None:
        branch, ends = follow(seed, step, _ended, both_ways)
        branches.append(branch)
        stalls.extend(ends)

    unvisited = list(hopfs)
    while unvisited:
        if not (cycle := _born_at(field, hopf := unvisited.pop(0))):
            stalls.append((hopf.value, "no cycle was found beside this Hopf point"))
        elif field.bounds[0] < cycle.value < field.bounds[1]:
            add(cycle, _SMALLEST, both_ways=False)
            end = branches[-1][-1]
            if reached := [point for point in unvisited if _reaches(end, point)]:
                nearest = min(reached, key=lambda point: abs(point.value - end.value))
                unvisited = [point for point in unvisited if point is not nearest]
    for seed in seeds:
        if not any(lies_on(branch, seed) for branch in branches):
            add(seed, 0.01, both_ways=True)
    return branches, [Stop(p, f"a branch of cycles ends: {why}") for p, why in stalls]


def folds_along(branch: list[Cycle]) -> Iterator[Point]:
    """Wherever the parameter turns back."""
    values = np.array([cycle.value for cycle in branch])
    for sign in (1, -1):
        peaks, found = scipy.signal.find_peaks(sign * values, prominence=0, width=0, rel_height=1)
        for index, prominence, left, right in zip(
            peaks, *(found[key] for key in ("prominences", "left_ips", "right_ips")), strict=True
        ):
            size = max(abs(values[index]), 1 / branch[index].system.weights[-1])
            turn = branch[math.floor(left) : math.ceil(right) + 1]
            if prominence > _RESOLUTION * size and _may_fold(turn):
                tip = _tip(branch[index - 1], branch[index], branch[index + 1], sign)
                yield Point("cycle_fold", tip.value, tip.system.mean(tip.y), np.exp(tip.y[-2]))


def _may_fold(turn: Sequence[Cycle]) -> bool:
    """A multiplier passes 1 at a fold, and not where the mesh fails on a very long cycle."""
    stable = {cycle.system.growth(cycle.y) < 0 for cycle in turn}
    return len(stable) == 2 or (stable == {False} and len(turn[0].system.scale) > 2)


def _tip(before: Cycle, near: Cycle, after: Cycle, sign: int) -> Cycle:
    def depth(step: float) -> float:
        return -sign * (near.moved(step) or before).value

    bounds = sorted([near.distance(before), near.distance(after)])
    return near.moved(minimize_scalar(depth, bounds=bounds, options={"xatol": 1e-6}).x) or near
