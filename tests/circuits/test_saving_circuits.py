"""Circuits written as SBML and YAML."""

import html
from xml.etree import ElementTree

import libsbml
import numpy as np
import pytest
import xarray as xr
from sbml_writer import valid

import hpcevo
from hpcevo.circuits.expression import evaluate
from hpcevo.errors import HpcevoWarning
from hpcevo.settings.assay import load_model

MATH = '<math xmlns="http://www.w3.org/1998/Math/MathML">{}</math>'
MODEL = f"""<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4">
<model id="m" metaid="meta">
<notes><p xmlns="http://www.w3.org/1999/xhtml">Kept, with its é</p></notes>
<listOfCompartments><compartment id="default" size="2"/></listOfCompartments>
<listOfSpecies>
<species id="M" name="PER mRNA" compartment="default" initialConcentration="1">
<annotation><own xmlns="urn:own" colour="red"/></annotation></species>
<species id="S" compartment="default" initialConcentration="3" boundaryCondition="true"/>
</listOfSpecies>
<listOfParameters><parameter id="k" value="0.5"/><parameter id="y" value="1" constant="false"/>
</listOfParameters>
<listOfRules><rateRule variable="y">{
    MATH.format("<apply><minus/><ci>M</ci><apply><times/><ci>k</ci><ci>y</ci></apply></apply>")
}</rateRule></listOfRules>
<listOfReactions><reaction id="rM" reversible="false">
<listOfReactants><speciesReference species="S"/></listOfReactants>
<listOfProducts><speciesReference species="M"/></listOfProducts>
<kineticLaw>{
    MATH.format("<apply><divide/><apply><times/><ci>Vs</ci><ci>S</ci></apply><ci>y</ci></apply>")
}
<listOfParameters><parameter id="Vs" value="0.76"/></listOfParameters></kineticLaw>
</reaction></listOfReactions></model></sbml>"""
ODE = {"solver": "ode", "t_end": 6, "dt": 0.5}


def past_the_notes(text):
    return text.partition("</notes>")[2].split()


def assert_same_course(first, second, names, rtol=1e-5):
    for name in names:
        np.testing.assert_allclose(second[name], first[name], atol=rtol * float(first[name].max()))


def test_only_the_values_change_in_a_model_that_came_as_sbml(load, tmp_path):
    value = 0.1 + 0.2  # which takes 17 digits
    path = hpcevo.save_circuit(load(MODEL), tmp_path / "a.xml", params={"rM_Vs": value})
    assert past_the_notes(valid(path).read_text()) == past_the_notes(
        MODEL.replace("0.76", repr(value))
    )
    assert hpcevo.save_circuit(load(MODEL), path).read_text().split() == MODEL.split()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("ending", ["xml", "yaml"])
def test_forcing_inferred_reactions_and_initial_values_come_through(load, tmp_path, ending):
    circuit = hpcevo.load_circuit(load(MODEL), infer_reactions=True)
    given = {
        "params": {"S_level": 2, "default": 4},
        "initial": {"M": 5, "y": 2},
        "forcing": {"rM_Vs": {"period": 2, "length": 1, "factor": 3}, "k": "k * (2 + sin(t))"},
    }
    path = hpcevo.save_circuit(circuit, tmp_path / f"a.{ending}", **given)
    again = hpcevo.load_circuit(path)
    assert not again.rate_rules
    assert_same_course(
        hpcevo.simulate(circuit, **given, **ODE), hpcevo.simulate(again, **ODE), "My"
    )
    assert ending == "yaml" or 'colour="red"' in valid(path).read_text()


def test_a_change_that_the_file_cannot_hold_gets_a_new_file(load, tmp_path):
    given = {"forcing": {"k": "k * rM_Vs * t"}}  # Vs is local to a reaction
    with pytest.warns(HpcevoWarning, match="written anew"):
        path = hpcevo.save_circuit(load(MODEL), tmp_path / "a.xml", **given)
    assert all(kept in valid(path).read_text() for kept in ("its é", "red", "PER mRNA"))
    assert_same_course(
        hpcevo.simulate(load(MODEL), **given, **ODE), hpcevo.simulate(path, **ODE), "My"
    )


def test_a_new_file_keeps_events_names_and_the_assay(tmp_path):
    circuit = {
        "species": {"β": "2 * k", "cell": 0},
        "parameters": {"k": 0.5},
        "reactions": [
            {"equation": "β -> 2 β", "k": "k"},
            {"equation": "-> cell", "rate": "min(β, 2) - cell", "either_sign": True},
        ],
        "events": [{"when": "β >= 3", "set": {"β": "β / 2", "k": "0.9 * k"}}],
        "assay": {"t_end": 6, "dt": 0.5, "omega": 50, "species": "β"},
    }
    again = hpcevo.load_circuit(valid(hpcevo.save_circuit(circuit, tmp_path / "a.xml")))
    assert again.assay == circuit["assay"] | {"species": "beta"}
    ours = hpcevo.simulate(circuit, solver="ode").rename({"β": "beta"})
    assert_same_course(ours, hpcevo.simulate(again, solver="ode"), ["beta", "cell", "k"])


def test_a_promoter_is_a_species_a_state_with_the_same_noise(tmp_path):
    circuit = {
        "species": {"M": 0},
        "promoters": {"s": 2},
        "reactions": [
            {"equation": "-> s", "rate": "0.01 * (2 - s)"},
            {"equation": "s ->", "k": 0.03},
            {"equation": "-> M", "rate": "1 if s == 2 else 0"},
        ],
    }
    path = valid(hpcevo.save_circuit(circuit, tmp_path / "a.xml", omega=100, t_end=5, dt=5))
    last = hpcevo.simulate(path, replicates=4000).isel(time=-1)
    xr.testing.assert_allclose(100 * (last["s_0"] + last["s_1"] + last["s_2"]), last["s"] * 0 + 1)
    # Each site is bound with chance p(t) = (1 - exp(-4 t)) / 4, and M is the integral of p squared.
    for name, exact in (("s", 0.5), ("M", (5 - 2 / 4 + 1 / 8) / 16)):
        assert abs(last[name].mean() - exact) < 4 * last[name].std() / 4000**0.5


@pytest.mark.parametrize("name", ["titration", "repressilator"])
def test_built_in_circuits_are_equal_as_yaml_and_valid_as_sbml(name, tmp_path):
    assert hpcevo.load_circuit(
        hpcevo.save_circuit(name, tmp_path / "a.yaml")
    ) == hpcevo.load_circuit(name)
    valid(hpcevo.save_circuit(name, tmp_path / "a.xml"))


def test_mistakes_write_nothing(tmp_path):
    with pytest.raises(hpcevo.HpcevoError, match="End it in .xml or .yaml"):
        hpcevo.save_circuit("titration", tmp_path / "a.txt")
    with pytest.raises(hpcevo.HpcevoError, match="Did you mean 'alpha'"):
        hpcevo.save_circuit("titration", tmp_path / "a.xml", params={"alpah": 1})
    assert not list(tmp_path.iterdir())


def test_messages_know_the_circuit(load):
    circuit = load(MODEL)
    assert "M (PER mRNA) = " in str(circuit)
    assert circuit == load(MODEL.replace("PER mRNA", "other"))
    for given, offer in (
        ({"params": {"Vs": 1}}, "Did you mean 'rM_Vs'"),
        ({"initial": {"PER mRNA": 1}}, r"Did you mean 'M' \(PER mRNA\)"),
        ({"species": "per mrna"}, r"Did you mean 'M' \(PER mRNA\)"),
    ):
        with pytest.raises(hpcevo.HpcevoError, match=offer):
            hpcevo.simulate(circuit, **given, **ODE)
    with pytest.raises(hpcevo.HpcevoError, match="needs genes") as refusal:
        hpcevo.evolve(circuit, **ODE)
    assert "default" not in str(refusal.value)


def test_a_store_exports_its_fittest_cell_when_the_file_is_gone(main, tmp_path):
    (tmp_path / "m.xml").write_text(MODEL, "utf-8")
    main(
        *("circuit=m.xml", "solver=ode", "fitness=bistability", "assay.t_end=6", "assay.dt=0.1"),
        *("evolution.genes=[rM_Vs]", "evolution.generations=2", "evolution.cells=10"),
        *("output=a", "plot=false"),
    )
    (tmp_path / "m.xml").unlink()
    main("task=export", "source=a", "output=model")
    last = hpcevo.open_run(tmp_path / "a")["evolution"].isel(population=0, generation=-1)
    value = last["genotype"][int(last["fittest"])].item()
    written = (tmp_path / "model/circuit.xml").read_text("utf-8")
    assert past_the_notes(written) == past_the_notes(MODEL.replace("0.76", repr(value)))
    assert '<model id="evolved_' in written and "It is population 0, generation 1, cell" in written
    assert str(tmp_path) not in written
    assert hpcevo.load_circuit(tmp_path / "model/circuit.yaml").parameters["rM_Vs"] == value


ANNOTATION = """<annotation><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"
xmlns:m="http://biomodels.net/model-qualifiers/"
xmlns:bqbiol="http://biomodels.net/biology-qualifiers/">
<rdf:Description rdf:about="#meta">
<m:is><rdf:Bag><rdf:li rdf:resource="urn:example:original"/></rdf:Bag></m:is>
<bqbiol:is><rdf:Bag><rdf:li rdf:resource="urn:example:process"/></rdf:Bag></bqbiol:is>
</rdf:Description></rdf:RDF></annotation>"""
PARAGRAPH = '<p xmlns="http://www.w3.org/1999/xhtml">Kept, with its é</p>'
PAGE = """<html xmlns="http://www.w3.org/1999/xhtml"><head><title>A</title></head>
<body><p>Kept</p></body></html>"""


@pytest.mark.parametrize("notes", ["", PARAGRAPH, PAGE])
def test_a_changed_model_says_what_it_derives_from_and_what_changed(load, tmp_path, notes):
    text = MODEL.replace("PER mRNA", "&lt;b&gt; &amp; c").replace(
        f"<notes>{PARAGRAPH}</notes>", (notes and f"<notes>{notes}</notes>") + ANNOTATION
    )
    circuit = hpcevo.load_circuit(load(text), infer_reactions=True)
    given = {"params": {"k": 2, "default": 2}, "initial": {"M": 5}, "forcing": {"rM_Vs": "t"}}
    document = libsbml.readSBML(
        str(valid(hpcevo.save_circuit(circuit, tmp_path / "a.xml", **given)))
    )
    model = document.getModel()
    assert model.getId().startswith("changed_") and model.getName() == "m (changed)"
    terms = {term.getResourceURI(0): term for term in model.getCVTerms()}
    assert terms["urn:example:original"].getModelQualifierType() == libsbml.BQM_IS_DERIVED_FROM
    assert terms["urn:example:process"].getBiologicalQualifierType() == libsbml.BQB_IS
    as_yaml = hpcevo.save_circuit(circuit, tmp_path / "a.yaml", **given).read_text()
    for note in (html.unescape(model.getNotesString()), as_yaml):
        facts = (
            "from m.",
            "k is 2, and was 0.5",
            "M (<b> & c) is 5",
            "rM_Vs is forced",
            "rate rules",
        )
        assert all(fact in note for fact in facts) and "default is" not in note
    assert ("Kept" in model.getNotesString()) == bool(notes)


def test_each_change_has_an_id_of_its_own_and_keeps_the_earlier_ones(tmp_path):
    def saved(circuit, r0):
        path = valid(hpcevo.save_circuit(circuit, tmp_path / "a.xml", params={"r0": r0}))
        return ElementTree.parse(path).find("{*}model").attrib

    assert saved("repressilator", 2) == saved("repressilator", 2) != saved("repressilator", 3)
    assert saved(tmp_path / "a.xml", 4)["name"] == "repressilator (changed)"
    assert (tmp_path / "a.xml").read_text().count("r0 is") == 2


def test_the_names_of_reactions_and_events_come_back(tmp_path):
    titles = ['<made> & "sold"', "2 → 1", "X"]
    circuit = {
        "species": {"X": 1},
        "reactions": [
            {"equation": "-> X", "k": 1, "name": titles[0]},
            {"equation": "X ->", "rate": "X - 1", "either_sign": True, "name": titles[1]},
        ],
        "events": [{"when": "X > 2", "set": {"X": 1}, "name": titles[2]}],
    }
    path = valid(hpcevo.save_circuit(circuit, tmp_path / "a.xml"))
    again = load_model(path)
    found = [again.title_of(part) for part in (*again.reactions, *again.events)]
    assert found == [*titles[:2], "2 → 1 (reverse)", "X"]


# Words of MathML, SBML and YAML, and the ids that a new file makes up.
OUR_WORDS = (
    *("time", "time_", "avogadro", "delay", "pi", "exponentiale", "true", "null", "inf", "NaN"),
    *("exp", "lambda", "cell", "reaction_1", "event_2", "solver_stops_here", "beta", "mole"),
)


def circuit_with(name, role):
    """X gains 2 t in each unit of time, and 1 at t = 1.5. The 2 t is by way of that name."""
    reaction = {"equation": "-> X", "rate": f"{name} * t"}
    events = [{"when": "t == 1.5 and β > 0", "set": {"X": "X + 1"}}]
    circuit = {"species": {"X": 0, "β": 1}, "reactions": [reaction], "events": events}
    if role == "definitions":
        circuit[role], reaction["rate"] = {name: "2 * t"}, name
    elif role == "titles":
        circuit["name"] = reaction["name"] = events[0]["name"] = name
        circuit["definitions"], reaction["rate"] = {"v": "2 * t"}, "v"
    else:
        circuit[role] = circuit.get(role, {}) | {name: 2}
    return circuit


@pytest.mark.parametrize("role", ["species", "parameters", "definitions", "titles"])
@pytest.mark.parametrize("ending", ["xml", "yaml"])
def test_no_name_of_the_users_is_taken_for_one_of_ours(tmp_path, role, ending):
    for name in OUR_WORDS:
        again = load_model(hpcevo.save_circuit(circuit_with(name, role), tmp_path / f"a.{ending}"))
        assert role == "titles" or name in getattr(again, role)
        values = {**again.parameters, name: 2, "t": 3}
        assert evaluate(again.expand(again.reactions[0].rate), values) == 6, name


@pytest.mark.slow
@pytest.mark.parametrize("role", ["species", "parameters", "definitions", "titles"])
def test_nor_does_libroadrunner_take_it_for_one(tmp_path, role):
    roadrunner = pytest.importorskip("roadrunner")
    for name in OUR_WORDS:
        path = valid(hpcevo.save_circuit(circuit_with(name, role), tmp_path / "a.xml"))
        last = roadrunner.RoadRunner(str(path)).simulate(0, 2, 3, ["X"])[-1, 0]
        assert last == pytest.approx(5, rel=1e-4), name


@pytest.mark.filterwarnings("error")
def test_a_forcing_reads_the_time_in_a_file_that_has_an_id_time(load, tmp_path):
    text = MODEL.replace('"y"', '"time"').replace(">y<", ">time<")
    given = {"forcing": {"k": "k * t"}}
    path = valid(hpcevo.save_circuit(load(text), tmp_path / "a.xml", **given))
    ours = hpcevo.simulate(load(text), **given, **ODE)
    assert_same_course(ours, hpcevo.simulate(path, **ODE), ["M", "time_"])
