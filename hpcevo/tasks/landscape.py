"""task=landscape: fitness over a grid, saved as it comes."""

import math
from collections.abc import Collection
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hpcevo.engine.estimate import Cost, estimate
from hpcevo.engine.measurement import Measurement
from hpcevo.engine.scores import names_of
from hpcevo.evolution.results import fittest_genotypes
from hpcevo.kernels.status import Status
from hpcevo.settings.step import Source, Step
from hpcevo.solvers.base import Cells
from hpcevo.store.group import FlushClock
from hpcevo.tasks.common import (
    Context,
    Overview,
    Row,
    evenly,
    listed_cells,
    score_in_cohorts,
    score_variables,
)
from hpcevo.tasks.sources import is_rescored
from hpcevo.tasks.tally import STRAY


def cost(step: Step, stored: xr.Dataset | None) -> Cost:
    scores = _known_scores(step, stored)
    pending = np.flatnonzero(scores["status"] == Status.PENDING)
    sample = listed_cells(step, evenly(pending))
    return estimate(Measurement.of(step), sample, len(pending), disk=len(pending) * scores.itemsize)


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
            for name in (*(name for name in names_of(scores) if name != "status"), "status"):
                group.write(name, rows, scores[name].reshape(shape)[rows])
            unsaved.clear()

    context.tally.add_statuses(scores["status"][scores["status"] != Status.PENDING])
    clock, pending = FlushClock(), np.flatnonzero(scores["status"] == Status.PENDING)
    try:
        for finished in score_in_cohorts(
            Measurement.of(step), partial(listed_cells, step), pending, context
        ):
            for part in finished:
                scores[part.tag] = part.scores
                unsaved.update((part.tag[[0, -1]] // math.prod(shape[1:])).tolist())
            clock.tick(flush)
    finally:
        flush()
    context.tally.warn(STRAY)


def _known_scores(step: Step, stored: xr.Dataset | None) -> np.ndarray:
    """Flat. They come from this step's own group, or from a source that only needs rescoring."""
    scores = Measurement.of(step).blank_scores(math.prod(step.options.shape))
    rescoring = stored is None and is_rescored(step)
    if rescoring and step.source is not None:
        stored = step.source.data
    if stored is not None:
        for name in names_of(scores):
            scores[name] = stored[name].to_numpy().ravel()
    if rescoring:
        arrays = {name: scores[name] for name in step.fitness.arrays}
        scores["fitness"] = step.fitness.rescore(arrays, step.assay)
    return scores


def _dataset(step: Step, scores: np.ndarray) -> xr.Dataset:
    axes = {name: np.array(values) for name, values in step.options.grid.items()}
    axes["replicate"] = np.arange(step.options.replicates)
    data = xr.Dataset(score_variables(scores, tuple(axes)), axes)
    if step.source is not None and step.source.step.task.evolves:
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


def overview(step: Step, data: xr.Dataset) -> Overview:
    mean = data["fitness"].mean("replicate")
    return mean.max(mean.dims[1:]).rename("best fitness"), mean.max().rename("best fitness")


def finished_cells(source: Source) -> np.ndarray:
    return np.flatnonzero(source.data["status"] != Status.PENDING)


def stored_cells(source: Source, flat: np.ndarray) -> Cells:
    return listed_cells(source.step, flat)


def places(source: Source) -> dict[str, int]:
    *grid, replicates = source.step.options.shape
    return {"point": math.prod(grid), "replicate": replicates}


def preferred_cells(source: Source, asked: Collection[str]) -> np.ndarray:
    return finished_cells(source)


def bequest(source: Source) -> dict[str, Any]:
    record = source.step.record()
    return {key: record[key] for key in ("stream", "kernel", "landscape")}
