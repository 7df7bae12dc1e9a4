"""Reactions from rate rules: the same ODE, conversions kept whole, and amounts only."""

import pickle

import numpy as np
import pytest
from sbml_writer import compartment, model, parameter, rate_rule, species

import hpcevo
from hpcevo.circuits.document import from_document
from hpcevo.circuits.expression import evaluate, total
from hpcevo.errors import InputError
from hpcevo.settings.assay import load_model

PARAMETERS = {"k": 0.7, "q": 1.9, "K": 0.4, "T": 5.0, "minus": -0.3}


def ruled(**rules):
    return from_document(
        {
            "species": dict.fromkeys(rules, 1),
            "parameters": PARAMETERS,
            "definitions": {"light": "1 if t % 24 < 12 else 0", "flux": "k * x / (K + x)"},
            "rate_rules": rules,
        }
    )


def assert_same_ode(original, inferred, random):
    assert not inferred.rate_rules
    values = {name: random.lognormal(size=20) for name in original.species}
    values |= {
        name: value * random.lognormal(size=20) for name, value in inferred.parameters.items()
    }
    values = {**original.parameters, **values, "t": 48 * random.random(20)}
    for name, rule in original.rate_rules.items():
        terms = [inferred.expand(r.rate) * r.change(name) for r in inferred.reactions]
        size = sum(abs(evaluate(term, values)) for term in terms)
        error = evaluate(total(terms), values) - evaluate(original.expand(rule), values)
        assert np.all(abs(error) <= 1e-11 * size + 1e-13)


@pytest.mark.parametrize(
    ("rules", "equations"),
    [
        ({"x": "-k * x", "y": "x * k"}, ["x -> y"]),
        ({"x": "-flux", "y": "x / (x + K) * k"}, ["x -> y"]),
        ({"x": "-(k + q) * x", "y": "k * x"}, ["x -> y", "x ->"]),
        ({"x": "2 * (q * y - k * x^2)", "y": "k * x * x - q * y"}, ["2 x -> y", "y -> 2 x"]),
        ({"x": "-3 * x", "y": "x", "z": "2 * x"}, ["x -> y", "x -> z"]),
        ({"x": "-x", "y": "0.3 * x"}, ["x -> y", "x ->"]),
        ({"x": "x - 0.02 * x * y", "y": "0.01 * x * y"}, ["-> x", "x -> y", "x ->"]),
        ({"x": "k - x", "y": "k"}, ["-> x", "-> y", "x ->"]),
        ({"x": "2 * x - x"}, ["-> x", "x ->"]),
        ({"x": "minus * x", "y": "-minus * x"}, ["x -> y"]),
        ({"x": "-(1 - light) * k * x"}, ["x ->"]),
        ({"x": "k * (T - x) / (K + T - x) - flux"}, ["-> x", "x ->"]),
        ({"x": "k * (T - x - y) - q * x", "y": "q * x - y"}, None),
        ({"x": "(1.5 + sin(t)) * k + x * log(T / (x + 1))"}, None),
    ],
)
def test_readings(rules, equations):
    inferred = load_model(original := ruled(**rules), infer_reactions=True)
    assert_same_ode(original, inferred, np.random.default_rng(0))
    assert pickle.loads(pickle.dumps(inferred)) == inferred
    if equations:
        assert sorted(r.equation for r in inferred.reactions) == sorted(equations)


@pytest.mark.parametrize("seed", range(25))
def test_random_rules_keep_their_ode(seed):
    random = np.random.default_rng(seed)

    def formula(depth):
        if not depth:
            return random.choice(["x", "y", "z", "k", "q", "minus", "light", "flux", "2", "0.3"])
        forms = ["{} + {}", "{} - {}", "{} * {}", "{} / (K + {}^2)", "-{}", "{}^2", "tanh({})"]
        forms += ["{} if x > y else {}"]
        return "(" + random.choice(forms).format(formula(depth - 1), formula(depth - 1)) + ")"

    shared = f"x * y * z * {formula(2)}"
    rules = {
        name: f"{random.choice([-2, -1, 0.5, 1, 3])} * {shared} + {name} * {formula(3)}"
        for name in "xyz"
    }
    assert_same_ode(ruled(**rules), load_model(ruled(**rules), infer_reactions=True), random)


@pytest.mark.parametrize(
    "rules", [{"x": "y", "y": "-x"}, {"x": "x", "y": "y - y^3 / 3 - x + k"}, {"x": "x", "y": "-k"}]
)
def test_a_variable_that_can_go_negative_is_refused_by_name(rules):
    with pytest.raises(InputError, match="cannot count 'y'.*below 0"):
        load_model(ruled(**rules), infer_reactions=True)


def test_a_voltage_and_a_volume_are_no_amounts(load):
    for name, parts in {"v": [parameter("v", -70)], "c": [species("A", 1)]}.items():
        with pytest.raises(InputError, match=f"cannot count '{name}'"):
            load_model(load(model(*parts, rate_rule(name, "1"))), infer_reactions=True)


def test_a_transport_between_compartments_stays_one_reaction(load):
    parts = compartment("d", 2), species("A", 4), species("B", 0, inside="d"), parameter("k", 3)
    original = load(model(*parts, rate_rule("A", "-k * A"), rate_rule("B", "k * A")))
    inferred = load_model(original, infer_reactions=True)
    assert [reaction.equation for reaction in inferred.reactions] == ["A -> B"]
    assert_same_ode(original, inferred, np.random.default_rng(0))


def test_the_refusal_of_a_rate_rule_names_the_key():
    with pytest.raises(InputError, match="infer_reactions=true"):
        hpcevo.simulate(ruled(x="-x"), t_end=1, dt=1, omega=10)


@pytest.mark.slow
def test_a_conversion_has_binomial_noise():
    inferred = load_model(ruled(x="-k * x", y="k * x"), infer_reactions=True)
    end = hpcevo.simulate(inferred, t_end=1, dt=1, omega=100, replicates=4000).isel(time=-1)
    np.testing.assert_allclose(end["x"] + end["y"], 2)
    left = np.exp(-PARAMETERS["k"])
    assert float(end["x"].var()) == pytest.approx(left * (1 - left) / 100, rel=0.1)


@pytest.mark.parametrize(("number", "count", "conversions"), [(298, 30, 12), (299, 6, 2)])
def test_published_clocks(published_models, number, count, conversions):
    path = published_models / "biomodels" / f"BIOMD{number:010}.xml"
    inferred = load_model(path, infer_reactions=True)
    assert_same_ode(load_model(path), inferred, np.random.default_rng(0))
    assert len(inferred.reactions) == count
    assert sum(bool(r.reactants and r.products) for r in inferred.reactions) == conversions
