"""Whether the approximate solver holds for some cells, and is worth it. Nothing here is timed."""

from dataclasses import replace

import numpy as np

from hpcevo.cluster.executor import SerialExecutor
from hpcevo.engine.measurement import Measurement
from hpcevo.errors import InputError
from hpcevo.kernels.rows import DT, LEFT, LIMIT, SAMPLE, STEPS
from hpcevo.running.context import Context
from hpcevo.running.scoring import score_cells
from hpcevo.solvers import APPROXIMATE, EXACT, SolverRow
from hpcevo.solvers.base import Cells

PILOT = 32  # cells
_EVENTS_A_STEP = 15  # exact events that cost as much as one approximate step
_MOST_STEPS = 100_000  # of a cell, after which the rest is estimated
_STRAYS = 0.1  # of the cells; fewer doubtful ones are let pass


def doubt_about_approximation(measurement: Measurement, cells: Cells) -> str:
    """Why it does not hold for these cells, or else nothing."""
    context = Context(SerialExecutor())
    scores, _ = score_cells(replace(measurement, solver=APPROXIMATE), cells, context)
    if (scores["status"] > 0).mean() > _STRAYS:
        return "its cells fail"
    doubts = context.tally.doubts
    return doubts.most_common(1)[0][0] if doubts.total() > _STRAYS * len(cells) else ""


def cheapest_valid(measurement: Measurement, cells: Cells) -> SolverRow:
    try:
        steps = _approximate_steps(measurement, cells)
    except InputError:  # the circuit has no such approximation
        return EXACT
    assay = measurement.assay
    events = measurement.built(EXACT).expected_steps(cells, assay.dt, assay.samples).mean()
    if events < _EVENTS_A_STEP * steps or doubt_about_approximation(measurement, cells):
        return EXACT
    return APPROXIMATE


def _approximate_steps(measurement: Measurement, cells: Cells) -> float:
    """Those of a typical cell. They are many more than its samples if the circuit is stiff."""
    solver, assay = measurement.built(APPROXIMATE), measurement.assay
    states = solver.start(cells, assay.dt, np.zeros(len(cells)))
    states[:, LIMIT] = _MOST_STEPS
    recorded = solver.recorded([measurement.species])
    solver.advance(states, solver.blank_paths(states, recorded, assay.samples), recorded, cells)
    samples = states[:, SAMPLE] - np.nan_to_num(states[:, LEFT] / states[:, DT]).clip(0, 1)
    return float(states[:, STEPS].sum() * assay.samples / max(samples.sum(), 1e-9))
