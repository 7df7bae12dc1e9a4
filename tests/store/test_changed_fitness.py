"""No run mixes the scores of two versions of a user's fitness."""

import json
import sys

import pytest
from support import assert_same_store

import hpcevo

BASE = ("circuit=repressilator", "fitness=judge.score", "assay.t_end=20", "plot=false")
EVOLVE = (*BASE, "evolution.genes=[r0]", "evolution.cells=20", "evolution.generations=2")
MORE = "evolution.generations=3"
JUDGE = """
from pathlib import Path
import numpy as np
from judge_parts import level

WEIGHT = float(Path("weight.txt").read_text())

def score(paths):
    mean = WEIGHT * level(paths)
    return {}
"""


@pytest.fixture
def edit(tmp_path, monkeypatch):
    """Write the fitness, the module that it imports and the file that it reads."""
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def write(result="mean", species="X", weight=1):
        (tmp_path / "judge.py").write_text(JUDGE.format(result))
        level = f"def level(paths):\n    return paths['{species}'].mean('time')\n"
        (tmp_path / "judge_parts.py").write_text(level)
        (tmp_path / "weight.txt").write_text(str(weight))

    write()
    yield write
    for name in ("judge", "judge_parts"):
        sys.modules.pop(name, None)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def move_to_another_cpu(run):
    path = run / "run.zarr/zarr.json"
    root = json.loads(path.read_text())
    root["attributes"]["cpu"] = "another"
    path.write_text(json.dumps(root))


@pytest.mark.parametrize("solver", ["ssa", pytest.param("ode", marks=pytest.mark.slow)])
def test_an_edit_of_anything_that_it_uses_is_refused(main, edit, tmp_path, solver):
    command = (*EVOLVE, f"solver={solver}", "output=run")
    main(*command)
    before = contents(tmp_path / "run")
    best = float(hpcevo.open_run("run")["evolution"]["fitness"].max())
    only_the_best = f"mean.where(mean < {best}, 0)"
    for change in ({"species": "Y"}, {"weight": 1.00001}, {"result": only_the_best}):
        edit(**change)
        assert "judge.score, or something" in main(*command, MORE, succeeds=False)
    # A finished run would show the old scores as if they were the new ones.
    assert "has changed" in main(*command, succeeds=False)
    assert contents(tmp_path / "run") == before
    edit("mean + 0  # the same")
    assert "Warning" not in main(*command, MORE)
    main(*command, MORE, "output=unbroken")
    assert_same_store("run", "unbroken")


@pytest.mark.slow
def test_on_another_cpu_an_edit_is_still_told_from_none(main, edit, tmp_path):
    main(*EVOLVE, "output=run")
    move_to_another_cpu(tmp_path / "run")
    edit("-mean")
    assert "has changed" in main(*EVOLVE, MORE, "output=run", succeeds=False)
    edit("mean * (1 + 1e-5)")  # as rounding might
    assert "cannot tell" not in main(*EVOLVE, MORE, "output=run")


@pytest.mark.slow
def test_new_steps_and_jobs_are_not_put_beside_old_scores(main, edit):
    steps = "steps={map:{task:landscape},evolution:{task:evolve}}", "landscape.grid.r0=[3,4]"
    main(*EVOLVE, *steps, "only=map", "output=run")
    main("-m", *EVOLVE, "seed=1,2", "output=sweep")
    edit("-mean")
    assert "step map of run" in main(
        *EVOLVE, *steps, "only=evolution", "output=run", succeeds=False
    )
    assert "has changed" in main("-m", *EVOLVE, "seed=1,2,3", "output=sweep", succeeds=False)


@pytest.mark.parametrize("elsewhere", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_a_replay_and_an_audit_name_the_fitness(main, edit, tmp_path, elsewhere):
    main(*EVOLVE, "output=run")
    if elsewhere:
        move_to_another_cpu(tmp_path / "run")
    edit(weight=2)
    shown = main("task=replay", "source=run", "plot=false", "output=cell")
    assert "judge.score, or something that it uses, has changed" in shown and "CPU" not in shown
    assert "has changed" in main("task=audit", "source=run", "output=audit", succeeds=False)
    main("source=run", "evolution.generations=1", "plot=false", "output=anew")


@pytest.mark.slow
@pytest.mark.parametrize("result", ["mean + np.random.random(mean.shape)", "mean / mean.sum()"])
def test_a_fitness_that_never_repeats_still_resumes(main, edit, result):
    edit(result)
    main(*EVOLVE, "output=run")
    assert "cannot tell" in main(*EVOLVE, MORE, "output=run")


def test_a_function_from_python_is_checked_with_what_it_closes_over(tmp_path):
    keys = {"circuit": "repressilator", "task": "landscape", "landscape.grid.r0": [3, 4]}
    keys |= {"assay.t_end": 20, "plot": False, "fitness": lambda p: weight * p["X"].max("time")}
    weight = 1
    for _ in range(2):
        hpcevo.run(None, keys, output=tmp_path)
    weight = 2
    with pytest.raises(hpcevo.HpcevoError, match="has changed"):
        hpcevo.run(None, keys, output=tmp_path)
