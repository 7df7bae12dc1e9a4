"""Fill a map of where noise helps: survey each gene at each level of noise, and resample there."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hpcevo.analysis.arrival import Arrivals
from hpcevo.analysis.race import Race
from hpcevo.cluster import Executor
from hpcevo.cluster.sharing import Work, side_by_side
from hpcevo.evolution.resampled import NoiseMap
from hpcevo.kernels.status import Status
from hpcevo.running.context import Context, on_a_worker
from hpcevo.running.survey import (
    MOST_NOISELESS_POINTS,
    MOST_NOISY_POINTS,
    Course,
    Survey,
    oscillating_values,
    races_on,
    survey,
)
from hpcevo.settings.step import Step
from hpcevo.solvers import NOISELESS, SOLVERS

AXES = ("gene", "distance", "sigma", "molecules")
NO_EDGE = "no edge"
_NUMBERS = (
    "speed_up",
    "speed_up_low",
    "speed_up_high",
    "noisy_median",
    "ode_median",
    "under_floor",
    "left",
)
_AT_ONCE = 2  # cores, that one survey keeps busy

Controls = dict[tuple[int, int], tuple[Arrivals, float]]


def finding_name(gene: str) -> str:
    return f"edge of {gene}"


def alone(step: Step, name: str) -> Step:
    """A map's step with the options of an evolution of this gene."""
    evolution = step.options.evolution
    return replace(step, options=replace(evolution, genes={name: evolution.genes[name]}))


def course_of(step: Step, name: str, finding: Mapping[str, Any], level: int | None) -> Course:
    """At a level of noise, or else without noise."""
    solver = NOISELESS if level is None else SOLVERS[finding["solvers"][level]]
    omega = 1.0 if level is None else finding["omegas"][level]
    own = replace(
        alone(step, name), solver=solver, assay=replace(step.assay, omega=omega, handovers={})
    )
    if level is None:
        own = replace(own, ensemble=replace(step.ensemble, spread={}))
    options: NoiseMap = step.options
    return Course(own, finding["edge"], finding["silent"], options.distances, options.sigmas)


def findings_of(step: Step) -> dict[str, Mapping[str, Any]]:
    """By gene. One that has no edge lacks that key."""
    return {name: step.findings[finding_name(name)] for name in step.options.evolution.genes}


def blank_map(step: Step) -> xr.Dataset:
    options, findings = step.options, findings_of(step)
    molecules = options.molecules if step.solver.noisy else [math.inf]
    labels = list(findings), options.distances, options.sigmas, molecules
    axes = {name: list(values) for name, values in zip(AXES, labels, strict=True)}
    sizes = {name: len(values) for name, values in axes.items()}
    sizes |= {"point": MOST_NOISY_POINTS, "ode_point": MOST_NOISELESS_POINTS}

    def blank(dims: tuple[str, ...], fill: Any = math.nan) -> xr.Variable:
        shape = [sizes[name] for name in dims]
        return xr.Variable(dims, np.full(shape, fill, object if fill == "" else None))

    levels = ("gene", "molecules")
    data = xr.Dataset({name: blank(AXES) for name in _NUMBERS}, axes)
    data["verdict"], data["solver"] = blank(AXES, ""), blank(levels, "")
    data["status"] = blank(levels, np.int8(Status.PENDING))
    for part in ("value", "fitness"):
        data[f"noisy_{part}"] = blank((*levels, "point"))
        data[f"ode_{part}"] = blank(("gene", "ode_point"))
    data["edge"] = "gene", [finding.get("edge", math.nan) for finding in findings.values()]
    for index, finding in enumerate(findings.values()):
        if "edge" in finding:
            data["solver"][index], data["omega"] = finding["solvers"], (AXES[3], finding["omegas"])
        else:
            data["verdict"][index], data["status"][index] = NO_EDGE, Status.SUCCESS
    return data


def fill_map(step: Step, context: Context) -> None:
    """Each level of each gene is saved as it ends, and a resume does the others."""
    group, genes = context.group, list(findings_of(step).items())
    pending = np.argwhere(group.read()["status"].to_numpy() == Status.PENDING).tolist()
    unfinished = sorted({index for index, _ in pending})
    controls: dict[int, tuple[Controls, Any]] = {}
    shares: dict[tuple[int, int | None], float] = {}

    def surveyed(index: int, level: int | None, own: Context) -> tuple[Course, Survey]:
        course = course_of(step, *genes[index], level)
        distances, fitness = landscape = survey(course, own)
        side, place = ("ode", (index,)) if level is None else ("noisy", (index, level))
        region = (*place, slice(len(distances)))
        group.write(f"{side}_value", region, course.at(distances))
        group.write(f"{side}_fitness", region, fitness.mean(axis=1))
        return course, landscape

    def run(index: int, level: int | None, executor: Executor) -> None:
        def report(share: float) -> None:
            shares[index, level] = share
            context.report(sum(shares.values()) / (len(pending) + len(unfinished)))

        own = Context(executor, batch=context.batch, report=lambda _: report(0.3))
        course, landscape = surveyed(index, level, own)
        if level is None:
            lasting = on_a_worker(own, oscillating_values, course)
            controls[index] = races_on(course, landscape, lasting, own), lasting
        else:
            control, lasting = controls[index]
            noisy = races_on(course, landscape, lasting, own)
            for name, values in _outcomes(course, landscape, noisy, control).items():
                group.write(name, (index, slice(None), slice(None), level), values)
            group.write("status", (index, level), np.int8(Status.SUCCESS))
        report(1.0)

    for units in ([(index, None) for index in unfinished], pending):
        side_by_side(context.executor, [Work(partial(run, *unit), _AT_ONCE) for unit in units])


def _outcomes(
    course: Course, landscape: Survey, noisy: Controls, control: Controls
) -> dict[str, np.ndarray]:
    """Each over (distance, sigma). A median that is not reached is infinite."""
    (distances, fitness), rows = landscape, []
    for (i, j), (arrivals, left) in noisy.items():
        race = Race.of(arrivals, control[i, j][0])
        rows.append(
            {
                "speed_up": race.speed_up.telling,
                "speed_up_low": race.speed_up.interval[0],
                "speed_up_high": race.speed_up.interval[1],
                "noisy_median": race.noisy.median()[1],
                "ode_median": race.ode.median()[1],
                "under_floor": np.interp(course.distances[i], distances, (fitness == 0).mean(1)),
                "left": left,
                "verdict": race.verdict,
            }
        )
    shape = len(course.distances), len(course.sigmas)
    return {name: np.reshape([row[name] for row in rows], shape) for name in rows[0]}
