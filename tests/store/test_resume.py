import json
import os
import random
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
import xarray as xr
from support import TINY_FIG6, assert_same_store

import hpcevo
from hpcevo.store.run import units_stored

RUN = (*TINY_FIG6, "plot=false")


def snapshot(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.mark.slow
def test_the_store_opens_in_plain_xarray_and_needs_no_other_file(main):
    main(*RUN, "output=run")
    plain = xr.open_datatree("run/run.zarr", engine="zarr", consolidated=False)
    ours = hpcevo.open_run("run")
    xr.testing.assert_equal(plain["evolution"].to_dataset(), ours["evolution"].to_dataset())
    evolution = plain["evolution"]
    assert evolution["genotype"].dims == ("population", "generation", "cell", "parameter")
    assert evolution["trajectory"].dims == ("population", "generation", "time")
    assert {"start", "replicate"} <= set(evolution.coords)
    assert evolution["status"].attrs["flag_meanings"].startswith("success ")
    assert plain.attrs["format_version"] == 1
    assert plain.attrs["circuits"]["evolution"]["parameters"]["kappa_x"] == 60
    assert plain.attrs["config"]["evolution"]["cells"] == 10
    assert plain.attrs["versions"]["llvmlite"]


@pytest.mark.slow
def test_a_run_may_be_taken_in_steps_and_lengthened(main):
    main(*RUN, "output=whole")
    main(*RUN, "evolution.generations=1", "only=[evolution]", "output=parts")
    main(*RUN, "evolution.generations=3", "only=[landscape]", "output=parts")
    main(*RUN, "cluster.batch=13", "output=parts")
    assert_same_store("whole", "parts")


@pytest.mark.slow
def test_a_different_run_is_refused_by_its_key_and_nothing_changes(main):
    main(*RUN, "only=[evolution]", "output=run")
    before = snapshot("run")
    for change in ("seed=1", "evolution.generations=2", "assay.dt=0.004", "params.alpha=9",
                   "evolution.genes.omega.sigma=1", "solver=langevin"):  # fmt: skip
        assert change.split("=")[0] in main(*RUN, change, "output=run", succeeds=False)
    assert "different run" in main("task=simulate", "output=run", succeeds=False)
    assert snapshot("run") == before


def test_a_store_from_a_later_release_is_not_misread(main):
    main("task=simulate", "solver=ode", "assay.t_end=1", "plot=false", "output=run")
    root = Path("run/run.zarr/zarr.json")
    content = json.loads(root.read_text())
    content["attributes"]["format_version"] += 1
    root.write_text(json.dumps(content))
    with pytest.raises(hpcevo.HpcevoError, match="Upgrade"):
        hpcevo.open_run("run")


# Forks a run for each line of input, since starting Python would take most of the time. The run
# saves without a pause, so that kills often come in the middle of a save.
RUNS_ON_DEMAND = """
import json, os, sys
import hpcevo.cli.execute, hpcevo.tasks.evolve, hpcevo.tasks.landscape
from hpcevo.cli import main
from hpcevo.running import generations, scoring
from hpcevo.store import background
background._PAUSES = 0, 0
generations.ERRAND_SECONDS = scoring.ERRAND_SECONDS = 0.05
for line in sys.stdin:
    if not os.fork():
        print("pid", os.getpid(), flush=True)
        sys.argv[1:] = json.loads(line)
        main()
        os._exit(0)
    print("ended", os.wait()[1], flush=True)
"""
# A cell takes a millisecond more while the file `dawdle` is there.
PACED = """
import os, time
def fitness(paths):
    time.sleep(1e-3 * paths.sizes["cell"] * os.path.exists("dawdle"))
    return paths["X"].std("time")
"""
KILLED = (
    *(
        "circuit=repressilator",
        "assay.t_end=2",
        "assay.dt=0.1",
        "assay.omega=20",
        "fitness=paced.fitness",
    ),
    *("evolution.genes={r0:{sigma:0.1,min:0}}", "evolution.cells=10", "evolution.replicates=3"),
    *("landscape.grid={r0:{low:1,high:9,points:10000}}", "evolution.generations=300"),
    *("+steps={map:{task:landscape},evolution:{task:evolve}}", "cluster=serial", "plot=false"),
)


@pytest.mark.slow
def test_twenty_kills_change_nothing(main, tmp_path):
    (tmp_path / "paced.py").write_text(PACED)
    main(*KILLED, "output=whole")
    (tmp_path / "dawdle").touch()
    moments, killed = random.Random(0), tmp_path / "killed"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", RUNS_ON_DEMAND], **pipes) as runs:

        def line_with(text):
            return next(line for line in runs.stdout if text in line or line.startswith("ended"))

        for kill in range(20):
            step, before = ("evolution", "map")[kill % 2], units_stored(killed)
            command = [*KILLED, f"only=[{step}]", "output=killed"]
            print(json.dumps(command), file=runs.stdin, flush=True)
            pid = int(line_with("pid").split()[1])
            assert "Expect about" in line_with("Expect about")
            while kill % 5 == 4 and units_stored(killed) == before:  # so that each step gains
                time.sleep(0.1)
            time.sleep(moments.uniform(0, 0.5))
            os.kill(pid, signal.SIGKILL)
            assert line_with("ended").split() == ["ended", str(signal.SIGKILL.value)]
    assert 0 < units_stored(killed) < units_stored(tmp_path / "whole")
    (tmp_path / "dawdle").unlink()
    assert "map.png" in main("task=plot", "source=killed")
    assert "Resuming" in main(*KILLED, "output=killed")
    assert_same_store("whole", "killed")


@pytest.mark.slow
def test_ray_gives_the_serial_store_with_any_workers_and_batches(cli, tmp_path):
    """With a fitness of the user's too, which the workers must import."""
    (tmp_path / "mine.py").write_text("def height(paths):\n    return paths['X'].max('time')\n")
    run = *RUN, "assay.langevin_above=8000", "steps.landscape.fitness=mine.height"
    cli(*run, "output=serial")
    for workers, batch in ((1, 7), (2, "null")):
        output = f"{workers}-{batch}"
        cli(
            *run,
            "cluster=local",
            f"cluster.workers={workers}",
            f"cluster.batch={batch}",
            f"output={output}",
        )
        assert_same_store(tmp_path / "serial", tmp_path / output)


@pytest.mark.slow
def test_a_source_stored_before_a_key_existed_still_resumes_and_another_is_refused(main):
    small = "solver=ode", "assay.t_end=3", "evolution.cells=10", "evolution.generations=1"
    for seed in (0, 1):
        main("evolution.genes={alpha:0.1}", *small, f"seed={seed}", "plot=false", f"output={seed}")
    command = (
        "task=landscape",
        "landscape.grid={alpha:[9,10]}",
        "seed=0",
        "plot=false",
        "output=map",
    )
    main(*command, "source=0")
    root = Path("map/run.zarr/zarr.json")
    content = json.loads(root.read_text())
    del content["attributes"]["steps"]["landscape"]["source"]["evolution"]["selection"]
    root.write_text(json.dumps(content))
    assert "source.seed=0, not 1" in main(*command, "source=1", succeeds=False)
    assert "Resuming" in main(*command, "source=0")
