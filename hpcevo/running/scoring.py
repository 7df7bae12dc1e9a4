"""Score a list of cells, in batches or in whole ranges."""

import itertools
import math
import time
from bisect import bisect_right
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from hpcevo.cluster.executor import SerialExecutor
from hpcevo.engine.measurement import Measurement, make_cells
from hpcevo.engine.scheduler import ERRAND_SECONDS, OVERRUN, Scheduler
from hpcevo.engine.scores import attributes_of, dims_of, names_of
from hpcevo.running.context import Context
from hpcevo.running.tally import Tally
from hpcevo.settings.step import Step
from hpcevo.solvers.base import Cells
from hpcevo.solvers.streams import stream_keys

_COHORT = 256  # cells; the most that a kill can cost beyond those in flight
_CHEAP_CELL = 2e-3  # seconds of one core, below which workers are sent whole ranges
_ERRAND_CELLS = 2**17
_LONGEST_FILE = 40.0  # seconds of work, up to which a worker is given a whole file
_MOST_WEIGHED = 16  # unfinished cohorts that count towards the progress


def listed_cells(step: Step, flat: np.ndarray) -> Cells:
    """Cells of a simulation or landscape, by their flat index over (point, replicate)."""
    points, replicates = np.divmod(flat, step.options.replicates)
    keys = stream_keys(step.seed, step.stream, "simulation", points, replicates)
    return make_cells(step, step.options.values_at(points), keys)


def evenly(ranges: Sequence[range], most: int = 256) -> np.ndarray:
    """A sample to estimate from. The golden ratio keeps it from following a grid's rows."""
    lengths = np.array([len(cells) for cells in ranges], int)
    count, ends = int(lengths.sum()), lengths.cumsum()
    picks = np.arange(min(count, most))
    if count > most:
        picks = (picks * 0.6180339887 % 1 * count).astype(int)
    own = np.searchsorted(ends, picks, side="right")
    return np.array([cells.stop for cells in ranges], int)[own] - (ends[own] - picks)


@dataclass(frozen=True)
class Scored:
    cells: range  # their flat indices
    scores: np.ndarray  # empty if a worker has saved them
    paths: dict[int, np.ndarray] = field(default_factory=dict)  # by place in the range


@dataclass(frozen=True)
class Filing:
    """How workers may save scores themselves, each a whole file's."""

    edges: Sequence[int]  # the index of each file's first cell, and then the number of cells
    save: Callable[[int, np.ndarray], bool]  # from this index on. False if it cannot from there

    def file_at(self, cell: int) -> range:
        after = bisect_right(self.edges, cell)
        return range(self.edges[after - 1], self.edges[after])


class _Ranges:
    """The cells that are still to be handed out."""

    def __init__(self, ranges: Iterable[range]) -> None:
        self._ranges = deque(cells for cells in ranges if cells)
        self.count = sum(map(len, self._ranges))

    @property
    def next(self) -> range:
        return self._ranges[0]

    def take(self, most: int) -> range:
        cells = self._ranges.popleft()
        if len(cells) > most:
            self._ranges.appendleft(cells[most:])
        self.count -= len(cells[:most])
        return cells[:most]

    def put_back(self, cells: range) -> None:
        if cells:
            self._ranges.appendleft(cells)
            self.count += len(cells)

    def begin_cohort(self, cells_at: Callable[[np.ndarray], Cells], scheduler: Scheduler) -> None:
        part = self.take(_COHORT)
        cells = cells_at(np.arange(part.start, part.stop))
        scheduler.add(part, cells, rank=part.start // (8 * _COHORT))


def score_range(
    measurement: Measurement,
    cells_at: Callable[[np.ndarray], Cells],
    batch: int | None,
    cells: range,
    seconds: float,
    save: Callable[[int, np.ndarray], bool] | None = None,
) -> tuple[Scored, range, float, Tally]:
    """The errand, on a worker. Gives what it scored, the rest, and the seconds that a cell took."""
    began, todo, tally = time.monotonic(), _Ranges([cells]), Tally()
    scheduler, parts = Scheduler(measurement, SerialExecutor(), batch), []
    while todo.count and time.monotonic() < began + 1.5 * seconds:
        todo.begin_cohort(cells_at, scheduler)
        while scheduler.cohorts and time.monotonic() < began + OVERRUN * seconds:
            for cohort in scheduler.poll():
                parts.append(cohort.scores)
                tally.add(cohort)
    scores = np.concatenate([measurement.blank_scores(0), *parts])
    # A cohort that is given up shows that the cells have turned costly.
    each = (time.monotonic() - began) / (1 if scheduler.cohorts else max(len(scores), 1))
    if save and len(scores) == len(cells) and save(cells.start, scores):
        return Scored(cells, scores[:0]), cells[:0], each, tally
    return Scored(cells[: len(scores)], scores), cells[len(scores) :], each, tally


def score_ranges(
    measurement: Measurement,
    cells_at: Callable[[np.ndarray], Cells],
    ranges: Sequence[range],
    context: Context,
    filing: Filing | None = None,
) -> Iterator[list[Scored]]:
    """Yield cells as they are scored. At times it yields none, to show life.

    Costly cells go out in batches. Cheap ones go out as ranges, which the workers make cells of.
    """
    executor, todo = context.executor, _Ranges(ranges)
    scheduler = Scheduler(measurement, executor, context.batch)
    errand = partial(score_range, measurement, cells_at, context.batch)
    total, done, each = todo.count, 0, None  # `each` is a cell's seconds, of late
    while done < total:
        workers, seconds = executor.workers, ERRAND_SECONDS * executor.stretch
        if each is not None and each < _CHEAP_CELL and not measurement.kept:
            while todo.count and scheduler.errands < workers:
                # The last ranges are shorter, so that all workers end together.
                most = min(seconds / each, todo.count / workers, _ERRAND_CELLS)
                count = _COHORT * math.ceil(most / _COHORT)
                if filing and workers > 1:
                    file, cells = filing.file_at(todo.next.start), todo.next
                    is_pending = cells.start == file.start and cells.stop >= file.stop
                    if is_pending and len(file) <= min(_LONGEST_FILE / each, todo.count / workers):
                        longest = max(seconds, 2 * each * len(file))
                        scheduler.send(errand, todo.take(len(file)), longest, filing.save)
                        continue
                    count = min(count, file.stop - cells.start)  # so that the next file is whole
                scheduler.send(errand, todo.take(count), seconds)
        else:
            while todo.count and scheduler.wants_more:
                if each is None and len(scheduler.cohorts) > workers:
                    break  # the first cohorts show what a cell costs
                todo.begin_cohort(cells_at, scheduler)
        finished = []
        for cohort in scheduler.poll():
            context.tally.add(cohort)
            finished.append(Scored(cohort.tag, cohort.scores, cohort.paths))
            # One cheap cohort among costly ones is no reason to send ranges.
            each = max(cohort.seconds / len(cohort.cells), (each or 0) / 2, 1e-9)
        for scored, rest, each, tally in scheduler.returned():  # noqa: B007
            context.tally.merge(tally)
            finished.append(scored)
            todo.put_back(rest)
        done += sum(len(scored.cells) for scored in finished)
        begun = sum(
            len(c.cells) * (1 - c.work_left / c.work.sum())
            for c in itertools.islice(scheduler.cohorts.values(), _MOST_WEIGHED)
        )
        context.report((done + begun) / total)
        yield finished


def score_all(
    measurement: Measurement, cells_at: Callable[[np.ndarray], Cells], count: int, context: Context
) -> tuple[np.ndarray, np.ndarray]:
    """Every cell's scores, and its paths over (kept output, cell, ..., sample)."""
    scores = measurement.blank_scores(count)
    paths = np.empty((len(measurement.kept), count, *measurement.path_shape))
    for finished in score_ranges(measurement, cells_at, [range(count)], context):
        for scored in finished:
            scores[scored.cells.start : scored.cells.stop] = scored.scores
            for place, path in scored.paths.items():
                paths[:, scored.cells[place]] = path
    return scores, paths


def score_cells(
    measurement: Measurement, cells: Cells, context: Context
) -> tuple[np.ndarray, np.ndarray]:
    """As `score_all`, for cells that are at hand."""
    return score_all(measurement, lambda indices: cells[indices], len(cells), context)


def score_variables(scores: np.ndarray, dims: tuple[str, ...]) -> dict[str, Any]:
    return {
        n: (dims_of(scores, n, dims), scores[n].copy(), attributes_of(n)) for n in names_of(scores)
    }
