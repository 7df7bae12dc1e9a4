"""Files as tools save them: a flaw that cannot touch the dynamics stops nothing."""

import re
import warnings

import pytest
from sbml_writer import at_level, function, math, model, parameter, reaction, rule, species

from hpcevo.circuits.expression import evaluate
from hpcevo.errors import HpcevoWarning, InputError
from hpcevo.settings.assay import load_model

PARTS = species("A", concentration=3), parameter("k", 1), reaction("r", {"A": 1}, {}, "k * A")
PLAIN = model(*PARTS)
LEVELS = {"2.1": at_level(PLAIN, 2, 1), "2.4": at_level(PLAIN, 2, 4), "3.1": at_level(PLAIN, 3, 1)}
LEVELS["3.2"] = PLAIN


def with_package(text, name, required, content=""):
    declared = f'xmlns:p="http://www.sbml.org/sbml/level3/version1/{name}/version1"'
    text = text.replace("<sbml ", f'<sbml {declared} p:required="{required}" ')
    return text.replace("</model>", f"{content}</model>")


def before_compartments(content):
    return lambda text: text.replace("<listOfCompartments>", content + "<listOfCompartments>")


def parameters_first(text):
    section = re.search("<listOfParameters>.*?</listOfParameters>", text, re.S)[0]
    return before_compartments(section)(text.replace(section, ""))


FLAWS = {
    "layout": lambda t: with_package(t, "layout", "false", '<p:listOfLayouts x="?"/>'),
    "render": lambda t: with_package(t, "render", "true", "<p:nonsense><p:a/></p:nonsense>"),
    "optional package": lambda t: with_package(t, "fbc", "false", "<p:listOfObjectives/>"),
    "unused package": lambda t: with_package(t, "comp", "true"),
    "ports": lambda t: with_package(t, "comp", "true", "<p:listOfPorts><p:port/></p:listOfPorts>"),
    "notes": before_compartments("<notes>plain &amp; <b>bold</b></notes><notes/>"),
    "annotation": before_compartments("<annotation><a><cn>0,5</cn></a><a/></annotation>"),
    "metaid": lambda t: t.replace("<species ", '<species metaid="1 2" sboTerm="protein" '),
    "tool's attribute": lambda t: t.replace("<species ", '<species xmlns:j="urn:j" j:x="1" '),
    "empty list": lambda t: t.replace("<listOfReactions>", "<listOfRules/><listOfReactions>"),
    "order": parameters_first,
    "unit": before_compartments(
        '<listOfUnitDefinitions><unitDefinition id="substance"><listOfUnits>'
        '<unit kind="dalton" scale="a"/></listOfUnits></unitDefinition></listOfUnitDefinitions>'
    ),
    "unit's name": lambda t: t.replace("<parameter ", '<parameter units="1/h" '),
}


@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize("flaw", FLAWS)
def test_a_harmless_flaw_changes_nothing(load, flaw, level):
    flawed = FLAWS[flaw](LEVELS[level])
    assert flawed != LEVELS[level]
    with warnings.catch_warnings(action="error"):
        assert load(flawed) == load(PLAIN)


@pytest.mark.parametrize("body", ["lambda(x, f(x))", "lambda(x, delay(x, 1))", "lambda(x, A)"])
def test_a_function_that_is_never_called_may_have_any_flaw(load, body):
    assert load(model(*PARTS, function("f", body))) == load(PLAIN)


def test_a_rule_without_math_has_no_effect(load):
    assert load(model(*PARTS, '<assignmentRule variable="k"/>')) == load(PLAIN)


@pytest.mark.parametrize(
    ("missing", "meant", "told"),
    [
        ('size="2"', 'size="1"', "compartment 'c' has no size, which is taken as 1"),
        ('stoichiometry="1"', 'stoichiometry="1"', "no stoichiometry, it is taken as 1"),
        ('boundaryCondition="0"', 'boundaryCondition="0"', "'boundaryCondition'.* false"),
    ],
)
def test_a_value_that_simulators_agree_on_is_taken_and_told(load, missing, meant, told):
    with pytest.warns(HpcevoWarning, match=told):
        circuit = load(PLAIN.replace(missing, ""))
    assert circuit.document() == load(PLAIN.replace(missing, meant)).document()


def test_constraints_are_left_out_with_a_warning(load):
    with pytest.warns(HpcevoWarning, match="constraints are not checked"):
        assert load(model(*PARTS, f"<constraint>{math('A > 1')}</constraint>")) == load(PLAIN)


@pytest.mark.parametrize(
    "text",
    [
        PLAIN.replace("<species ", '<species boundarycondition="true" '),
        PLAIN.replace("</model>", "<listOfRule>" + rule("k", "2") + "</listOfRule></model>"),
        PLAIN.replace("<ci> k </ci>", '<j:k xmlns:j="urn:j"/>'),
        with_package(PLAIN, "multi", "true").replace("<species ", '<species p:speciesType="x" '),
    ],
)
def test_a_flaw_that_could_touch_the_dynamics_is_refused(load, text):
    with pytest.raises(InputError, match=r"line \d+"):
        load(text)


@pytest.mark.parametrize(("size", "amount"), [('size="2"', 6), ("", 3)])
def test_the_size_of_a_compartment_without_dimensions_counts(load, size, amount):
    circuit = load(PLAIN.replace('size="2"', f'spatialDimensions="0" {size}'))
    assert evaluate(circuit.species["A"], circuit.parameters) == amount


@pytest.mark.filterwarnings("ignore:.*has no size")
@pytest.mark.parametrize(("number", "count"), [(325, 5), (786, 15), (966, 7)])
def test_published_files_with_flaws_load(published_models, number, count):
    circuit = load_model(published_models / "biomodels" / f"BIOMD{number:010}.xml")
    assert len(circuit.species) == count
