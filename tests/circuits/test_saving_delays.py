"""Delays and priorities in exports, in Antimony and in a circuit's display."""

from xml.dom import minidom

import numpy as np
import pytest
from sbml_writer import event, model, parameter, rate_rule, species, valid

import hpcevo
from hpcevo.circuits.expression import ZERO
from hpcevo.errors import HpcevoWarning
from hpcevo.settings.assay import load_model

DELAYED = {
    "name": "late",
    "species": {"M": 1, "P": 2},
    "parameters": {"tau": 0.7},
    "reactions": [
        {"equation": "-> M", "rate": "1 / (1 + P^2)", "delay": "tau", "name": "a"},
        {"equation": "-> P", "rate": "3", "delay": "2 * tau", "name": "b"},
        {"equation": "2 M + P -> M + 3 P", "rate": "M * delay(P, 1)", "delay": 1.5, "name": "c"},
        {"equation": "P ->", "rate": "P", "name": "d"},
    ],
    "events": [{"when": "M > 2", "delay": "P", "priority": "M < P", "set": {"M": 0}, "name": "e"}],
    "assay": {"omega": 1.0},
}
ODE = {"solver": "ode", "t_end": 6, "dt": 0.1}


def exported(circuit, path, **changes):
    with pytest.warns(HpcevoWarning, match="other tools' noise will differ"):
        return valid(hpcevo.save_circuit(circuit, path, **changes))


def test_delayed_reactions_come_back_from_sbml(tmp_path):
    circuit = load_model(DELAYED)
    back = load_model(exported(circuit, tmp_path / "a.xml"))
    assert back.reactions == circuit.reactions and back.events[0].delay is circuit.events[0].delay
    changed = load_model(exported(back, tmp_path / "b.xml", params={"tau": 2}))
    assert changed.reactions == circuit.reactions and changed.parameters["tau"] == 2


def test_a_reaction_that_was_edited_elsewhere_is_read_as_it_stands(tmp_path, load):
    text = exported(DELAYED, tmp_path / "a.xml").read_text()
    law = (
        "<kineticLaw>" + text.split('id="c"')[1].split("<kineticLaw>")[1].split("</kineticLaw>")[0]
    )
    circuit = load(text.replace(law, law.replace("<cn>1</cn>", "<cn>2</cn>")))
    assert [r.name for r in circuit.reactions if r.delay is ZERO] == ["c", "c_end", "d"]


@pytest.mark.slow
def test_without_its_annotations_the_file_has_the_same_ode(tmp_path, load):
    text = exported(DELAYED, tmp_path / "a.xml").read_text().replace("urn:hpcevo:delay", "urn:x")
    ours, plain = (hpcevo.simulate(circuit, **ODE) for circuit in (DELAYED, load(text)))
    for name in "MP":
        np.testing.assert_allclose(plain[name], ours[name], rtol=1e-5)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("priorities", [(1, 2, 1), ("V", 2.1, "p")])
def test_exported_events_fire_alike_in_libroadrunner(tmp_path, priorities):
    events = [
        {"when": "V > 1", "delay": "V / 2", "priority": rank, "set": {"p": f"p / 2 + {index}"}}
        for index, rank in enumerate(priorities)
    ]
    events += [
        {"when": "V > 3", "delay": 0.13, "set": {"V": "V / 4"}, "values_at_trigger": True},
        {"when": "V > 2", "delay": 1, "set": {"p": 100}, "persistent": False},
    ]
    reactions = [{"equation": "-> V", "k": 4}, {"equation": "V ->", "k": 1}]
    circuit = {
        "species": {"V": 0},
        "parameters": {"p": 7},
        "reactions": reactions,
        "events": events,
    }
    path = valid(hpcevo.save_circuit(circuit, tmp_path / "a.xml"))
    peer = pytest.importorskip("roadrunner").RoadRunner(str(path))
    peer.integrator.relative_tolerance = 1e-10
    theirs = np.array(peer.simulate(0, 6, 61, ["V", "p"])).T
    for source in (circuit, path):
        paths = hpcevo.simulate(source, **ODE).squeeze()
        np.testing.assert_allclose([paths["V"], paths["p"]], theirs, rtol=1e-5)


@pytest.mark.filterwarnings("error")
def test_an_edited_file_keeps_its_delays_and_priorities(tmp_path, load):
    events = event("e", "time > 1", "d", "A", A="A + 1"), event("f", "time > 1", "1", "d", A="0")
    circuit = load(model(species("A", 1), parameter("d", 1), rate_rule("c", "1"), *events))
    back = load_model(valid(hpcevo.save_circuit(circuit, tmp_path / "a.xml", params={"d": 2})))
    assert back.events == circuit.events and back.parameters["d"] == 2


def test_antimony_carries_them():
    pytest.importorskip("antimony")
    circuit = load_model("""
        model part()
          J: => X; delay(X, tau); X = 1; tau = 2
        end
        A: part(); A.X is X; v := rateOf(X); n = 0
        E: at 2 after X > 3, priority = v, persistent = false: n = 1
        F: at 2 after X > 3, priority = 1: n = 2
    """)
    text = " ".join(str(circuit).split())
    assert "at rate delay(X / default_compartment, A_tau)" in text and "v = rate_of_X" in text
    assert "(delay 2, priority v, values_at_trigger, not persistent)" in text


def test_the_displays_show_them():
    circuit = hpcevo.load_circuit(DELAYED)
    html = circuit._repr_html_()
    minidom.parseString(html.replace("<wbr>", "").replace("<br>", "").replace(" open>", ">"))
    assert "(delay 2 * tau)" in str(circuit) and "(delay P, priority " in str(circuit)
    assert "<td>delay tau</td>" in html and "M &lt; P" in html and html.count("<msub>") == 3
