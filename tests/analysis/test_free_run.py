"""A driven circuit oscillates only if it goes on by itself."""

import numpy as np
import pytest

import hpcevo
from hpcevo.analysis.oscillation import oscillates
from hpcevo.circuits.document import from_document
from hpcevo.errors import HpcevoWarning, InputError

LIGHT = {"definitions": {"light": "1 if t % 24 < 12 else 0"}}
SWITCHED = {
    "events": [
        {"when": "t % 24 >= 12", "set": {"light": 0}},
        {"when": "t % 24 < 12", "set": {"light": 1}},
    ]
}


def brusselator(sections):
    """It oscillates where b + gain * light > 2."""
    rate = "(b + gain * light)"
    return from_document(
        {
            "species": {"X": 1, "Y": 1},
            "parameters": {"b": 1, "gain": 0.5} | ({"light": 1} if "events" in sections else {}),
            "rate_rules": {"X": f"1 + X^2 * Y - ({rate} + 1) * X", "Y": f"{rate} * X - X^2 * Y"},
            **sections,
        }
    )


@pytest.mark.parametrize("t_end", [96, 110])
@pytest.mark.parametrize(
    "sections", [LIGHT, pytest.param(SWITCHED, marks=pytest.mark.slow)], ids=["rates", "events"]
)
def test_following_the_light_is_not_oscillating(sections, t_end):
    cells = {"b": [1, 1.7, 2.3, 2.3, 1.7], "gain": [0.5, 0.5, -1, 0.5, -1], "omega": 1}
    assert oscillates(brusselator(sections), cells, t_end).tolist() == [0, 1, 1, 1, 0]


def test_the_boundary_under_light():
    with pytest.warns(HpcevoWarning, match="input is held"):
        found = hpcevo.bifurcations(
            brusselator(LIGHT), ["gain", "b"], [(-0.5, 0.5), (1.1, 2.6)], points=3, t_end=200
        )
    gain, b = found["boundary"].values.T
    np.testing.assert_allclose(b + np.maximum(gain, 0), 2, rtol=5e-3)


@pytest.mark.slow
def test_events_that_the_cell_triggers_go_on():
    circuit = from_document(
        {
            "species": {"M": 0},
            "parameters": {"k": 2, "last": 0},
            "reactions": [{"equation": "-> M", "k": "k"}, {"equation": "M ->", "k": 1}],
            "events": [{"when": "M > 1 and t - last > 2", "set": {"M": 0, "last": "t"}}],
        }
    )
    assert oscillates(circuit, {"k": [0.9, 1.1, 2], "omega": 1}, 20).tolist() == [0, 1, 1]


@pytest.mark.parametrize("arguments", [(), ("b", (1, 3))], ids=["portrait", "scan"])
@pytest.mark.parametrize(
    ("sections", "message"),
    [(LIGHT, "reads the time.*Replace t"), (SWITCHED, "has events.*simulate")],
)
def test_scans_and_portraits_are_refused(sections, message, arguments):
    with pytest.raises(InputError, match=message):
        hpcevo.bifurcations(brusselator(sections), *arguments)


@pytest.mark.slow
def test_forcing_is_held_too():
    """Light triples r0, which passes the repressilator's Hopf point at 1.89 only from 0.7."""
    light = {"r0": {"period": 24, "length": 12, "factor": 3}}
    with pytest.raises(InputError, match="forcing=null"):
        hpcevo.bifurcations("repressilator", "r0", (0, 5), forcing=light)
    with pytest.warns(HpcevoWarning, match="input is held"):
        found = hpcevo.bifurcations(
            "repressilator", ["r0", "r1"], [(0.5, 0.7), (0, 1e-6)], points=2, forcing=light
        )
    np.testing.assert_allclose(found["boundary"].sel(parameter="r0"), 1.88988 / 3, rtol=5e-3)
