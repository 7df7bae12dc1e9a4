"""Terrains, and populations that evolve on them, against exact results and real evolution."""

import numpy as np
import pytest
from scipy import stats

from hpcevo.analysis.resampling import Resampler
from hpcevo.analysis.terrain import Terrain, cliffs
from hpcevo.evolution.genes import Gene
from hpcevo.evolution.optimiser import optimiser_for
from hpcevo.evolution.settings import Evolution

ONE = {"a": Gene(1.0)}


def drawn(terrain, *genotype, count=4000):
    return terrain.draw(np.tile(genotype, (count, 1)), np.random.default_rng(0))


def test_a_distribution_keeps_its_shape_between_points():
    sample = stats.expon.ppf((np.arange(500) + 0.5) / 500)
    genes = {"a": Gene(1.0, "log10"), "b": Gene(1.0)}
    scales = np.array([[5, 7], [1, 3]])  # 1 + 2 log10(a) + 2 b, on an axis that falls
    terrain = Terrain(genes, {"a": [100, 1], "b": [0, 1]}, scales[..., None] * sample)
    assert stats.kstest(drawn(terrain, 10, 0.25), stats.expon(scale=3.5).cdf).pvalue > 0.01
    inside = terrain.holds(np.array([[1, 0], [100, 1], [0.99, 0.5], [10, 1.01]]))
    assert inside.tolist() == [True, True, False, False]


def test_a_cliff_does_not_become_a_slope_nor_a_failure_spread():
    fitness = np.array([0, 0, 1, 2, np.nan])[:, None]
    terrain = Terrain(ONE, {"a": np.arange(5)}, np.tile(fitness, 3))
    places = np.array([1.1, 1.49, 1.51, 2.5, 3, 3.4, 3.6])[:, None]
    np.testing.assert_equal(
        terrain.draw(places, np.random.default_rng(0)), [0, 0, 1, 1.5, 2, 2, np.nan]
    )
    assert cliffs(fitness, 0).tolist() == [False, True, False, True]


def test_with_noise_the_share_that_scores_rises_smoothly():
    terrain = Terrain(ONE, {"a": [0, 1]}, np.array([[0, 0, 0, 0], [0, 0, 1, 2]]))
    fitness = drawn(terrain, 0.4)
    assert set(fitness) == {0, 1, 2}
    assert stats.binomtest((fitness > 0).sum(), len(fitness), 0.2).pvalue > 0.01


def waited(settings, grid, fitness, start):
    terrain = Terrain(settings.genes, {"a": grid}, np.reshape(fitness, (len(grid), -1)))
    return Resampler(settings, terrain, np.random.default_rng(0)).wait(start, 0, lambda a: a > 0)


@pytest.mark.parametrize(("distance", "probability"), [(100, 1), (60, 0.2)])
def test_a_lone_lineage_that_drifts_arrives_as_brownian_motion_does(distance, probability):
    settings = Evolution({"a": Gene(1.0, probability=probability)}, ({},), 10, 1, 1.0, 1)
    arrivals, _ = waited(settings, [-3 * distance, 0, 20], [0, 0, 0], -distance)
    low, high = arrivals.interval()
    assert low < stats.levy(scale=distance**2 / probability).median() < high < 3 * low


def test_populations_that_leave_the_grid_are_counted_and_never_arrive():
    arrivals, left = waited(Evolution(ONE, ({},), 5, 30, 0.1, 1), [-40, 9], [2, 1], -20)
    assert left == 1
    assert not arrivals.arrived.any()
    assert arrivals.travel.max() < -5


@pytest.mark.parametrize("selection", ["truncation", "proportional", "tournament"])
@pytest.mark.slow
def test_arrivals_are_those_of_real_populations_with_the_same_fitness(selection):
    """Flat ground, which resampled populations leap over, and then a noisy slope."""
    settings = Evolution(ONE, ({},), 5, 6, 0.34, 1, selection, elite=selection == "tournament")
    scatter = stats.expon.ppf((np.arange(200) + 0.5) / 200)
    grid = np.r_[-200, -10.01, np.linspace(-10, 30, 5)]
    resampled, _ = waited(
        settings, grid, (grid[:, None] + 11) * (grid >= -10)[:, None] * scatter, -22
    )
    random, end, real = np.random.default_rng(1), 300, []
    for index in range(40):
        population = optimiser_for(settings, {"a": -22.0}, index, 0, "real")
        while population.generation <= end:
            a = population.ask()
            fitness = (a[:, 0] + 11) * (a[:, 0] >= -10) * random.exponential(size=len(a))
            if a[population.tell(a, {"fitness": fitness}), 0] > 0:
                break
        real.append(population.generation - 1)
    for time in (60, 200):
        share = np.mean(resampled.arrived & (resampled.generation <= time))
        if time < resampled.median()[0]:  # the later ones are not followed
            assert stats.binomtest(sum(t <= time for t in real), 40, share).pvalue > 0.005
    assert 60 < resampled.median()[0] < 600
