"""Every experiment at a tiny size, and the tables and figures that analysis adds to a run."""

import csv
import shutil

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread
from support import assert_same_store

import hpcevo
from hpcevo.errors import InputError

EVOLUTION = ("evolution.generations=2", "evolution.cells=10", "evolution.replicates=2")
SHORT = ("assay.t_end=3", "assay.omega=100", "landscape.replicates=2", "bifurcation.points=5")
PLANE = "landscape.grid={beta_fx:[10,15,20],beta_bx:[200,250]}"
TINY = {
    "fig1": SHORT,
    "fig3": (*EVOLUTION, *SHORT[1:], "assay.t_end=40"),
    "fig4": (*EVOLUTION, *SHORT),
    "fig5": (*EVOLUTION, *SHORT, PLANE),
    "fig6": (*EVOLUTION, *SHORT, PLANE),
    "fig7": SHORT,
    "figS1": (*SHORT, "simulate.cells.omega=[100,300]"),
    "figS2": (*SHORT, "simulate.cells.omega=[100,300]"),
}
RACE = """
circuit: repressilator
assay: {t_end: 200}
evolution:
  generations: 16
  cells: 20
  replicates: 3
  genes: {r0: {sigma: 0.1}}
  starts: [{r0: 1}, {r0: 3}]
steps:
  noisy: {solver: langevin}
  quiet: {solver: ode}
  another: {solver: ode, params: {r1: 0.01}}
"""


def rows_of(folder, step):
    with (folder / "summary.csv").open(encoding="utf-8-sig") as file:
        return [row for row in csv.DictReader(file) if row["step"] == step]


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["ssa", "langevin"])
@pytest.mark.parametrize("name", TINY)
def test_every_experiment_runs_and_draws_its_own_figure(main, tmp_path, name, solver):
    main(f"+experiment={name}", f"solver={solver}", *TINY[name], "output=run")
    assert [path.name for path in (tmp_path / "run").glob("*.png")] == [f"{name}.png"]
    run = hpcevo.open_run(tmp_path / "run")
    assert list(run.children) == list(run.attrs["steps"])
    assert {step["solver"] for step in run.attrs["steps"].values()} - {"ode"} == {solver}
    for step in run.children.values():
        assert "status" not in step or not step["status"].any()
        assert not step.sizes.get("stop")


@pytest.mark.slow
def test_an_experiment_resumes_step_by_step_and_is_drawn_from_its_store(main, tmp_path):
    command = ("+experiment=fig7", "solver=langevin", *TINY["fig7"])
    main(*command, "output=whole")
    main(*command, "output=parts", "only=[portraits,boundary]")
    assert {path.stem for path in (tmp_path / "parts").glob("*.png")} == {"portraits", "boundary"}
    main(*command, "output=parts", "plot=false")
    assert_same_store(tmp_path / "whole", tmp_path / "parts")
    shutil.copytree(tmp_path / "parts" / "run.zarr", tmp_path / "moved" / "run.zarr")
    main("task=plot", "source=moved")
    first, second = (imread(tmp_path / folder / "fig7.png") for folder in ("whole", "moved"))
    np.testing.assert_array_equal(first, second)


@pytest.mark.slow
def test_a_scan_from_the_command_line(main, tmp_path):
    assert "subcritical hopf" in main(
        "task=bifurcation", "bifurcation.intervals.beta_bx=[240,260]", "output=run"
    )
    values = [float(row["beta_bx"]) for row in rows_of(tmp_path / "run", "bifurcation")]
    assert values == pytest.approx([252.198, 255.723], rel=1e-5)
    stored = hpcevo.open_run(tmp_path / "run")["bifurcation"].to_dataset()
    assert stored.equals(hpcevo.bifurcations("titration", "beta_bx", (240, 260)))
    assert (tmp_path / "run" / "bifurcation.png").exists()


def test_a_stopped_scan_is_not_reported_as_none_found(main, tmp_path):
    circuit = "{species: {x: 1}, parameters: {p: 0}, rate_rules: {x: sqrt(2 - p) + 1 - x}}"
    (tmp_path / "root.yaml").write_text(circuit)
    scan = ("task=bifurcation", "circuit=root.yaml", "plot=false")
    main(*scan, "bifurcation.intervals.p=[0,1]", "output=quiet")
    assert [row["found"] for row in rows_of(tmp_path / "quiet", "bifurcation")] == ["none"]
    main(*scan, "bifurcation.intervals.p=[1,3.1]", "output=stopped")
    (row,) = rows_of(tmp_path / "stopped", "bifurcation")
    assert row["found"].startswith("stopped at p = 2,")


@pytest.mark.slow
def test_the_claim_is_tested_in_a_users_own_experiment(main, tmp_path):
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment" / "race.yaml").write_text(RACE)
    assert "log-rank p" in main("--config-dir", ".", "+experiment=race", "output=run", "plot=false")
    hopf = 1.5 * 2 ** (1 / 3)  # where the loop's gain is 8
    silent, oscillating = rows_of(tmp_path / "run", "noise against ODE")
    for name, side in (("noisy", "noisy"), ("quiet", "ODE")):
        data = hpcevo.open_run(tmp_path / "run")[name]
        beyond = data["genotype"].isel(parameter=0, cell=data["fittest"]).values > hopf
        crossed = np.where(beyond.any(axis=1), beyond.argmax(axis=1), np.inf)
        rows = rows_of(tmp_path / "run", name)
        assert [float(row["first oscillates"] or "inf") for row in rows] == crossed.tolist()
        assert [row["censored"] == "yes" for row in rows] == np.isinf(crossed).tolist()
        median = np.median(crossed[:3])
        assert silent[f"{side} step"] == name
        assert silent[f"{side} median"] == (str(median) if median < np.inf else "> 15")
    assert float(silent["noisy median"]) > 0
    assert float(oscillating["speed-up"]) == 1


def test_the_lineage_plot_draws_on_the_given_axes():
    genes = {"r1": {"sigma": 0.01}, "r0": {"sigma": 0.1}}
    run = hpcevo.evolve("repressilator", genes, generations=5, cells=10, solver="ode")
    ax = Figure().subplots()
    assert hpcevo.plot_lineage(run, gene="r0", ax=ax) is ax
    cells, winners, ancestor = (line.get_ydata() for line in ax.lines)
    np.testing.assert_array_equal(cells, run["genotype"].sel(parameter="r0").values.ravel())
    np.testing.assert_array_equal(winners, hpcevo.lineage(run)["genotype"].sel(parameter="r0"))
    assert ancestor == [winners[-2]]  # one cell in ten survives
    with pytest.raises(InputError, match="Unknown gene"):
        hpcevo.plot_lineage(run, gene="k", ax=ax)


def test_the_printed_master_equation_has_the_same_ode_and_far_more_noise():
    cell = {"beta_fx": 25, "beta_bx": 260}
    circuits = ("titration", "titration_printed")
    used, printed = (hpcevo.simulate(name, cell, solver="ode", t_end=5)["X"] for name in circuits)
    np.testing.assert_allclose(used, printed, rtol=1e-5)
    used, printed = (hpcevo.evaluate(name, cell, replicates=8)["fitness"] for name in circuits)
    assert printed.mean() > 20 * used.mean()


def test_a_landscapes_map_fills_its_axes(main, tmp_path):
    main("task=landscape", "solver=ode", PLANE, "output=run")
    pixels = imread(tmp_path / "run" / "landscape.png")[..., :3]
    assert (pixels < 0.9).any(axis=2).mean() > 0.5
