"""hpcevo.run, hpcevo.plot, and progress."""

import io
import sys

import numpy as np
import pandas as pd
import pytest
from hydra import compose, initialize_config_dir
from support import assert_same_store

import hpcevo
from hpcevo.errors import HpcevoWarning
from hpcevo.report import progress

KEYS = {"solver": "ode", "assay": {"t_end": 10}, "evolution.cells": 10, "plot": False}
KEYS |= {"evolution.genes": ["beta_bx"], "evolution.starts": pd.DataFrame({"beta_bx": [200, 250]})}
ODE = {"solver": "ode", "t_end": 10}


def test_run_resumes_to_what_the_command_line_stores(main, tmp_path, capsys):
    for generations in (1, 3):
        tree = hpcevo.run(
            None, KEYS | {"evolution.generations": generations}, output=tmp_path / "a"
        )
    assert capsys.readouterr() == ("", "")
    assert "Resuming" in (tmp_path / "a/run.log").read_text()
    main(
        *("solver=ode", "assay.t_end=10", "evolution.cells=10", "evolution.genes=[beta_bx]"),
        *("evolution.starts=[{beta_bx:200},{beta_bx:250}]", "evolution.generations=3"),
        *("output=b", "plot=false"),
    )
    assert_same_store(tmp_path / "a", tmp_path / "b")
    best = tree["evolution"]["fitness"].max("cell")[0]
    for result in (
        tmp_path / "a",
        tree["evolution"],
        tree["evolution"].to_dataset().isel(population=0),
    ):
        np.testing.assert_array_equal(hpcevo.plot(result).axes[0].lines[0].get_ydata(), best)


def test_run_takes_an_experiment_and_warns_within_another_hydra_application(tmp_path):
    (tmp_path / "own.yaml").write_text("task: simulate\nassay: {t_end: 1, dt: 1, omega: 1}\n")
    keys = {"circuit": {"species": {"A": 1e-9}}, "plot": False}
    with initialize_config_dir(str(tmp_path), version_base="1.3"):
        with pytest.warns(HpcevoWarning, match="molecule"):
            assert "simulation" in hpcevo.run(tmp_path / "own.yaml", keys, output=tmp_path / "a")
        assert compose("own").task == "simulate"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("fig66",), "Did you mean 'fig6'"),
        (("fig6", {"solvr": "ode"}), "Did you mean 'solver'"),
        (("fig6", {"evolution.cells": 0}), "at least 1"),
        (({"task": "simulate"},), "first argument"),
    ],
)
def test_run_raises_and_writes_nothing(arguments, message, tmp_path):
    with pytest.raises(hpcevo.HpcevoError, match=message):
        hpcevo.run(*arguments, output=tmp_path / "a")
    assert not (tmp_path / "a").exists()


def test_plot_draws_the_results_own_numbers():
    cells = {"beta_bx": [200, 250]}
    paths = hpcevo.simulate("titration", cells, **ODE)
    scores = hpcevo.evaluate("titration", cells, **ODE)
    for result, expected in (
        (paths, paths["X"][0, 0]),
        (paths.isel(cell=1), paths["X"][1, 0]),
        (scores, scores["fitness"][:, 0]),
        (hpcevo.landscape("titration", cells, **ODE).copy(), scores["fitness"][:, 0]),
    ):
        drawing = hpcevo.plot(result)
        np.testing.assert_array_equal(drawing.axes[0].lines[0].get_ydata(), expected)
    assert drawing._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("place", "quiet_for", "shown"),
    [("terminal", 0, True), ("notebook", 0, True), ("file", 0, False), ("terminal", 600, False)],
)
def test_progress_shows_only_for_long_calls_that_are_watched(monkeypatch, place, quiet_for, shown):
    own = {"terminal": {"isatty": lambda _: True}, "notebook": {"__module__": "ipykernel.iostream"}}
    monkeypatch.setattr(sys, "stdout", type("Stream", (io.StringIO,), own.get(place, {}))())
    monkeypatch.setattr(progress, "_QUIET_FOR", quiet_for)
    hpcevo.evolve("titration", ["beta_bx"], generations=3, cells=10, **ODE)
    assert ("%" in sys.stdout.getvalue()) == bool(sys.stdout.getvalue()) == shown
