"""Part of a store is put back from an earlier copy, as a restore from backup would do."""

import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
import zarr
from support import ROOT, assert_same_store

import hpcevo
from hpcevo.fitness.oscillation import Oscillation
from hpcevo.store import files
from hpcevo.store.group import StepGroup
from hpcevo.store.run import stored_groups

SCORES = ("fitness", "peak_frequency", "peak_power", "solver", "steps")
GROWING = (*SCORES, "status", "genotype", "parent", "fittest", "trajectory")
SMALL = ("circuit=repressilator", "assay.t_end=30", "assay.omega=50", "params.r0=4", "plot=false")
EVOLVE = (*SMALL, "evolution.genes={r0:{sigma:0.1,min:0}}", "evolution.cells=10", "output=run")
LANDSCAPE = (*SMALL, "task=landscape", "landscape.grid={r0:[3,4,5]}", "output=run")


def assert_named(main, command, part, array):
    """With `part` of the store taken from the backup, reading and resuming name the array."""
    new, old = (Path(folder, "run.zarr", part) for folder in ("run", "backup"))
    new.rename("kept")
    old.rename(new)
    message = f"{array} is out of date"
    with pytest.raises(hpcevo.HpcevoError, match=message):
        hpcevo.open_run("run")
    if command:
        assert message in main(*command, succeeds=False)
    else:
        with pytest.raises(hpcevo.HpcevoError, match=message):
            stored_groups(Path("run"))[1][array.split("/")[0]].read(lazy=True)
    new.rename(old)
    Path("kept").rename(new)


@pytest.mark.parametrize("kept", ["best", pytest.param("all", marks=pytest.mark.slow)])
def test_each_array_of_an_evolution_is_named(main, monkeypatch, kept):
    command = (*EVOLVE, f"store.trajectories={kept}", "evolution.generations=6")
    main(*command, "evolution.generations=3")
    shutil.copytree("run", "backup")
    main(*command)
    monkeypatch.setattr(files, "BLOCK", 20)
    for name in GROWING:
        resume = command if name in ("genotype", "trajectory") else None
        assert_named(main, resume, f"evolution/{name}/c", f"evolution/{name}")
    assert_named(main, None, "evolution/fitness", "evolution/fitness")

    # An old count of generations is like a kill just before it was written.
    shutil.copytree("run", "whole")
    count = "run.zarr/evolution/generations_done"
    shutil.copytree(f"backup/{count}", f"run/{count}", dirs_exist_ok=True)
    main(*command)
    assert_same_store("run", "whole")


def test_each_array_of_a_landscape_is_named(main, monkeypatch):
    create = StepGroup.create

    def create_and_back_up(*arguments, **options):
        create(*arguments, **options)
        shutil.copytree("run", "backup")

    monkeypatch.setattr(StepGroup, "create", create_and_back_up)
    main(*LANDSCAPE)
    for name in SCORES:
        resume = LANDSCAPE if name == "fitness" else None
        assert_named(main, resume, f"landscape/{name}/c", f"landscape/{name}")


def test_a_released_store_is_checked_too(main):
    with zipfile.ZipFile(ROOT / "tests/released/format-1.zip") as archive:
        archive.extractall()
    shutil.copytree("run", "backup")
    for name in GROWING:  # as they were before the last generation
        array = zarr.open_array(f"backup/run.zarr/evolution/{name}")
        array.with_config({"write_empty_chunks": True})[:, -1] = array.fill_value
    for name in set(GROWING) - {"steps"}:
        assert_named(main, None, f"evolution/{name}/c", f"evolution/{name}")
    steps = "run.zarr/evolution/steps"
    shutil.copytree(f"backup/{steps}", f"run/{steps}", dirs_exist_ok=True)
    with pytest.warns(UserWarning, match="evolution/steps may be out of date"):
        hpcevo.open_run("run")


def test_results_that_look_like_placeholders_are_accepted(main, monkeypatch):
    """Cells that fire no reaction, and a fitness with an array that is undefined for them."""
    Path("still.yaml").write_text(
        "species: {X: 0}\nparameters: {a: 1}\nreactions: [{equation: 'X ->', k: a}]\n"
        "assay: {species: X, omega: 10, t_end: 8, dt: 0.1, target_frequency: 1, segment: 16}\n"
    )
    score = Oscillation.score
    undefined = {"peak_frequency": np.nan}
    monkeypatch.setattr(Oscillation, "score", lambda self, paths: score(self, paths) | undefined)
    size = "evolution.cells=10", "evolution.generations=2"
    main("circuit=still.yaml", "evolution.genes={a:0.1}", *size, "plot=false", "output=run")
    data = hpcevo.open_run("run")["evolution"]
    assert (data["status"] == 0).all()
    assert (data["steps"] == 0).all()
    assert data["peak_frequency"].isnull().all()


def test_the_arrays_that_a_plain_function_leaves_undefined_are_accepted(main):
    Path("level.py").write_text("def of(paths):\n    return paths['X'].mean('time')\n")
    main(*EVOLVE, "evolution.generations=2", "fitness=level.of")
    assert hpcevo.open_run("run")["evolution/peak_power"].isnull().all()
    # As a release stored them.
    del zarr.open_array("run/run.zarr/evolution/steps").attrs["pending"]
    peaks = zarr.open_array("run/run.zarr/evolution/peak_power")
    peaks.with_config({"write_empty_chunks": True})[...] = np.nan
    assert hpcevo.open_run("run")["evolution/peak_power"].isnull().all()
