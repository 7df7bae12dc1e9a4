"""Periods and amplitudes of paths whose own are known."""

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import solve_ivp
from scipy.signal import lfilter

import hpcevo
from hpcevo.analysis.rhythm import of_path

SHAPES = {
    "sine": lambda angle: np.sin(angle),
    "spike": lambda angle: np.exp(60 * np.cos(angle) - 60),
    "two peaks": lambda angle: np.cos(2 * angle) + 0.3 * np.cos(angle + 0.4),
    "nearly equal peaks": lambda angle: np.cos(2 * angle) + 0.05 * np.cos(angle + 0.4),
    "burst": lambda angle: np.maximum(np.sin(angle), 0) ** 2 * np.sin(9 * angle),
}


def rhythm(paths, dt=1):
    paths = xr.DataArray(np.asarray(paths))
    paths = paths.rename({paths.dims[-1]: "time"})
    return hpcevo.rhythm(paths.assign_coords(time=dt * np.arange(paths.shape[-1])))


def amplitude_of(shape):
    return np.ptp(SHAPES[shape](np.linspace(0, 2 * np.pi, 10_000))) / 2


def angles(random, periods, samples):
    return 2 * np.pi * (np.arange(samples) / periods[:, None] + random.random((len(periods), 1)))


@pytest.mark.parametrize("shape", SHAPES)
def test_clean_paths_in_any_units(shape):
    random = np.random.default_rng(0)
    periods, units = random.uniform(150, 450, 20), 10 ** random.uniform(-24, 24, 20)
    dt = 10 ** random.uniform(-6, 6)
    seen = rhythm(units[:, None] * (3 + SHAPES[shape](angles(random, periods, 2000))), dt)
    np.testing.assert_allclose(seen.period, periods * dt, rtol=1e-5)
    np.testing.assert_allclose(seen.amplitude, units * amplitude_of(shape), rtol=0.02)
    assert (seen.period_cv < 1e-3).all()
    assert (abs(seen.cycles - 2000 / periods) < 1.5).all()


def test_damping_and_a_trend_leave_the_period():
    random = np.random.default_rng(1)
    periods = random.uniform(20, 60, 30)
    angle = angles(random, periods, 1000)
    damped = 2 + np.exp(-random.uniform(0, 0.2, (30, 1)) * angle) * np.sin(angle)
    np.testing.assert_allclose(rhythm(damped, 1).period, periods, rtol=1e-4)
    rising = rhythm(np.sin(angle) + angle, 1)
    np.testing.assert_allclose(rising.period, periods, rtol=1e-4)
    np.testing.assert_allclose(rising.amplitude, 1, rtol=0.02)


def test_the_oregonator_however_coarsely_it_is_sampled():
    def slopes(t, state):
        x, y, z = state
        return 77.27 * (y + x * (1 - 8.375e-6 * x - y)), (z - (1 + x) * y) / 77.27, 0.161 * (x - z)

    path = solve_ivp(slopes, (0, 3700), [1, 2, 3], "LSODA", dense_output=True, rtol=1e-7).sol
    half_ranges = np.ptp(path(np.arange(600, 950, 0.01)), axis=1) / 2
    np.testing.assert_allclose(
        rhythm(path(np.arange(600, 3700, 0.1)), 0.1).amplitude, half_ranges, rtol=0.01
    )
    for dt in (0.1, 1, 2, 5, 10):
        seen = rhythm(path(np.arange(600, 3700, dt)), dt)
        np.testing.assert_allclose(seen.period, 302.858, rtol=1e-3)


@pytest.mark.parametrize("shape", ["sine", "spike", "two peaks"])
def test_noisy_paths(shape):
    random = np.random.default_rng(2)
    for jitter in (0, 0.04, 0.08):
        ends = np.cumsum(64 * (1 + jitter * random.normal(size=(20, 60))), axis=1) - 100
        cycles = np.array([np.interp(np.arange(2560), row, np.arange(60)) for row in ends])
        noise = 0.2 * amplitude_of(shape) * random.normal(size=cycles.shape)
        seen = rhythm(SHAPES[shape](2 * np.pi * cycles) + noise, 1)
        np.testing.assert_allclose(seen.period, 2559 / np.ptp(cycles, axis=1), rtol=1e-3 + jitter)
        np.testing.assert_allclose(seen.amplitude, amplitude_of(shape), rtol=0.1)
        assert seen.period_cv.mean() == pytest.approx(jitter, abs=0.025)


@pytest.mark.slow
def test_noise_alone_has_no_period():
    random, paths = np.random.default_rng(3), []
    for mean, survival in [(0.02, 0.8), (1, 0.97), (100, 0.1), (100, 0.9), (1000, 0.99)]:
        counts = [random.poisson(mean, 100)]  # a birth-death process, sampled exactly
        for _ in range(600):
            births = random.poisson(mean * (1 - survival), 100)
            counts.append(random.binomial(counts[-1], survival) + births)
        paths.append(np.transpose(counts))
    paths.append(np.cumsum(random.normal(size=(100, 601)), axis=1))
    assert np.isfinite(rhythm(paths, 1).period).mean() < 0.005


def test_a_damped_spiral_that_noise_keeps_ringing():
    kicks = np.random.default_rng(4).normal(size=(10, 6400))
    seen = rhythm(lfilter([1], [1, -(0.6 ** (1 / 32)) * np.exp(2j * np.pi / 32)], kicks).real, 1)
    np.testing.assert_allclose(seen.period, 32, rtol=0.05)


def test_paths_without_a_rhythm():
    t = np.linspace(0, 1, 500)
    wave = np.sin(200 * t)
    flat = [0 * t, 0 * t + 0.3, 1 + 1e-7 * wave, np.where(t < 0.1, 1, 1e-12 * wave)]
    drifts = [t, 5 - 0.1 * t, t**2, np.exp(-9 * t), np.exp(9 * t), t > 0.6, t == t[300]]
    reasons = {
        "flat": flat,
        "only drifts": drifts,
        "too few cycles": [np.sin(10 * t)],
        "too irregular": [np.random.default_rng(6).normal(size=500)],
        "not a number": [np.where(t < 0.9, wave, np.nan), np.where(t < 0.9, wave, np.inf)],
        "too few samples": [wave[:103]],
    }
    for reason, paths in reasons.items():
        for seen in (of_path(path, 1, 100) for path in paths):
            assert np.isnan([seen.period, seen.period_cv, seen.amplitude]).all()
            assert (seen.cycles, seen.reason) == (0, reason)


def test_a_path_gives_the_same_bits_in_any_batch():
    random = np.random.default_rng(5)
    paths = np.sin(angles(random, random.uniform(20, 60, 6), 999)) + random.random((6, 999))
    together = rhythm(np.asfortranarray(paths.reshape(2, 3, -1)), 0.1)
    for name, values in together.items():
        assert values.values.ravel().tolist() == [rhythm(p, 0.1)[name].item() for p in paths]
