"""A fit is a stored run like any other."""

import known_cells
import numpy as np
import pytest
import yaml
from support import assert_same_store

import hpcevo
from hpcevo.fitting.fitter import Fitter

FIT = "task=fit", "circuit=gene.yaml", "fit.data=cells.csv", "fit.parameters=[k,g]"
SMALL = *FIT, "fit.simulations=10000"


@pytest.fixture
def files(tmp_path):
    (tmp_path / "gene.yaml").write_text(yaml.safe_dump(known_cells.BIRTH_DEATH))

    def write(kind):
        make, truth = getattr(known_cells, kind), {"k": 4, "g": 0.5, "scale": 1, "noise": 1}
        make(truth, np.random.default_rng(0)).to_csv(tmp_path / "cells.csv", index=False)

    return write


@pytest.mark.slow
def test_a_fit_resumes_to_the_same_bits_and_is_a_source(main, files, tmp_path, monkeypatch):
    files("means")
    command = *SMALL, "solver=ode", "plot=false"
    assert "holds means of 100 cells" in main(*command, "output=whole")
    fit = hpcevo.open_run("whole")["fit"]
    assert fit["median"].values == pytest.approx([4, 0.5], rel=0.2)

    def interrupted(self, *told, learn=Fitter.learn):
        if self.generation == 25:
            raise KeyboardInterrupt
        return learn(self, *told)

    with monkeypatch.context() as patch:
        patch.setattr(Fitter, "learn", interrupted)
        patch.setattr("hpcevo.running.generations._ERRAND_BYTES", 0)
        main(*command, "output=broken", succeeds=False)
    assert hpcevo.open_run("broken")["fit"]["generations_done"] == 25
    assert "unfinished" in main("task=export", "source=broken", succeeds=False)
    main(*command, "output=broken", "cluster.batch=70")
    assert_same_store("whole", "broken")

    (tmp_path / "cells.csv").write_text("time,X,X_sd,cells\n1,2,1,10\n5,7,2,10\n")
    assert "different run" in main(*command, "output=whole", succeeds=False)
    main("task=export", "source=whole", "output=model", "params.g=2")
    exported = hpcevo.load_circuit(tmp_path / "model/circuit.yaml").parameters
    assert exported == {"k": fit["value"].sel(parameter="k").item(), "g": 2}


@pytest.mark.slow
def test_the_bits_are_the_same_on_ray_and_from_the_runs_own_files(main, cli, files, monkeypatch):
    files("traces")
    command = *SMALL, "fit.observe=X"
    assert "fit_pairs.png" in main(*command, "output=serial", "cluster.batch=7")
    cli(*command, "plot=false", "output=ray", "cluster=local", "cluster.workers=2")
    assert_same_store("serial", "ray")
    monkeypatch.chdir("serial/repeat")
    main("--config-dir", ".", "+experiment=repeat", "output=../again", "plot=false")
    assert_same_store("..", "../again")


@pytest.mark.slow
def test_other_tasks_begin_from_the_fitted_values(main, files):
    files("means")
    assert "fit.png" in main(*SMALL, "output=fit")
    k, g = hpcevo.open_run("fit")["fit"]["value"].values
    main("task=simulate", "source=fit", "solver=ode", "output=paths", "plot=false")
    path = hpcevo.open_run("paths")["simulation"]["X"][0, 0]
    assert path.values == pytest.approx(k / g * -np.expm1(-g * path["time"].values), rel=1e-4)
    keys = "evolution.genes=[k]", "evolution.generations=1", "evolution.sigma=0", "plot=false"
    main(
        "task=evolve", "source=fit", "fitness=period", "assay.target_period=0.5", *keys, "output=on"
    )
    assert (hpcevo.open_run("on")["evolution"]["genotype"] == k).all()
