import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import TINY_FIG6

import hpcevo
from hpcevo.analysis.audit import compare

MIXED = (
    *TINY_FIG6,
    "assay.langevin_above=5000",
    "assay.power_floor=0",
    "only=[evolution]",
    "plot=false",
    "output=run",
)


@pytest.mark.slow
def test_figure_6_is_drawn_from_the_store_alone(main, tmp_path):
    printed = main(*TINY_FIG6, "output=run")
    assert "Expect about" in printed
    assert "20, 165, 10000" in printed
    assert "Expect about" in (tmp_path / "run/run.log").read_text()
    assert (pd.read_csv("run/summary.csv")["step"] == "evolution").sum() == 8
    shutil.copytree("run/run.zarr", "moved/run.zarr")
    main("task=plot", "source=moved")
    assert (tmp_path / "moved/fig6.png").read_bytes() == (tmp_path / "run/fig6.png").read_bytes()
    assert (tmp_path / "moved/fig6.pdf").read_bytes().startswith(b"%PDF")


def test_the_command_line_and_python_agree(main):
    arguments = "solver=langevin", "assay.t_end=3", "evolution.generations=2", "seed=4"
    main("evolution.genes={alpha:{sigma:0.2}}", "evolution.cells=10", *arguments, "output=run")
    same = hpcevo.evolve("titration", {"alpha": 0.2}, cells=10, generations=2, seed=4,
                         solver="langevin", t_end=3)  # fmt: skip
    xr.testing.assert_equal(hpcevo.open_run("run")["evolution"].to_dataset(), same)


def test_simulate_reports_period_and_amplitude(main, tmp_path):
    (tmp_path / "wave.yaml").write_text(
        "species: {X: 10}\nreactions:\n- {equation: -> X, rate: 3 * 0.2 * cos(0.2 * t)}\n"
    )
    assay = "assay.t_end=600", "assay.dt=0.5"
    main("task=simulate", "circuit=wave.yaml", "solver=ode", *assay, "output=run")
    seen = pd.read_csv("run/summary.csv").iloc[0]
    assert (seen["period"], seen["amplitude"]) == pytest.approx((10 * np.pi, 3), rel=0.01)
    assert (tmp_path / "run/simulation.png").exists()


@pytest.mark.slow
def test_a_replayed_cell_gives_its_stored_fitness_under_each_solver(main):
    main(*MIXED)
    run = hpcevo.open_run("run")["evolution"]
    for solver in range(3):
        fitness = run["fitness"].where(run["solver"] == solver)
        place = {name: int(index) for name, index in fitness.argmax(...).items()}
        keys = (f"replay.{name}={index}" for name, index in place.items())
        main("task=replay", "source=run", *keys, f"output={solver}", "plot=false")
        replay = hpcevo.open_run(str(solver))["replay"]
        assert replay["solver"] == solver
        assert replay["fitness"].item() == fitness.max().item() > 0
        assert replay["power"].max() == replay["peak_power"]

    main("task=replay", "source=run", "output=best")
    last = run.to_dataset().isel(generation=-1)
    winner = last.isel(population=int(last["fitness"].max("cell").argmax("population")))
    np.testing.assert_array_equal(hpcevo.open_run("best")["replay"]["X"], winner["trajectory"])
    assert "0 to 3" in main("task=replay", "source=run", "replay.generation=4", succeeds=False)


@pytest.mark.slow
def test_a_landscape_spans_a_stored_run_and_is_rescored_without_simulating(main):
    genes = "evolution.genes={beta_fx:{sigma:0.3},beta_bx:{sigma:2}}"
    small = "solver=ode", "assay.t_end=3", "evolution.cells=10", "evolution.generations=3"
    main(genes, *small, "params.alpha=9", "output=run", "plot=false")
    main("task=landscape", "source=run", "output=map")
    visited, mapped = (
        hpcevo.open_run("run")["evolution"]["genotype"],
        hpcevo.open_run("map")["landscape"],
    )
    for gene in ("beta_fx", "beta_bx"):
        assert mapped[gene].min() < visited.sel(parameter=gene).min()
        assert mapped[gene].max() > visited.sel(parameter=gene).max()
    assert mapped["source_path"].shape == (1, 3, 2)

    printed = main(
        "task=landscape", "source=map", "assay.target_frequency=2", "output=again", "plot=false"
    )
    assert "busy" not in printed
    grid = {gene: mapped[gene].to_numpy() for gene in ("beta_fx", "beta_bx")}
    settings = {"solver": "ode", "t_end": 3, "params": {"alpha": 9}, "target_frequency": 2}
    fresh = hpcevo.landscape("titration", grid, **settings)["fitness"]
    xr.testing.assert_equal(hpcevo.open_run("again")["landscape"]["fitness"], fresh)
    assert (fresh != mapped["fitness"]).all()


def test_a_landscapes_cell_can_be_replayed(main):
    grid = "landscape.grid={omega:[50,100],beta_fx:[12,15],alpha:[9,10]}"
    main("task=landscape", grid, "landscape.replicates=2", "assay.t_end=3", "output=map")
    main(
        "task=replay",
        "source=map",
        "replay.point=6",
        "replay.replicate=1",
        "output=cell",
        "plot=false",
    )
    stored = hpcevo.open_run("map")["landscape"]["fitness"].sel(omega=100, beta_fx=15, alpha=9)
    assert hpcevo.open_run("cell")["replay"]["fitness"].item() == stored[1].item()


@pytest.mark.parametrize(
    ("factor", "cells", "verdict"),
    [
        (1.05, 3000, "within"),
        (0.7, 3000, "beyond"),
        (1.15, 3000, "cannot tell"),
        (1, 5, "cannot tell"),
    ],
)
def test_the_audits_three_verdicts(factor, cells, verdict):
    random = np.random.default_rng(1)
    genotype = random.uniform(0.5, 2, cells)
    exact, stored, again = (genotype * random.normal(m, s, cells) for m, s in
                            [(1, 0.2), (factor, 0.1), (factor, 0.1)])  # fmt: skip
    result = compare(stored, exact, again, random)
    assert result["verdict"] == verdict
    if cells > 5:
        assert (result["bias"], result["spread"]) == pytest.approx((factor - 1, 0.5), abs=0.06)


@pytest.mark.slow
@pytest.mark.parametrize(("omega", "verdict"), [(100, "within"), (1, "beyond")])
def test_an_audit_tells_many_molecules_from_few(main, tmp_path, omega, verdict):
    run = "solver=langevin", f"assay.omega={omega}", "evolution.generations=3"
    printed = main(*run, "evolution.genes={beta_fx:{sigma:0.1}}", "output=run", "plot=false")
    assert f"{verdict} 15%" in printed
    assert ("approximation fails" in printed) == (verdict == "beyond")
    main("task=audit", "source=run", "output=audit")
    audit = hpcevo.open_run("audit")["audit"]
    assert (audit.attrs["verdict"], audit.sizes["sample"]) == (verdict, 200)
    assert (tmp_path / "audit/audit.png").exists()
