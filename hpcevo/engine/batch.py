"""The remote function: simulate a batch of cells for a while, and score those that finish.

Cells that do not finish come back as checkpoints. So no call lasts long, however costly its
cells, and the scheduler can fill the next batch's lanes from any population. Where a genotype
has several members, it is one cell to the scheduler, and those that finish wait for the others.
"""

import math
import time
from dataclasses import dataclass, field

import numpy as np

from hpcevo.engine.checkpoint import pack, unpack
from hpcevo.engine.measurement import Measurement
from hpcevo.engine.scores import BY_CONDITION
from hpcevo.evolution.optimiser import ranking
from hpcevo.fitness.base import Arrays, Fitness, Paths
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
    checkpoints: dict[int, list[bytes]] = field(default_factory=dict)  # one for each member
    seconds: float = math.inf
    while_full: bool = False


@dataclass(frozen=True)
class Outcome:
    scores: np.ndarray  # pending where there is a checkpoint
    progress: np.ndarray  # the share of its samples that each cell has
    paths: dict[int, np.ndarray]  # by cell, over the kept outputs and their path_shape
    checkpoints: dict[int, list[bytes]]
    seconds: float
    causes: dict[int, str]  # by cell, of its failure
    doubts: dict[int, str]  # by cell, of its solver


def run_batch(measurement: Measurement, batch: Batch) -> Outcome:
    began, size, samples = time.monotonic(), len(measurement.members), measurement.assay.samples
    cells, solver = measurement.members_of(batch.cells), measurement.built(batch.solver)
    rows_of = np.arange(len(cells)).reshape(-1, size)  # by genotype
    recorded = solver.recorded(names := measurement.names_under(batch.solver))
    states = solver.start(cells, measurement.assay.dt, np.repeat(batch.expected, size))
    paths = solver.blank_paths(states, recorded, samples)
    queued = {
        row: unpack(checkpoint, solver, states[row], paths[row])
        for genotype, checkpoints in batch.checkpoints.items()
        for row, checkpoint in zip(rows_of[genotype].tolist(), checkpoints, strict=True)
    }
    queued = solver.advance(states, paths, recorded, cells, batch.seconds, batch.while_full, queued)

    is_running = running(states, samples)
    unfinished = is_running[rows_of].any(axis=1)
    done = np.flatnonzero(~unfinished)
    rows = rows_of[done].ravel()
    scores = measurement.blank_scores(len(rows_of))
    scores["solver"], scores["steps"] = batch.solver.code, states[rows_of, STEPS].sum(axis=1)
    scores["status"][done] = states[rows_of[done], STATUS].max(axis=1)
    finished = paths[rows] if unfinished.any() else paths
    read = solver.read(names, finished, cells[rows], measurement.assay.dt)
    outputs = dict(zip(measurement.outputs, read.values(), strict=True))
    if measurement.fitness is not None and len(done):
        scores[done] = _scored(measurement.fitness, measurement, scores[done], outputs, cells[rows])
    good = rows[states[rows, STATUS] == Status.SUCCESS]
    doubts = solver.doubts(states[good], recorded, cells[good]) if len(good) else {}
    causes = solver.causes(states[rows], cells[rows])
    kept = [outputs[name].reshape(-1, *measurement.path_shape) for name in measurement.kept]

    def packed(row: int) -> bytes:
        so_far = paths[row, :, : int(states[row, SAMPLE])]
        return pack(solver, states[row], so_far, queued.get(row, ()))

    progress = np.where(is_running, (states[:, SAMPLE] - 1).clip(0) / samples, 1.0)
    return Outcome(
        scores,
        progress[rows_of].mean(axis=1),
        {
            int(done[place]): np.stack([each[place] for each in kept])
            for place in _rows_to_keep(measurement, batch, done, scores["fitness"][done])
        },
        {g: [*map(packed, rows_of[g].tolist())] for g in np.flatnonzero(unfinished).tolist()},
        time.monotonic() - began,
        {int(rows[place]) // size: cause for place, cause in causes.items()},
        {int(good[place]) // size: doubt for place, doubt in doubts.items()},
    )


def _scored(
    fitness: Fitness,
    measurement: Measurement,
    scores: np.ndarray,
    outputs: dict[str, np.ndarray],
    cells: Cells,
) -> np.ndarray:
    """`outputs` and `cells` have every member. A genotype fails if one of them does."""
    good, members = scores["status"] == Status.SUCCESS, measurement.members
    if not good.any():
        return scores
    rows = np.repeat(good, len(members))
    if not good.all():
        outputs = {name: path[rows] for name, path in outputs.items()}
    defaults = {name: np.full(len(cells), v) for name, v in measurement.circuit.parameters.items()}
    values = {
        name: column[rows]
        for name, column in {**defaults, **cells.values}.items()
        if name not in measurement.circuit.species
    }
    assay, ensemble = measurement.assay, members.ensemble
    within = members.repeats, tuple(ensemble.conditions), ensemble.varied
    paths = Paths(outputs, values, measurement.species, assay, measurement.revision, *within)
    results = fitness.score(paths)
    if members.dims:
        results = _by_genotype(results, fitness, measurement)
    for name, column in (dict.fromkeys(fitness.arrays, np.nan) | results).items():
        # The sign tells a NaN that is a result from a pending cell's (store/freshness.py).
        scores[name][good] = np.where(np.isnan(column), -np.nan, column)
    bad = good & ~np.isfinite(scores["fitness"])
    scores["status"][bad], scores["fitness"][bad] = Status.BAD_FITNESS, np.nan
    return scores


def _by_genotype(results: Arrays, fitness: Fitness, measurement: Measurement) -> Arrays:
    """Repeats are averaged, and then the fitness is combined over the conditions."""
    assay, members = measurement.assay, measurement.members
    grouped = {name: np.reshape(v, (-1, *members.sizes)) for name, v in results.items()}
    each = grouped.pop("fitness").mean(axis=1)
    means = {name: fitness.averaged(name, values, assay) for name, values in grouped.items()}
    if not members.ensemble.conditions:
        return {name: values[:, 0] for name, values in (means | {"fitness": each}).items()}
    combined = each.min(axis=1) if assay.options.get("combine") == "min" else each.mean(axis=1)
    return means | {"fitness": combined, BY_CONDITION: each}


def _rows_to_keep(
    measurement: Measurement, batch: Batch, done: np.ndarray, fitness: np.ndarray
) -> np.ndarray:
    if not measurement.best_only:
        return np.arange(len(done) if measurement.kept else 0)
    order = ranking(fitness, batch.tie_breaks[done])
    return order[np.unique(batch.cohorts[done][order], return_index=True)[1]]
