"""SBML's events, changing compartments, computed stoichiometries and conversion factors."""

import pickle

import pytest
from sbml_writer import (
    at_level,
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
from hpcevo.errors import InputError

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
    assert circuit._reset_parameters == ("k", "p")
    assert evaluate(circuit._start_of("p"), {"k": 4}) == 8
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


def test_priorities_that_cannot_matter_are_accepted(load):
    events = (
        event("e", "time > 1", priority="1", A="1"),
        event("f", "time > 1", priority="2", B="A"),
    )
    assert len(load(model(A, B, events[0], events[1].replace("<ci> A", "<ci> B"))).events) == 2
    with pytest.raises(InputError, match="event 'e': A priority.*event 'f' also uses 'A'"):
        load(model(A, B, *events))


REFUSED = {
    "event 'e': A delay": model(A, K, event("e", "time > 1", delay="k", A="1")),
    "event 'f': A delay": model(A, parameter("d", 0), event("f", "A < 1", delay="d", d="1")),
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
