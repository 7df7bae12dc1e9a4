"""Map cohorts of cells onto an executor's workers, in batches that keep every lane busy."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from hpcevo.cluster import Executor
from hpcevo.engine.batch import Batch, Outcome, run_batch
from hpcevo.engine.measurement import Measurement
from hpcevo.engine.members import Members
from hpcevo.engine.queue import CELL, COHORT, STEPS_LEFT, CellQueue
from hpcevo.evolution.optimiser import ranking
from hpcevo.kernels.machine import nearly_full
from hpcevo.solvers import BY_CODE
from hpcevo.solvers.base import BUDGET, Cells

# An errand is a call in which a worker schedules many cheap cohorts for itself. It begins them for
# so many seconds, and gives up those that are unfinished after OVERRUN times as long.
ERRAND_SECONDS = 2.0
OVERRUN = 3

_SLICE = 1.0  # seconds, after which a batch hands back what it has
_SLICE_STEPS = 2.5e7  # roughly the events of one lane in that time
_MOST_CELLS = 256  # in a batch, or on a large cluster _CELLS_A_WORKER for each of its cores
_CELLS_A_WORKER = 16
_MOST_BYTES = 64e6  # of paths in a batch
_STEP_COSTS = np.array(
    [BY_CODE[n].step_cost if n in BY_CODE else 0 for n in range(max(BY_CODE) + 1)]
)


@dataclass
class Cohort:
    """Cells whose scores are wanted together, such as a generation."""

    tag: Any
    cells: Cells
    rank: int
    tie_breaks: np.ndarray
    solvers: np.ndarray
    expected: np.ndarray
    scores: np.ndarray
    progress: np.ndarray
    pending: int  # cells
    seconds: float = 0.0  # its share of the workers' time
    paths: dict[int, np.ndarray] = field(default_factory=dict)
    checkpoints: dict[int, list[bytes]] = field(default_factory=dict)
    causes: Counter[str] = field(default_factory=Counter)  # of its cells' failures
    doubts: Counter[str] = field(default_factory=Counter)  # whether its cells' solver holds

    @property
    def work(self) -> np.ndarray:
        return self.expected * _STEP_COSTS[self.solvers]

    @property
    def work_left(self) -> float:
        return float(self.work @ (1 - self.progress))


def expected_steps(measurement: Measurement, cells: Cells, solvers: np.ndarray) -> np.ndarray:
    """Of one of each cell's members: a typical one, in the costliest condition."""
    expected, assay = np.empty(len(cells)), measurement.assay
    typical = Members(replace(measurement.members.ensemble, spread={}))
    for code in np.unique(solvers):
        solver, own = measurement.built(BY_CODE[code]), solvers == code
        members = typical.of(cells[own], measurement.circuit.parameters)
        each = solver.expected_steps(members, assay.dt, assay.samples)
        expected[own] = each.reshape(-1, len(typical)).max(axis=1)
    return np.minimum(expected, cells.values.get(BUDGET, np.inf))


def cells_that_fit(measurement: Measurement) -> int:
    """Into one batch, by the size of their paths."""
    cell_bytes = 8 * len(measurement.outputs) * measurement.assay.samples
    return max(int(_MOST_BYTES // cell_bytes), 8)


def _worth_running(slices: np.ndarray, widths: tuple[int, ...]) -> int:
    """How many of these cells to send, given the share of a slice that each would fill.

    An empty lane costs as much as a busy one. So long cells that would leave a kernel part empty
    take turns in a narrower one, a slice at a time.
    """
    width = next((w for w in widths if slices.sum() >= nearly_full(w)), widths[-1])
    if slices.max() == 1 and width < widths[0] and slices.sum() > width:
        return width
    return len(slices)


class Scheduler:
    """Cells go out lowest rank first and then longest first, mixed across cohorts."""

    def __init__(
        self, measurement: Measurement, executor: Executor, batch: int | None = None
    ) -> None:
        self.measurement, self.executor = measurement, executor
        self._batch, self._fitting = batch, cells_that_fit(measurement)
        self._members = len(measurement.members)  # the lanes that each cell takes
        self._run = partial(run_batch, measurement)
        self.cohorts: dict[int, Cohort] = {}
        self.errands = 0  # that are out
        self._numbers = itertools.count()
        self._queues = {code: CellQueue() for code in BY_CODE}  # dearest first
        self._in_flight: dict[Hashable, np.ndarray | None] = {}  # entries; None for an errand
        self._returned: list[Any] = []

    @property
    def wants_more(self) -> bool:
        """Whether more cells should be added now, by a caller who has many."""
        waiting = sum(map(len, self._queues.values()))
        return waiting < 2 * min(self._most, _MOST_CELLS) * self.executor.workers

    @property
    def _most(self) -> int:
        usual = max(_MOST_CELLS, _CELLS_A_WORKER * self.executor.workers)
        return self._batch or math.ceil(min(self._fitting, usual) / self._members)

    def add(
        self, tag: Any, cells: Cells, rank: int = 0, tie_breaks: np.ndarray | None = None
    ) -> Cohort:
        solvers = self.measurement.solvers_for(cells.values["omega"])
        number, count = next(self._numbers), len(cells)
        cohort = self.cohorts[number] = Cohort(
            tag,
            cells,
            rank,
            np.zeros(count) if tie_breaks is None else tie_breaks,
            solvers,
            expected_steps(self.measurement, cells, solvers),
            self.measurement.blank_scores(count),
            np.zeros(count),
            count,
        )
        self._enqueue(number, np.arange(count))
        return cohort

    def send(self, errand: Callable[..., Any], *args: Any) -> None:
        """Start an errand. After some `poll`, `returned` has its result."""
        self._in_flight[self.executor.submit(errand, *args)] = None
        self.errands += 1

    def returned(self) -> list[Any]:
        results, self._returned = self._returned, []
        return results

    def poll(self) -> list[Cohort]:
        """Hand out work, wait a moment for results, and return the cohorts that are complete."""
        self._dispatch()
        complete = []
        for ticket, outcome in self.executor.wait(0.5):
            if (entries := self._in_flight.pop(ticket)) is None:
                self._returned.append(outcome)
                self.errands -= 1
            else:
                complete += self._collect(entries, outcome)
        return complete

    def _enqueue(self, number: int, cells: np.ndarray) -> None:
        cohort = self.cohorts[number]
        left, solvers = cohort.expected[cells] * (1 - cohort.progress[cells]), cohort.solvers[cells]
        for code, queue in self._queues.items():
            if (own := solvers == code).any():
                queue.add(cohort.rank, number, cells[own], left[own])

    def _dispatch(self) -> None:
        stretch = self.executor.stretch
        slice_steps = stretch * _SLICE_STEPS
        while waiting := [code for code, queue in self._queues.items() if queue]:
            solver = waiting[-1]  # the cheapest, which may be all that a population still lacks
            queue, workers = self._queues[solver], self.executor.workers
            idle = workers - len(self._in_flight)
            program = self.measurement.built(BY_CODE[solver]).program
            widths = tuple(math.ceil(width / self._members) for width in program.widths)
            lanes = widths[0]
            # Short batches wait their turn at the workers, to hide the round trip.
            short = queue.first(1)[0, STEPS_LEFT] * _MOST_CELLS < _SLICE_STEPS * program.widths[0]
            if idle <= 0 and not (short and idle > -workers and len(queue) >= 3 * lanes):
                return
            share = math.ceil(len(queue) / (max(idle, 1) + (1 if short and workers > 1 else 0)))
            entries = queue.first(min(self._most, max(share, 3 * lanes if short else 1)))
            slices = np.minimum(entries[:, STEPS_LEFT], slice_steps) / slice_steps
            enough = int(np.searchsorted(slices.cumsum(), lanes)) + 1  # to fill a slice
            count = _worth_running(slices[:enough], widths)
            queue.drop(count)
            while_full = not short and count >= lanes and bool(queue) and self._members == 1
            self._submit(solver, entries[:count], stretch * _SLICE, while_full)

    def _submit(self, solver: int, entries: np.ndarray, seconds: float, while_full: bool) -> None:
        numbers, places = entries[:, COHORT].astype(int), entries[:, CELL].astype(int)
        # The cells of a cohort are gathered together, and then put back in the queue's order.
        parts = [(n, np.flatnonzero(numbers == n)) for n in np.unique(numbers).tolist()]
        taken = [(self.cohorts[number], places[rows]) for number, rows in parts]
        order = np.argsort(np.concatenate([rows for _, rows in parts]))
        checkpoints = {}
        for (cohort, cells), (_, rows) in zip(taken, parts, strict=True):
            if cohort.checkpoints:
                for row, cell in zip(rows.tolist(), cells.tolist(), strict=True):
                    if cell in cohort.checkpoints:
                        checkpoints[row] = cohort.checkpoints.pop(cell)
        batch = Batch(
            BY_CODE[solver],
            Cells.join([cohort.cells[cells] for cohort, cells in taken])[order],
            np.concatenate([cohort.expected[cells] for cohort, cells in taken])[order],
            numbers,
            np.concatenate([cohort.tie_breaks[cells] for cohort, cells in taken])[order],
            checkpoints,
            seconds,
            while_full,
        )
        self._in_flight[self.executor.submit(self._run, batch)] = entries

    def _collect(self, entries: np.ndarray, outcome: Outcome) -> list[Cohort]:
        """Take in a batch's results. Returns the cohorts that it completes."""
        numbers, places = entries[:, COHORT].astype(int), entries[:, CELL].astype(int)
        # Copies, since a view would keep the whole batch's paths alive.
        for row, path in outcome.paths.items():
            self.cohorts[numbers[row]].paths[int(places[row])] = path.copy()
        for row, checkpoint in outcome.checkpoints.items():
            self.cohorts[numbers[row]].checkpoints[int(places[row])] = checkpoint
        for row, cause in outcome.causes.items():
            self.cohorts[numbers[row]].causes[cause] += 1
        for row, doubt in outcome.doubts.items():
            self.cohorts[numbers[row]].doubts[doubt] += 1
        weights, complete = entries[:, STEPS_LEFT] + 1, []
        for number in np.unique(numbers).tolist():
            cohort, rows = self.cohorts[number], numbers == number
            cells = places[rows]
            cohort.scores[cells] = outcome.scores[rows]
            cohort.progress[cells] = outcome.progress[rows]
            cohort.seconds += outcome.seconds * weights[rows].sum() / weights.sum()
            unfinished = cells[outcome.progress[rows] < 1]
            cohort.pending -= len(cells) - len(unfinished)
            if len(unfinished):
                self._enqueue(number, unfinished)
            if self.measurement.best_only and len(held := list(cohort.paths)) > 1:
                best = held[ranking(cohort.scores["fitness"][held], cohort.tie_breaks[held])[0]]
                cohort.paths = {best: cohort.paths[best]}
            if not cohort.pending:
                complete.append(self.cohorts.pop(number))
        return complete
