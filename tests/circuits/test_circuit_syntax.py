"""Expressions and equations: Python is the reference, and any text is read or refused."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcevo.circuits.document import from_document, from_json
from hpcevo.circuits.expression import FUNCTIONS, derivative, evaluate
from hpcevo.circuits.syntax import (
    parse_equation,
    parse_expression,
    write_equation,
    write_expression,
)
from hpcevo.errors import InputError

fuzz = settings(derandomize=True, max_examples=400, deadline=None)


def formulas(atoms, forms):
    def grow(parts):
        return st.builds(str.format, st.sampled_from(forms), parts, parts, parts)

    return st.recursive(st.sampled_from(atoms), grow, max_leaves=15)


ARITHMETIC = ["{} + {}", "{} - {}", "{} * {}", "{} / {}", "-{}", "({})", "abs({}) ** {}"]
ARITHMETIC += ["min({}, {}, {})", "({} if {} < 1 else {})", "(x if not {} > 1 or {} < 2 else y)"]
EVERYTHING = [f"{{}} {op} {{}}" for op in ("^", "<", ">=", "==", "!=", "and", "or")]
EVERYTHING += [*ARITHMETIC, "not {}", "{} if {} else {}", "exp({})", "ln({})", "pow({}, {})"]
TOKENS = [*"xy()+-*/^<>=!,. 019e_'\"[]{}\\\n\0²β→", "if", " else ", "not ", "max(", "__import__"]
NOISE = st.text() | st.lists(st.sampled_from(TOKENS)).map("".join)
ANY_FORMULA = NOISE | formulas(["x", "y", "0", "1", "-1", "2.5e-7", "1e999"], EVERYTHING)


@fuzz
@given(formulas(["x", "y", "2.0", "0.5", "1.0"], ARITHMETIC))
def test_precedence_is_pythons(text):
    values = {"x": 0.7, "y": 1.9}
    try:
        expected = eval(text, values.copy())
    except (ZeroDivisionError, OverflowError):
        return
    if isinstance(expected, float):
        assert evaluate(parse_expression(text), values) == pytest.approx(expected, 1e-9, 1e-9)


@fuzz
@given(ANY_FORMULA)
def test_any_text_is_refused_or_survives_being_written(text):
    try:
        expression = parse_expression(text)
    except InputError as error:
        assert len(str(error)) < 400
    else:
        assert parse_expression(write_expression(expression)) is expression


SIDES = st.lists(
    st.sampled_from(["x", "2 y", "0.1x", "3*β", "1e3", "0", "∅", "", "-x"]), max_size=3
)
ARROWS = st.sampled_from(["->", "=>", "→", "<->", "="])
ANY_EQUATION = NOISE | st.builds(
    lambda a, to, b: "+".join(a) + to + "+".join(b), SIDES, ARROWS, SIDES
)


@fuzz
@given(ANY_EQUATION)
def test_any_equation_is_refused_or_survives_being_written(text):
    try:
        sides = parse_equation(text)
    except InputError as error:
        assert len(str(error)) < 400
    else:
        assert parse_equation(write_equation(*sides)) == sides


SCALARS = st.none() | st.sampled_from(["x", "y", "k", "1", "-1", "x -> y", "2 * k", " ", "nan"])
KEYS = st.sampled_from(["x", "y", "k", "t", "equation", "rate", "name", "species", "omega"])
DATA = st.recursive(SCALARS, lambda d: st.lists(d) | st.dictionaries(KEYS, d), max_leaves=6)
SECTIONS = ["name", "species", "promoters", "definitions", "reactions", "rate_rules", "assay"]


@fuzz
@given(st.dictionaries(st.sampled_from(SECTIONS), DATA, max_size=2))
def test_any_document_is_refused_or_reaches_a_worker_unchanged(changes):
    try:
        circuit = from_document({"species": {"x": 1, "y": 2}, "parameters": {"k": 1}} | changes)
    except InputError as error:
        assert len(str(error)) < 400
    else:
        assert from_json(circuit.text) == circuit


@pytest.mark.parametrize(
    "text",
    [f"{name}(x)" for name in FUNCTIONS if name not in ("min", "max", "acosh")]
    + ["acosh(1 + x)", "min(x, 1) * max(x^2, 0)", "x^x / (1 - x)", "-x if x < 1 else x"],
)
def test_derivatives_match_differences(text):
    expression = parse_expression(text)
    low, high = (evaluate(expression, {"x": 0.4 + step}) for step in (-1e-6, 1e-6))
    slope = evaluate(derivative(expression, "x"), {"x": 0.4})
    assert math.isclose(slope, (high - low) / 2e-6, rel_tol=1e-6, abs_tol=1e-8)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("(" * 5000 + "x", "nests more than"),
        ("-" * 5000 + "x", "nests more than"),
        ("x+" * 6000 + "x", "10,000 terms"),
        ("x" * 100_001, "longer than"),
        ("0,5 * x", "decimals with a point"),
        ("2 x", "an operator such as"),
        ("sqr(x)", "Did you mean 'sqrt'"),
        ("0 < x < 1", "a < b and b < c"),
        ("x.real", "found '.'"),
    ],
    ids=range(9),
)
def test_mistakes_in_expressions(text, message):
    with pytest.raises(InputError, match=message):
        parse_expression(text)
