"""Each scheme, against the probabilities that define it and the Wright-Fisher chain."""

from collections import Counter
from itertools import combinations

import numpy as np
import pytest
from scipy import special, stats

import hpcevo
from hpcevo.errors import InputError
from hpcevo.evolution.genes import Gene
from hpcevo.evolution.optimiser import optimiser_for
from hpcevo.evolution.settings import Evolution

MANY = 40_000
NEW = ["proportional", "tournament"]


def population(cells, selection, index=0, **more):
    settings = Evolution({"a": Gene(probability=0)}, ({},), 1, cells, 0.1, 1, selection, **more)
    return optimiser_for(settings, {"a": 0.0}, index, seed=1, stream="test")


def parents(fitness, selection, index=0, **more):
    cells = population(len(fitness), selection, index, **more)
    cells.tell(cells.ask(), {"fitness": np.asarray(fitness, float)})
    return cells.parents


def assert_drawn_with(chances, drawn):
    chances, counts = np.asarray(chances), np.bincount(drawn, minlength=len(chances))
    assert not counts[chances == 0].any()
    expected = chances[chances > 0] / chances.sum() * len(drawn)
    assert stats.chisquare(counts[chances > 0], expected).pvalue > 1e-3


@pytest.mark.parametrize("selection", ["truncation", "proportional", "tournament"])
def test_a_large_population_picks_parents_as_its_scheme_says(selection):
    fitness = np.random.default_rng(1).permutation(MANY) + 1.0  # 1 for the least fit, and so on
    chance = {
        "truncation": fitness > 0.9 * MANY,
        "proportional": fitness,
        "tournament": special.comb(fitness - 1, 2),  # the ways to have two less fit rivals
    }[selection]
    group = (fitness.astype(int) - 1) // 1000
    drawn = parents(fitness, selection, tournament_size=3)
    by_group = np.bincount(group, chance)
    rare = np.flatnonzero(by_group > 0)[:2]  # pooled, to expect enough for a chi-square test
    group[group == rare[0]] = rare[1]
    assert_drawn_with(np.bincount(group, chance), group[drawn])


@pytest.mark.parametrize("size", [1, 2, 5, 7, 8])
def test_tournaments_are_won_as_in_a_list_of_all_of_them(size):
    fitness = np.array([3, -1, np.nan, 3, 0, 2, 0, -5])
    wins = Counter()
    for rivals in combinations(np.flatnonzero(~np.isnan(fitness)), min(size, 7)):
        best = [cell for cell in rivals if fitness[cell] == fitness[list(rivals)].max()]
        wins.update(dict.fromkeys(best, 1 / len(best)))
    drawn = [parents(fitness, "tournament", i, tournament_size=size) for i in range(200)]
    assert_drawn_with([wins[cell] for cell in range(8)], np.concatenate(drawn))


@pytest.mark.parametrize("selection", NEW)
def test_without_fitness_all_cells_that_did_not_fail_are_equally_likely(selection):
    fitness = np.zeros(MANY)
    assert_drawn_with(np.ones(MANY), parents(fitness, selection))
    assert_drawn_with(np.ones(MANY), parents(fitness + np.nan, selection))
    fitness[5:] = np.nan
    assert_drawn_with(fitness == 0, parents(fitness, selection, tournament_size=9))


@pytest.mark.parametrize("unit", [5e-324, 1, 4e307])
def test_proportional_selection_takes_fitness_in_any_unit(unit):
    fitness = np.tile([0, 1, 3, np.nan], MANY // 4)
    assert_drawn_with([0, 1, 3, 0], parents(fitness * unit, "proportional") % 4)


@pytest.mark.parametrize("strength", [0, 0.5, 10])
def test_strength_weighs_a_cell_by_one_plus_its_fitness(strength):
    kind = np.arange(MANY) % 4
    fitness = np.array([0, 0.3, 1, np.nan])
    drawn = parents(fitness[kind], "proportional", strength=strength)
    assert_drawn_with(np.nan_to_num(1 + strength * fitness), kind[drawn])


@pytest.mark.parametrize("selection", NEW)
def test_populations_that_select_together_do_so_as_each_would_alone(selection):
    rows = np.array([[3, 2, 2, 0], [1, 1, np.nan, np.nan], [np.nan] * 4, [0, 0, 0, 0]])
    places = population(4, selection).select(np.tile(rows, (2000, 1)), np.random.default_rng(0))
    first = {"proportional": [3, 2, 2, 0], "tournament": [3, 1.5, 1.5, 0]}[selection]
    for row, chances in enumerate([first, [1, 1, 0, 0], [1] * 4, [1] * 4]):
        assert_drawn_with(chances, places[row::4].ravel())


def fixation_by_the_chain(cells, advantage):
    """Of one mutant, from the linear equations of the absorbing Markov chain."""
    mutants = np.arange(cells + 1)
    share = mutants * (1 + advantage) / (cells + mutants * advantage)
    moves = stats.binom.pmf(mutants, cells, share[1:-1, None])
    return np.linalg.solve(np.eye(cells - 1) - moves[:, 1:-1], moves[:, -1])[0]


@pytest.mark.parametrize("advantage", [0, 0.25])
@pytest.mark.parametrize("trials", [300, pytest.param(4000, marks=pytest.mark.slow)])
def test_a_mutant_fixes_as_often_as_the_wright_fisher_chain_says(advantage, trials):
    size, fixed = 10, 0
    for index in range(trials):
        cells = population(size, "proportional", index)
        cells.inherit({"a": np.arange(size) == 0})
        while np.ptp(genotypes := cells.ask()):
            cells.tell(genotypes, {"fitness": 1 + advantage * genotypes[:, 0]})
        fixed += int(genotypes[0, 0])
    expected = fixation_by_the_chain(size, advantage)
    assert stats.binomtest(fixed, trials, expected).pvalue > 1e-3


def test_a_negative_fitness_is_an_error_under_proportional_selection_alone():
    def cost(paths):
        return -paths["X"].mean("time")

    small = {"generations": 2, "cells": 10, "solver": "ode", "t_end": 1, "fitness": cost}
    with pytest.raises(InputError, match="fitness of -.*selection=tournament"):
        hpcevo.evolve("repressilator", ["r0"], selection="proportional", **small)
    run = hpcevo.evolve(
        "repressilator", ["r0"], selection="tournament", tournament_size=10, **small
    )
    assert (run["parent"][0, 1] == run["fitness"][0, 0].argmax("cell")).all()


def test_a_key_of_another_scheme_gets_a_warning():
    with pytest.warns(UserWarning, match="tournament_size does nothing under .*truncation"):
        hpcevo.evolve("repressilator", ["r0"], tournament_size=500, generations=1, solver="ode")
