"""Simulate the winners of a noisy evolution again, since their stored fitness was partly luck.

Those of an approximate search among wirings are also simulated exactly. The audit samples all cells
alike, and such a search could single out the rare one that owes its fitness to the approximation.
"""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from hpcevo.analysis.motifs import evolving_network
from hpcevo.engine.measurement import Measurement
from hpcevo.errors import InputError
from hpcevo.running.audit import exact_events, exact_measurement
from hpcevo.running.context import Context
from hpcevo.running.picking import fittest_cells
from hpcevo.running.scoring import score_cells
from hpcevo.settings.step import Source, Step
from hpcevo.solvers import APPROXIMATE_CODES, EXACT
from hpcevo.solvers.base import Cells
from hpcevo.solvers.streams import stream_keys
from hpcevo.values import counted

_REPEATS = 4  # of each winner, or fewer if they would pass the limit of events
_CHEAP_REPEATS = 32  # under the step's own solver, or fewer if a generation has fewer cells
_MOST_EVENTS = 4e9
_STREAM = 3  # the audit itself has those below
_ATTRIBUTE = "exact_winners"


def check_winners(step: Step, context: Context) -> None:
    """Keep each winner's mean fitness under fresh noise with the finished step."""
    if not (step.task.evolves and step.is_noisy) or _kept(data := context.group.read(lazy=True)):
        return
    source = Source.of(step, data)
    flat, quiet = fittest_cells(source), Context(context.executor, batch=context.batch)

    def mean_fitness(measurement: Measurement, count: int) -> list[float | None]:
        repeat, places = np.repeat(np.arange(count), len(flat)), np.tile(flat, count)
        keys = stream_keys(step.seed, step.stream, "audit", _STREAM, repeat, places)
        cells = Cells(source.cells(places).values, keys)
        fitness = score_cells(measurement, cells, quiet)[0]["fitness"].reshape(count, -1)
        return [None if np.isnan(mean) else mean for mean in fitness.mean(axis=0).tolist()]

    result: dict[str, Any] = {"generations": step.options.generations}
    is_approximate = np.isin(data["solver"].values.flat[flat], APPROXIMATE_CODES).any()
    if evolving_network(step) and is_approximate:
        with suppress(InputError):  # the audit says that exact SSA cannot run this circuit
            events = exact_events(source, flat).sum()
            result["repeats"] = int(min(_REPEATS, _MOST_EVENTS / max(events, 1)))
    if result.get("repeats"):
        result["exact"] = mean_fitness(exact_measurement(step, keep="none"), result["repeats"])
    count = _CHEAP_REPEATS if "exact" in result else min(_CHEAP_REPEATS, step.options.cells)
    result["repeated"] = mean_fitness(Measurement.of(step), count)
    context.group.annotate(**{_ATTRIBUTE: result})


def _kept(data: xr.Dataset) -> Mapping[str, Any]:
    """The stored check, unless the run has been lengthened since."""
    kept = data.attrs.get(_ATTRIBUTE, {})
    return kept if (data["generations_done"] == kept.get("generations", -1)).all() else {}


def columns(data: xr.Dataset) -> dict[str, np.ndarray]:
    """For the closing table, by population. NaN means that a repeat failed."""
    kept = _kept(data)
    return {f"{k} fitness": np.array(kept[k], float) for k in ("repeated", "exact") if k in kept}


def sentences(step: Step, data: xr.Dataset) -> list[str]:
    if "repeats" not in (kept := _kept(data)):
        return []
    if not kept["repeats"]:
        return [
            f"The winners of step {step.name} cost too much for a quick exact check. Use "
            f"task=simulate source=RUN simulate.step={step.name} solver={EXACT.name}."
        ]
    repeated, exact = columns(data).values()
    checked = (
        f"Each winner of step {step.name} was simulated again, "
        f"{counted(kept['repeats'], 'time')} by exact SSA and {_CHEAP_REPEATS} times as in the run"
    )
    if failed := int(np.isnan(exact - repeated).sum()):
        return [f"{checked}. {failed} of {len(exact)} failed at least once."]
    worst = np.abs(exact - repeated).argmax()
    return [
        f"{checked}. Their mean fitness is {exact.mean():.3g} and {repeated.mean():.3g}. It "
        f"differs most in population {worst}, with {exact[worst]:.3g} and {repeated[worst]:.3g}."
    ]
