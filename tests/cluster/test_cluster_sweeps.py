import csv
import shutil

import numpy as np
import pytest
from cluster_support import HPCEVO, ROOT, TINY
from hypothesis import given, settings
from hypothesis import strategies as st

import hpcevo
from hpcevo.cli.arguments import for_hydra
from hpcevo.cli.multirun import multirun
from hpcevo.errors import HpcevoWarning, InputError
from hpcevo.store.sweep import folder_name


@pytest.fixture
def sweep(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    quick = ("-m", *TINY, "cluster=serial", "plot=false", "output=s")
    return lambda *arguments: multirun(for_hydra([*quick, *arguments]))


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ("evolution.selected_fraction=0.5,0.001", "In the job evolution.selected_fraction=0.001"),
        ("seed=1,1", "each only once"),
        ("seed=interval(0,1)", "over a list"),
        ("seed=range(1000000000)", "more than 10000 jobs"),
        ("hydra/launcher=nowhere", "nowhere"),
    ],
)
def test_one_bad_job_stops_the_sweep_before_anything_is_written(sweep, tmp_path, argument, message):
    with pytest.raises(InputError, match=message):
        sweep(argument)
    assert not list(tmp_path.iterdir())


@settings(derandomize=True, deadline=None)
@given(st.sets(st.text(), min_size=2, max_size=2))
def test_folders_are_plain_short_and_distinct(values):
    names = {folder_name({"circuit": value}) for value in values}
    assert len(names) == 2
    assert all(name.isascii() and "/" not in name and len(name) < 200 for name in names)


@pytest.mark.slow
def test_jobs_of_unequal_shape_open_as_one(sweep):
    sweep("solver=ssa,ode", "evolution.generations=3,2")
    data = hpcevo.open_sweep("s", trajectories=True)["evolution"]
    assert data["fitness"].dims[:2] == ("solver", "evolution.generations")
    assert data["evolution.generations"].values.tolist() == [3, 2]
    job = data.sel({"solver": "ode", "evolution.generations": 2})
    alone = hpcevo.open_run("s/solver=ode,evolution.generations=2")["evolution"]
    for name in ("fitness", "trajectory"):
        np.testing.assert_array_equal(job[name][:, :2], alone[name])
        assert job[name][:, 2].isnull().all()
    np.testing.assert_array_equal(job["cell_solver"][:, :2], alone["solver"])


@pytest.mark.slow
def test_a_sweep_grows_but_keeps_its_keys_and_results(sweep, tmp_path):
    sweep("seed=1,2")
    first = hpcevo.open_sweep("s")["evolution/fitness"]
    with pytest.raises(InputError, match="holds a sweep over seed"):
        sweep("params.r0=3,4")
    with pytest.raises(InputError, match="holds a different run"):
        sweep("seed=3,2,1", "evolution.cells=20")
    assert not (tmp_path / "s/seed=3").exists()
    with pytest.warns(HpcevoWarning, match="leaves out 1 of the jobs"):
        sweep("seed=2,3")
    assert hpcevo.open_sweep("s")["evolution/fitness"].sel(seed=2).equals(first.sel(seed=2))
    assert hpcevo.open_run("s/seed=1")["evolution/fitness"].notnull().all()


def test_the_slurm_scripts_can_be_copied_and_edits_are_kept(sandbox):
    sandbox.run(*HPCEVO, "--slurm-scripts")
    copy = sandbox.folder / "slurm/run.sbatch"
    assert copy.read_text() == (ROOT / "slurm/run.sbatch").read_text()
    copy.write_text("edited")
    assert "Kept" in sandbox.run(*HPCEVO, "--slurm-scripts")
    assert copy.read_text() == "edited"


@pytest.mark.slow
def test_four_jobs_share_one_ray_and_a_failed_one_resumes(sandbox):
    (sandbox.folder / "picky.py").write_text(
        "import os, pathlib\n"
        "def fitness(paths):\n"
        "    if home := os.getenv('RAY_AUTH_TOKEN_PATH'):\n"
        "        with open('clusters', 'a') as file: print(home, file=file)\n"
        "        if paths['r1'].max() > 0.05 and os.path.exists('broken'):\n"
        "            raise ValueError('out of order')\n"
        "    return paths['X'].mean('time')\n"
    )
    (sandbox.folder / "broken").touch()
    root = sandbox.folder / "s"
    command = (*HPCEVO, "-m", *TINY, "params.r1=0.1,0", "seed=1,2", "fitness=picky.fitness")
    output = sandbox.run(*command, "cluster=local", "output=s", succeeds=False)
    assert "2 of 4 jobs failed" in output and "out of order" in output
    assert len(set((sandbox.folder / "clusters").read_text().split())) == 1
    assert not sandbox.leftovers()
    assert "Wrote s/params.r1=0,seed=2/evolution.png" in output
    rows = csv.DictReader((root / "summary.csv").read_text().splitlines())
    assert [row["status"] for row in rows] == ["failed", "failed", "done", "done"]
    with pytest.warns(HpcevoWarning, match="params.r1=0.1,seed=1"):
        scored = hpcevo.open_sweep(root)["evolution/fitness"].notnull()
    assert scored.sel({"params.r1": 0}).all() and not scored.sel({"params.r1": 0.1}).any()

    sandbox.run(*command, "cluster=serial", "plot=false", "output=s")
    assert hpcevo.open_sweep(root)["evolution/fitness"].notnull().all()
    shutil.move(root, sandbox.folder / "moved")
    assert "final fitness" in sandbox.run(*HPCEVO, "task=plot", "source=moved", "output=drawn")
    assert (sandbox.folder / "drawn/sweep.png").stat().st_size > 10_000
