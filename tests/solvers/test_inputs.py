"""Rates that read the time: no solver may miss a change, whatever dt is."""

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad
from support import circuit

import hpcevo

# Each pulse lies at `at` and is about `w` wide, with its area over w.
PULSES = {
    "t >= at and t < at + w": 1,
    "floor((t - at) / 100 + 1) - floor((t - at - w) / 100 + 1)": 1,
    "exp(-((t - at) / w)^2)": np.sqrt(np.pi),
    "max(0, 1 - abs(t - at) / w)": 1,
    "1 / (1 + ((t - at) / w)^2)^2": np.pi / 2,
    "tanh((t - at) / w) - tanh((t - at) / w - 1)": 2,
    "1 / (1 + exp((at - t) / w)) / (1 + exp((t - at) / w))": 1,
    "t > Z and t < Z + w": 1,
}
AT, WIDTH = np.array([30, 30.1, 30.4, 7.77]), np.array([0.25, 1e-3, 1e-2, 1e-5])


@pytest.mark.parametrize(
    ("solver", "fast", "tolerance"),
    [
        ("ode", 1, 1e-5),
        ("langevin", 1, 0.01),
        pytest.param("ode", 1e6, 1e-5, marks=pytest.mark.slow),
    ],
)
def test_no_pulse_is_stepped_over(solver, fast, tolerance):
    """Each has a time of its own, so that none finds another."""
    for texts in (list(PULSES)[:-1], list(PULSES)[-1:]):
        shifted = [text.replace("at", f"(at + {1.1 * i})") for i, text in enumerate(texts)]
        model = circuit(
            {f"M{i}": 0 for i in range(len(texts))} | {"Z": "at", "A": 1, "B": 0},
            *((f"-> M{i}", "rate", f"({text}) / w") for i, text in enumerate(shifted)),
            ("A -> B", "k", "fast"),
            ("B -> A", "k", "fast"),
            parameters={"at": 1, "w": 1, "fast": fast},
        )
        for dt in (50, 1):
            paths = hpcevo.simulate(
                model, {"at": AT, "w": WIDTH}, solver=solver, t_end=50, dt=dt, omega=1e9
            )
            for i, text in enumerate(texts):
                found = paths[f"M{i}"].values[:, 0, -1]
                np.testing.assert_allclose(found, PULSES[text], rtol=tolerance, err_msg=text)


@pytest.mark.parametrize(("solver", "tolerance"), [("ode", 1e-5), ("langevin", 0.01)])
def test_a_train_of_smooth_flashes_and_a_ramp(solver, tolerance):
    model = circuit(
        {"X": 0, "Y": 0}, ("-> X", "rate", "sin(pi * t / 24)^2000"), ("-> Y", "rate", "t^2")
    )
    last = hpcevo.simulate(model, solver=solver, t_end=240, dt=120, omega=1e9).isel(time=-1)
    flash = quad(lambda t: np.sin(np.pi * t / 24) ** 2000, 10, 14)[0]
    assert (last["X"].item(), last["Y"].item()) == pytest.approx(
        (10 * flash, 240**3 / 3), tolerance
    )


def assert_distribution(sample, law):
    """By chi-square, with the tails pooled."""
    assert np.isfinite(sample).all()
    low, high = law.ppf([0.002, 0.998]).astype(int)
    counts = np.bincount(
        np.rint(sample).astype(int).clip(low, high) - low, minlength=high - low + 1
    )
    shares = np.diff([0, *law.cdf(np.arange(low, high)), 1])
    assert stats.chisquare(counts, len(sample) * shares).pvalue > 1e-3


LIGHTS = {
    "smooth": ("1 + sin(2 * pi * t / 24)", lambda t: 1 + np.sin(2 * np.pi * t / 24), ()),
    "square": ("2 * (t % 24 < 12)", lambda t: 2.0 * (t < 12), (12,)),
    "flash": (
        "900 * (t % 24 > 17 and t % 24 < 17.024)",
        lambda t: 900.0 * (17 < t < 17.024),
        (17, 17.024),
    ),
    "soft flash": (
        "900 * exp(-((t % 24 - 17) / 0.012)^2)",
        lambda t: 900 * np.exp(-(((t - 17) / 0.012) ** 2)),
        (16.9, 17.1),
    ),
}


@pytest.mark.parametrize("light", LIGHTS)
def test_exact_birth_and_death_under_light_is_poisson(light):
    """One sample a period. The first flash comes while nothing else can fire."""
    text, rate, breaks = LIGHTS[light]
    gene = circuit({"X": 0}, ("-> X", "rate", text), ("X ->", "k", 0.1))
    paths = hpcevo.simulate(gene, omega=1, t_end=48, dt=24, replicates=40_000)["X"].values[0]
    day = quad(lambda t: rate(t) * np.exp(-0.1 * (24 - t)), 0, 24, points=breaks or None)[0]
    assert_distribution(paths[:, 1], stats.poisson(day))
    assert_distribution(paths[:, 2], stats.poisson(day * (1 + np.exp(-2.4))))


@pytest.mark.parametrize("light", ["smooth", "square", "flash"])
def test_exact_decay_at_a_forced_rate_is_binomial(light):
    text, rate, breaks = LIGHTS[light]
    decay = circuit({"X": 30}, ("X ->", "k", f"0.03 * ({text})"))
    paths = hpcevo.simulate(decay, omega=1, t_end=24, dt=24, replicates=40_000)["X"].values[0]
    survival = np.exp(-0.03 * quad(rate, 0, 24, points=breaks or None)[0])
    assert_distribution(paths[:, 1], stats.binom(30, survival))


def test_exact_rates_that_mix_the_time_with_the_state():
    """One molecule decays at a rate that it and the time decide together."""
    laws = {"A": "A / (A + 1.5 + sin(t))", "B": "0.5 if t > 2 * B else 0"}
    model = circuit(dict.fromkeys(laws, 1), *((f"{n} ->", "rate", law) for n, law in laws.items()))
    last = hpcevo.simulate(model, omega=1, t_end=4, dt=4, replicates=40_000).isel(cell=0, time=-1)
    hazards = {"A": quad(lambda t: 1 / (2.5 + np.sin(t)), 0, 4)[0], "B": 1}
    for name, hazard in hazards.items():
        assert stats.binomtest(int(last[name].sum()), 40_000, np.exp(-hazard)).pvalue > 1e-3


def test_a_rate_that_the_time_makes_negative_fails_an_exact_cell():
    model = circuit({"X": 0}, ("-> X", "rate", "a + sin(t)"), parameters={"a": 1})
    with pytest.warns(UserWarning, match="'-> X' is negative"):
        paths = hpcevo.simulate(model, {"a": [1, 0.5]}, omega=100, t_end=20, dt=20)
    assert paths["status"].values.ravel().tolist() == [0, 1]


@pytest.mark.parametrize(("law", "place"), [("1 / (t - 2.5)^2", "2.5"), ("X * tan(t)^2", "1.5708")])
def test_a_rate_with_no_bound_is_refused_before_any_work(law, place):
    model = circuit({"X": 1}, ("-> X", "rate", law))
    with pytest.raises(ValueError, match=f"'-> X' has no bound near t = {place}"):
        hpcevo.simulate(model, omega=1, t_end=10, dt=1)
    assert not hpcevo.simulate(model, omega=10, t_end=1, dt=1)["status"].any()
