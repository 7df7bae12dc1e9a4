"""fitness=period and fitness=entrainment, on paths and circuits whose answer is known."""

import numpy as np
import pytest
import xarray as xr
from support import circuit

import hpcevo
from hpcevo.fitness import fitness_for
from hpcevo.fitness.assay import Assay
from hpcevo.fitness.base import Paths

ASSAY = Assay("X", t_end=960, dt=0.75, options={"target_frequency": 1 / 24})
T = ASSAY.times


def scored(*paths):
    return fitness_for("period").score(Paths({"X": np.array(paths)}, {}, "X", ASSAY))


def wave(period):
    return np.sin(2 * np.pi * T / period)


def test_the_period_is_finer_than_any_bin_for_any_shape_and_size():
    random = np.random.default_rng(1)
    periods = random.uniform(15, 40, 50)
    paths = [10 ** random.uniform(-12, 6) * np.exp(random.uniform(0, 2) * wave(p)) for p in periods]
    assert scored(*paths)["period"] == pytest.approx(periods, rel=3e-4)


def test_the_period_has_a_slope_from_afar_and_up_to_the_target():
    for periods in ([6, 12, 20, 23.95, 23.99, 24], [100, 48, 30, 24.05, 24.01, 24]):
        fitness = scored(*map(wave, periods))["fitness"]
        assert (np.diff(fitness) > 0).all()
        assert fitness[-1] == pytest.approx(1, abs=1e-3)


def test_only_a_lasting_regular_rhythm_has_a_period_worth_having():
    noise = np.random.default_rng(2).standard_normal(len(T))
    bad = wave(24) * np.exp(-T / 300), wave(24) * (T < 700), noise, T, 0 * T, 1 + 1e-9 * wave(24)
    assert scored(*bad)["fitness"].max() < 0.1
    assert scored(wave(24) + 0.15 * noise)["fitness"] > 0.9


@pytest.mark.parametrize(
    "path",
    [
        wave(24) + T / 20,
        wave(24) + np.exp(T / 250),
        wave(24) + 40 * np.sqrt(T),
        (2 + wave(24)) * (1 + T / 100),
        wave(12) + 0.3 * np.cos(2 * np.pi * T / 24 + 0.4),
        wave(24) + 1.5 * (T / 24 * 6.6 % 1),
    ],
    ids=["ramp", "exponential", "root", "growing", "two peaks", "divisions"],
)
def test_a_baseline_or_a_second_peak_leaves_the_period(path):
    result = scored(path)
    assert result["period"] == pytest.approx(24, rel=2e-3)
    assert result["fitness"] > 0.9


def test_the_fitness_and_rhythm_agree():
    random, paths = np.random.default_rng(3), []
    for jitter, noise, slope in random.random((60, 3)) ** 2:
        ends = np.cumsum(24 * np.exp(0.15 * jitter * random.normal(size=60))) - 50
        cycles = np.sin(2 * np.pi * np.interp(T, ends, np.arange(60)))
        paths.append(cycles + slope * T / 30 + 0.5 * noise * random.normal(size=len(T)))
    paths += [*random.normal(size=(5, len(T))), *random.normal(size=(5, len(T))).cumsum(axis=1)]
    traces = xr.DataArray(paths, {"time": T}, ("cell", "time"))[:, ASSAY.discarded :]
    period = hpcevo.rhythm(traces)["period"].values
    assert np.isfinite(period).tolist() == [True] * 60 + [False] * 10
    np.testing.assert_allclose(scored(*paths)["period"], period, rtol=0.01)


def test_the_best_period_is_never_lost_unless_asked():
    def best(**more):
        run = hpcevo.evolve(
            "repressilator",
            ["r0"],
            params={"r0": 4},
            fitness="period",
            target_period=3.6,
            solver="ode",
            t_end=100,
            cells=4,
            selected_fraction=0.5,
            generations=15,
            **more,
        )
        return run["fitness"].max("cell").values[0]

    assert (np.diff(best()) >= 0).all()
    assert (np.diff(best(elite=False, sigma=0.2)) < 0).any()


def entrained(period, coupling, growth=1.0, **assay):
    """A Stuart-Landau oscillator, pushed by a cosine that peaks at dawn."""
    model = circuit(
        {"x": 1, "y": 0},
        parameters={"w": 2 * np.pi / 24, "c": 0, "g": 1, "light": 0},
        rate_rules={
            "x": "0.2 * (g - x^2 - y^2) * x - w * y + c * light",
            "y": "0.2 * (g - x^2 - y^2) * y + w * x",
        },
    )
    cells = {"w": 2 * np.pi / np.array(period), "c": coupling, "g": growth}
    settings = {"species": "x", "t_end": 960, "dt": 0.75, "target_period": 24} | assay
    forcing = {"light": "cos(2 * pi * t / 24)"}
    return hpcevo.evaluate(
        model, cells, solver="ode", fitness="entrainment", forcing=forcing, **settings
    ).isel(replicate=0)


def test_entrainment_needs_a_clock_that_follows_the_light():
    locked, blind, driven, drifting = entrained(
        [24, 24, 24, 20], [0.04, 0, 0.04, 0.04], [1, 1, -0.2, 1]
    )["fitness"].values
    assert locked > 0.95
    assert max(blind, driven) < 1e-3
    assert drifting < 0.1


def test_the_phase_is_that_of_adlers_equation_and_may_be_asked_for():
    periods = np.array([23.3, 24, 24.7])
    lead = np.arcsin(2 * np.pi * (1 / periods - 1 / 24) / (0.04 / 2)) * 24 / (2 * np.pi)
    result = entrained(periods, 0.04, target_phase=0)
    assert (result["phase"].values + 12) % 24 - 12 == pytest.approx(-lead, abs=0.2)
    assert result["free_period"].values == pytest.approx(periods, rel=1e-3)
    assert result["fitness"].values.argmax() == 1
    assert entrained(periods, 0.04, target_phase=2)["fitness"].values.argmax() == 2


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "needs a forcing"),
        ({"target_period": 5}, "Leave the target out"),
        ({"target_phase": 5}, "from 0 to 4"),
        ({"t_end": 20}, "at least 40.*assay.calibrate"),
    ],
)
def test_entrainment_refuses_what_it_cannot_score(settings, message):
    forcing = {"r0": {"period": 4, "length": 2, "factor": 2}} if settings else None
    with pytest.raises(hpcevo.HpcevoError, match=message):
        hpcevo.evaluate("repressilator", fitness="entrainment", forcing=forcing, **settings)
