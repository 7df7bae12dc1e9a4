"""SBML's events, changing compartments, computed stoichiometries and conversion factors."""

import pickle

import numpy as np
import pytest
from sbml_writer import (
    at_level,
    compartment,
    event,
    initially,
    model,
    parameter,
    rate_rule,
    reaction,
    rule,
    species,
)

import hpcevo
from hpcevo.circuits.expression import evaluate
from hpcevo.errors import HpcevoWarning, InputError

A, B, K = species("A", 6), species("B", 1), parameter("k", 0.5)
DECAY = reaction("decay", {"A": 1}, {"B": 1}, "c * k * A")
COUNTED = DECAY.replace('<speciesReference species="B"', '<speciesReference id="n" species="B"')


def switches(circuit):
    return [(e.at_start, e.values_at_trigger, e.persistent) for e in circuit.events]


def test_an_events_switches_and_level_2s_defaults(load):
    unusual = model(A, event("e", "A < 1", at_start=True, early=False, lasts=False, A="2"))
    assert switches(load(unusual)) == [(True, False, False)]
    for version in (1, 4):
        usual = at_level(model(A, event("e", "A < 1", delay="0", A="2")), 2, version)
        assert switches(load(usual)) == [(False, True, True)]


def test_a_constant_keeps_the_start_of_a_parameter_that_an_event_sets(load):
    parts = parameter("p"), initially("p", "2 * k"), event("e", "time > 1", k="p")
    circuit = load(model(A, K, *parts))
    assert circuit.reset_parameters == ("k", "p")
    assert evaluate(circuit.start_of("p"), {"k": 4}) == 8
    assert pickle.loads(pickle.dumps(circuit)).event_variables == circuit.event_variables
    with pytest.raises(InputError, match="Set k instead"):
        hpcevo.simulate(circuit, params={"p": 1}, t_end=1, dt=1)


def test_a_parameter_that_a_stoichiometry_reads_can_no_longer_be_set(load):
    circuit = load(model(A, B, K, COUNTED, parameter("m", 2), initially("n", "m + 1")))
    assert circuit.reactions[0].equation == "A -> 3 B"
    with pytest.raises(InputError, match="'m' in params.*Edit the circuit's file"):
        hpcevo.simulate(circuit, params={"m": 1}, t_end=1, dt=1)


def test_a_shared_conversion_factor_keeps_the_counts_whole(load):
    circuit = load(model(A, B, K, DECAY).replace('id="m"', 'id="m" conversionFactor="k"'))
    assert circuit.reactions[0].equation == "A -> B"
    assert evaluate(circuit.reactions[0].rate, {**circuit.parameters, "A": 8}) == 2


REFUSED = {
    "The delay -k is -0.5": model(A, K, event("e", "time > 1", delay="-k", A="1")),
    "eventAssignment 'Q': It sets no species": model(A, event("e", "time > 1", Q="1")),
    "event 'e': Unknown name 'Q'": model(A, event("e", "Q > 1", A="1")),
    "An event sets it too": model(A, K, rule("k", "A"), event("e", "time > 1", k="1")),
    "'decay': A stoichiometry that changes": model(A, B, K, COUNTED, rule("n", "A")),
    "stoichiometry that changes": model(A, B, K, COUNTED, event("e", "time > 1", n="2")),
    "that changes is": model(A, B, K, COUNTED, rule("n", "k"), event("e", "time > 1", k="2")),
    "species 'A': .*rule may jump": model(A, rate_rule("A", "1"), rule("c", "ceil(time + 0.5)")),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(load, message):
    with pytest.raises(InputError, match=rf"line \d+: .*{message}"):
        load(REFUSED[message])


HELD = species("S", concentration=2, boundary=True)
SUPPLY = reaction("supply", {"S": 1}, {"A": 1}, "S")
WITH_FACTOR = B.replace("<species", '<species conversionFactor="k"')
AGAINST_THE_PEER = {
    "what events set, and constants that must not follow": [
        *(A, B, K, HELD, DECAY, SUPPLY, parameter("p"), parameter("q")),
        *(initially("p", "2 * k + A"), initially("q", "k + S")),
        event("e", "time > 1.05", k="q / 2", S="p", q="q + 1"),
        event("f", "k > 1", A="q + S"),
    ],
    "an event resizes": [
        *(A, B, K, HELD, DECAY, SUPPLY, species("C", concentration=1), rate_rule("C", "A")),
        *(event("e", "time > 1.05", c="c / 2"), event("f", "time > 2.05", A="5", C="1", S="3")),
    ],
    "a rate rule resizes": [
        *(A, B, K, HELD, DECAY, SUPPLY, species("C", concentration=1), rate_rule("C", "A")),
        rate_rule("c", "k * c"),
    ],
    "an assignment rule resizes": [
        *(A, B, K, DECAY, compartment("d", 1), rule("d", "1 + time + B")),
        *(species("D", concentration=3, inside="d"), reaction("pair", {"D": 2}, {}, "D^2")),
    ],
    "a delayed concentration goes into the compartment as it is then": [
        *(A, B, K, DECAY, rate_rule("c", "k")),
        event("e", "time > 0.42", delay="B + 0.5", A="B + k", k="A / 10"),
        event("f", "time > 1.03", delay="1", B="3"),
    ],
    "and so does one whose compartment another event resizes first": [
        *(A, B, K, DECAY, event("e", "time > 1.05", priority="k", A="B")),
        event("f", "time > 1.05", priority="1", c="3 * c"),
    ],
    "rateOf": [
        *(A, B, K, DECAY, parameter("p"), parameter("q", 0)),
        *(rule("p", "rateOf(B) + rateOf(k)"), rate_rule("q", "rateOf(A)")),
        event("e", "rateOf(A) > -1", delay="0.33", k="-rateOf(q)"),
    ],
    "stoichiometry and conversion": [
        *(A, WITH_FACTOR, K, COUNTED, initially("n", "A * k + 1")),
    ],
}


@pytest.mark.slow
@pytest.mark.parametrize("case", AGAINST_THE_PEER)
def test_time_courses_agree_with_libroadrunner(load, case):
    text = model(*AGAINST_THE_PEER[case])
    peer = pytest.importorskip("roadrunner").RoadRunner(text)
    peer.integrator.relative_tolerance, peer.integrator.absolute_tolerance = 1e-10, 1e-12
    paths = hpcevo.simulate(circuit := load(text), solver="ode", t_end=3, dt=0.1)
    peer.timeCourseSelections = names = [n for n in circuit.outputs if f'id="{n}"' in text]
    for name, expected in zip(names, np.array(peer.simulate(0, 3, 31)).T, strict=True):
        np.testing.assert_allclose(paths[name][0, 0], expected, rtol=1e-4, atol=1e-6, err_msg=name)


@pytest.mark.slow
def test_a_concentrations_rate_rule_holds_in_a_compartment_that_a_rule_resizes(load):
    text = model(A, rate_rule("A", "-A"), rule("c", "2 + time^2"))
    paths = hpcevo.simulate(load(text), solver="ode", t_end=3, dt=0.1).isel(cell=0, replicate=0)
    np.testing.assert_allclose(paths["A"] / paths["c"], 3 * np.exp(-paths["time"]), rtol=1e-5)


@pytest.mark.slow
def test_a_model_of_parameters_and_events_alone_runs(load):
    text = model(K, event("e", "time >= 1", k="-k"))
    paths = hpcevo.simulate(load(text), solver="ode", t_end=2, dt=1)
    assert paths["k"].values.ravel().tolist() == [0.5, -0.5, -0.5]


def test_a_model_without_species_keeps_all_its_values(load):
    circuit = load(model(K, parameter("none", "NaN"), parameter("p"), rule("p", "k * time")))
    assert circuit.assay["species"] == "p" and np.isnan(circuit.definitions["none"].value)
    held = species("S", -2, boundary=True), species("T", boundary=True), initially("T", "S")
    assert {"S", "T"} <= load(model(*held)).definitions.keys()


def test_the_rate_of_a_concentration_counts_its_dilution(load):
    circuit = load(model(A, parameter("p"), rule("p", "rateOf(A)"), rate_rule("c", "3")))
    assert evaluate(circuit.expand(circuit.definitions["p"]), {"A": 6, "c": 2}) == -6 * 3 / 2**2


def test_an_initial_value_reads_the_past_before_time_0(load):
    parts = initially("A", "5 + time"), initially("B", "delay(A, 2) + delay(rateOf(A), 1)")
    circuit = load(model(A, B, K, DECAY, *parts))
    assert evaluate(circuit.expand(circuit.species["B"]), {**circuit.parameters, "t": 0}) == 3 * 2


def test_an_amount_that_is_negative_only_by_rounding_is_0(load):
    with pytest.warns(HpcevoWarning, match="'B', -1e-26, is taken as 0"):
        assert load(model(species("B", -1e-26))).species["B"].value == 0
    rest = initially("B", "0.3 - k - 0.2"), parameter("k", 0.1)
    with pytest.warns(HpcevoWarning, match="is taken as 0"):
        assert evaluate(load(model(A, B, *rest)).species["B"], {"k": 0.1, "c": 2}) == 0
    with pytest.raises(InputError, match="initial value is negative"):
        load(model(species("A", 1e-20), species("B", -1e-21)))
