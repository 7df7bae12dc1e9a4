"""The remote function: simulate a batch of cells for a while, and score those that finish.

Cells that do not finish come back as checkpoints. So no call lasts long, however costly its
cells, and the scheduler can fill the next batch's lanes from any population.
"""

import math
import time
from dataclasses import dataclass, field

import numpy as np

from hpcevo.engine.checkpoint import pack, unpack
from hpcevo.engine.measurement import Measurement
from hpcevo.evolution.optimiser import ranking
from hpcevo.fitness.base import Fitness, Paths
from hpcevo.kernels.machine import running
from hpcevo.kernels.rows import SAMPLE, STATUS, STEPS
from hpcevo.kernels.status import Status
from hpcevo.solvers import SolverRow
from hpcevo.solvers.base import Cells


@dataclass(frozen=True)
class Batch:
    solver: SolverRow
    cells: Cells
    expected: np.ndarray  # steps
    cohorts: np.ndarray  # cells compete for `best_only` within their cohort
    tie_breaks: np.ndarray
    checkpoints: dict[int, bytes] = field(default_factory=dict)
    seconds: float = math.inf
    while_full: bool = False


@dataclass(frozen=True)
class Outcome:
    scores: np.ndarray  # pending where there is a checkpoint
    progress: np.ndarray  # the share of its samples that each cell has
    paths: dict[int, np.ndarray]  # by cell, over (kept output, sample)
    checkpoints: dict[int, bytes]
    seconds: float
    causes: dict[int, str]  # by cell, of its failure
    doubts: dict[int, str]  # by cell, of its solver


def run_batch(measurement: Measurement, batch: Batch) -> Outcome:
    began = time.monotonic()
    cells, samples = batch.cells, measurement.assay.samples
    solver = measurement.built(batch.solver)
    recorded = solver.recorded(measurement.outputs)
    states = solver.start(cells, measurement.assay.dt, batch.expected)
    paths = solver.blank_paths(states, recorded, samples)
    queued = {
        cell: unpack(checkpoint, solver, states[cell], paths[cell])
        for cell, checkpoint in batch.checkpoints.items()
    }
    queued = solver.advance(states, paths, recorded, cells, batch.seconds, batch.while_full, queued)

    unfinished = running(states, samples)
    done = np.flatnonzero(~unfinished)
    scores = measurement.blank_scores(len(cells))
    scores["solver"], scores["steps"] = batch.solver.code, states[:, STEPS]
    scores["status"][done] = states[done, STATUS]
    finished = paths[done] if unfinished.any() else paths
    outputs = solver.read(measurement.outputs, finished, cells[done], measurement.assay.dt)
    if measurement.fitness is not None and len(done):
        scores[done] = _scored(measurement.fitness, measurement, scores[done], outputs, cells[done])
    good = done[states[done, STATUS] == Status.SUCCESS]
    doubts = solver.doubts(states[good], recorded, cells[good]) if len(good) else {}
    return Outcome(
        scores,
        np.where(unfinished, (states[:, SAMPLE] - 1).clip(0) / samples, 1.0),
        {
            int(done[row]): np.stack([outputs[name][row] for name in measurement.kept])
            for row in _rows_to_keep(measurement, batch, done, scores["fitness"][done])
        },
        {
            cell: pack(
                solver,
                states[cell],
                paths[cell, :, : int(states[cell, SAMPLE])],
                queued.get(cell, ()),
            )
            for cell in np.flatnonzero(unfinished).tolist()
        },
        time.monotonic() - began,
        solver.causes(states, cells),
        {int(good[row]): doubt for row, doubt in doubts.items()},
    )


def _scored(
    fitness: Fitness,
    measurement: Measurement,
    scores: np.ndarray,
    outputs: dict[str, np.ndarray],
    cells: Cells,
) -> np.ndarray:
    good = scores["status"] == Status.SUCCESS
    if not good.any():
        return scores
    if not good.all():
        outputs = {name: path[good] for name, path in outputs.items()}
    defaults = {name: np.full(len(cells), v) for name, v in measurement.circuit.parameters.items()}
    values = {
        name: column[good]
        for name, column in {**defaults, **cells.values}.items()
        if name not in measurement.circuit.species
    }
    paths = Paths(outputs, values, measurement.species, measurement.assay, measurement.revision)
    for name, column in (dict.fromkeys(fitness.arrays, np.nan) | fitness.score(paths)).items():
        # The sign tells a NaN that is a result from a pending cell's (store/freshness.py).
        scores[name][good] = np.where(np.isnan(column), -np.nan, column)
    bad = good & ~np.isfinite(scores["fitness"])
    scores["status"][bad], scores["fitness"][bad] = Status.BAD_FITNESS, np.nan
    return scores


def _rows_to_keep(
    measurement: Measurement, batch: Batch, done: np.ndarray, fitness: np.ndarray
) -> np.ndarray:
    if not measurement.best_only:
        return np.arange(len(done) if measurement.kept else 0)
    order = ranking(fitness, batch.tie_breaks[done])
    return order[np.unique(batch.cohorts[done][order], return_index=True)[1]]
