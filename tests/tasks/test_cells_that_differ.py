"""Repeats, conditions, spread and named parts, against exact results."""

import csv
import re

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import assert_same_store

import hpcevo

BIRTHS = {
    "species": {"X": 0},
    "parameters": {"k": 20, "gamma": 1},
    "reactions": [{"equation": "-> X", "k": "k"}, {"equation": "X ->", "k": "gamma"}],
    "assay": {"species": "X", "t_end": 12, "dt": 4, "omega": 1},
}
SEASONS = {"cold": {"gamma": 0.5}, "warm": {"gamma": 2}}
SCORES = """
import xarray as xr
def parts(paths):
    level = paths["X"].isel(time=-1)
    return xr.Dataset({"fitness": -abs(level - 30), "level": level, "steps": paths["k"]})
"""


def last(paths):
    return paths["X"].isel(time=-1)


@pytest.mark.parametrize(
    ("solver", "omega", "intrinsic"), [("ssa", 1, 1 / 20), ("langevin", 50, 1e-3), ("ode", 1, 0)]
)
def test_spread_adds_its_variation_to_that_of_the_reactions(solver, omega, intrinsic):
    run = hpcevo.simulate(BIRTHS, spread={"k": 0.3}, replicates=20_000, solver=solver, omega=omega)
    x, k = last(run).values.ravel(), run["k"].values.ravel()
    assert x.mean() == pytest.approx(20, rel=0.01)
    assert x.var() / x.mean() ** 2 == pytest.approx(intrinsic + 0.3**2, rel=0.05)
    assert stats.kstest(k, stats.lognorm(np.log1p(0.09) ** 0.5, scale=20 / 1.09**0.5).cdf)[1] > 1e-3
    assert np.polyfit(k, x, 1)[0] == pytest.approx(1, rel=0.02)


def test_conditions_set_values_and_forcings_of_their_own():
    day = {"k": {"period": 24, "length": 12, "factor": 2}}
    conditions = SEASONS | {
        "dark": {"forcing": {"k": None}},
        "bright": {"forcing": {"k": {"factor": 5}}},
    }
    keys = {"solver": "ode", "t_end": 11, "dt": 1, "forcing": day, "conditions": conditions}
    run = hpcevo.simulate(BIRTHS, {"k": [1, 3]}, **keys)
    assert run["X"].dims == ("cell", "replicate", "condition", "time")
    expected = np.outer([1, 3], [4 * (1 - np.exp(-5.5)), 1, 1, 5])
    np.testing.assert_allclose(last(run)[:, 0], expected, rtol=1e-3)


def test_fitness_is_combined_over_conditions_or_reduced_by_the_function():
    keys = {"solver": "ode", "conditions": SEASONS, "t_end": 40}
    mean = hpcevo.evaluate(BIRTHS, fitness=last, **keys)
    np.testing.assert_allclose(mean["condition_fitness"][0, 0], [40, 10], rtol=1e-4)
    assert mean["fitness"] == pytest.approx(25, rel=1e-4)
    worst = hpcevo.landscape(BIRTHS, {"k": [20, 40]}, fitness=last, combine="min", **keys)
    np.testing.assert_allclose(worst["fitness"][:, 0], [10, 20], rtol=1e-4)

    def ratio(paths):
        return last(paths).sel(condition="cold") / last(paths).sel(condition="warm")

    assert hpcevo.evaluate(BIRTHS, fitness=ratio, **keys)["fitness"] == pytest.approx(4, rel=1e-4)


def test_repeats_are_independent_and_scored_together():
    def fano(paths):
        assert paths.sizes["replicate"] == 8
        return xr.Dataset(
            {"fitness": last(paths), "variance": last(paths).var("replicate", ddof=1)}
        )

    run = hpcevo.evolve(BIRTHS, {"k": 0}, generations=1, cells=2000, repeats=8, fitness=fano)
    assert run["fitness"].var() == pytest.approx(20 / 8, rel=0.12)
    assert run["variance"].mean() == pytest.approx(20, rel=0.05)
    assert run["trajectory"].dims == ("population", "generation", "repeat", "time")


def test_a_forcing_reads_a_new_parameter_that_differs_by_cell():
    pulse = {"k": "k * (t > when) * (t < when + 1)"}
    run = hpcevo.simulate(BIRTHS, {"when": [2, 9]}, params={"when": 0}, forcing=pulse, solver="ode")
    expected = 20 * (1 - np.exp(-1)) * np.exp(np.array([2, 9]) - 11)
    np.testing.assert_allclose(last(run)[:, 0], expected, rtol=1e-3)
    light = {"k": {"period": 100, "length": "when", "factor": 0}}
    run = hpcevo.simulate(BIRTHS, {"when": [11]}, params={"when": 0}, forcing=light, solver="ode")
    assert last(run) == pytest.approx(20 * (1 - np.exp(-1)), rel=1e-3)


def test_a_pattern_gives_its_settings_to_each_match():
    genes = {"*": {"min": 0.9, "max": 20}, "k": {"sigma": 5}}
    run = hpcevo.evolve(BIRTHS, genes, generations=1, sigma=0.1, fitness=last, solver="ode")
    gamma, k = (run["genotype"].sel(parameter=name) for name in ("gamma", "k"))
    assert gamma.min() == 0.9 and k.max() > 20


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"spread": {"k": -0.1}}, "spread.k is a coefficient of variation"),
        ({"spread": {"K": 0.1}}, "Did you mean 'k'"),
        ({"conditions": {"cold": {}}}, "conditions.cold is empty"),
        ({"conditions": {"cold": {"k": 1}}}, "k is set by a condition"),
        ({"combine": "max"}, "Unknown assay.combine"),
        ({"repeats": 0}, "evolution.repeats must be at least 1"),
        ({"params": {"when": 1}}, "Unknown name 'when' in params"),
        ({"selection": "pareto"}, "needs two or more"),
        (
            {"selection": "pareto", "objectives": {"fitness": "max", "cost": "min"}},
            "objective 'cost'",
        ),
        ({"objectives": {"fitness": "most"}}, "Choose from max, min"),
        ({"fitness": lambda paths: last(paths).to_dataset()}, "no variable 'fitness'"),
    ],
)
def test_bad_input(keys, message):
    with pytest.raises(hpcevo.HpcevoError, match=message):
        hpcevo.evolve(BIRTHS, ["k"], generations=1, **{"fitness": last, **keys})


def test_the_pareto_front_of_a_known_problem_is_covered():
    """Zitzler's second: the front is b = 1 - a², which is concave, so no weighting finds it."""

    def zitzler(paths):
        a, g = paths["k"], 1 + 9 * paths["gamma"]
        return xr.Dataset({"a": a, "b": g - a**2 / g})

    genes = dict.fromkeys(["k", "gamma"], {"sigma": 0.05, "min": 0, "max": 1})
    keys = {"selection": "pareto", "objectives": {"a": "min", "b": "min"}, "solver": "ode"}
    run = hpcevo.evolve(
        BIRTHS, genes, [{"k": 0.5}], cells=60, generations=70, fitness=zitzler, **keys
    )
    kept = run.isel(population=0, generation=-1, cell=slice(30))
    assert abs(kept["b"] - (1 - kept["a"] ** 2)).max() < 0.02
    assert np.diff(np.sort([0, *kept["a"].values, 1])).max() < 0.1
    assert kept["a"].min() < 0.02 and kept["a"].max() > 0.98


@pytest.fixture
def everything(circuit_of, tmp_path):
    circuit_of(**BIRTHS)
    (tmp_path / "own_parts.py").write_text(SCORES)
    return (
        *("circuit=circuit.yaml", "fitness=own_parts.parts", "evolution.genes=[k]"),
        *("evolution.cells=10", "evolution.repeats=3", "evolution.replicates=2", "spread.k=0.2"),
        "conditions={cold:{gamma:0.5},lit:{forcing:{k:{period:5,length:2,factor:2}}}}",
        *("assay.combine=min", "assay.omega=20"),
    )


@pytest.mark.slow
def test_the_bits_are_the_same_for_any_batch_on_ray_and_after_a_stop(
    main, cli, everything, monkeypatch
):
    said = main(*everything, "evolution.generations=4", "output=a")
    with open("a/summary.csv") as file:  # noqa: PTH123
        assert {"level cold", "steps_ lit", "repeated fitness"} <= {*next(csv.reader(file))}
    assert "Warning" not in said
    main(*everything, "evolution.generations=2", "plot=false", "cluster.batch=1", "output=b")
    cli(*everything, "evolution.generations=4", "plot=false", "cluster=local", "output=b")
    assert_same_store("a", "b")
    assert "Warning" not in main("task=replay", "source=a", "replay.cell=7", "output=cell")
    cell = hpcevo.open_run("cell")["replay"]
    assert (
        cell["fitness"]
        == cell["stored_fitness"]
        == -abs(cell["X"][..., -1] - 30).mean("repeat").max()
    )
    np.testing.assert_allclose(cell["k"].mean("repeat"), cell["steps_"])
    for task in ("simulate", "landscape", "audit", "evolve"):
        main(f"task={task}", "source=a", "simulate.replicates=5", f"output={task}")
    assert hpcevo.open_run("landscape")["landscape"]["level"].dims == (
        "k",
        "replicate",
        "condition",
    )
    assert "has spread.k=0.2, not 0.3" in main(
        *everything, "spread.k=0.3", "output=a", succeeds=False
    )


def test_members_that_finish_wait_in_the_checkpoint_for_the_others():
    from dataclasses import replace

    from hpcevo.engine.batch import Batch, run_batch
    from hpcevo.engine.measurement import Measurement
    from hpcevo.planning.steps import build_step
    from hpcevo.running.scoring import listed_cells

    conditions = {"brief": {"k": 1}, "long": {"k": 2e5}}
    step = build_step(None, {"task": "simulate", "circuit": BIRTHS, "conditions": conditions})
    measurement = Measurement.of(step, scored=False, keep="all")
    whole = Batch(step.solver, listed_cells(step, np.arange(1)), np.ones(1), *np.zeros((2, 1)))
    batch, turns = replace(whole, seconds=0.0), 0
    while (outcome := run_batch(measurement, batch)).checkpoints:
        batch, turns = replace(batch, checkpoints=outcome.checkpoints), turns + 1
    assert turns > 1
    np.testing.assert_array_equal(outcome.paths[0], run_batch(measurement, whole).paths[0])


def test_a_simulation_is_summed_up_over_its_replicates(main):
    keys = "task=simulate", "circuit=repressilator", "solver=ode", "params.r0=4", "assay.t_end=100"
    said = main(*keys, "spread.r0=0.1", "simulate.replicates=6", "plot=false", "output=a")
    periods = hpcevo.rhythm(hpcevo.open_run("a")["simulation"]["X"][0, :, 500:])["period"].values
    period, deviation = map(float, re.search(r"(\S+) +(\S+) +6 of 6", said).groups())
    assert (period, deviation) == pytest.approx((periods.mean(), periods.std(ddof=1)), rel=0.02)
