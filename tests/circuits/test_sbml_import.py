"""What SBML becomes, and what is refused."""

import pickle

import libsbml
import pytest
from sbml_writer import (
    function,
    initially,
    math,
    model,
    parameter,
    rate_rule,
    reaction,
    rule,
    species,
)

from hpcevo.circuits.expression import evaluate, symbol
from hpcevo.errors import InputError

A, B = species("A", 6), species("B", 1)
DECAY = reaction("decay", {"A": 1}, {}, "c * k * A", k=3)


def value(circuit, expression, **state):
    expression = symbol(expression) if isinstance(expression, str) else expression
    return evaluate(circuit.expand(expression), {**circuit.parameters, **state})


def test_species_are_amounts_and_math_reads_concentrations(load):
    circuit = load(
        model(
            species("A", concentration=3),
            species("B", 5, amounts=True),
            species("C"),
            rule("C", "A + B"),
            reaction("r", {"A": 2}, {"B": 1}, "A * B"),
        )
    )
    assert [value(circuit, start) for start in circuit.species.values()] == [6, 5]
    assert value(circuit, circuit.species["A"], c=10) == 30
    assert value(circuit, circuit.reactions[0].rate, A=6, B=5) == 15
    assert value(circuit, "C", A=6, B=5) == 16
    assert circuit.assay == {"omega": 1}
    assert pickle.loads(pickle.dumps(circuit)) == circuit


def test_local_parameters_shadow_and_are_named_for_their_reaction(load):
    circuit = load(model(A, parameter("k", 100), parameter("decay_k", 7), DECAY))
    assert circuit.parameters == {"c": 2, "k": 100, "decay_k": 7, "decay_k_": 3}
    assert value(circuit, circuit.reactions[0].rate, A=6) == 18


def test_a_boundary_species_is_an_output_with_a_parameter_for_its_level(load):
    source = species("S", concentration=0.25, boundary=True)
    circuit = load(model(A, source, reaction("r", {"S": 1}, {"A": 1}, "S")))
    assert circuit.reactions[0].equation == "-> A"
    assert value(circuit, "S") == 0.5
    assert value(circuit, circuit.reactions[0].rate, S_level=4) == 4


def test_initial_assignments_hold_their_value_from_the_start(load):
    circuit = load(
        model(
            *(A, species("B"), parameter("p"), parameter("q"), parameter("k", 2)),
            *(rule("q", "k * A + time"), initially("p", "q + B"), initially("B", "q")),
        )
    )
    assert value(circuit, circuit.species["B"]) == 12
    assert value(circuit, "p", A=100, B=100, t=5) == 12
    assert value(circuit, "p", k=1) == 6
    assert value(circuit, "q", A=100, t=5) == 105


def test_rate_rules_and_rates_read_by_name(load):
    rules = rate_rule("B", "-v"), rate_rule("v", "decay")
    circuit = load(model(A, B, parameter("v", -1), DECAY, *rules))
    assert value(circuit, circuit.species["v"]) == -1
    assert value(circuit, circuit.rate_rules["B"], v=4) == -8
    assert value(circuit, circuit.rate_rules["v"], A=6) == 18


def test_reserved_names_get_an_underscore(load):
    circuit = load(
        model(
            function("f", "lambda(t, omega, t - omega)"),
            *(species("t", 1, amounts=True), parameter("omega", 3), parameter("y")),
            rule("y", "f(omega, t) * time"),
        )
    )
    assert value(circuit, "y", t_=1, t=10) == 20


@pytest.mark.parametrize(
    "formula",
    [
        *(f"{name}(x)" for name in ("sec", "csc", "cot", "sech", "csch", "coth", "ln", "log10")),
        *(f"arc{name}(x)" for name in ("sec", "csc", "cot", "csch", "coth", "cosh", "sinh", "tan")),
        *(f"arc{name}(1 / x)" for name in ("sech", "sin", "cos", "tanh")),
        "root(3, x) + sqrt(x) + log(2, x) + x^-2 + pi * exponentiale + avogadro / 1e23",
        "ceil(x) * floor(-x) + abs(-x) + factorial(4) + (1/3)",
        "piecewise(1, x < 1, 2, x < 3, 3)",
        "piecewise(1, xor(x > 1, x > 3), 2)",
        "piecewise(1, lt(1, x, 2), 2) + piecewise(10, x != 1 && !(x >= 3) || false, 20)",
        "plus() + times() + plus(x) + times(x, x, x)",
    ],
)
def test_math_agrees_with_libsbml(load, formula):
    text = model(A, parameter("x", 2.5), parameter("y"), rule("y", formula))
    document = libsbml.readSBMLFromString(text)
    tree = document.getModel().getRule(0).getMath()
    expected = libsbml.SBMLTransforms.evaluateASTNode(tree, document.getModel())
    libsbml.SBMLTransforms.clearComponentValues()
    assert value(load(text), "y") == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("xor(x > 1, x > 2, true)", 1),
        ("rem(-x, 2)", -1),
        ("quotient(-x, 2)", -3),
        ("max(1, x, 3) + min(x)", 14),
        ("implies(x > 8, false) + (x > 1)", 2),
    ],
)
def test_level_3_math(load, formula, expected):
    circuit = load(model(A, parameter("x", 7), parameter("y"), rule("y", formula)))
    assert value(circuit, "y") == expected


@pytest.mark.parametrize(("level", "version"), [(2, 1), (2, 4), (3, 1)])
def test_other_levels_give_the_same_circuit(load, level, version):
    text = model(A, DECAY)
    document = libsbml.readSBMLFromString(text)
    assert document.setLevelAndVersion(level, version, False)
    assert load(libsbml.writeSBMLToString(document)) == load(text)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings(load, encoding):
    text = model(A, DECAY).replace('id="m"', 'name="Horloge à 37°"').replace("\n", "\r\n")
    assert load(text, encoding).name == "Horloge à 37°"


def reversible(load, law, products=("B",)):
    net = reaction("r", {"A": 1}, dict.fromkeys(products, 1), law, reversible=True)
    return load(model(A, B, parameter("f", 0.25), parameter("v"), rule("v", "3 * A - B"), net))


@pytest.mark.parametrize(
    ("law", "forward", "backward"),  # where A is 3 and B is 2
    [
        ("c * (5 * A - 7 * B)", 30, 28),
        ("-(7 * B) + 5 * A", 15, 14),
        ("-1 * (B - A)", 3, 2),
        ("(1 - f) * 4 * (A - B / 2) / (1 + A + B)", 1.5, 0.5),
        ("A * (1 - B / (4 * A))", 3, 0.5),
        ("A * (10 - B) - B", 24, 2),
        ("c * v", 18, 4),
        ("piecewise(A - B, A > 1, 0)", 3, 2),
    ],
)
def test_a_reversible_law_is_split(load, law, forward, backward):
    circuit = reversible(load, law)
    assert [(r.name, r.equation, r.reversible) for r in circuit.reactions] == [
        ("r_forward", "A -> B", False),
        ("r_reverse", "B -> A", False),
    ]
    rates = [value(circuit, r.rate, A=6, B=4) for r in circuit.reactions]
    assert rates == pytest.approx([forward, backward])


def test_a_law_that_is_never_negative_runs_one_way(load):
    (only,) = reversible(load, "(1 - f) * A / (1 + A^2)").reactions
    assert not only.reversible


@pytest.mark.parametrize(
    ("law", "products"),
    [("ln(A / B)", "B"), ("A * (A - 1)", "B"), ("A * (A - 1)", ""), ("(A - B) * (B - 1)", "B")],
)
def test_a_law_with_no_two_directions_stays_whole(load, law, products):
    (only,) = reversible(load, law, products).reactions
    assert only.reversible


PLAIN = model(A, DECAY)
COMP = 'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true"'
DOUBLING = [function(f"f{i + 1}", f"lambda(x, f{i}(f{i}(x)))") for i in range(40)]
CALLS = B, rule("B", "f(1)")
LEVEL_3_1 = PLAIN.replace("version2", "version1").replace('version="2"', 'version="1"')
REFUSED = {
    "algebraicRule": model(A, f"<algebraicRule>{math('A - 1')}</algebraicRule>"),
    "The delay is -1": model(A, reaction("r", {"A": 1}, {}, "delay(A, -1)")),
    "itself: rate_of_A": model(A, reaction("r", {"A": 1}, {}, "rateOf(A)")),
    "package 'comp'": PLAIN.replace('level="3"', f'{COMP} level="3"').replace(
        "</model>", "<comp:listOfSubmodels/></model>"
    ),
    "reaction 'decay': Fast": LEVEL_3_1.replace("reversible=", 'fast="true" reversible=').replace(
        "<listOfProducts></listOfProducts>", ""
    ),
    "parameter 'k': It is needed, but has no value": model(A, B, parameter("k"), rule("B", "k")),
    "species 'A': It has no initial value": model(species("A"), DECAY),
    "In A: The initial value is negative": model(species("A", -1), DECAY),
    "species 'A': A rule and a reaction": model(A, DECAY, rate_rule("A", "1")),
    "Give a stoichiometry for 'A'": PLAIN.replace('stoichiometry="1"', 'stoichiometry="INF"'),
    "A stoichiometry that changes": model(A, DECAY, rate_rule("n", "1")).replace(
        "<speciesReference", '<speciesReference id="n"'
    ),
    "reaction 'r': It has no kinetic law": model(A, '<reaction id="r" reversible="false"/>'),
    "Unknown name 'rate2'. Did you mean 'rate'": model(A, parameter("rate", 1), rule("A", "rate2")),
    "There is no species 'Q'": model(A, reaction("r", {"Q": 1}, {}, "1")),
    "same id": model(A, parameter("A", 1)),
    "sets it too": model(A, B, rule("B", "1"), rule("B", "2")),
    "defined by itself: A <- B <- A": model(A, B, initially("A", "B"), initially("B", "A")),
    "functionDefinition 'f': It is defined by itself": model(
        A, *CALLS, function("f", "lambda(x, f(x))")
    ),
    "not among its arguments": model(A, *CALLS, function("f", "lambda(x, x * A)")),
    "'f' cannot take 2": model(A, B, function("f", "lambda(x, x)"), rule("B", "f(1, 2)")),
    "more than 10,000 terms": model(
        A, B, rule("B", "f40(A)"), function("f0", "lambda(x, x * x)"), *DOUBLING
    ),
    "'0,5' is no number": model(A, B, rule("B", "0.5")).replace(" 0.5 ", "0,5"),
    "not valid SBML.*size": PLAIN.replace('size="2"', 'size="2,5"'),
    "not valid XML": PLAIN[:-30],
    "not SBML": "<html></html>",
    "entities": '<!DOCTYPE sbml [<!ENTITY a "b">]><sbml/>',
    "nest more than": "<sbml>" + "<a>" * 100_000,
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals_name_the_file_line_and_element(load, message):
    with pytest.raises(InputError, match=rf"modèle 1.xml, line \d+: .*{message}"):
        load(REFUSED[message])


def test_the_line_is_the_elements_own(load):
    text = model(A, species("B"), DECAY)
    with pytest.raises(InputError, match=f"line {text.splitlines().index(species('B')) + 1}:"):
        load(text)


def test_a_long_sum_loads(load):
    text = model(A, B, rule("B", "plus(A, A)")).replace("<plus/>", "<plus/>" + "<ci>A</ci>" * 1998)
    assert value(load(text), "B", A=1) == 2000
