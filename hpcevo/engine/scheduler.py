"""Map cohorts of cells onto an executor's workers, in batches that keep every lane busy."""

import heapq
import itertools
import math
from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hpcevo.cluster import Executor
from hpcevo.engine.batch import Batch, Checkpoint, Outcome, run_batch
from hpcevo.engine.measurement import Measurement
from hpcevo.evolution.population import ranking
from hpcevo.kernels.machine import nearly_full
from hpcevo.solvers import BY_CODE
from hpcevo.solvers.base import Cells

_SLICE = 1.0  # seconds, after which a batch hands back what it has
_SLICE_STEPS = 2.5e7  # roughly the events of one lane in that time
_MOST_CELLS = 256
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
    paths: dict[int, np.ndarray] = field(default_factory=dict)
    checkpoints: dict[int, Checkpoint] = field(default_factory=dict)
    causes: Counter[str] = field(default_factory=Counter)  # of its cells' failures
    doubts: Counter[str] = field(default_factory=Counter)  # whether its cells' solver holds

    @property
    def work(self) -> np.ndarray:
        return self.expected * _STEP_COSTS[self.solvers]

    @property
    def work_left(self) -> float:
        return float(self.work @ (1 - self.progress))


_Entry = tuple[int, float, int, int]  # rank, minus the steps left, cohort, cell
_Parts = list[tuple[int, np.ndarray]]  # the cells that a batch takes from each cohort


def expected_steps(measurement: Measurement, cells: Cells, solvers: np.ndarray) -> np.ndarray:
    expected = np.empty(len(cells))
    for code in np.unique(solvers):
        solver, own = measurement.built(BY_CODE[code]), solvers == code
        expected[own] = solver.expected_steps(
            cells[own], measurement.assay.dt, measurement.assay.samples
        )
    return expected


def _worth_running(steps_left: list[float], widths: tuple[int, ...]) -> int:
    """How many of these cells to send.

    An empty lane costs as much as a busy one. So long cells that would leave a kernel part empty
    take turns in a narrower one, a slice at a time.
    """
    slices = np.minimum(steps_left, _SLICE_STEPS) / _SLICE_STEPS
    width = next((w for w in widths if slices.sum() >= nearly_full(w)), widths[-1])
    if slices.max() == 1 and width < widths[0] and slices.sum() > width:
        return width
    return len(steps_left)


class Scheduler:
    """Cells go out lowest rank first and then longest first, mixed across cohorts."""

    def __init__(
        self, measurement: Measurement, executor: Executor, batch: int | None = None
    ) -> None:
        self.measurement, self.executor = measurement, executor
        cell_bytes = 8 * len(measurement.outputs) * measurement.assay.samples
        self._most = batch or int(np.clip(_MOST_BYTES // cell_bytes, 8, _MOST_CELLS))
        self.cohorts: dict[int, Cohort] = {}
        self._numbers = itertools.count()
        self._queues: dict[int, list[_Entry]] = {code: [] for code in BY_CODE}  # dearest first
        self._in_flight: dict[Hashable, _Parts] = {}

    @property
    def wants_more(self) -> bool:
        """Whether more cells should be added now, by a caller who has many."""
        return sum(map(len, self._queues.values())) < 2 * self._most * self.executor.workers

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
        )
        self._enqueue(number, np.arange(count))
        return cohort

    def poll(self) -> list[Cohort]:
        """Hand out work, wait a moment for results, and return the cohorts that are complete."""
        self._dispatch()
        for ticket, outcome in self.executor.wait(0.5):
            self._collect(self._in_flight.pop(ticket), outcome)
        complete = [n for n, cohort in self.cohorts.items() if cohort.scores["status"].min() >= 0]
        return [self.cohorts.pop(number) for number in complete]

    def _enqueue(self, number: int, cells: np.ndarray) -> None:
        cohort = self.cohorts[number]
        left = cohort.expected[cells] * (1 - cohort.progress[cells])
        columns = cells.tolist(), left.tolist(), cohort.solvers[cells].tolist()
        for cell, steps, solver in zip(*columns, strict=True):
            heapq.heappush(self._queues[solver], (cohort.rank, -steps, number, cell))

    def _dispatch(self) -> None:
        while waiting := [code for code, queue in self._queues.items() if queue]:
            solver = waiting[-1]  # the cheapest, which may be all that a population still lacks
            queue, workers = self._queues[solver], self.executor.workers
            idle = workers - len(self._in_flight)
            widths = self.measurement.built(BY_CODE[solver]).program.widths
            lanes = widths[0]
            # Short batches wait their turn at the workers, to hide the round trip.
            short = -queue[0][1] * _MOST_CELLS < _SLICE_STEPS * lanes
            if idle <= 0 and not (short and idle > -workers and len(queue) >= 3 * lanes):
                return
            share = math.ceil(len(queue) / (max(idle, 1) + (1 if short and workers > 1 else 0)))
            share = min(self._most, max(share, min(3 * lanes, len(queue)) if short else 1))
            entries: list[_Entry] = []
            room = lanes * _SLICE_STEPS
            while queue and len(entries) < share and room > 0:
                entries.append(heapq.heappop(queue))
                room -= min(-entries[-1][1], _SLICE_STEPS)
            count = _worth_running([-entry[1] for entry in entries], widths)
            for entry in entries[count:]:
                heapq.heappush(queue, entry)
            self._submit(solver, entries[:count], not short and count >= lanes and bool(queue))

    def _submit(self, solver: int, entries: list[_Entry], while_full: bool) -> None:
        parts = [
            (number, np.array([entry[3] for entry in run]))
            for number, run in itertools.groupby(entries, key=lambda entry: entry[2])
        ]
        taken = [(self.cohorts[number], cells) for number, cells in parts]
        checkpoints = {
            row: self.cohorts[number].checkpoints.pop(cell)
            for row, (_, _, number, cell) in enumerate(entries)
            if cell in self.cohorts[number].checkpoints
        }
        batch = Batch(
            self.measurement,
            BY_CODE[solver],
            Cells.join([cohort.cells[cells] for cohort, cells in taken]),
            np.concatenate([cohort.expected[cells] for cohort, cells in taken]),
            np.array([entry[2] for entry in entries]),
            np.concatenate([cohort.tie_breaks[cells] for cohort, cells in taken]),
            checkpoints,
            _SLICE,
            while_full,
        )
        self._in_flight[self.executor.submit(run_batch, batch)] = parts

    def _collect(self, parts: _Parts, outcome: Outcome) -> None:
        first = 0
        for number, cells in parts:
            cohort, rows = self.cohorts[number], slice(first, first + len(cells))
            cohort.scores[cells], cohort.progress[cells] = (
                outcome.scores[rows],
                outcome.progress[rows],
            )
            # Copies, since a view would pin the whole result in Ray's object store.
            for row, cell in enumerate(cells.tolist(), first):
                if row in outcome.paths:
                    cohort.paths[cell] = outcome.paths[row].copy()
                elif row in outcome.checkpoints:
                    state, path = outcome.checkpoints[row]
                    cohort.checkpoints[cell] = state.copy(), path.copy()
            for counter, notes in (
                (cohort.causes, outcome.causes),
                (cohort.doubts, outcome.doubts),
            ):
                counter.update(note for row, note in notes.items() if first <= row < rows.stop)
            self._enqueue(number, cells[outcome.progress[rows] < 1])
            if self.measurement.best_only and len(held := list(cohort.paths)) > 1:
                best = held[ranking(cohort.scores["fitness"][held], cohort.tie_breaks[held])[0]]
                cohort.paths = {best: cohort.paths[best]}
            first = rows.stop
