"""Random draws in events, and division, against SciPy's distributions and exact results."""

import math

import numpy as np
import pytest
from scipy import stats
from support import circuit

import hpcevo

DRAWS = {
    "binomial(9, 0.3)": stats.binom(9, 0.3),
    "binomial(5000, p)": stats.binom(5000, 0.02),
    "poisson(3)": stats.poisson(3),
    "poisson(40)": stats.poisson(40),
    "normal(2, 3)": stats.norm(2, 3),
    "normal(0, 1) - normal(0, 1)": stats.norm(0, math.sqrt(2)),
    "lognormal(1, 0.5)": stats.lognorm(0.5, scale=math.e),
    "uniform(-1, 4)": stats.uniform(-1, 5),
    "exponential(4)": stats.expon(scale=0.25),
    "gamma(0.4, 2)": stats.gamma(0.4, scale=2),
    "poisson(gamma(3, 5))": stats.nbinom(3, 1 / 6),
}
NAMES = [f"d{index}" for index in range(len(DRAWS))]
DRAWING = circuit(
    {"X": 2},
    parameters=dict.fromkeys(NAMES, 0) | {"p": 0.02},
    events=[{"when": "t >= 1", "set": dict(zip(NAMES, DRAWS, strict=True), X="binomial(X, 0.25)")}],
    assay={"t_end": 2, "dt": 2, "omega": 50},
)
BIRTHS = circuit({"X": 0}, ("-> X", "k", "k"), parameters={"k": 4})
LONG = {"t_end": 61.5, "dt": 0.75, "omega": 1}


def assert_follows(sample, exact):
    edges = np.unique(exact.ppf(np.linspace(0.02, 0.98, 25)))
    counts = np.bincount(np.searchsorted(edges + 1e-9, sample), minlength=len(edges) + 1)
    expected = np.diff(exact.cdf(edges), prepend=0, append=1) * len(sample)
    assert stats.chisquare(counts, expected).pvalue > 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["ssa", "langevin"])
def test_each_draw_has_its_distribution_whatever_the_batch(solver):
    run = hpcevo.simulate(DRAWING, solver=solver, replicates=20_000).isel(cell=0, time=-1)
    for name, exact in zip(NAMES, DRAWS.values(), strict=True):
        assert_follows(run[name].values, exact)
    assert_follows(50 * run["X"].values, stats.binom(100, 0.25))
    assert (
        hpcevo.simulate(DRAWING, solver=solver)
        .isel(cell=0, time=-1)
        .equals(run.isel(replicate=[0]))
    )


def test_the_ode_takes_the_means():
    run = hpcevo.simulate(DRAWING, solver="ode").isel(time=-1)
    means = [0.5, *(exact.mean() for exact in DRAWS.values())]
    assert [run[name].item() for name in ("X", *NAMES)] == pytest.approx(means)


def test_a_delayed_event_draws_once_for_each_trigger():
    event = {"when": "t % 1 > 0.5", "delay": 2.2, "values_at_trigger": True}
    late = circuit({"X": 0}, parameters={"d": 0}, events=[event | {"set": {"d": "poisson(3)"}}])
    drawn = hpcevo.simulate(late, t_end=4, dt=1, omega=1, replicates=4000)["d"].values[0]
    assert_follows(drawn[:, 3] + drawn[:, 4], stats.poisson(6))


def test_draws_go_to_sbml_and_back(tmp_path):
    back = hpcevo.load_circuit(hpcevo.save_circuit(DRAWING, tmp_path / "draws.xml"))
    assert "distrib:required" in (tmp_path / "draws.xml").read_text()
    sets = back.events[0].document()["set"]
    assert [sets[name] for name in NAMES] == list(DRAWS)
    assert sets["X"].replace("omega_", "omega") == "binomial(X * omega, 0.25) / omega"


@pytest.mark.parametrize(
    ("sections", "keys", "message"),
    [
        ({"events": [{"when": "t > 1", "set": {"X": "binomial(X, 1.5)"}}]}, {}, "from 0 to 1"),
        (
            {"events": [{"when": "t > 1", "set": {"X": "poisson(k)"}}]},
            {"params": {"k": -1}},
            "mean",
        ),
        ({"definitions": {"a": "normal(0, 1)"}}, {}, "only in an event's 'set'"),
        ({}, {"division": {"cv": 0.1}}, "needs a period"),
        ({}, {"division": {"period": 0}}, "division.period must be more than 0"),
        ({}, {"division": {"period": 1, "keep": ["Y"]}}, "species in division.keep 'Y'"),
    ],
)
def test_bad_input(sections, keys, message):
    with pytest.raises(hpcevo.HpcevoError, match=message):
        hpcevo.simulate({"species": {"X": 1}, "parameters": {"k": 1}, **sections}, **keys, **LONG)


def test_the_count_in_dividing_cells_is_poisson_at_every_age():
    run = hpcevo.simulate(BIRTHS, division={"period": 3}, replicates=20_000, **LONG).isel(cell=0)
    for sample in range(-4, 0):
        volume = 2 ** (run["time"][sample].item() % 3 / 3)
        np.testing.assert_allclose(run["volume"][:, sample], volume)
        assert_follows(
            volume * run["X"].values[:, sample], stats.poisson(volume * 12 / math.log(2))
        )
    ode = hpcevo.simulate(BIRTHS, division={"period": 3}, solver="ode", **LONG)
    assert ode["X"][0, 0, -1] == pytest.approx(12 / math.log(2), rel=1e-5)


@pytest.mark.slow
def test_langevin_has_the_same_mean_and_variance():
    keys = {"params": {"k": 1000 * math.log(2) / 3}, "solver": "langevin", "replicates": 20_000}
    run = hpcevo.simulate(BIRTHS, division={"period": 3}, **keys, **LONG).isel(time=slice(-4, None))
    np.testing.assert_allclose(run["X"].mean("replicate"), 1000, rtol=0.002)
    np.testing.assert_allclose((run["X"] * run["volume"] ** 0.5).var("replicate"), 1000, rtol=0.05)


@pytest.mark.slow
def test_cycles_are_log_normal_and_what_is_kept_is_not_shared_out():
    gene = circuit({"G": 1, "M": 0}, ("G -> G + M", "k", 1))
    division = {"period": 2, "cv": 0.3, "keep": ["G"]}
    run = hpcevo.simulate(gene, division=division, replicates=2000, t_end=20, dt=0.02, omega=1)
    np.testing.assert_allclose(run["G"] * run["volume"], 1)
    births = [np.flatnonzero(np.diff(volume) < 0)[:3] for volume in run["volume"].values[0]]
    lengths = np.diff(births, prepend=-0.5) * 0.02
    np.testing.assert_allclose(lengths.mean(axis=0), 2, rtol=0.025)
    np.testing.assert_allclose(lengths.std(axis=0), 0.6, rtol=0.08)
    with pytest.warns(UserWarning, match="No reaction renews the total of G"):
        hpcevo.simulate(gene, division={"period": 2}, solver="ode", **LONG)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["ssa", "langevin"])
@pytest.mark.parametrize("loss", ["X / (1 + X)", "0.3 * delay(X, 0.7)"])
def test_with_many_molecules_any_law_and_event_is_only_diluted(solver, loss):
    model = circuit(
        {"X": 1, "D": 0},
        ("-> X", "rate", "2 / (1 + D^2)"),
        ("2 X -> D", "k", 0.5),
        ("X ->", "rate", loss),
        definitions={"total": "X + 2 * D"},
        events=[{"when": "t >= 4.2", "set": {"X": "binomial(X, 0.5) + 1"}}],
    )
    keys = {"division": {"period": 1.7}, "t_end": 8, "dt": 0.4, "initial": {"D": 0.5}}
    noisy = hpcevo.simulate(model, solver=solver, omega=20_000, replicates=16, **keys)
    ode = hpcevo.simulate(model, solver="ode", **keys)
    for name in ("X", "D", "total"):
        np.testing.assert_allclose(noisy[name].mean("replicate"), ode[name][:, 0], rtol=0.01)
