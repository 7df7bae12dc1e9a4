"""The paper's claim, for any run: do noisy populations come to oscillate sooner than ODE ones?"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from hpcevo.analysis.arrival import Arrivals, Race, first_oscillation, speed_up
from hpcevo.analysis.motifs import evolving_network
from hpcevo.errors import InputError
from hpcevo.evolution.results import MOST_SHOWN
from hpcevo.report.verdict import verdict
from hpcevo.settings.step import Step
from hpcevo.tasks.base import Row

TITLE = "noise against ODE"


def add_claim(
    tables: dict[str, list[Row]], stored: Mapping[str, tuple[Step, xr.Dataset]]
) -> list[str]:
    """Give each population's row its arrival, and compare the steps that differ only in noise.

    Returns the answer in words, for a run that was set up to ask it.
    """
    measured = {}
    for name, (step, data) in stored.items():
        if arrivals := _arrivals(step, data):
            measured[name] = arrivals
            for row, generation, arrived in zip(
                tables[name], arrivals.generation.tolist(), arrivals.arrived, strict=True
            ):
                row["first oscillates"] = generation if arrived else math.nan
                row["censored"] = "no" if arrived else "yes"
    compared, sentences = comparisons(stored, measured), []
    for row, race in compared:
        tables.setdefault(TITLE, []).append(row)
        noisy = stored[row["noisy step"]][0]
        if "edge" in noisy.findings or evolving_network(noisy):
            start = f"From {row['start']}: " if len(compared) > 1 else ""
            sentences.append(start + verdict(race.noisy, race.ode, race.speed_up))
    return [*_transients(stored), *sentences]


def comparisons(
    stored: Mapping[str, tuple[Step, xr.Dataset]], measured: Mapping[str, Arrivals] | None = None
) -> list[tuple[Row, Race]]:
    """Of the steps that differ only in noise. `measured` has the arrivals that are known."""
    steps = [step for step, _ in stored.values() if step.task.evolves]
    pairs = [
        (noisy, ode)
        for noisy, ode in product(steps, steps)
        if noisy.solver.noisy
        and not ode.solver.noisy
        and _apart_from_noise(noisy) == _apart_from_noise(ode)
    ]
    known = measured or {}
    paired = dict.fromkeys(step.name for pair in pairs for step in pair)
    arrivals = {name: known.get(name) or _arrivals(*stored[name]) for name in paired}
    return [
        comparison
        for noisy, ode in pairs
        if (fast := arrivals[noisy.name]) and (slow := arrivals[ode.name])
        for comparison in _by_start(noisy, fast, ode, slow)
    ]


def _transients(stored: Mapping[str, tuple[Step, xr.Dataset]]) -> Iterator[str]:
    for step, data in stored.values():
        is_control = "edge" in step.findings and step.task.evolves and not step.solver.noisy
        if is_control and (data["fitness"].isel(generation=0) > 0).any():
            yield (
                "Without noise, the start's dying oscillation still earns some fitness, which "
                "populations can climb. A longer assay.t_end would take that help away."
            )


def _arrivals(step: Step, data: xr.Dataset) -> Arrivals | None:
    if not (step.task.evolves and step.fitness.rewards_oscillation):
        return None
    values = [step.noiseless_values | step.options.starts[start] for start in data["start"].values]
    try:
        return first_oscillation(data, step.circuit, values, step.assay.t_end)
    except InputError:  # its promoters cannot be averaged, so it has no ODE
        return None


def _apart_from_noise(step: Step) -> tuple[Any, ...]:
    assay = replace(step.assay, omega=0, handovers={})
    settings = replace(step.options, generations=0, replicates=0)
    return step.circuit, step.defaults | {"omega": 0}, step.initial, assay, settings


def _by_start(noisy: Step, fast: Arrivals, ode: Step, slow: Arrivals) -> Iterator[tuple[Row, Race]]:
    """One for each start, or one of all starts together if they have no replicates."""
    starts = noisy.options.full_starts(noisy.defaults)
    groups = [(_named(s, index), [index]) for index, s in enumerate(starts)]
    if len(starts) > 1 and min(noisy.options.replicates, ode.options.replicates) == 1:
        groups = [("all", list(range(len(starts))))]
    for start, members in groups:
        sides = {"noisy": _begun(fast, noisy, members), "ODE": _begun(slow, ode, members)}
        if not all(len(side.arrived) for side in sides.values()):
            continue
        result = speed_up(*sides.values())
        row = {
            "noisy step": noisy.name,
            "ODE step": ode.name,
            "start": start,
            **{f"{n} arrive": f"{s.arrived.sum()} of {len(s.arrived)}" for n, s in sides.items()},
            **{f"{name} median": _bounded(*side.median()) for name, side in sides.items()},
            "speed-up": _bounded(*result.bounds),
            "95% low": result.interval[0],
            "95% high": result.interval[1],
            "log-rank p": result.p_value,
        }
        yield row, Race(sides["noisy"], sides["ODE"], result)


def _named(start: Mapping[str, float], index: int) -> str:
    if len(start) > MOST_SHOWN:
        return f"start {index}"
    return ", ".join(f"{value:g}" for value in start.values())


def _begun(arrivals: Arrivals, step: Step, starts: list[int]) -> Arrivals:
    start = np.arange(step.options.populations) // step.options.replicates
    return arrivals[np.isin(start, starts) & (arrivals.generation >= 0)]


def _bounded(low: float, high: float) -> float | str:
    if low == high:
        return low
    if math.isfinite(high):
        return f"< {high:.4g}"
    return f"> {low:.4g}" if low else math.nan
