"""An executor of any size, whose workers only pretend, and the clock that goes with it.

The driver's side is real, and its CPU time passes on the clock. A call takes what this machine's
kernels would, by a model of their lanes, and gives random scores. Saves are real too, and take
their CPU time on one further core. Neither the disk nor the network ever makes anyone wait.
"""

import heapq
import itertools
import math
import pickle
import time
from collections import deque
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from unittest.mock import patch

import numpy as np

from hpcevo.cluster import Executor
from hpcevo.engine.batch import Batch, Outcome, _rows_to_keep, run_batch
from hpcevo.engine.scheduler import expected_steps
from hpcevo.kernels.machine import nearly_full
from hpcevo.kernels.status import Status
from hpcevo.running import generations
from hpcevo.running.scoring import Scored, score_range
from hpcevo.running.tally import Tally
from hpcevo.solvers import BY_CODE

# Ray's own costs, in seconds, as assumed for an idle machine. driver.py measures the first two.
CALL = 0.6e-3  # of the driver's CPU
ROUND_TRIP = 2e-3
BYTE = 1e-9  # of the driver's CPU, to copy it into or out of Ray
PACKED = 2.0  # bytes for a sample of a checkpoint


class Clock:
    """This process's CPU time, less what is not the scheduler's, plus the time that it waits."""

    def __init__(self):
        self._offset = -time.process_time()
        self._stopped_at = None
        self.waited = self.saving = 0.0
        self.saved_until = 0.0

    def now(self):
        return (self._stopped_at or time.process_time()) + self._offset

    def spend(self, seconds):
        self._offset += seconds

    def wait_until(self, moment):
        pause = max(moment - self.now(), 0.0)
        self.waited += pause
        self.spend(pause)

    @contextmanager
    def stopped(self):
        self._stopped_at = time.process_time()
        try:
            yield
        finally:
            self._offset -= time.process_time() - self._stopped_at
            self._stopped_at = None


class SavingThread:
    """Stands in for a writer's thread. Each save happens at once, and counts as done later."""

    def __init__(self, clock, *_):
        self._clock, self._end = clock, 0.0

    def __enter__(self):
        return self

    def __exit__(self, *_):
        pass

    def submit(self, save, results):
        clock, began = self._clock, time.process_time()
        start = max(clock.now(), clock.saved_until)

        def now():  # the writer paces itself by how long a save takes
            return start + time.process_time() - began

        with clock.stopped(), patch("time.monotonic", now):
            save(results)
        spent = time.process_time() - began
        clock.saving += spent
        self._end = clock.saved_until = start + spent
        return self

    def done(self):
        return self._clock.now() >= self._end

    def result(self):
        self._clock.wait_until(self._end)


class Kernels:
    """The time of a step in each kernel width, measured with real cells, and a real path."""

    def __init__(self):
        self._passes, self._generations = {}, {}
        self.path = None

    def seconds_a_step(self, measurement, solver, cells, expected):
        """By width, with every lane in use. Starting and scoring the cells are part of it."""
        if solver.name not in self._passes:
            self._passes[solver.name] = {
                width: self._timed(measurement, solver, cells, expected, width)
                for width in measurement.built(solver).program.widths
            }
        return self._passes[solver.name]

    def _timed(self, measurement, solver, cells, expected, width):
        is_widest = width == measurement.built(solver).program.widths[0]
        rounds = 8 if is_widest and not solver.exact else 1
        picks, nothing = np.arange(width * rounds) % len(cells), np.zeros(width * rounds)
        batch = Batch(solver, cells[picks], expected[picks], nothing, nothing, seconds=0.0)
        with patch("time.monotonic", time.process_time):  # the simulated clock stands still
            run_batch(measurement, batch)  # compiles
            began = time.process_time()
            outcome = run_batch(measurement, replace(batch, seconds=0.3))
            spent = time.process_time() - began
        for path in outcome.paths.values():
            self.path = path
        return spent * width / (expected[picks] @ outcome.progress)

    def paths(self, measurement):
        if self.path is None or len(self.path) != len(measurement.kept):
            return np.random.default_rng(0).random(
                (len(measurement.kept), measurement.assay.samples)
            )
        return self.path.copy()

    def run(self, measurement, solver, cells, expected, left, seconds=math.inf, while_full=False):
        """What Program.advance would do. Returns its time, and each cell's steps that are left."""
        passes = self.seconds_a_step(measurement, solver, cells, expected)
        widest, spent, steps = max(passes), 0.0, 0.0
        waiting, left = deque(enumerate(left.tolist())), left.copy()
        lanes = []  # the step at which each running cell ends
        while waiting or lanes:
            while waiting and len(lanes) < widest:
                cell, own = waiting.popleft()
                heapq.heappush(lanes, (steps + own, cell))
            if spent and while_full and len(lanes) <= nearly_full(widest):
                break
            each = passes[min(width for width in passes if width >= len(lanes))]
            if spent + (lanes[0][0] - steps) * each > seconds:
                steps, spent = steps + (seconds - spent) / each, seconds
                break
            end, cell = heapq.heappop(lanes)
            spent, steps, left[cell] = spent + (end - steps) * each, end, 0.0
        for end, cell in lanes:
            left[cell] = end - steps
        return spent, left

    def whole(self, measurement, cells):
        """The seconds that one worker takes for these cells, their solvers, and their work."""
        solvers = measurement.solvers_for(cells.values["omega"])
        expected, seconds, work = expected_steps(measurement, cells, solvers), 0.0, 0.0
        for code in np.unique(solvers):
            own = solvers == code
            steps = expected[own]
            seconds += self.run(measurement, BY_CODE[code], cells[own], steps, steps)[0]
            work += steps.sum() * BY_CODE[code].step_cost
        return seconds, solvers, work

    def generation(self, measurement, populations, cells):
        """As `whole`. But some populations are stiff, so approximate cells are really simulated."""
        seconds, solvers, work = self.whole(measurement, cells)
        if any(BY_CODE[code].exact for code in np.unique(solvers)):
            return seconds, solvers, work
        party = frozenset(population.index for population in populations)
        if party not in self._generations:
            tries = [_really(measurement, cells, solvers) for _ in range(2)]  # one may compile
            self._generations[party] = min(tries)
        return self._generations[party], solvers, work


def _really(measurement, cells, solvers):
    """The CPU time that these cells take."""
    began, expected = time.process_time(), expected_steps(measurement, cells, solvers)
    for code in np.unique(solvers):
        own = np.flatnonzero(solvers == code)
        run_batch(measurement, Batch(BY_CODE[code], cells[own], expected[own], 0 * own, 0 * own))
    return time.process_time() - began


class SimulatedExecutor(Executor):
    def __init__(self, cores, clock, kernels):
        self._cores, self._clock, self._kernels = cores, clock, kernels
        self._free_at = [0.0] * cores  # a heap
        self._results = []  # a heap, by the time at which they arrive
        self._tickets = itertools.count()
        self._random = np.random.default_rng(0)
        self._starts, self._ends = [], []
        self._in_batches = self._in_full_lanes = 0.0  # seconds
        self.most_calls = 0  # that were out at once

    @property
    def first_call(self):
        return self._starts[0]

    @property
    def workers(self):
        return self._cores

    def submit(self, function, *args):
        payload = pickle.dumps(args)
        self._clock.spend(CALL + BYTE * len(payload))
        with self._clock.stopped():
            seconds, result = self._pretend(function, pickle.loads(payload))
            start = max(heapq.heappop(self._free_at), self._clock.now() + ROUND_TRIP / 2)
            heapq.heappush(self._free_at, end := start + seconds)
            self._starts.append(start)
            self._ends.append(end)
            ticket = next(self._tickets)
            heapq.heappush(self._results, (end + ROUND_TRIP / 2, ticket, pickle.dumps(result)))
        self.most_calls = max(self.most_calls, len(self._results))
        return ticket

    def outcomes(self, timeout):
        if self._results:
            self._clock.wait_until(min(self._results[0][0], self._clock.now() + timeout))
        finished, now = [], self._clock.now()
        while self._results and self._results[0][0] <= now:
            _, ticket, payload = heapq.heappop(self._results)
            self._clock.spend(BYTE * len(payload))
            finished.append((ticket, pickle.loads(payload)))
        return finished

    def abandon(self):
        self._results.clear()

    def usage(self):
        return {"simulated": self.busy(0.0, self._clock.now())}

    def busy(self, start, end):
        """The workers' seconds between two moments."""
        return float((np.clip(self._ends, start, end) - np.clip(self._starts, start, end)).sum())

    @property
    def efficiency(self):
        """What the batches would have taken with every lane in use, over what they took."""
        return self._in_full_lanes / self._in_batches if self._in_batches else math.nan

    def _pretend(self, function, args):
        if not isinstance(function, partial):
            raise SystemExit("Only steps that score cells can be simulated. Choose them by `only`.")
        models = {run_batch: self._batch, generations.breed: self._breed, score_range: self._range}
        return models[function.func](*function.args, *args)

    def _scores(self, measurement, solvers):
        scores = measurement.blank_scores(len(solvers))
        for name in ("fitness", *measurement.fitness.arrays):
            scores[name] = self._random.random(len(scores))
        scores["solver"], scores["status"] = solvers, Status.SUCCESS
        scores["steps"] = self._random.integers(1, 10**5, len(scores))
        return scores

    def _batch(self, measurement, batch):
        left = batch.expected.copy()
        for cell, checkpoint in batch.checkpoints.items():
            left[cell] = np.frombuffer(checkpoint, count=1)[0]
        limits = batch.seconds, batch.while_full
        cells, before = (measurement, batch.solver, batch.cells, batch.expected), left.sum()
        seconds, left = self._kernels.run(*cells, left, *limits)
        widest, each = max(self._kernels.seconds_a_step(*cells).items())
        self._in_full_lanes += (before - left.sum()) * each / widest
        self._in_batches += seconds
        progress, done = 1 - left / batch.expected, np.flatnonzero(left == 0)
        progress[left > 0] = progress[left > 0].clip(max=1 - 1e-9)
        scores = self._scores(measurement, np.full(len(left), batch.solver.code))
        kept = done[_rows_to_keep(measurement, batch, done, scores["fitness"][done])]
        sizes = (500 + PACKED * progress * measurement.assay.samples).astype(int)
        checkpoints = {
            int(cell): left[cell].tobytes() + bytes(int(sizes[cell]))
            for cell in np.flatnonzero(left)
        }
        paths = {int(cell): self._kernels.paths(measurement) for cell in kept}
        return seconds, Outcome(scores, progress, paths, checkpoints, seconds, {}, {})

    def _breed(self, breeding, populations, seconds):
        """The populations stay where they are, so every generation costs what the first does."""
        measurement, settings = breeding.measurement, populations[0].settings
        genotypes = np.concatenate([population.ask() for population in populations])
        owners = np.repeat([population.index for population in populations], settings.cells)
        cells = breeding.cells_at(genotypes, owners, owners, np.arange(len(owners)))
        together, solvers, work = self._kernels.generation(measurement, populations, cells)
        path = self._kernels.paths(measurement)
        size = len(populations) * (path.nbytes + 70 * settings.cells)
        most = math.ceil(min(seconds / together, generations._ERRAND_BYTES / size))
        advances, total = [], 0.0
        for population, own in zip(populations, solvers.reshape(-1, settings.cells), strict=True):
            count = min(most, settings.generations - population.generation)
            scores = self._scores(measurement, np.tile(own, count)).reshape(count, -1)
            rows = {name: scores[name].copy() for name in scores.dtype.names}
            rows["genotype"] = self._random.random((*scores.shape, len(settings.genes)))
            rows["parent"] = self._random.integers(settings.cells, size=scores.shape)
            rows["fittest"] = scores["fitness"].argmax(axis=1)
            if measurement.kept:
                rows["trajectory"] = np.repeat(path, count, axis=0)
            population.generation += count
            each = together / len(populations)
            total += count * each
            own_work = count * work / len(populations)
            advances.append(generations.Advance(population, rows, each, own_work))
        return total, (advances, Tally())

    def _range(self, measurement, cells_at, batch, cells, seconds, save=None):
        sample = cells_at(np.arange(cells.start, cells.stop)[:256])
        spent, solvers, _ = self._kernels.whole(measurement, sample)
        each, scores = (
            spent / len(sample),
            self._scores(measurement, np.resize(solvers, len(cells))),
        )
        saving = 0.0
        if save:
            began = time.process_time()
            scores = scores[:0] if save(cells.start, scores) else scores
            saving = time.process_time() - began
        return each * len(cells) + saving, (Scored(cells, scores), cells[:0], each, Tally())
