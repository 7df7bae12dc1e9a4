"""An estimate against the work of a real run, both counted in the passes of a kernel's lanes."""

from types import SimpleNamespace

import numpy as np
import pytest

from hpcevo.engine import estimate
from hpcevo.engine.batch import Batch, run_batch
from hpcevo.engine.measurement import Measurement
from hpcevo.planning.steps import build_step
from hpcevo.running.scoring import evenly, listed_cells

CELLS = 2048


def test_a_few_costly_cells_do_not_set_the_pace_of_all(circuit_of, monkeypatch):
    spring = circuit_of(
        species={"X": 3, "Y": 2},
        parameters={"w": 1},
        reactions=[
            {"equation": "-> X", "rate": "w * Y"},
            {"equation": "X ->", "rate": "2 * w"},
            {"equation": "-> Y", "rate": "2 * w"},
            {"equation": "Y ->", "rate": "w * X"},
        ],
    )
    config = {"task": "simulate", "circuit": spring, "solver": "ode"}
    config["assay"] = {"t_end": 10, "dt": 1}
    config["simulate"] = {"cells": {"w": np.geomspace(1, 20, CELLS).tolist()}}
    step = build_step(None, config)
    measurement = Measurement.of(step, scored=False)
    work = measurement.built(step.solver).program._loaded  # counts idle lanes too
    monkeypatch.setattr(estimate, "time", SimpleNamespace(process_time=lambda: work.work))
    expected = estimate.estimate(measurement, listed_cells(step, evenly([range(CELLS)])), CELLS)

    before, ones = work.work, np.ones(CELLS)
    run_batch(
        measurement, Batch(step.solver, listed_cells(step, np.arange(CELLS)), ones, ones, ones)
    )
    assert expected.seconds == pytest.approx(work.work - before, rel=0.5)
