"""Which genotypes oscillate, when populations reach them, and the statistics of that."""

import numpy as np
import pytest
import xarray as xr
from scipy.stats import CensoredData, ecdf, norm

from hpcevo.analysis.arrival import Arrivals, first_oscillation, speed_up
from hpcevo.analysis.oscillation import oscillates
from hpcevo.settings.assay import load_model


def arrivals(generations, last=np.inf):
    generations = np.array(generations)
    return Arrivals(np.minimum(generations, last), generations <= last)


def test_oscillation_begins_and_ends_at_the_bifurcations():
    cells = {
        (12, 178.7): 0,
        (12, 179.0): 1,
        (12, 268.5): 1,  # past the Hopf point, around a stable fixed point
        (12, 268.7): 0,
        (10.04, 200): 0,
        (10.06, 200): 1,
        (13.8, 260): 1,
        (6.5, 260): 0,  # although two of its fixed points are unstable
    }
    beta_fx, beta_bx = np.array(list(cells)).T
    values = {"omega": 1, "beta_fx": beta_fx, "beta_bx": beta_bx}
    assert oscillates(load_model("titration"), values, 50).tolist() == list(cells.values())


def test_growth_is_no_oscillation_and_a_failure_is_no_answer(circuit_of):
    circuit = circuit_of(species={"x": 1}, parameters={"n": 0}, rate_rules={"x": "x^n"})
    np.testing.assert_equal(oscillates(circuit, {"omega": 1, "n": [0, 2]}, 10), [0, np.nan])


def test_arrival_follows_the_fittest_cell_and_censors_the_rest():
    r0 = np.ones((3, 40, 2))
    r0[:, :, 0] = 5  # oscillates, but is not the fittest
    r0[0, 20:22, 1] = 1.9
    r0[2, 30:] = np.nan
    evolution = xr.Dataset(
        {
            "genotype": (("population", "generation", "cell", "parameter"), r0[..., None]),
            "fittest": (("population", "generation"), np.ones((3, 40), int)),
            "generations_done": ("population", [40, 40, 30]),
        },
        {"parameter": ["r0"], "generation": range(40)},
    )
    found = first_oscillation(evolution, load_model("repressilator"), [{"omega": 1}] * 3, 1000)
    assert found.generation.tolist() == [20, 39, 29]
    assert found.arrived.tolist() == [True, False, False]


@pytest.mark.parametrize("seed", range(30))
def test_the_median_is_that_of_scipys_kaplan_meier_curve(seed):
    random = np.random.default_rng(seed)
    generation, arrived = random.integers(0, 12, 10), random.random(10) < 0.55
    curve = ecdf(CensoredData.right_censored(generation, ~arrived)).sf
    halved = curve.quantiles[curve.probabilities < 0.5 + 1e-9]
    expected = (halved[0], halved[0]) if len(halved) else (generation.max(), np.inf)
    assert Arrivals(generation, arrived).median() == expected


def test_populations_that_never_arrive_bound_the_speed_up():
    result = speed_up(arrivals([10, 20, 30]), arrivals([99, 99, 99], last=50))
    assert result.bounds == (2.5, np.inf)
    assert result.interval == (50 / 30, np.inf)
    shares = np.array([3 / 6, 2 / 5, 1 / 4])  # of the waiting populations that are noisy
    z = (3 - shares.sum()) / np.sqrt((shares * (1 - shares)).sum())
    assert result.p_value == pytest.approx(2 * norm.sf(z))


def test_nothing_is_claimed_when_nothing_arrives():
    result = speed_up(arrivals([99, 99], last=50), arrivals([99, 99], last=50))
    assert result.bounds == result.interval == (0, np.inf)
    assert np.isnan(result.p_value)


def test_the_interval_covers_a_known_speed_up():
    random = np.random.default_rng(0)
    intervals = np.array(
        [
            speed_up(*(arrivals(m * random.lognormal(0, 0.4, 10), 100) for m in (30, 60))).interval
            for _ in range(100)
        ]
    )
    assert ((intervals[:, 0] <= 2) & (intervals[:, 1] >= 2)).mean() >= 0.88  # 3 sigma below 95%
    assert np.median(intervals[:, 0]) > 1
