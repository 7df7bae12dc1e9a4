"""Under fitness=entrainment a circuit's own light is no clock, however it is written."""

import numpy as np
import pytest

import hpcevo

DAY = "t % 24 < 12"
SLOW = pytest.mark.slow


def switched(on, off):
    return [{"when": f"not {DAY}", "set": off}, {"when": DAY, "set": on}]


LAMPS = {
    "rate": {"definitions": {"lamp": "1 + sin(t * 6.2831853 / 24)"}},
    "events": {"parameters": {"lamp": 1}, "events": switched({"lamp": 1}, {"lamp": 0})},
    "species": {"species": {"lamp": 1}, "events": switched({"lamp": 1}, {"lamp": 0})},
    "schedule": {
        "parameters": {"lamp": 1, "last": 0},
        "events": [{"when": "t - last >= 12", "set": {"lamp": "1 - lamp", "last": "t"}}],
    },
    "beside a timer": {
        "parameters": {"last": 0},
        "definitions": {"lamp": f"(1 if {DAY} else 0) * (1 - exp(last - t))"},
        "events": [{"when": "x > 100", "set": {"last": "t"}}],
    },
    "doses": {
        "definitions": {"lamp": "0"},
        "events": [{"when": "t % 24 >= 12", "set": {"x": "x + 0.1"}}],
    },
    "hourglass": {
        "species": {"hours": 0},
        "rate_rules": {"hours": 1},
        "definitions": {"lamp": "sin(hours * 6.2831853 / 24)"},
    },
    "sundial": {
        "species": {"lamp": 1, "shade": 0},
        "rate_rules": {"lamp": "-0.261799 * shade", "shade": "0.261799 * lamp"},
    },
}
QUICK = ("events", "sundial")


def scores(lamp, equations, cells):
    circuit = {
        "species": {"x": 1, "y": 0},
        "parameters": {"light": 0, "g": 1, "w": 2 * np.pi / 23.5, "own": 0.01},
        "rate_rules": equations,
    }
    for section, more in lamp.items():
        circuit[section] = more if section == "events" else circuit.get(section, {}) | more
    forcing = {"light": "cos(2 * pi * t / 24)"}
    assay = {"species": "x", "t_end": 720, "dt": 0.75, "target_period": 24}
    return hpcevo.evaluate(
        circuit, cells, solver="ode", fitness="entrainment", forcing=forcing, **assay
    ).isel(replicate=0)


@pytest.mark.parametrize("name", [pytest.param(n, marks=[] if n in QUICK else SLOW) for n in LAMPS])
def test_only_a_clock_scores(name):
    """A Stuart-Landau oscillator with a period of 23.5 hours, which is a clock where g > 0."""
    equations = {
        "x": "0.2 * (g - x^2 - y^2) * x - w * y + 0.1 * light + own * lamp",
        "y": "0.2 * (g - x^2 - y^2) * y + w * x",
    }
    # A lamp that is written as species cannot be held, so the clock must be free of it.
    own = 0 if "rate_rules" in LAMPS[name] else 0.02
    result = scores(LAMPS[name], equations, {"g": [-1, -0.1, 1], "own": [0.02, 0.02, own]})
    assert result["fitness"][:2].max() < 1e-3
    assert np.isnan(result["free_period"][0])
    assert result["fitness"][2] > 0.8
    assert result["free_period"][2] == pytest.approx(23.5, rel=0.01)


@SLOW
def test_a_switch_that_remembers_the_light_is_no_clock():
    equations = {"x": "x - x^3 + light + 0.2 * lamp * (1 + x / 2)", "y": 0}
    assert scores(LAMPS["sundial"], equations, None)["fitness"] == 0


@SLOW
def test_a_clock_goes_on_dividing():
    """Each division turns it on by 0.1, which makes it faster than its equations."""
    turned = {"x": "x * cos(0.1) - y * sin(0.1)", "y": "y * cos(0.1) + x * sin(0.1)"}
    division = {"events": [{"when": "t % 5 >= 4", "set": turned}]}
    equations = {
        "x": "0.2 * (g - x^2 - y^2) * x - w * y + 0.1 * light",
        "y": "0.2 * (g - x^2 - y^2) * y + w * x",
    }
    result = scores(division, equations, {"w": [2 * np.pi / 24.3 - 0.1 / 5]})
    assert result["free_period"] == pytest.approx(24.3, rel=2e-3)
    assert result["fitness"] > 0.8
