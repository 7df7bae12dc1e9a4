"""Learn whether a user's fitness returns named parts, since the store needs room for them."""

import warnings
from contextlib import suppress
from dataclasses import replace

import numpy as np

from hpcevo.cluster.executor import SerialExecutor
from hpcevo.engine.measurement import Measurement, make_cells
from hpcevo.errors import HpcevoError
from hpcevo.fitness.base import Paths, UnknownParts
from hpcevo.running.context import Context
from hpcevo.running.scoring import score_cells
from hpcevo.settings.step import Step
from hpcevo.solvers.streams import stream_keys

_CYCLES = 20


def with_parts(step: Step) -> Step:
    """A made-up oscillation costs nothing. Only if the function fails on that is a cell run."""
    measurement = Measurement.of(step)
    varied = {
        name: np.asarray(v)[:1] for name, v in (step.options.first_values(step) or {}).items()
    }
    cell = make_cells(step, varied, stream_keys(step.seed, step.stream, "estimate", [0]))
    members, ensemble = measurement.members_of(cell), step.ensemble
    wave = 2 + np.sin(2 * np.pi * _CYCLES * step.assay.times / step.assay.t_end)
    outputs = dict.fromkeys(step.circuit.outputs, np.tile(wave, (len(members), 1)))
    values = {name: np.full(len(members), value) for name, value in step.defaults.items()}
    values |= {name: own for name, own in members.values.items() if name in values}
    within = measurement.members.repeats, tuple(ensemble.conditions), ensemble.varied
    made_up = Paths(outputs, values, measurement.species, step.assay, step.revision, *within)
    with warnings.catch_warnings(action="ignore"):
        for trial in (
            lambda: step.fitness.score(made_up),
            lambda: score_cells(measurement, cell, Context(SerialExecutor())),
        ):
            with suppress(HpcevoError):  # the run itself will report it
                try:
                    trial()
                except UnknownParts as found:
                    return replace(step, fitness=step.fitness.with_parts(found.args[1]))
                return step
    return step
