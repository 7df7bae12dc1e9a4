"""What the tasks share: where they run, and scoring a list of cells."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from hpcevo.cluster import Executor
from hpcevo.engine.measurement import Measurement, make_cells
from hpcevo.engine.scheduler import Cohort, Scheduler
from hpcevo.engine.scores import attributes_of, names_of
from hpcevo.settings.step import Step
from hpcevo.solvers.base import Cells
from hpcevo.solvers.streams import stream_keys
from hpcevo.store.group import StepGroup
from hpcevo.tasks.tally import Tally

Row = dict[str, Any]
Overview = tuple[xr.DataArray, xr.DataArray]  # a curve, and a number a population or replicate
_COHORT = 256  # cells; the most that a kill can cost beyond those in flight


@dataclass(frozen=True)
class Context:
    executor: Executor
    group: StepGroup = field(default_factory=StepGroup.in_memory)
    batch: int | None = None
    report: Callable[[float], None] = lambda share: None  # of the work that was left at the start
    tally: Tally = field(default_factory=Tally)


def listed_cells(step: Step, flat: np.ndarray) -> Cells:
    """Cells of a simulation or landscape, by their flat index over (point, replicate)."""
    points, replicates = np.divmod(flat, step.options.replicates)
    keys = stream_keys(step.seed, step.stream, "simulation", points, replicates)
    return make_cells(step, step.options.values_at(points), keys)


def evenly(indices: np.ndarray, most: int = 256) -> np.ndarray:
    """A sample to estimate from. The golden ratio keeps it from following a grid's rows."""
    if len(indices) <= most:
        return indices
    return indices[(np.arange(most) * 0.6180339887 % 1 * len(indices)).astype(int)]


def score_in_cohorts(
    measurement: Measurement,
    cells_at: Callable[[np.ndarray], Cells],
    indices: np.ndarray,
    context: Context,
) -> Iterator[list[Cohort]]:
    """Yield finished cohorts, tagged with their indices. At times it yields none, to show life."""
    scheduler = Scheduler(measurement, context.executor, context.batch)
    added = done = 0
    while done < len(indices):
        while added < len(indices) and scheduler.wants_more:
            part = indices[added : added + _COHORT]
            scheduler.add(part, cells_at(part), rank=added // (8 * _COHORT))
            added += len(part)
        finished = scheduler.poll()
        for cohort in finished:
            context.tally.add(cohort)
        done += sum(len(cohort.cells) for cohort in finished)
        begun = sum(
            len(g.cells) * (1 - g.work_left / g.work.sum()) for g in scheduler.cohorts.values()
        )
        context.report((done + begun) / len(indices))
        yield finished


def score_all(
    measurement: Measurement, cells_at: Callable[[np.ndarray], Cells], count: int, context: Context
) -> tuple[np.ndarray, np.ndarray]:
    """Every cell's scores, and its paths over (kept output, cell, sample)."""
    scores = measurement.blank_scores(count)
    paths = np.empty((len(measurement.kept), count, measurement.assay.samples))
    for finished in score_in_cohorts(measurement, cells_at, np.arange(count), context):
        for cohort in finished:
            scores[cohort.tag] = cohort.scores
            for cell, path in cohort.paths.items():
                paths[:, cohort.tag[cell]] = path
    return scores, paths


def score_cells(
    measurement: Measurement, cells: Cells, context: Context
) -> tuple[np.ndarray, np.ndarray]:
    """As `score_all`, for cells that are at hand."""
    return score_all(measurement, lambda indices: cells[indices], len(cells), context)


def score_variables(scores: np.ndarray, dims: tuple[str, ...]) -> dict[str, Any]:
    return {name: (dims, scores[name].copy(), attributes_of(name)) for name in names_of(scores)}
