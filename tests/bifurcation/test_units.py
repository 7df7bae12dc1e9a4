"""Bifurcations do not depend on the units of amount or time.

Every unit is a parameter of its circuit, so that one compiled kernel serves all trials.
"""

import re

import numpy as np
import pytest
from support import outside

import hpcevo
from hpcevo.circuits.document import from_document

pytestmark = pytest.mark.filterwarnings("error::hpcevo.errors.HpcevoWarning")

BRUSSELATOR = {"X": "1 + X^2 * Y - (p + 1) * X", "Y": "p * X - X^2 * Y"}
SEQUESTERED = {
    "A": "0.1 + 2 * A / (1 + A) - 100 * A * I + 0.1 * C - 0.1 * A",
    "I": "p - 100 * A * I + 0.1 * C - 0.1 * I",
    "C": "100 * A * I - 0.2 * C",
}
CONSERVED = {"A": "A^2 * B - p * A", "B": "p * A - A^2 * B"}
GROWTH = "(p + x^2 + y^2 - (x^2 + y^2)^2)"
BAUTIN = {"x": f"{GROWTH} * x - 2 * y", "y": f"{GROWTH} * y + 2 * x", "z": "x - 5 * z"}
RING = {a: f"p / (1 + {b}^4) - {a}" for a, b in ("XZ", "YX", "ZY")}


def sequestration_folds():
    """The extremes of p over the steady states, by their free A."""
    a = np.geomspace(1e-3, 19, 200_000)
    p = 0.1 * (1 + 20 * a / (1 + a) - a) * (1 + 0.002 / a)
    return np.sort(p[1:-1][np.diff(np.sign(np.diff(p))) != 0])


# The rules, what does not start at 0, the interval, and each point's kind, value and period.
CASES = {
    "brusselator": (BRUSSELATOR, {}, (1, 2.5), [("supercritical hopf", 2, 2 * np.pi)]),
    "switch": (SEQUESTERED, {}, (0.01, 3), [("fold", p, np.nan) for p in sequestration_folds()]),
    "conserved": (CONSERVED, {"B": 3}, (1, 4), [("fold", 2.25, np.nan)]),
    "bautin": (
        *(BAUTIN, {"x": 1.5}, (-1, 1)),
        [("cycle_fold", -0.25, np.pi), ("subcritical hopf", 0, np.pi)],
    ),
    "ring": (RING, {"X": 0.1}, (0, 4), [("supercritical hopf", 2, 2 * np.pi / 3**0.5)]),
}


def rescalable(rules, starts):
    names = re.compile(rf"\b({'|'.join([*rules, 'p'])})\b")
    in_units = {name: names.sub(r"(\1 / unit_\1)", rule) for name, rule in rules.items()}
    return from_document(
        {
            "species": {name: f"{starts.get(name, 0)} * unit_{name}" for name in rules},
            "parameters": {"p": 1} | {f"unit_{name}": 1 for name in (*rules, "p", "t")},
            "rate_rules": {n: f"unit_{n} / unit_t * ({rule})" for n, rule in in_units.items()},
        }
    )


def random_units(rules, seed):
    random = np.random.default_rng(seed)
    units = {f"unit_{name}": 10 ** random.uniform(-24, 24) for name in (*rules, "p")}
    return units | {"unit_t": 10 ** random.uniform(-6, 6)}


def assert_scan_is_right(case, seed):
    rules, starts, interval, expected = CASES[case]
    units = random_units(rules, seed)
    bounds = np.multiply(interval, units["unit_p"])
    found = hpcevo.bifurcations(rescalable(rules, starts), "p", bounds, params=units)
    kinds, values, periods = zip(*expected, strict=True)
    pairs = zip(found["criticality"].values, found["kind"].values, strict=True)
    assert tuple(" ".join(pair).strip() for pair in pairs) == kinds
    np.testing.assert_allclose(found["value"] / units["unit_p"], values, rtol=1e-6, atol=1e-7)
    np.testing.assert_allclose(found["period"] / units["unit_t"], periods, rtol=1e-6)
    assert found.sizes["mode"] == len(rules) - (case == "conserved")


@pytest.mark.parametrize("seed", range(2))
def test_a_scan_in_any_units(seed):
    assert_scan_is_right("brusselator", seed)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "case"), list(enumerate(CASES, 2)))
def test_more_scans_in_any_units(case, seed):
    assert_scan_is_right(case, seed)


@pytest.mark.parametrize("seed", range(3))
def test_a_portrait_and_a_paths_period_in_any_units(seed):
    circuit, units = rescalable(BRUSSELATOR, {}), random_units(BRUSSELATOR, seed)
    params, time = units | {"p": 3 * units["unit_p"]}, units["unit_t"]
    amounts = np.array([units["unit_X"], units["unit_Y"]])
    found = hpcevo.bifurcations(circuit, params=params)
    np.testing.assert_allclose(found["fixed_state"] / amounts, [[1, 3]])
    np.testing.assert_allclose(found["eigenvalue"].prod("mode") * time**2, [1])
    x, y = (found["nullcline"].values[found["nullcline_axis"] == 1] / amounts).T
    assert np.nanmax(np.abs(3 * x - x * x * y)) < 0.01

    paths = hpcevo.simulate(
        circuit, params, solver="ode", t_end=200 * time, dt=0.02 * time, omega=1
    )
    seen = hpcevo.rhythm(paths[["X", "Y"]].isel(cell=0, replicate=0, time=slice(5000, None)))
    np.testing.assert_allclose(seen.period, found["cycle_period"].item(), rtol=1e-5)
    ranges = (found["cycle_max"] - found["cycle_min"]).values[0]
    np.testing.assert_allclose(seen.amplitude, ranges / 2, rtol=1e-3)


def test_a_species_with_a_tiny_share_of_a_total_keeps_its_digits():
    reactions = [{"equation": "B -> A", "k": "k"}, {"equation": "A -> B", "k": 1}]
    document = {"species": {"B": 1, "A": 0}, "parameters": {"k": 1e-14}, "reactions": reactions}
    found = hpcevo.bifurcations(from_document(document))
    np.testing.assert_allclose(found["fixed_state"], [[1, 1e-14]], rtol=1e-9)


@pytest.mark.slow
def test_goldbeters_clock_in_moles():
    path = outside("data/biomodels/BIOMD0000000016.xml")
    found = hpcevo.bifurcations(path, "rM_Vs", (0.4, 0.9))
    assert found["kind"].values.tolist() == ["hopf"]
    assert found["value"].item() == pytest.approx(0.6379, abs=5e-5)
