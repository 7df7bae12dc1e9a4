import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal
from support import circuit

import hpcevo
from hpcevo.fitness import bistability
from hpcevo.fitness.spectrum import density, frequencies, highest


def welch(x, segment, dt):
    return signal.welch(x, 1 / dt, "boxcar", segment, noverlap=0, nfft=x.shape[-1])


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(1, 20), st.integers(2, 300), st.integers(0, 5000))
def test_the_spectrum_is_scipys(cells, segment, extra):
    x = np.random.default_rng(extra).standard_normal((cells, segment + extra)).cumsum(axis=1)
    frequency, power = welch(x, segment, 0.005)
    ours = density(x, segment, 0.005)
    np.testing.assert_allclose(ours, power, rtol=0, atol=1e-10 * power.max())
    np.testing.assert_allclose(frequencies(x.shape[1], 0.005), frequency)
    np.testing.assert_array_equal(density(x[-1:], segment, 0.005)[0], ours[-1])


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(2, 300), st.integers(0, 5000))
def test_the_highest_peak_is_that_of_the_whole_spectrum(segment, extra):
    random, time = np.random.default_rng(extra), np.arange(segment + extra)
    noise = random.standard_normal((8, len(time)))
    # Rival peaks of nearly one height, anywhere up to the highest frequency.
    waves = np.cos(np.pi * random.random((3, 16, 1)) * time).sum(axis=0)
    edges = [np.cos(np.pi * time), 0 * time, 0 * time + 0.1, time, time * np.nan]
    x = np.vstack([noise, noise.cumsum(axis=1), waves, 1e-100 * waves, edges])
    power = density(x, segment, 0.1)
    for cells in (slice(None), *map(slice, range(len(x)), range(1, len(x) + 1))):
        index, value = highest(x[cells], segment, 0.1)
        np.testing.assert_array_equal(index, power[cells].argmax(axis=1))
        np.testing.assert_array_equal(value, power[cells].max(axis=1))


@pytest.mark.parametrize(("width", "half", "floor"), [(1, 1, 1e-4), (0.2, 0.05, 0.03)])
def test_evaluate_scores_the_paths_that_simulate_gives(width, half, floor):
    arguments = {
        "cells": {"beta_fx": [5, 15, 15], "beta_bx": [200, 170, 230]},
        "solver": "langevin",
    }
    units = {"frequency_width": width, "half_power": half, "power_floor": floor}
    x = hpcevo.simulate("titration", **arguments)["X"][:, 0].to_numpy()
    frequency, power = welch(x[:, -5001:], 256, 0.005)
    peak, at = power.max(axis=1), frequency[power.argmax(axis=1)]
    wanted = (peak >= floor) * peak / (half + peak) / (1 + ((at - 1.5) / width) ** 2)
    scores = hpcevo.evaluate("titration", **arguments, **units).isel(replicate=0)
    np.testing.assert_allclose(scores["fitness"], wanted, rtol=1e-9)
    assert scores["peak_frequency"][0] == scores["peak_power"][0] == 0 < wanted[2]


def test_a_users_fitness_gets_paths_and_parameters():
    def level(paths):
        return paths["Y"].mean("time") / paths["beta_fx"] * paths["alpha"]

    arguments = {"cells": {"beta_fx": [12, 15]}, "omega": 50, "t_end": 1, "replicates": 3}
    paths = hpcevo.simulate("titration", **arguments).assign_coords(alpha=10)
    scores = hpcevo.evaluate("titration", fitness=level, **arguments)
    np.testing.assert_allclose(scores["fitness"], level(paths))


@pytest.mark.parametrize(
    ("fitness", "message"),
    [
        (lambda paths: paths["X"], "one number for each"),
        (lambda paths: paths["Q"], "raised KeyError"),
        ("no_such_module.f", "Cannot load fitness"),
        ("math.pi", "not a function"),
    ],
)
def test_a_broken_fitness_is_explained(fitness, message):
    with pytest.raises(hpcevo.HpcevoError, match=message):
        hpcevo.evaluate("titration", solver="ode", t_end=1, fitness=fitness)


def test_a_fitness_that_is_no_number_fails_its_cell_alone():
    def picky(paths):
        return np.where(paths["beta_fx"] > 13, 1.0, np.inf)

    with pytest.warns(UserWarning, match="1 bad fitness"):
        scores = hpcevo.evaluate("titration", {"beta_fx": [12, 15]}, solver="ode", fitness=picky)
    np.testing.assert_array_equal(scores["fitness"][:, 0], [np.nan, 1])


def test_bistability_has_its_exact_values():
    phase = np.linspace(0, 200 * np.pi, 40_000)
    shapes = [np.sign(np.sin(phase)), np.sin(phase), np.random.default_rng(1).normal(size=40_000)]
    x = np.array([*shapes, np.full(40_000, 0.1)])[:, None]
    paths = xr.Dataset({"X": (("cell", "replicate", "time"), x)}, attrs={"species": "X"})
    wanted = [1, (8 / np.pi**2) ** 4, (2 / np.pi) ** 4, 0]
    np.testing.assert_allclose(bistability(paths)[:, 0], wanted, atol=0.01)


def test_bistability_prefers_a_switch():
    switch = circuit(
        {"X": 1},
        ("-> X", "rate", "0.3 + v * X^4 / (1 + X^4)"),
        ("X ->", "k", 1),
        parameters={"v": 1.5},
        assay={"t_end": 4000, "dt": 1, "omega": 20},
    )
    scores = hpcevo.landscape(switch, {"v": np.arange(0.5, 4, 0.1)}, fitness="bistability")
    fitness = scores["fitness"].squeeze()
    assert 1.3 < fitness.idxmax() < 2.3  # where the ODE has two stable states
    assert fitness.max() > 2 * max(fitness[0], fitness[-1])


def test_an_unresolvable_target_gives_a_warning():
    with pytest.warns(UserWarning, match="outside what the assay can resolve"):
        hpcevo.evaluate("titration", solver="ode", target_frequency=0.1)
