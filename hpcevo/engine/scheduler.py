"""Map groups of cells onto an executor's workers, in batches that keep every lane busy."""

import heapq
import itertools
import math
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hpcevo.cluster import Executor
from hpcevo.engine.batch import Batch, Checkpoint, Outcome, run_batch
from hpcevo.engine.trial import SCORES, UNSCORED, Trial
from hpcevo.evolution.population import ranking
from hpcevo.solvers import solver_for
from hpcevo.solvers.base import Cells
from hpcevo.solvers.machine import nearly_full
from hpcevo.solvers.status import SOLVERS

_SLICE = 1.0  # seconds, after which a batch hands back what it has
_SLICE_STEPS = 2.5e7  # roughly the events of one lane in that time
_MOST_CELLS = 256
_MOST_BYTES = 64e6  # of paths in a batch
_WEIGHTS = np.array([1.0, 5.0, 5.0])  # a step's rough cost under each solver, to measure progress


@dataclass
class Group:
    """Cells whose scores are wanted together, such as a generation."""

    tag: Any
    cells: Cells
    rank: int
    luck: np.ndarray
    solvers: np.ndarray
    expected: np.ndarray
    scores: np.ndarray
    progress: np.ndarray
    paths: dict[int, np.ndarray] = field(default_factory=dict)
    checkpoints: dict[int, Checkpoint] = field(default_factory=dict)

    @property
    def work(self) -> np.ndarray:
        return self.expected * _WEIGHTS[self.solvers]

    @property
    def work_left(self) -> float:
        return float(self.work @ (1 - self.progress))


_Entry = tuple[int, float, int, int]  # rank, minus the steps left, group, cell
_Parts = list[tuple[int, np.ndarray]]  # the cells that a batch takes from each group


def expected_steps(trial: Trial, cells: Cells, solvers: np.ndarray) -> np.ndarray:
    expected = np.empty(len(cells))
    for index in np.unique(solvers):
        solver, own = solver_for(trial.circuit, SOLVERS[index]), solvers == index
        expected[own] = solver.expected_steps(cells[own], trial.assay.dt, trial.assay.samples)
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
    """Cells go out lowest rank first and then longest first, mixed across groups."""

    def __init__(self, trial: Trial, executor: Executor, batch: int | None = None) -> None:
        self.trial, self.executor = trial, executor
        cell_bytes = 8 * len(trial.outputs) * trial.assay.samples
        self._most = batch or int(np.clip(_MOST_BYTES // cell_bytes, 8, _MOST_CELLS))
        self.groups: dict[int, Group] = {}
        self._numbers = itertools.count()
        self._queues: list[list[_Entry]] = [[] for _ in SOLVERS]
        self._in_flight: dict[Hashable, _Parts] = {}

    @property
    def hungry(self) -> bool:
        """Whether more cells should be added now, by a caller who has many."""
        return sum(map(len, self._queues)) < 2 * self._most * self.executor.workers

    def add(self, tag: Any, cells: Cells, rank: int = 0, luck: np.ndarray | None = None) -> Group:
        solvers = self.trial.solvers_for(cells.values["omega"])
        number, count = next(self._numbers), len(cells)
        group = self.groups[number] = Group(
            tag,
            cells,
            rank,
            np.zeros(count) if luck is None else luck,
            solvers,
            expected_steps(self.trial, cells, solvers),
            np.full(count, UNSCORED, SCORES),
            np.zeros(count),
        )
        self._enqueue(number, np.arange(count))
        return group

    def poll(self) -> list[Group]:
        """Hand out work, wait a moment for results, and return the groups that are complete."""
        self._dispatch()
        for ticket, outcome in self.executor.wait(0.5):
            self._collect(self._in_flight.pop(ticket), outcome)
        complete = [n for n, group in self.groups.items() if group.scores["status"].min() >= 0]
        return [self.groups.pop(number) for number in complete]

    def _enqueue(self, number: int, cells: np.ndarray) -> None:
        group = self.groups[number]
        left = group.expected[cells] * (1 - group.progress[cells])
        columns = cells.tolist(), left.tolist(), group.solvers[cells].tolist()
        for cell, steps, solver in zip(*columns, strict=True):
            heapq.heappush(self._queues[solver], (group.rank, -steps, number, cell))

    def _dispatch(self) -> None:
        while waiting := [index for index, queue in enumerate(self._queues) if queue]:
            solver = waiting[-1]  # the cheapest, which may be all that a population still lacks
            queue, workers = self._queues[solver], self.executor.workers
            idle = workers - len(self._in_flight)
            widths = solver_for(self.trial.circuit, SOLVERS[solver]).program.widths
            lanes = widths[0]
            # Short batches wait their turn at the workers, to hide the round trip.
            short = -queue[0][1] * _MOST_CELLS < _SLICE_STEPS * lanes
            if idle <= 0 and not (short and idle > -workers and len(queue) >= 3 * lanes):
                return
            share = math.ceil(len(queue) / (max(idle, 1) + short * (workers > 1)))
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
        taken = [(self.groups[number], cells) for number, cells in parts]
        checkpoints = {
            row: self.groups[number].checkpoints.pop(cell)
            for row, (_, _, number, cell) in enumerate(entries)
            if cell in self.groups[number].checkpoints
        }
        batch = Batch(
            self.trial,
            SOLVERS[solver],
            Cells.join([group.cells[cells] for group, cells in taken]),
            np.concatenate([group.expected[cells] for group, cells in taken]),
            np.array([entry[2] for entry in entries]),
            np.concatenate([group.luck[cells] for group, cells in taken]),
            checkpoints,
            _SLICE,
            while_full,
        )
        self._in_flight[self.executor.submit(run_batch, batch)] = parts

    def _collect(self, parts: _Parts, outcome: Outcome) -> None:
        first = 0
        for number, cells in parts:
            group, rows = self.groups[number], slice(first, first + len(cells))
            group.scores[cells], group.progress[cells] = (
                outcome.scores[rows],
                outcome.progress[rows],
            )
            # Copies, since a view would pin the whole result in Ray's object store.
            for row, cell in enumerate(cells.tolist(), first):
                if row in outcome.paths:
                    group.paths[cell] = outcome.paths[row].copy()
                elif row in outcome.checkpoints:
                    state, path = outcome.checkpoints[row]
                    group.checkpoints[cell] = state.copy(), path.copy()
            self._enqueue(number, cells[outcome.progress[rows] < 1])
            if self.trial.best_only and len(held := list(group.paths)) > 1:
                best = held[ranking(group.scores["fitness"][held], group.luck[held])[0]]
                group.paths = {best: group.paths[best]}
            first = rows.stop
