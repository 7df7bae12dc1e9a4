"""SBML laws that can be negative, as noisy solvers run them."""

import numpy as np
import pytest
from sbml_writer import event, model, parameter, reaction, species

import hpcevo
from hpcevo.circuits.directions import one_way
from hpcevo.circuits.expression import evaluate
from hpcevo.circuits.features import Feature, features_of
from hpcevo.errors import HpcevoWarning, InputError
from hpcevo.settings.assay import load_model

A, B = species("A", 6, amounts=True), species("B", 1, amounts=True)
DECAY = reaction("decay", {"B": 1}, {}, "B")


def with_law(load, law, reactants="A", reversible=False, extra=()):
    first = reaction("r", dict.fromkeys(reactants, 1), {"B": 1}, law, reversible)
    return load(model(A, B, first, DECAY, *extra))


@pytest.mark.parametrize(
    ("law", "reactants", "reversible", "equations"),
    [
        ("3 * A - 2 * B", "A", False, ["A -> B", "B -> A", "B ->"]),
        ("3 * (1 - B)", "", False, ["-> B", "B ->", "B ->"]),
        ("A * (2 - B)", "A", False, ["A -> B", "B ->", "B -> A"]),
        ("ln((1 + A) / (1 + B))", "A", True, ["A -> B", "B ->", "B -> A"]),
        ("A * sin(time)", "A", False, ["A -> B", "B ->", "B -> A"]),
        ("piecewise(-B, time > 700 && time < 700.001, 1)", "", False, ["-> B", "B ->", "B ->"]),
        ("1e-20 - B", "", False, ["-> B", "B ->", "B ->"]),
    ],
)
def test_each_direction_is_a_reaction_and_the_ode_is_kept(
    load, law, reactants, reversible, equations
):
    circuit = with_law(load, law, reactants, reversible)
    noisy, (note,) = one_way(circuit)
    assert [r.equation for r in noisy.reactions] == equations and "r (" in note
    states = dict(zip("ABt", np.random.default_rng(0).lognormal(size=(3, 200)), strict=True))
    assert all(np.all(evaluate(r.rate, states) >= 0) for r in noisy.reactions)
    for name in "AB":
        before, after = (
            sum(r.change(name) * evaluate(r.rate, states) for r in each.reactions)
            for each in (circuit, noisy)
        )
        np.testing.assert_allclose(after, before, atol=1e-12)


@pytest.mark.parametrize("reversible", [False, True])
@pytest.mark.parametrize(
    "law",
    [
        "(1 - ceil(sin(time) / 2)) * A",
        "A * (1 - B / (1 + B))",
        "A * (1 + cos(time))",
        "A * (A - B)^2",
        "A * (1 - 0.5 * (tanh(time) - tanh(time - 12)))",
    ],
)
def test_a_law_that_cannot_be_negative_is_left_alone(load, law, reversible):
    circuit = with_law(load, law, reversible=reversible)
    noisy, notes = one_way(circuit)
    assert not notes and [r.law for r in noisy.reactions] == [r.law for r in circuit.reactions]
    assert Feature.NET_RATES not in features_of(noisy)
    assert reversible or not circuit.reactions[0].either_sign


@pytest.mark.parametrize(("value", "is_marked"), [("2 * k", False), ("-1", True)])
def test_what_events_set_counts(load, value, is_marked):
    circuit = with_law(load, "k * A", extra=(parameter("k", 1), event("e", "time > 1", k=value)))
    assert circuit.reactions[0].either_sign == is_marked


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["ssa", "langevin"])
def test_the_mean_approaches_the_exact_solution(load, solver):
    circuit = load(model(A, reaction("r", {}, {"A": 1}, "2 - A")))
    with pytest.warns(HpcevoWarning, match=r"backwards while it is negative: r \(-> A\)") as told:
        paths = hpcevo.simulate(circuit, solver=solver, t_end=2, dt=0.1, omega=1e4, replicates=64)
    assert len(told) == 1
    exact = 2 + 4 * np.exp(-paths["time"])
    np.testing.assert_allclose(paths["A"].mean("replicate")[0], exact, rtol=0.005)


@pytest.mark.parametrize(
    ("number", "count"),
    [(55, 0), (78, 0), (96, 0), (171, 1), (273, 1), (350, 0), (411, 0), (437, 0), (597, 3)],
)
def test_published_clocks_have_nothing_else_that_noise_forbids(published_models, number, count):
    circuit = load_model(published_models / "biomodels" / f"BIOMD{number:010}.xml")
    assert sum(reaction.either_sign for reaction in circuit.reactions) == count
    assert features_of(one_way(circuit)[0]).keys() <= {Feature.TIME, Feature.EVENTS}


def test_a_yaml_circuit_is_taken_at_its_word(load):
    text = "species: {A: 1}\nreactions: [{equation: -> A, rate: 2 - A, %s: true}]"
    assert len(one_way(load(text % "either_sign"))[0].reactions) == 2
    with pytest.raises(InputError, match="reaction '-> A' cannot be split"):
        hpcevo.simulate(load(text % "reversible"), t_end=1, dt=1, omega=10)
