"""Which genotypes oscillate, and when populations reach them."""

import numpy as np
import pytest
import xarray as xr
from scipy.stats import CensoredData, ecdf

from hpcevo.analysis.arrival import Arrivals, first_oscillation
from hpcevo.analysis.oscillation import oscillates
from hpcevo.settings.assay import load_model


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
def test_the_medians_bounds_hold_that_of_scipys_kaplan_meier_curve(seed):
    random = np.random.default_rng(seed)
    true, ends = random.integers(0, 12, 10), random.integers(3, 9, 10 if seed % 2 else 1)
    generation, arrived = np.minimum(true, ends), true <= ends
    curve = ecdf(CensoredData.right_censored(generation, ~arrived)).sf
    halved = curve.quantiles[curve.probabilities < 0.5 + 1e-9]
    low, high = Arrivals(generation, arrived).median()
    assert low <= np.sort(true)[4] <= high
    assert low <= halved.min(initial=np.inf) <= high
    if len(ends) == 1:  # as in a finished run
        assert (low, high) == ((halved[0], halved[0]) if len(halved) else (ends[0], np.inf))
