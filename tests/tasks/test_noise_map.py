"""task=resample and the map, on a Brusselator whose Hopf point is at b = 2."""

import re

import numpy as np
import pytest
import zarr
from scipy import stats
from support import assert_same_store

import hpcevo

CIRCUIT = """
species: {X: 1, Y: 1, Z: 1}
parameters: {b: 3, idle: 1}
reactions:
  - {equation: -> X, k: 1}
  - {equation: 2 X + Y -> 3 X, k: 1}
  - {equation: X -> Y, k: b}
  - {equation: X ->, k: 1}
  - {equation: -> Z, k: idle}
  - {equation: Z ->, k: 1}
assay: {species: X, t_end: 100, dt: 0.4, omega: 100, segment: 50, target_frequency: 0.15,
        frequency_width: 0.1, half_power: 10, power_floor: 0.004}
"""
CLOCK = "circuit=clock.yaml"
LANDSCAPE = CLOCK, "task=landscape", "plot=false", "output=land"
START = "evolution.starts=[{b:1.3}]", "evolution.sigma=0.01", "evolution.cells=30"
MAP = "+experiment=noise_map", CLOCK, "map.distances=[0.15]", "map.sigmas=[0.01]"


@pytest.fixture(autouse=True)
def clock(tmp_path):
    (tmp_path / "clock.yaml").write_text(CIRCUIT)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("solver", "points", "replicates", "selection"),
    [("langevin", 25, 128, "truncation"), ("ode", 400, 1, "tournament")],
)
def test_resampled_populations_go_as_real_ones_do(main, solver, points, replicates, selection):
    grid = f"landscape.grid.b={{low:0.5,high:6,points:{points},scale:log10}}"
    main(*LANDSCAPE, grid, f"solver={solver}", f"landscape.replicates={replicates}")
    keys = *START, f"evolution.selection={selection}", "evolution.generations=20"
    keys += ("evolution.starts=[{b:1.7}]",) * (solver == "ode")
    assert "Warning" not in main("task=resample", "source=land", *keys, "output=quick")
    real = CLOCK, f"solver={solver}", "evolution.genes=[b]", "evolution.replicates=32"
    main(*real, *keys, "plot=false", "store.trajectories=none", "output=real")
    quick, real = hpcevo.open_run("quick")["resampling"], hpcevo.open_run("real")["evolution"]
    paths, best = quick["genotype"][..., 0], real["genotype"].isel(cell=real["fittest"])[..., 0]
    assert paths.shape == (400, 20)
    for generation in (5, 19):
        assert stats.ks_2samp(paths[:, generation], best[:, generation]).pvalue > 0.005
    arrival = quick["arrival"].dropna("population").astype(int)
    reached = paths.isel(population=arrival["population"], generation=arrival)
    assert len(arrival) > 40 and 1.99 < reached.min() < 2.01
    assert (paths.where(~(quick["generation"] >= quick["arrival"])).max() < 2.01).all()


@pytest.mark.slow
def test_a_coarse_cliff_and_populations_that_leave_the_grid_are_told_of(main):
    main(*LANDSCAPE, "solver=ode", "landscape.grid={b:[1.2,1.4,2.2,2.3],idle:[1,2]}")
    keys = "task=resample", "source=land", "plot=false", "evolution.genes=[b]", *START
    said = main(*keys, "evolution.replicates=50", "output=a")
    assert re.search(r"between b = 1.4 and 2.2.*points:58", said)
    data = hpcevo.open_run("a")["resampling"]
    left = data["on_grid"] < 50
    assert f"{int(left.sum())} of 50 populations left" in said and left.any()
    assert (data["genotype"][..., 0].notnull() == (data["generation"] < data["on_grid"])).all()
    assert data["genotype"].min() > 1.2 and data["genotype"].max() < 2.3
    for wrong, message in [
        ("evolution.starts=[{b:9}]", "outside the landscape's 1.2 to 2.3"),
        ("evolution.starts=[{b:1.3,idle:1.5}]", "no cells with idle = 1.5"),
        ("evolution.genes=[omega]", "does not run along omega"),
        ("solver=ssa", "takes solver from the stored run"),
        ("source=a", "holds no landscape"),
    ]:
        assert message in main(*keys, wrong, "output=b", succeeds=False)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("evolution.genes=[idle]", r"No change of one gene \(idle\)"),
        ("map.molecules=[]", "map.molecules must list"),
        ("map.sigmas=[0]", "Each of map.sigmas"),
        ("evolution.sigma=0.1", "Set map.sigmas"),
        ("solver=ode", "Use solver=langevin or ssa"),
    ],
)
def test_a_map_refuses_before_it_writes(main, tmp_path, keys, message):
    said = main(*MAP, "evolution.genes=[b]", keys, "output=a", succeeds=False)
    assert re.search(message, said) and not (tmp_path / "a").exists()


@pytest.mark.slow
def test_a_map_agrees_with_real_evolution_and_resumes(main, cli, tmp_path):
    keys = *MAP, "evolution.genes=all", "map.molecules=[20,3000]", "map.checks=2"
    said = main(*keys, "output=a")
    assert "idle has no edge" in said and "At 2 of 2 points" in said
    assert {"map.png", "map_b.png"} <= {path.name for path in (tmp_path / "a").iterdir()}
    data = hpcevo.open_run("a")["map"]
    assert data["verdict"].dims == ("gene", "distance", "sigma", "molecules")
    assert data["verdict"].values.ravel().tolist() == ["faster", "faster", "no edge", "no edge"]
    assert data["solver"].sel(gene="b").values.tolist() == ["ssa", "langevin"]
    assert data["edge"].sel(gene="b") == pytest.approx(2, rel=0.01)
    ratio = (data["ode_median"] / data["noisy_median"])[0]
    np.testing.assert_allclose(data["speed_up"][0], ratio)

    main(*keys, "map.checks=0", "plot=false", "output=b")
    stored = zarr.open_group("b/run.zarr/map")
    stored["status"][0, 1], stored["speed_up"][0, 0, 0, 1] = -1, np.nan
    assert "Looking for" not in cli(*keys, "map.checks=0", "output=b", "cluster=local").stdout
    assert_same_store("a", "b")

    stored["noisy_median"][0] = stored["ode_median"][0] = np.inf  # none arrives on either side
    stored["speed_up"][0], stored["verdict"][0] = np.nan, "unsure"
    said = main(*keys, "map.checks=0", "output=b")
    assert re.search(r"\n +b +[\d.]+ +- +- +0%", said), "a speed-up was made up"


@pytest.mark.slow
@pytest.mark.parametrize(("omega", "verdict"), [(10, "slows down"), (1e9, "makes no difference")])
def test_where_a_transient_guides_the_control_noise_can_only_hinder(main, omega, verdict):
    keys = "+experiment=noise", CLOCK, "evolution.genes=[b]", "only=[noisy,ode]", "plot=false"
    near = "evolution.distance=0.01", "evolution.sigma=0.0003", "assay.langevin_above=1000"
    said = main(*keys, *near, f"assay.omega={omega}")
    assert f"Noise {verdict}" in said and "are selected and do not drift" in said


@pytest.mark.slow
def test_a_sweep_runs_its_control_once_and_draws_two_keys(main, tmp_path):
    keys = "+experiment=noise", CLOCK, "evolution.genes=[b]", "solver=langevin", "only=[noisy,ode]"
    keys += "evolution.generations=8", "evolution.replicates=2"
    swept = "assay.omega=100,1000", "evolution.distance=0.1,0.2"
    said = main("-m", *keys, *swept, "output=s")
    assert said.count("copied from there") == 2 and said.count("Looking for the edge") == 1
    assert hpcevo.plot("s").axes[0].images
    main(*keys, "assay.omega=1000", "evolution.distance=0.2", "plot=false", "output=alone")
    assert_same_store("alone", "s/assay.omega=1000,evolution.distance=0.2")


@pytest.mark.slow
def test_the_figures_landscape_lies_under_all_paths_and_the_speed_up_outlasts_the_run(main):
    keys = "+experiment=noise", CLOCK, "evolution.genes=[b]", "solver=langevin", "output=a"
    keys += ("assay.omega=3000",)
    pattern = r"factor of ([\d.]+) \(95% interval ([\d.]+) to ([\d.]+)\)"
    first, second = (
        re.search(pattern, main(*keys, "plot=false", f"evolution.generations={count}")).groups()
        for count in (40, 80)
    )
    assert float(first[1]) <= float(second[0]) <= float(first[2])
    paths, landscape = hpcevo.plot("a").axes
    assert landscape.get_xscale() == "log"
    curve, visited = (
        landscape.lines[1].get_xdata(),
        [line.get_xdata() for line in paths.lines[8:16]],
    )
    assert curve.min() <= np.min(visited) and np.max(visited) <= curve.max() * (1 + 1e-9)
