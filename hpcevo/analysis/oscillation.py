"""Whether a genotype oscillates without noise: a long ODE run keeps its amplitude.

Eigenvalues cannot tell. A stable fixed point may lie inside a cycle, and an unstable one beside
a stable one. An input in time, such as light, is held still, since any circuit would follow it.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hpcevo.circuits import Model
from hpcevo.rhythms.free_run import free_running, is_driven, stopping_times
from hpcevo.solvers import NOISELESS, solver_for
from hpcevo.solvers.base import Cells, Solver

_LENGTHS = (2, 8, 32)  # in horizons; a cell gets the next only while its fate is unclear
_SAMPLES = 8192
_BATCH = 64
_FLAT = 1e-4  # of a species' largest value, and well above the solver's error
_STEADY = 1e-3  # a smaller change of amplitude from one quarter to the next settles the matter
_KEPT = 0.9  # exactly at a Hopf point, the last quarter has 0.82 of the amplitude before it


def noiseless_cells(values: Mapping[str, Any]) -> Cells:
    columns = np.broadcast_arrays(*(np.atleast_1d(v).astype(float) for v in values.values()))
    return Cells(dict(zip(values, columns, strict=True)), np.zeros((len(columns[0]), 4), np.uint64))


def trace(ode: Solver, cells: Cells, duration: float) -> np.ndarray:
    """Paths over (cell, species, sample), from time 0 to `duration`."""
    outputs, _ = ode.solve(cells, duration / _SAMPLES, _SAMPLES + 1, list(ode.circuit.species))
    return np.stack(list(outputs.values()), axis=1)


def long_run(ode: Solver, cells: Cells, horizon: float) -> tuple[np.ndarray, np.ndarray]:
    """Whether each cell keeps oscillating, and its last state, which is NaN if the ODE failed."""
    lasting = np.zeros(len(cells), bool)
    ends = np.empty((len(cells), len(ode.circuit.species)))
    unclear = np.ones(len(cells), bool)
    for length in _LENGTHS:
        waiting = np.flatnonzero(unclear)
        for first in range(0, len(waiting), _BATCH):
            batch = waiting[first : first + _BATCH]
            paths = trace(ode, cells[batch], length * horizon)
            lasting[batch], unclear[batch] = _judge(paths)
            ends[batch] = paths[:, :, -1]
    return lasting, ends


def _judge(paths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which cells seem to keep their amplitude, and which a longer run might show otherwise."""
    third, last = np.split(paths[:, :, -_SAMPLES // 2 :], 2, axis=2)
    before, after = np.ptp(third, axis=2), np.ptp(last, axis=2)
    moving = after > _FLAT * np.abs(paths).max(axis=2)
    crossings = np.diff(last > last.mean(axis=2, keepdims=True), axis=2).sum(axis=2)
    kept = moving & (crossings >= 3) & (after >= _KEPT * before)
    steady = kept & (np.abs(after - before) < _STEADY * after)
    stirring = moving | (after > 2 * before)
    return kept.any(axis=1), stirring.any(axis=1) & ~steady.any(axis=1)


def oscillates(circuit: Model, values: Mapping[str, Any], t_end: float) -> np.ndarray:
    """1 or 0 for each cell of `values`, or NaN where its ODE fails. `t_end` is the assay's."""
    cells = noiseless_cells(values)
    if not is_driven(circuit):
        return _verdicts(circuit, cells, t_end)
    free = free_running(circuit)
    first, second = stopping_times(circuit, cells, t_end)
    verdicts = _verdicts(free, first, t_end)
    if (again := verdicts != 1).any():
        other = _verdicts(free, second[again], t_end)
        verdicts[again] = np.where(other == 1, 1, verdicts[again] + other)
    return verdicts


def _verdicts(circuit: Model, cells: Cells, t_end: float) -> np.ndarray:
    lasting, ends = long_run(solver_for(circuit, NOISELESS.name), cells, t_end)
    return np.where(np.isfinite(ends).all(axis=1), lasting, np.nan)
