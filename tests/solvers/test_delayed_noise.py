"""Delays under the noisy solvers, against exact distributions and a plain delayed SSA."""

import math
from functools import cache

import numpy as np
import pytest
from delay_references import one_exact_cell
from scipy import stats
from support import ROOT, circuit

import hpcevo
from hpcevo.circuits.document import from_document
from hpcevo.kernels.status import Status

pytestmark = pytest.mark.filterwarnings("ignore:The Langevin")
HES1 = ROOT / "examples" / "hes1.yaml"
RUNS = 20_000


def delayed(species, *reactions, **sections):
    """Reactions are (equation, "k" or "rate", law, delay)."""
    listed = [{"equation": e, kind: law, "delay": delay} for e, kind, law, delay in reactions]
    return from_document({"species": species, "reactions": listed, **sections})


# Z counts what has fired, so what is under way is Z - X - Y.
BELT = delayed(
    {"W": 0, "X": 0, "Y": 0, "Z": 0},
    ("-> W", "k", 3, "tau"),
    ("W ->", "k", 0.5, 0),
    ("-> X + Z", "k", 3, 0),
    ("X -> Y", "k", 2, "tau"),
    parameters={"tau": 1.3},
)


def counts(model, solver, omega, params=None, **settings):
    paths = hpcevo.simulate(model, params, solver=solver, omega=omega, seed=1, **settings)
    assert not paths["status"].any()
    return paths.drop_vars(["status", "solver"]) * omega


def assert_poisson(sample, mean):
    edges = np.unique(stats.poisson.ppf(np.linspace(0.02, 0.98, 25), mean))
    shares = np.diff([0, *stats.poisson.cdf(edges, mean), 1])
    found = np.bincount(np.searchsorted(edges, np.round(sample)), minlength=len(shares))
    assert stats.chisquare(found, shares * len(sample)).pvalue > 1e-4


def assert_moments(sample, mean, variance, bias=0.0):
    """Within four standard errors, and the method's own `bias` as a share of the variance."""
    squares = (sample - sample.mean()) ** 2
    assert abs(sample.mean() - mean) < 4 * np.sqrt(variance / sample.size) + bias * mean / 10
    assert abs(squares.mean() - variance) < 4 * squares.std() / sample.size**0.5 + bias * variance


def test_what_arrives_and_what_is_under_way_are_poisson(exact_kernel):
    delays = [1.3, 0.01, 0] if exact_kernel == "lanes" else [1.3]
    paths = counts(BELT, "ssa", 2, {"tau": delays}, t_end=8, dt=1, replicates=RUNS)
    assert (paths["W"][0, :, :2] == 0).all() and (paths["Y"][0, :, :2] == 0).all()
    for cell, tau in enumerate(delays):
        for t in (2, 3, 8):
            assert_poisson(paths["W"].values[cell, :, t], 12 * (1 - math.exp(-0.5 * (t - tau))))
    under_way = (paths["Z"] - paths["X"] - paths["Y"]).values[:, :, -1]
    assert_poisson(under_way[0], 6 * 1.3)
    assert (under_way[np.equal(delays, 0)] == 0).all()


@pytest.mark.slow
def test_langevin_passes_on_the_noise_of_each_firing():
    delays = [1.3, 0.37, 0.04, 0]  # in steps of 0.1, so that each ends inside another's piece
    paths = counts(BELT, "langevin", 1000, {"tau": delays}, t_end=8, dt=0.1, replicates=RUNS)
    assert (paths["W"][0, :, :14] == 0).all()
    # The stop at 0 adds a molecule or two in the first steps, and after that nothing is made.
    early, *_, under_way = np.moveaxis((paths["Z"] - paths["X"] - paths["Y"]).values, 2, 0)[10:]
    for cell, tau in enumerate(delays):
        mean = 6000 * (1 - math.exp(-0.5 * (3 - tau)))
        assert_moments(paths["W"].values[cell, :, 30], mean, mean, bias=0.01)
        if tau:
            assert_moments(under_way[cell], 3000 * tau, 3000 * tau, bias=0.01)
    assert np.abs(under_way[-1] - early[-1]).max() < 1e-6


def assert_alike(ours, plain):
    """Each count and its change since the sample before, over (run, species, time)."""
    for view in (lambda x: x[:, :, 1:], np.diff):
        a, b = (view(np.round(x)).reshape(len(x), -1) for x in (ours, np.array(plain)))
        assert stats.ks_2samp(a, b, method="asymp").pvalue.min() > 1e-3 / a.shape[1]
        errors = np.hypot(a.std(0) / len(a) ** 0.5, b.std(0) / len(b) ** 0.5)
        assert (np.abs(a.mean(0) - b.mean(0)) <= 4.5 * errors).all()


def stacked(paths, names):
    return np.stack([paths[name].values[0] for name in names], axis=1)


@cache
def plain_hes1(reads_the_past):
    omega = 1 / 3

    def transcription(t, now, past):
        protein = (past(t - 18.5) if reads_the_past else now)["P"]
        return omega / (1 + (protein / omega / 100) ** 5)

    def bound(now):
        return omega + 1.03 * now["M"] + 0.03 * now["P"]

    reactions = [
        (transcription, {"M": 1}, 0, {}) if reads_the_past else (transcription, {}, 18.5, {"M": 1}),
        (lambda t, now, past: 0.03 * now["M"], {"M": -1}, 0, {}),
        (lambda t, now, past: now["M"], {"P": 1}, 0, {}),
        (lambda t, now, past: 0.03 * now["P"], {"P": -1}, 0, {}),
    ]
    start, times = {"M": 1, "P": 33}, range(0, 161, 32)
    return [one_exact_cell(start, reactions, times, seed, bound) for seed in range(1500)]


@pytest.mark.slow
@pytest.mark.parametrize("reader", [None, "-> M", "G -> G + M"])  # only the last needs a shadow
def test_hes1_agrees_with_a_plain_delayed_ssa(reader):
    model = reader and circuit(
        {"M": 3, "P": 100, "G": 3},
        (reader, "rate", "1 / (1 + (delay(P, 18.5) / 100)^5)"),
        ("M ->", "k", 0.03),
        ("M -> M + P", "k", 1),
        ("P ->", "k", 0.03),
    )
    paths = counts(model or HES1, "ssa", 1 / 3, t_end=160, dt=32, replicates=RUNS)
    assert_alike(stacked(paths, "MP"), plain_hes1(bool(reader)))


def lit(*events):
    return delayed(
        {"A": 5, "B": 0},
        ("-> A", "rate", "6 * (1 + sin(2 * t)) / (1 + delay(B, 0.6) / 8)", 0.35),
        ("2 A -> A + 2 B", "k", 0.1, 1.1),
        ("B ->", "k", 0.7, 0),
        events=[{"when": "t >= 2.5", "set": {"A": 1, "B": "B + 30"}}, *events],
    )


@pytest.fixture(scope="module")
def plain_lit():
    def supply(t, now, past):
        return 6 * (1 + math.sin(2 * t)) / (1 + past(t - 0.6)["B"] / 8)

    reactions = [
        (supply, {}, 0.35, {"A": 1}),
        (lambda t, now, past: 0.1 * now["A"] * (now["A"] - 1), {"A": -1}, 1.1, {"B": 2}),
        (lambda t, now, past: 0.7 * now["B"], {"B": -1}, 0, {}),
    ]
    settings = {
        "bound": lambda now: 12 + 0.1 * now["A"] ** 2 + 0.7 * now["B"],
        "jumps": {2.5: lambda now: {"A": 1 - now["A"], "B": 30}},
    }
    return [
        one_exact_cell({"A": 5, "B": 0}, reactions, range(7), n, **settings) for n in range(5000)
    ]


@pytest.mark.slow
@pytest.mark.parametrize("watching", [False, True])
@pytest.mark.parametrize("exact_kernel", ["lanes", "tables"], indirect=True)
def test_unequal_delays_light_and_an_event_agree_with_it_too(exact_kernel, watching, plain_lit):
    # This changes nothing, but a trigger on the state takes another kernel.
    events = [{"when": "delay(A, 0.2) > 5", "set": {"B": "B"}}] if watching else []
    paths = counts(lit(*events), "ssa", 1, t_end=6, dt=1, replicates=RUNS)
    assert_alike(stacked(paths, "AB"), plain_lit)


@pytest.mark.slow
def test_with_many_molecules_langevin_has_the_exact_means_and_variances():
    model = lit()
    exact, ours = (
        stacked(counts(model, solver, 100, t_end=6, dt=0.05, replicates=6000), "AB")[:, :, 40::20]
        for solver in ("ssa", "langevin")
    )
    np.testing.assert_allclose(ours.mean(0), exact.mean(0), rtol=0.005)
    np.testing.assert_allclose(ours.std(0), exact.std(0), rtol=0.06)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("solver", "exact_kernel"),
    [("ssa", "lanes"), ("ssa", "tables"), ("langevin", "lanes"), ("ode", "lanes")],
    indirect=["exact_kernel"],
)
def test_a_past_value_is_the_paths_own_and_can_trigger_an_event(solver, exact_kernel):
    model = circuit(
        {"X": 2},
        ("-> X", "k", 2),
        ("X ->", "k", 0.1),
        parameters={"tau": 1, "first": 0, "second": 0},
        definitions={"then": "delay(X, tau)"},
        events=[
            {"when": "t >= 0.5", "set": {"X": "X + 1"}},
            {"when": "X > 6.05 and first == 0", "set": {"first": "t"}},
            {"when": "then > 6.05 and second == 0", "set": {"second": "t"}},
        ],
    )
    paths = counts(model, solver, 100, {"tau": [0.7, 0]}, t_end=6, dt=0.1, replicates=20) / 100
    x, then = paths["X"].values, paths["then"].values
    np.testing.assert_allclose(then[0, :, 7:], x[0, :, :-7], rtol=1e-6)
    np.testing.assert_allclose(then[0, :, :7], 2, rtol=1e-12)
    np.testing.assert_allclose(then[1], x[1], rtol=1e-12)
    waited = (paths["second"] - paths["first"]).values[:, :, -1]
    np.testing.assert_allclose(
        waited - [[0.7], [0]], 0, atol=0.01 if solver == "langevin" else 1e-6
    )


@pytest.mark.slow
def test_a_cell_with_too_much_under_way_fails_and_says_so():
    with pytest.warns(UserWarning, match="1 queue full"):
        paths = hpcevo.simulate(BELT, {"tau": [2, 0.1]}, omega=1e6, t_end=2, dt=1)
    assert paths["status"].values.ravel().tolist() == [Status.QUEUE_FULL, Status.SUCCESS]
