"""task=landscape: fitness over a grid, saved as it comes."""

import math
from functools import partial

import numpy as np
import xarray as xr

from hpcevo.engine.estimate import Cost, estimate
from hpcevo.engine.trial import SCORES, UNSCORED, Trial
from hpcevo.evolution.results import fittest_genotypes
from hpcevo.fitness import oscillation
from hpcevo.settings.step import Step
from hpcevo.solvers.status import Status
from hpcevo.store.group import FlushClock
from hpcevo.tasks.common import (
    Context,
    Row,
    count_statuses,
    evenly,
    listed_cells,
    score_in_groups,
    score_variables,
    warn_of_failures,
)

_FITNESS_ONLY = ("target_frequency", "frequency_width", "half_power")  # a peak ignores these


def cost(step: Step, stored: xr.Dataset | None) -> Cost:
    pending = np.flatnonzero(_known_scores(step, stored)["status"] == Status.PENDING)
    sample = listed_cells(step, evenly(pending))
    return estimate(Trial.of(step), sample, len(pending), disk=len(pending) * SCORES.itemsize)


def run(step: Step, context: Context) -> None:
    group, shape = context.group, step.options.shape
    scores = _known_scores(step, group.read() if group.exists else None)
    if not group.exists:
        group.create(_dataset(step, scores.reshape(shape)))
    unsaved: set[int] = set()  # indices along the first axis

    def flush() -> None:
        if unsaved:
            rows = slice(min(unsaved), max(unsaved) + 1)
            # `status` says which cells are done, so it goes last.
            for name in sorted(SCORES.names or (), key="status".__eq__):
                group.write(name, rows, scores[name].reshape(shape)[rows])
            unsaved.clear()

    clock, pending = FlushClock(), np.flatnonzero(scores["status"] == Status.PENDING)
    try:
        for finished in score_in_groups(
            Trial.of(step), partial(listed_cells, step), pending, context
        ):
            for part in finished:
                scores[part.tag] = part.scores
                unsaved.update((part.tag[[0, -1]] // math.prod(shape[1:])).tolist())
            clock.tick(flush)
    finally:
        flush()
    warn_of_failures(count_statuses(scores["status"]))


def _known_scores(step: Step, stored: xr.Dataset | None) -> np.ndarray:
    """Flat. They come from this step's own group, or from a source that only needs rescoring."""
    scores = np.full(math.prod(step.options.shape), UNSCORED, SCORES)
    rescoring = stored is None and is_rescored(step)
    if rescoring and step.source is not None:
        stored = step.source.data
    if stored is not None:
        for name in SCORES.names or ():
            scores[name] = stored[name].to_numpy().ravel()
    if rescoring:
        scores["fitness"] = oscillation.fitness(
            scores["peak_frequency"], scores["peak_power"], step.assay
        )
    return scores


def is_rescored(step: Step) -> bool:
    """Whether the source has these very cells, so that their peaks need only be scored again."""
    if step.source is None:
        return False
    source = step.source.step
    records = step.record(), source.record()
    for record in records:
        record.pop("source", None)
        record["assay"] = {k: v for k, v in record["assay"].items() if k not in _FITNESS_ONLY}
    return (
        step.scores_oscillation
        and step.circuit == source.circuit
        and records[0] == records[1]
        and step.options.varied == source.options.varied
    )


def _dataset(step: Step, scores: np.ndarray) -> xr.Dataset:
    axes = {name: np.array(values) for name, values in step.options.grid.items()}
    axes["replicate"] = np.arange(step.options.replicates)
    data = xr.Dataset(score_variables(scores, tuple(axes)), axes)
    if step.source is not None and step.source.step.task == "evolve":
        paths = fittest_genotypes(step.source.data).to_numpy()
        genes = list(step.source.step.options.genes)
        data["source_path"] = xr.DataArray(
            paths, {"source_gene": genes}, ("source_population", "source_generation", "source_gene")
        )
    elif step.source is not None and "source_path" in step.source.data:
        data["source_path"] = step.source.data["source_path"]
    return data


def summary(step: Step, data: xr.Dataset) -> list[Row]:
    mean = data["fitness"].mean("replicate")
    if mean.isnull().all():
        return [{"cells": data["fitness"].size, "best fitness": math.nan}]
    best = mean.isel(mean.argmax(...))
    place = {f"at {name}": float(best[name]) for name in step.options.grid}
    return [{"cells": data["fitness"].size, "best fitness": float(best), **place}]
