"""The paper's claim, for any run: do noisy populations come to oscillate sooner than ODE ones?"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from hpcevo.analysis.arrival import Arrivals, first_oscillation
from hpcevo.analysis.motifs import evolving_network
from hpcevo.analysis.race import Race
from hpcevo.errors import InputError
from hpcevo.evolution.results import MOST_SHOWN
from hpcevo.report import verdict
from hpcevo.report.from_silence import selected_control, setting, with_travel
from hpcevo.running.audit import doubts_of
from hpcevo.running.waiting import waiting_times
from hpcevo.settings.step import Step
from hpcevo.tasks.base import Row

TITLE = "noise against ODE"
_UNLIKELY = 0.002  # that the real populations' arrivals are those of the resampled ones


@dataclass(frozen=True)
class _Side:
    step: Step
    data: xr.Dataset
    arrivals: Arrivals

    def begun(self, starts: list[int]) -> np.ndarray:
        """The populations from these starts that have a generation."""
        return np.flatnonzero(np.isin(self.data["start"], starts) & (self.arrivals.generation >= 0))


def add_claim(
    tables: dict[str, list[Row]], stored: Mapping[str, tuple[Step, xr.Dataset]]
) -> tuple[list[str], list[tuple[Row, Race]]]:
    """Give each population's row its arrival, and compare the steps that differ only in noise.

    Returns the answer in words, for a run that was set up to ask it, and the comparisons.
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
    compared, sentences = list(_races(stored, measured)), []
    for row, race, noisy, ode, starts in compared:
        tables.setdefault(TITLE, []).append(row)
        if "edge" in noisy.step.findings or evolving_network(noisy.step):
            first, *rest = _in_words(race, noisy, ode, starts)
            sentences += [f"From {row['start']}: {first}" if len(compared) > 1 else first, *rest]
    return sentences, [(row, race) for row, race, *_ in compared]


def comparisons(stored: Mapping[str, tuple[Step, xr.Dataset]]) -> list[tuple[Row, Race]]:
    """Of the steps that differ only in noise."""
    return [(row, race) for row, race, *_ in _races(stored, {})]


def _races(
    stored: Mapping[str, tuple[Step, xr.Dataset]], known: Mapping[str, Arrivals]
) -> Iterator[tuple[Row, Race, _Side, _Side, list[int]]]:
    """One for each start, or one of all starts together if they have no replicates."""
    steps = [step for step, _ in stored.values() if step.task.evolves]
    pairs = [
        (noisy.name, ode.name)
        for noisy, ode in product(steps, steps)
        if noisy.is_noisy
        and not ode.is_noisy
        and _apart_from_noise(noisy) == _apart_from_noise(ode)
    ]
    sides = {
        name: _Side(*stored[name], arrivals)
        for name in dict.fromkeys(name for pair in pairs for name in pair)
        if (arrivals := known.get(name) or _arrivals(*stored[name]))
    }
    for noisy, ode in ((sides[a], sides[b]) for a, b in pairs if a in sides and b in sides):
        starts = noisy.step.options.full_starts(noisy.step.defaults)
        groups = [(_named(start, index), [index]) for index, start in enumerate(starts)]
        if len(starts) > 1 and min(side.step.options.replicates for side in (noisy, ode)) == 1:
            groups = [("all", list(range(len(starts))))]
        for name, members in groups:
            fast, slow = (side.arrivals[side.begun(members)] for side in (noisy, ode))
            if len(fast) and len(slow):
                waiting = _resampled(ode, members)
                race = Race.of(fast, slow, waiting if waiting and _agree(slow, waiting) else None)
                row = {"noisy step": noisy.step.name, "ODE step": ode.step.name, "start": name}
                yield row | _columns(race), race, noisy, ode, members


def _resampled(ode: _Side, starts: list[int]) -> Arrivals | None:
    """Only where too few of the real populations have arrived."""
    own = ode.arrivals[ode.begun(starts)]
    if len(starts) > 1 or own.arrived.all() or math.isfinite(own.interval()[1]):
        return None
    return waiting_times(ode.data, starts[0])


def _agree(real: Arrivals, resampled: Arrivals) -> bool:
    """Whether about as many of both have arrived by the run's end."""
    from scipy.stats import fisher_exact  # slow to import, and few runs need it

    end = real.generation[~real.arrived].min()
    in_time = [(side.arrived & (side.generation <= end)) for side in (real, resampled)]
    return bool(fisher_exact([[each.sum(), (~each).sum()] for each in in_time]).pvalue > _UNLIKELY)


def _in_words(race: Race, noisy: _Side, ode: _Side, starts: list[int]) -> list[str]:
    step, where = noisy.step, ""
    if "edge" in step.findings and len(starts) == 1:
        where = setting(step, step.options.full_starts(step.defaults)[starts[0]])
    lines = [verdict.verdict(race, where, doubts_of(noisy.data))]
    if race.noisy.travel is not None and race.ode.travel is not None:
        lines.append(verdict.travel(race))
    if race.waiting is not race.ode:
        lines.append(verdict.waiting(race))
    elif _resampled(ode, starts):
        lines.append("Resampled populations disagree with the real ones, so they are left out.")
    if "edge" in ode.step.findings:
        lines.append(selected_control(ode.step, ode.data, ode.arrivals, ode.begun(starts)))
    return [line for line in lines if line]


def _arrivals(step: Step, data: xr.Dataset) -> Arrivals | None:
    if not (step.task.evolves and step.fitness.rewards_oscillation):
        return None
    values = [step.noiseless_values | step.options.starts[start] for start in data["start"].values]
    try:
        arrivals = first_oscillation(data, step.circuit, values, step.assay.t_end)
    except InputError:  # its promoters cannot be averaged, so it has no ODE
        return None
    return with_travel(arrivals, step, data)


def _apart_from_noise(step: Step) -> tuple[Any, ...]:
    assay = replace(step.assay, omega=0, handovers={})
    settings = replace(step.options, generations=0, replicates=0, repeats=0)
    values = step.defaults | {"omega": 0}
    return step.circuit, values, step.initial, step.ensemble.conditions, assay, settings


def _columns(race: Race) -> Row:
    sides, result = {"noisy": race.noisy, "ODE": race.ode}, race.speed_up
    row: Row = {f"{name} arrive": f"{s.arrived.sum()} of {len(s)}" for name, s in sides.items()}
    row |= {f"{name} median": _bounded(*side.median()) for name, side in sides.items()}
    if race.waiting is not race.ode:
        row["ODE resampled"] = _bounded(*race.waiting.median())
    row |= {
        "speed-up": _bounded(*result.bounds),
        "95% low": result.interval[0],
        "95% high": result.interval[1],
        "log-rank p": result.p_value,
    }
    for name, side in sides.items():
        if side.travel is not None:
            row[f"{name} travel"] = round(float(np.median(side.travel)), 1) + 0.0  # never -0
    return row | {"verdict": race.verdict}


def _named(start: Mapping[str, float], index: int) -> str:
    if len(start) > MOST_SHOWN:
        return f"start {index}"
    return ", ".join(f"{value:g}" for value in start.values())


def _bounded(low: float, high: float) -> float | str:
    if low == high:
        return low
    if math.isfinite(high):
        return f"{low:.4g} to {high:.4g}" if low else f"< {high:.4g}"
    return f"> {low:.4g}" if low else math.nan
