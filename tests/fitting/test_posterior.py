"""Posteriors against known truths, and what a fit says that it does not know."""

import re
import warnings

import known_cells
import numpy as np
import pandas as pd
import pytest
from known_cells import BIRTH_DEATH, TWO_STATE
from support import ROOT, circuit, outside

import hpcevo
from hpcevo.fitting.data import Data
from hpcevo.fitting.diagnosis import if_unlike_data
from hpcevo.fitting.features import Means, Snapshots
from hpcevo.fitting.region import Region

TRUTH = {"k": 10, "g": 1}


def fit(*arguments, simulations=20_000, **keys):
    with warnings.catch_warnings(action="ignore"):  # they are also the result's notes
        return hpcevo.fit(*arguments, simulations=simulations, **keys)


def notes(result):
    return " ".join(result.attrs["notes"])


def assert_finds(result, truth, within):
    """The posterior is about this narrow, in logs, and the truth is no outlier of it."""
    logs = np.log(result["posterior"].sel(parameter=[*truth]).values / [*truth.values()])
    assert (logs.std(axis=0) < within).all()
    assert (abs(logs.mean(axis=0)) < 3.5 * logs.std(axis=0)).all()


@pytest.fixture
def random():
    return np.random.default_rng(0)


def test_a_linear_normal_model_gets_its_exact_posterior(random):
    slopes, truth, cells = np.array([[4, 0, 3, 1.0], [0, 2, 3, -1]]), np.array([0.4, 0.6]), 100
    observed = truth @ slopes + random.normal(0, cells**-0.5, 4)
    rows = np.column_stack([np.arange(4), np.full(4, cells), np.zeros(4), observed, np.ones(4)])
    data = Means(Data("means", ("X",), (), rows), np.zeros(1), noisy=False, locked=True)
    data.covariances = lambda of_a_cell: [of_a_cell / cells]
    region = Region(data, random.random((2000, 2)))
    for _ in range(4):
        points = region.design
        region.learn(points, (points @ slopes)[:, None] + random.standard_normal((2000, 4, 4)))
        region.move(2000, random)
    draws, exact = region.posterior(2000, random), np.linalg.inv(cells * slopes @ slopes.T)
    best, deviations = np.linalg.lstsq(slopes.T, observed)[0], np.sqrt(np.diag(exact))
    assert (abs(draws.mean(axis=0) - best) < 0.3 * deviations).all()
    assert draws.std(axis=0) == pytest.approx(deviations, rel=0.15)


def test_cells_are_called_unlike_the_data_only_if_they_are(random):
    def is_unlike(mean):
        rows = np.column_stack([np.zeros((200, 3)), random.poisson(10, 200)])
        data = Snapshots(Data("snapshots", ("X",), (), rows), np.ones(1), True, True)
        return bool(if_unlike_data(data.of(random.poisson(mean, (500, 1, 1)), None), data))

    assert not any(is_unlike(10) for _ in range(50))
    assert all(is_unlike(13) for _ in range(10))


@pytest.mark.slow
def test_intervals_hold_the_truth_and_the_right_circuit_is_not_refused():
    scores = []
    for kind in known_cells.PROBLEMS:
        for number in range(10):
            truth, arguments = known_cells.drawn_problem(kind, number)
            result = fit(**arguments, seed=number)
            assert not re.search("not fit|unlike the data|settled", notes(result))
            scores += [*(result["posterior"] < [*truth.values()]).mean("draw").values]
    ends = abs(np.array(scores) - 0.5)
    assert (ends < 0.475).mean() > 0.85
    assert 0.3 < (ends < 0.25).mean() < 0.75  # nor are they too wide


@pytest.mark.slow
def test_snapshots_give_the_exact_maximum_likelihood(random):
    data = known_cells.snapshots({"k_on": 0.6, "k_off": 1.5, "k": 30}, random, 2000)
    result = fit(TWO_STATE, data, "all", t_end=12, simulations=None)
    exact = known_cells.two_state_maximum_likelihood(data["M"].to_numpy())
    assert (abs(result["median"] - exact) < result["posterior"].std("draw")).all()
    assert_finds(result, dict(zip(TWO_STATE["parameters"], exact, strict=True)), 0.2)


@pytest.mark.slow
def test_traces_of_hes1_give_its_delay(random):
    data, keys = known_cells.hes1_traces(25, random), {"observe": "P", "scale": "unknown"}
    result = fit(ROOT / "examples/hes1.yaml", data, ["tau", "K"], noise="10%", **keys)
    assert_finds(result, {"tau": 25, "K": 100, "scale": 3.7}, 0.15)
    assert result["median"].sel(parameter="tau") == pytest.approx(25, rel=0.1)


@pytest.mark.slow
def test_a_published_problem_is_recovered():
    folder = outside("data/recovery/three_stage")
    result = fit(*(folder / name for name in ("circuit.yaml", "means.csv", "parameters.csv")))
    truth = pd.read_csv(folder / "parameters.csv", index_col=0)["true"]
    assert_finds(result, truth.to_dict(), 0.25)


@pytest.mark.slow
def test_what_the_data_leave_open_is_named(random):
    data = known_cells.means(TRUTH, random)
    values = {"a": 2, "b": 5, "g": 1, "idle": 1}

    def fit_of(rate, parameters):
        reactions = ("-> X", "k", rate), ("X ->", "k", "g")
        return fit(circuit({"X": 0}, *reactions, parameters=values), data, parameters)

    result = fit_of("a * b", "all")
    assert "leave a, b, idle undetermined" in notes(result)
    assert "a and b are known only as their product" in notes(result)
    assert_finds(result, {"g": 1}, 0.1)
    assert "a and b are known only as their ratio" in notes(fit_of("a / b", ["a", "b"]))
    assert "push a against the upper bound" in notes(fit_of("a", {"a": [1, 9.9], "g": None}))
    result = fit_of("3 * (a + 1 / a)", ["a", "g"])  # 3 and a third do equally well
    assert "more than one answer for a" in notes(result)
    assert 0.2 < (result["posterior"].sel(parameter="a") > 1).mean() < 0.8
    assert notes(fit_of("a", ["a", "g"])) == ""


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["means", "snapshots", "traces"])
def test_a_wrong_circuit_gets_no_posterior(kind, random):
    data, keys = {
        "means": (known_cells.means(TRUTH, random), {"params": {"g": 2}}),
        "snapshots": (
            known_cells.snapshots({"k_on": 1, "k_off": 3, "k": 20}, random),
            {"t_end": 9},
        ),
        "traces": (known_cells.traces(TRUTH | {"scale": 3, "noise": 1}, random), {}),
    }[kind]
    result = fit(BIRTH_DEATH, data, ["k"], observe="X", simulations=10_000, **keys)
    assert result["misfit"] > 3 and "does not fit" in notes(result)
    assert result["posterior"].isnull().all() and result["value"].notnull().all()


@pytest.mark.slow
def test_cells_that_explode_or_have_not_settled_are_told_of(random):
    reactions = ("-> X", "k", 10), ("X ->", "k", 1.5), ("X -> 2 X", "k", "r")
    growing = circuit({"X": 0}, *reactions, parameters={"r": 1})
    data = pd.DataFrame({"X": random.negative_binomial(20, 2 / 3, 300)})  # its steady state
    assert_finds(fit(growing, data, ["r"], settle=12, simulations=10_000), {"r": 0.5}, 0.1)
    with pytest.raises(hpcevo.HpcevoError, match="fit.events=1000 steps"):
        fit(growing, data, {"r": [5, 50]}, settle=12, events=1000, simulations=10_000)
    data = pd.DataFrame({"X": random.poisson(10, 300)})
    assert "not settled" in notes(fit(BIRTH_DEATH, data, ["k"], settle=1, simulations=10_000))


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["ode", "langevin"])
def test_the_other_solvers_fit_a_forced_gene_with_an_offset(solver, random):
    times = np.array([0.5, 1, 1.5, 2, 2.25, 2.5, 3, 4, 6])
    mean = 1000 * (-np.expm1(-times) + 2 * -np.expm1(-(times - 2).clip(0)))
    cells = 300 + random.poisson(mean, (50, len(times)))
    data = pd.DataFrame({"time": times, "X": cells.mean(0), "X_sd": cells.std(0, ddof=1)})
    keys = {"forcing": {"k": "k * (1 + 2 * (t >= 2))"}, "offset": "unknown", "cells": 50}
    result = fit(BIRTH_DEATH, data, {"k": [1, 1e4], "g": None}, solver=solver, **keys)
    assert_finds(result, {"k": 1000, "g": 1, "offset": 300}, 0.05)


@pytest.mark.slow
def test_conditions_and_a_spread_are_fitted_together(random):
    def counts(g):
        own = 30 * random.lognormal(-np.log(1.09) / 2, np.sqrt(np.log(1.09)), 400)
        return random.poisson(own / g)

    data = pd.DataFrame(
        {"condition": np.repeat(["fast", "slow"], 400), "X": np.r_[counts(3), counts(1)]}
    )
    conditions = {"slow": {"g": 1}, "fast": {"g": 3}}
    result = fit(BIRTH_DEATH, data, ["k", "spread.k"], conditions=conditions, settle=8)
    assert_finds(result, {"k": 30, "spread.k": 0.3}, 0.08)
    assert result["predicted"].mean("predicted_cell").values.ravel() == pytest.approx([30, 10], 0.1)
    assert [ax.get_title("left") for ax in hpcevo.plot(result).axes] == ["slow", "fast"]


@pytest.mark.slow
def test_snapshots_of_dividing_cells_are_of_all_ages(random):
    ages = random.random(1000)  # in cycles. The count is Poisson, at k T / ln 2 a volume
    data = pd.DataFrame({"X": random.poisson(20 * 2**ages / np.log(2)) / 2**ages})
    stable = circuit({"X": 0}, ("-> X", "k", "k"), parameters={"k": 1})
    result = fit(stable, data, ["k"], division={"period": 2}, settle=24, simulations=10_000)
    assert_finds(result, {"k": 10}, 0.02)
    assert notes(result) == ""


@pytest.mark.slow
@pytest.mark.parametrize("settle", [None, 0])
def test_traces_may_have_their_own_times_and_the_circuits_start(settle, random):
    rows = []
    for cell in range(20):
        times, start = np.sort(random.uniform(0, 8, 30)), 0 if settle == 0 else random.poisson(10)
        counts = known_cells.birth_death(10, 1, times, 1, random, start)[0]
        rows += zip([cell] * 30, times, counts, strict=True)
    data = pd.DataFrame(rows, columns=["cell", "time", "X"])
    assert_finds(fit(BIRTH_DEATH, data, "all", settle=settle, simulations=10_000), TRUTH, 0.25)
