"""What the tasks share: where they run, and scoring a list of cells."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hpcevo.cluster import Executor
from hpcevo.engine.scheduler import Group, Scheduler
from hpcevo.engine.trial import SCORE_ATTRIBUTES, SCORES, Trial, make_cells
from hpcevo.errors import warn
from hpcevo.settings.step import Step
from hpcevo.solvers.base import Cells
from hpcevo.solvers.status import Status
from hpcevo.solvers.streams import stream_keys
from hpcevo.store.group import StepGroup

Row = dict[str, Any]
_GROUP = 256  # cells; the most that a kill can cost beyond those in flight


@dataclass(frozen=True)
class Context:
    executor: Executor
    group: StepGroup = field(default_factory=StepGroup.in_memory)
    batch: int | None = None
    report: Callable[[float], None] = lambda share: None  # of the work that was left at the start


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


def score_in_groups(
    trial: Trial, cells_at: Callable[[np.ndarray], Cells], indices: np.ndarray, context: Context
) -> Iterator[list[Group]]:
    """Yield groups as they finish, tagged with their indices, and at times none, as a heartbeat."""
    scheduler = Scheduler(trial, context.executor, context.batch)
    added = done = 0
    while done < len(indices):
        while added < len(indices) and scheduler.hungry:
            part = indices[added : added + _GROUP]
            scheduler.add(part, cells_at(part), rank=added // (8 * _GROUP))
            added += len(part)
        finished = scheduler.poll()
        done += sum(len(group.cells) for group in finished)
        begun = sum(
            len(g.cells) * (1 - g.work_left / g.work.sum()) for g in scheduler.groups.values()
        )
        context.report((done + begun) / len(indices))
        yield finished


def score_all(
    trial: Trial, cells_at: Callable[[np.ndarray], Cells], count: int, context: Context
) -> tuple[np.ndarray, np.ndarray]:
    """Every cell's scores, and its paths over (kept output, cell, sample)."""
    scores = np.empty(count, SCORES)
    paths = np.empty((len(trial.kept), count, trial.assay.samples))
    for finished in score_in_groups(trial, cells_at, np.arange(count), context):
        for group in finished:
            scores[group.tag] = group.scores
            for cell, path in group.paths.items():
                paths[:, group.tag[cell]] = path
    return scores, paths


def score_variables(scores: np.ndarray, dims: tuple[str, ...]) -> dict[str, Any]:
    return {name: (dims, scores[name].copy(), attrs) for name, attrs in SCORE_ATTRIBUTES.items()}


def count_statuses(status: np.ndarray) -> np.ndarray:
    return np.bincount(status.ravel(), minlength=max(Status) + 1)


def warn_of_failures(counts: np.ndarray) -> None:
    """`counts` is the number of cells with each status."""
    failures = {Status(code): count for code, count in enumerate(counts) if code and count}
    if failures:
        causes = ", ".join(f"{n:,} {s.name.lower().replace('_', ' ')}" for s, n in failures.items())
        warn(
            f"{counts[1:].sum():,} of {counts.sum():,} cells failed ({causes}). See their 'status'."
        )
