import subprocess
import sys

import numpy as np
import pytest
from support import circuit

import hpcevo


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        ("simulate", {"cells": {"beta_f": 1}}, "Did you mean 'beta_f[xy]'"),
        ("simulate", {"cells": {"beta_fx": [1, 2], "beta_bx": [1, 2, 3]}}, "equally long"),
        ("simulate", {"cells": {"beta_fx": []}}, "flat list"),
        ("simulate", {"cells": {"beta_fx": np.nan}}, "finite number"),
        ("simulate", {"omega": [10, 0]}, "more than 0"),
        ("simulate", {"omega": 5, "cells": {"omega": 6}}, "given twice"),
        ("simulate", {"tend": 5}, "Did you mean 't_end'"),
        ("simulate", {"solver": "gillespie"}, "Unknown solver"),
        ("simulate", {"initial": {"X": -1}}, "at least 0"),
        ("simulate", {"dt": 100}, "between 2 and"),
        ("simulate", {"replicates": 10**6}, "GB"),
        ("simulate", {"seed": 1.5}, "whole number"),
        ("evaluate", {"dt": 0.5}, "less than one segment"),
        ("landscape", {"grid": {"beta_fx": {"low": 2, "high": 1, "points": 3}}}, "more than 2"),
        ("landscape", {"grid": {}}, "needs a grid"),
        ("evolve", {}, "needs genes"),
        ("evolve", {"genes": {"alpha": 1}, "cells": 5}, "selects no cell"),
        ("evolve", {"genes": {"alpha": {"sigma": 1, "min": 11}}}, "beyond"),
        ("evolve", {"genes": {"alpha": {"sigm": 1}}}, "Did you mean 'sigma'"),
    ],
)
def test_bad_input_is_explained(function, arguments, message):
    with pytest.raises(ValueError, match=message):
        getattr(hpcevo, function)("titration", **arguments)


def test_a_circuit_without_an_assay_is_told_what_to_set():
    with pytest.raises(ValueError, match=r"assay.species=.*assay.segment=.*assay.omega="):
        hpcevo.evaluate(circuit({"X": 1}, ("X ->", "k", 1)))


def test_results_are_labelled():
    cells = {"beta_fx": 15, "beta_bx": [170, 200]}
    paths = hpcevo.simulate("titration", cells, omega=[10, 20], t_end=1, replicates=3)
    assert dict(paths["X"].sizes) == {"cell": 2, "replicate": 3, "time": 201}
    assert len(np.unique(paths["X"].to_numpy().reshape(6, -1), axis=0)) == 6
    grid = {"beta_fx": [10, 15], "beta_bx": {"low": 200, "high": 300, "points": 3}}
    scores = hpcevo.landscape("titration", grid, solver="ode")
    assert scores["fitness"].dims == ("beta_fx", "beta_bx", "replicate")
    one = hpcevo.evaluate("titration", {"beta_fx": 15, "beta_bx": 250}, solver="ode")
    assert scores["fitness"].sel(beta_fx=15, beta_bx=250).item() == one["fitness"].item() > 0


def test_a_driver_starts_without_the_slow_parts_of_scipy():
    script = "import sys, hpcevo.cli.job; assert 'scipy.signal' not in sys.modules"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_importing_and_a_serial_call_leave_ray_alone():
    script = (
        "import sys, hpcevo; assert 'llvmlite' not in sys.modules;"
        "hpcevo.simulate('titration', solver='ode'); assert 'ray' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
