"""The remote function: simulate a batch of cells for a while, and score those that finish.

Cells that do not finish come back as checkpoints. So no call lasts long, however costly its
cells, and the scheduler can fill the next batch's lanes from any population.
"""

import math
import time
from dataclasses import dataclass, field

import numpy as np

from hpcevo.engine.trial import SCORES, UNSCORED, Trial
from hpcevo.evolution.population import ranking
from hpcevo.fitness import custom, oscillation
from hpcevo.solvers import solver_for
from hpcevo.solvers.base import Cells
from hpcevo.solvers.machine import running
from hpcevo.solvers.rows import SAMPLE, STATUS, STEPS
from hpcevo.solvers.status import SOLVERS, Status

Checkpoint = tuple[np.ndarray, np.ndarray]  # a cell's state, and its path so far


@dataclass(frozen=True)
class Batch:
    trial: Trial
    solver: str
    cells: Cells
    expected: np.ndarray  # steps
    groups: np.ndarray  # cells compete for `best_only` within their group
    luck: np.ndarray
    checkpoints: dict[int, Checkpoint] = field(default_factory=dict)
    seconds: float = math.inf
    while_full: bool = False


@dataclass(frozen=True)
class Outcome:
    scores: np.ndarray  # pending where there is a checkpoint
    progress: np.ndarray  # the share of its samples that each cell has
    paths: dict[int, np.ndarray]  # by cell, over (kept output, sample)
    checkpoints: dict[int, Checkpoint]
    seconds: float


def run_batch(batch: Batch) -> Outcome:
    began = time.monotonic()
    trial, cells, samples = batch.trial, batch.cells, batch.trial.assay.samples
    solver = solver_for(trial.circuit, batch.solver)
    recorded = solver.recorded(trial.outputs)
    states = solver.start(cells, trial.assay.dt, batch.expected)
    paths = solver.blank_paths(states, recorded, samples)
    for cell, (state, path) in batch.checkpoints.items():
        states[cell], paths[cell, :, : path.shape[1]] = state, path
    solver.advance(states, paths, recorded, cells, batch.seconds, batch.while_full)

    unfinished = running(states, samples)
    done = np.flatnonzero(~unfinished)
    scores = np.full(len(cells), UNSCORED, SCORES)
    scores["solver"], scores["steps"] = SOLVERS.index(batch.solver), states[:, STEPS]
    scores["status"][done] = states[done, STATUS]
    finished = paths[done] if unfinished.any() else paths
    outputs = solver.read(trial.outputs, finished, cells[done], trial.assay.dt)
    if trial.fitness is not None and len(done):
        scores[done] = _scored(trial, scores[done], outputs, cells[done])
    return Outcome(
        scores,
        np.where(unfinished, (states[:, SAMPLE] - 1) / samples, 1.0),
        {
            int(done[row]): np.stack([outputs[name][row] for name in trial.kept])
            for row in _rows_to_keep(batch, done, scores["fitness"][done])
        },
        {
            int(cell): (states[cell], paths[cell, :, : int(states[cell, SAMPLE])].copy())
            for cell in np.flatnonzero(unfinished)
        },
        time.monotonic() - began,
    )


def _scored(
    trial: Trial, scores: np.ndarray, outputs: dict[str, np.ndarray], cells: Cells
) -> np.ndarray:
    good = scores["status"] == Status.SUCCESS
    if not good.any():
        return scores
    if not good.all():
        outputs = {name: path[good] for name, path in outputs.items()}
    if trial.fitness == custom.OSCILLATION:
        with np.errstate(invalid="ignore"):
            frequency, power = oscillation.peaks(outputs[trial.species], trial.assay)
            scores["fitness"][good] = oscillation.fitness(frequency, power, trial.assay)
        scores["peak_frequency"][good], scores["peak_power"][good] = frequency, power
    elif trial.fitness is not None:
        defaults = {name: np.full(len(cells), v) for name, v in trial.circuit.parameters.items()}
        values = {**defaults, **cells.values}
        paths = trial.label(
            {name: path[:, None].copy() for name, path in outputs.items()},
            {name: v[good] for name, v in values.items() if name not in trial.circuit.species},
        )
        scores["fitness"][good] = custom.score(trial.fitness, paths)
    bad = good & ~np.isfinite(scores["fitness"])
    scores["status"][bad], scores["fitness"][bad] = Status.BAD_FITNESS, np.nan
    return scores


def _rows_to_keep(batch: Batch, done: np.ndarray, fitness: np.ndarray) -> np.ndarray:
    if not batch.trial.best_only:
        return np.arange(len(done) if batch.trial.kept else 0)
    order = ranking(fitness, batch.luck[done])
    return order[np.unique(batch.groups[done][order], return_index=True)[1]]
