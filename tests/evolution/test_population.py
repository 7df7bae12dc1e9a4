import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import circuit

import hpcevo
from hpcevo.evolution.population import mutate
from hpcevo.evolution.selection import Truncation
from hpcevo.evolution.settings import Evolution, Gene

GENES = {"beta_fx": 0.5, "omega": {"sigma": 0.3, "scale": "log10", "min": 100}}


def population(index=0):
    settings = Evolution({"a": Gene(0.1, min=0)}, ({"a": 1},), 10, 100, 0.1, 1)
    return Truncation(settings, {"a": 1.0}, index, seed=1, stream="test")


def test_mutation_is_gaussian_on_each_scale_and_bounds_clamp():
    genes = {"a": Gene(0.2), "b": Gene(0.5, "log10"), "c": Gene(1, min=0, max=1)}
    a, b, c = mutate(np.tile([3.0, 100, 0], (5000, 1)), genes, np.random.default_rng(1)).T
    assert stats.kstest(a, stats.norm(3, 0.2).cdf).pvalue > 1e-3
    assert stats.kstest(np.log10(b), stats.norm(2, 0.5).cdf).pvalue > 1e-3
    assert ((c == 0).mean(), (c == 1).mean()) == pytest.approx((0.5, 0.159), abs=0.025)


def test_the_fittest_tenth_reproduce_and_failures_rank_last():
    cells, fitness = population(), np.arange(100.0) - 200
    fitness[95:] = np.nan
    assert (cells.parents == -1).all()
    assert cells.tell(cells.ask(), {"fitness": fitness}) == 94
    assert set(cells.parents) == set(range(85, 95))


def test_ties_are_broken_at_random():
    winners = [
        (p := population(index)).tell(p.ask(), {"fitness": np.zeros(100)}) for index in range(1000)
    ]
    assert stats.chisquare(np.bincount(winners, minlength=100)).pvalue > 1e-3


def test_selection_climbs():
    cells = population()
    for _ in range(40):
        genotypes = cells.ask()
        cells.tell(genotypes, {"fitness": -abs(genotypes[:, 0] - 4)})
    assert cells.ask().mean() == pytest.approx(4, abs=0.05)


@pytest.fixture(scope="module")
def mixed():
    """Each generation has cells of all three solvers."""
    arguments = {"generations": 4, "cells": 20, "replicates": 2, "t_end": 4, "omega": 400}
    arguments |= {"langevin_above": 300, "ode_above": 600, "genes": GENES}
    arguments["starts"] = [{"beta_bx": 200}, {"beta_bx": 240, "beta_fx": 14}]
    return arguments, hpcevo.evolve("titration", trajectories="all", **arguments)


def test_a_fitness_is_stored_with_the_genotype_that_earned_it(mixed):
    run = mixed[1]
    fx, omega = (run["genotype"].sel(parameter=name).to_numpy() for name in GENES)
    np.testing.assert_array_equal(run["solver"], (omega >= 300) * 1 + (omega >= 600))
    assert set(np.unique(run["solver"])) == {0, 1, 2}
    ode = run["solver"].to_numpy() == 2
    bx = np.broadcast_to(np.array([200, 200, 240, 240])[:, None, None], ode.shape)
    again = hpcevo.evaluate(
        "titration", {"beta_fx": fx[ode], "beta_bx": bx[ode]}, solver="ode", t_end=4
    )
    np.testing.assert_array_equal(again["fitness"][:, 0], run["fitness"].to_numpy()[ode])


def test_parents_are_the_fittest_of_the_generation_before(mixed):
    fitness, parent = mixed[1]["fitness"].to_numpy(), mixed[1]["parent"].to_numpy()
    of_parents = np.take_along_axis(fitness[:, :-1], parent[:, 1:], axis=2)
    assert (of_parents >= np.sort(fitness[:, :-1])[..., [-2]]).all()
    assert (parent[:, 0] == -1).all()


@pytest.mark.parametrize("batch", [1, 7, 33])
def test_batching_changes_nothing_and_best_keeps_the_fittest(mixed, batch):
    arguments, whole = mixed
    run = hpcevo.evolve("titration", cluster={"kind": "serial", "batch": batch}, **arguments)
    xr.testing.assert_equal(run.drop_vars("trajectory"), whole.drop_vars("trajectory"))
    np.testing.assert_array_equal(run["trajectory"], whole["trajectory"].isel(cell=run["fittest"]))


def test_a_fitness_in_the_wrong_units_gives_a_warning():
    clock = circuit(
        {"X": 5000},
        ("-> X", "rate", "100 * (1 + sin(w * t))"),
        ("X ->", "k", 0.02),
        parameters={"w": 0.04},
        assay={"species": "X", "t_end": 4000, "dt": 2, "segment": 256, "target_frequency": 0.008},
    )
    with pytest.warns(UserWarning, match="no differences.*frequency_width"):
        hpcevo.evolve(clock, {"w": 0.001}, solver="ode", generations=1, cells=10)
