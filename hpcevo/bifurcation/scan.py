"""Bifurcations along one parameter, with the branches that they lie on."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from hpcevo.bifurcation.continuation import Point, Stop
from hpcevo.bifurcation.cycles import Cycle, folds_along, follow_cycles, loop_of
from hpcevo.bifurcation.field import Field
from hpcevo.bifurcation.fixed_points import (
    FixedPoint,
    bifurcations_along,
    eigenvalues,
    follow_fixed_points,
    unstable_directions,
)
from hpcevo.bifurcation.survey import survey
from hpcevo.circuits import Model

# Where to search, beside the interval's ends. Round numbers are apt to lie right on a bifurcation.
_SHARES = (np.arange(7) + 0.9618) / 8


def scan(
    circuit: Model,
    values: Mapping[str, float],
    parameter: str,
    bounds: tuple[float, float],
    t_end: float,
) -> xr.Dataset:
    field = Field(circuit, values, parameter, bounds)
    low, high = bounds
    surveyed = np.array([low, *(low + (high - low) * _SHARES), high])
    if 0 < 20 * low < high:
        surveyed = np.append(surveyed, low * (high / low) ** _SHARES)
    found = survey(field, list(surveyed), t_end)
    steady, steady_stops = follow_fixed_points(found.fixed_points)
    points = _distinct(field, (p for branch in steady for p in bifurcations_along(branch)))
    hopfs = [point for point in points if point.kind == "hopf"]
    cycling, cycle_stops = follow_cycles(field, hopfs, found.cycles)
    points = _distinct(field, [*points, *(p for branch in cycling for p in folds_along(branch))])
    steady = [[s for s in branch if field.is_physical(s.y[:-1], s.value)] for branch in steady]
    fixed, cycles = [s for b in steady for s in b], [c for b in cycling for c in b]
    variables = {
        "value": ("point", np.array([point.value for point in points], float)),
        "kind": ("point", np.array([point.kind for point in points], str)),
        "criticality": ("point", np.array([point.criticality for point in points], str)),
        "period": ("point", np.array([point.period for point in points], float)),
        "state": _by_species("point", field, [field.amounts(p.state, p.value) for p in points]),
        "fixed_value": ("fixed_point", np.array([point.value for point in fixed], float)),
        "fixed_branch": ("fixed_point", _numbered(steady)),
        **fixed_point_variables(field, fixed),
        "cycle_value": ("cycle", np.array([cycle.value for cycle in cycles], float)),
        "cycle_branch": ("cycle", _numbered(cycling)),
        **cycle_variables(field, cycles),
        **stop_variables([*found.stops, *steady_stops, *cycle_stops]),
    }
    attributes = {"analysis": "scan", "parameter": parameter, "interval": list(bounds)}
    return xr.Dataset(variables, {"species": list(field.species)}, attributes)


def _distinct(field: Field, points: Iterable[Point]) -> list[Point]:
    """By rising value. Two branches that meet both report the place."""
    kept: list[Point] = []
    for point in sorted(points, key=lambda point: point.kind != "branch_point"):
        if not any(
            (point.kind == old.kind or (point.kind, old.kind) == ("fold", "branch_point"))
            and abs(point.value - old.value) < 1e-5 * field.parameter_scale(point.value)
            and np.allclose(point.state / field.scale, old.state / field.scale, 1e-3, 1e-3)
            for old in kept
        ):
            kept.append(point)
    return sorted(kept, key=lambda point: point.value)


def fixed_point_variables(field: Field, points: Sequence[FixedPoint]) -> dict[str, Any]:
    states = [field.amounts(point.y[:-1], point.value) for point in points]
    spectra = np.array([eigenvalues(point) for point in points], complex)
    return {
        "fixed_state": _by_species("fixed_point", field, states),
        "fixed_stable": (
            "fixed_point",
            np.array([not unstable_directions(p) for p in points], bool),
        ),
        "eigenvalue": (("fixed_point", "mode"), spectra.reshape(-1, len(field.names))),
    }


def cycle_variables(field: Field, cycles: Sequence[Cycle]) -> dict[str, Any]:
    paths = [field.amounts(loop_of(cycle).states, cycle.value) for cycle in cycles]
    return {
        "cycle_period": ("cycle", np.exp([cycle.y[-2] for cycle in cycles])),
        "cycle_stable": ("cycle", np.array([c.system.growth(c.y) < 0 for c in cycles], bool)),
        "cycle_min": _by_species("cycle", field, [path.min(axis=0) for path in paths]),
        "cycle_max": _by_species("cycle", field, [path.max(axis=0) for path in paths]),
    }


def stop_variables(stops: Sequence[Stop]) -> dict[str, Any]:
    return {
        "stopped_at": ("stop", np.array([stop.value for stop in stops], float)),
        "stopped_because": ("stop", np.array([stop.reason for stop in stops], str)),
    }


def _by_species(dimension: str, field: Field, rows: Sequence[np.ndarray]) -> tuple[Any, ...]:
    return (dimension, "species"), np.reshape(rows, (-1, len(field.species)))


def _numbered(branches: Sequence[Sequence[Any]]) -> np.ndarray:
    return np.array([index for index, branch in enumerate(branches) for _ in branch], int)
