"""Check a few points of a finished map by real evolution."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice, zip_longest
from typing import Any

import numpy as np
import xarray as xr

from hpcevo.analysis.arrival import first_oscillation
from hpcevo.analysis.noise_map import FLOOR_DECIDES
from hpcevo.analysis.race import TOO_NEAR
from hpcevo.cluster import Executor
from hpcevo.cluster.sharing import Work, side_by_side
from hpcevo.running.audit import closing_verdict, doubts_of
from hpcevo.running.context import Context, on_a_worker
from hpcevo.running.history import optimise
from hpcevo.running.mapping import AXES, course_of, findings_of
from hpcevo.settings.step import Step, TaskRow

_PATIENCE = 1.25, 2.0  # times the expected arrival; the second only if half have not arrived
_GOLDEN = 0.6180339887

Point = tuple[int, int, int, int | None]  # indices along the map's axes. Without noise, no level


def check_map(step: Step, evolve: TaskRow, context: Context) -> None:
    """Keep each point's result with the step, as it comes."""
    data = context.group.read()
    points = list(islice(_points(data, step.options.evolution.generations), step.options.checks))
    checks = dict(data.attrs.get("checks", {}))

    def run(number: int, executor: Executor) -> None:
        own = Context(executor, batch=context.batch, report=lambda _: report())
        checks[str(number)] = _checked(step, evolve, data, points[number], own)
        context.group.annotate(checks=checks)

    def report() -> None:
        context.report(len(checks) / len(points))

    todo = [number for number in range(len(points)) if str(number) not in checks]
    side_by_side(context.executor, [Work(partial(run, number), 1) for number in todo])


def _points(data: xr.Dataset, generations: int) -> Iterator[Point]:
    """Those that arrive in time: by turns a noisy one, a control, and one beside the floor."""
    noisy, ode = data["noisy_median"].to_numpy(), data["ode_median"].to_numpy()[..., 0]
    in_time, is_floored = (noisy > TOO_NEAR) & (noisy < generations), data["under_floor"].values
    controls = np.argwhere((ode > TOO_NEAR) & (ode < generations)).tolist()
    kinds: tuple[list[Any], ...] = (
        np.argwhere(in_time & (is_floored < FLOOR_DECIDES)).tolist(),
        [[*place, None] for place in controls],
        np.argwhere(in_time & (is_floored >= FLOOR_DECIDES)).tolist(),
    )
    for turn in zip_longest(*map(_spread_out, kinds)):
        yield from (tuple(point) for point in turn if point)


def _spread_out(points: list[Any]) -> list[Any]:
    """In an order whose first few lie all over the map."""
    count = len(points)
    picks = ((0.5 + _GOLDEN * np.arange(4 * count)) % 1 * count).astype(int)
    return [points[index] for index in dict.fromkeys(picks.tolist())]


def _checked(
    step: Step, evolve: TaskRow, data: xr.Dataset, point: Point, context: Context
) -> dict[str, Any]:
    index, distance, sigma, level = point
    here = data[["noisy_median", "ode_median"]].isel(
        dict(zip(AXES, (index, distance, sigma, level or 0), strict=True))
    )
    expected = float(here["ode_median" if level is None else "noisy_median"])
    name, finding = list(findings_of(step).items())[index]
    course = course_of(step, name, finding, level)
    settings = replace(
        course.step.options,
        genes={name: replace(course.gene, sigma=course.sigmas[sigma])},
        starts=({name: float(course.at(course.distances[distance]))},),
    )
    real = replace(course.step, task=evolve, trajectories="none", findings={"edge": finding})
    real = replace(real, stream=f"{step.stream} check {point}")
    test = real.circuit, [real.noiseless_values] * settings.populations, real.assay.t_end
    for patience in _PATIENCE:
        generations = math.ceil(patience * expected) + 4
        optimise(real := replace(real, options=replace(settings, generations=generations)), context)
        arrivals = on_a_worker(context, first_oscillation, context.group.read(), *test)
        if math.isfinite(arrivals.median()[1]):
            break
    closing_verdict(real, context)
    limits = [*arrivals.median(), *arrivals.interval()]
    least, most, low, high = (limit if math.isfinite(limit) else None for limit in limits)
    return {
        **{axis: here[axis].item() for axis in AXES[: 4 if real.solver.noisy else 3]},
        "solver": real.solver.name,
        "noise": real.is_noisy,
        "resampled": expected,
        "real": [least, most],
        "interval": [low, high],
        "doubts": doubts_of(context.group.read()),
    }
