"""Rewrite a circuit's delays into further species, which a solver keeps up to date.

A *shadow* has the value that its source had a while ago. A *counter* counts the firings of a
delayed reaction, whose gains follow a while later. No circuit can have the names of either.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from hpcevo.circuits.delays import is_fixed
from hpcevo.circuits.expression import TIME, ZERO, Expr, apply, fold, substitute, symbol
from hpcevo.circuits.model import Event, Model, Reaction
from hpcevo.circuits.past import delays_in, with_delays_inside
from hpcevo.errors import InputError


class Delayed(NamedTuple):
    """What `source` does shows in `shadow`, `lag` later. Only a counter has `gains`."""

    source: str
    lag: Expr
    shadow: str
    gains: Mapping[str, float] = {}


def with_shadows(circuit: Model) -> tuple[Model, list[Delayed]]:
    """The circuit without `delay(X, tau)`."""
    if not circuit.calls_delay:
        return circuit, []
    found: dict[Expr, Delayed] = {}

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if node.op != "delay":
            return apply(node.op, *args) if args else node
        source, lag = args[0].name, args[1]
        shadow = found.setdefault(node, Delayed(source, lag, f"{source}@{len(found)}")).shadow
        return symbol(shadow) + _before_the_start(circuit, source, TIME - lag)

    def plain(formula: Expr) -> Expr:
        return fold(circuit.expand(formula), visit) if delays_in([formula]) else formula

    def each(formulas: Mapping[str, Expr]) -> dict[str, Any]:
        return {name: plain(formula) for name, formula in formulas.items()}

    def event(old: Event) -> Event:
        timing = each(old.timing)
        return replace(old, when=plain(old.when), assignments=each(old.assignments), **timing)

    rewritten = replace(
        circuit,
        reactions=tuple(replace(r, law=plain(r.law)) for r in circuit.reactions),
        definitions=each(circuit.definitions),
        rate_rules=each(circuit.rate_rules),
        events=tuple(map(event, circuit.events)),
    )
    return with_species(rewritten, [each.shadow for each in found.values()]), [*found.values()]


def _before_the_start(circuit: Model, name: str, time: Expr) -> Expr:
    """What a shadow lacks, if the initial value is a formula of the time, as SBML allows."""
    if "t" not in (start := _start_of(circuit, name)).symbols:
        return ZERO
    if reset := start.symbols.intersection(circuit.reset_parameters):
        raise InputError(
            f"The past of '{name}' is unknown before time 0, as its initial value reads both the "
            f"time and '{min(reset)}', which an event sets."
        )
    return substitute(start, {"t": apply("min", time, 0)}) - substitute(start, {"t": ZERO})


def _start_of(circuit: Model, name: str) -> Expr:
    is_species = name in circuit.species
    return circuit.expand(circuit.species[name]) if is_species else circuit.start_of(name)


def with_species(circuit: Model, names: Sequence[str]) -> Model:
    return replace(circuit, species={**circuit.species, **dict.fromkeys(names, ZERO)})


def with_counters(circuit: Model) -> tuple[Model, list[Delayed]]:
    """The circuit in which each delayed reaction makes its counter, in place of its gains."""
    reactions, found = list(circuit.reactions), []
    for index, reaction in enumerate(reactions):
        if gains := late_gains(reaction):
            counter = f"{' + '.join(gains)} later [{index + 1}]"  # a message may show it
            found.append(Delayed(counter, circuit.expand(reaction.delay), f"{counter}@", gains))
            reactions[index] = on_firing(reaction, {counter: 1.0})
    if not found:
        return circuit, []
    rewritten = replace(circuit, reactions=tuple(reactions))
    return with_species(rewritten, [each.source for each in found]), found


def with_gains_apart(circuit: Model, rates: Sequence[Expr]) -> Model:
    """For the ODE: the gains of a delayed reaction come at its rate as that was a delay ago."""
    reactions, variables = [], {*circuit.species, *circuit.reset_parameters}
    for reaction, rate in zip(circuit.reactions, rates, strict=True):
        if gains := late_gains(reaction):
            lag = circuit.expand(reaction.delay)
            earlier = with_delays_inside(apply("delay", rate, lag), variables)
            law = apply("if", apply(">=", TIME, lag), earlier, 0)
            reactions += [on_firing(reaction, {}), Reaction({}, gains, law, name=reaction.name)]
        else:
            reactions.append(reaction)
    return replace(circuit, reactions=tuple(reactions))


def late_gains(reaction: Reaction) -> dict[str, float]:
    made = () if reaction.delay is ZERO else reaction.products
    return {name: reaction.change(name) for name in made if reaction.change(name) > 0}


def on_firing(reaction: Reaction, more: Mapping[str, float]) -> Reaction:
    given, made = reaction.reactants, reaction.products
    kept = {name: min(count, given[name]) for name, count in made.items() if name in given}
    return replace(reaction, products={**kept, **more}, delay=ZERO)


def first_value(name: str) -> Expr:
    """A symbol for a species' concentration at time 0."""
    return symbol(f"{name} at first")


def with_reading_as_waiting(circuit: Model) -> Model:
    """A supply that reads only what was tau ago may as well read the present, and take tau.

    The two are the same random process, but then only its own firings need wait in a queue, and
    not every change of what it reads. Until tau, a second reaction reads each `first_value`.
    """
    if not circuit.calls_delay:
        return circuit
    reactions = []
    for reaction in circuit.reactions:
        law = circuit.expand(reaction.law)
        calls = delays_in([law])
        lags, read = {call.args[1] for call in calls}, {call.args[0].name for call in calls}
        early = _replacing_delays(law, {name: first_value(name) for name in read})
        if (
            len(lags) == 1
            and not reaction.reactants
            and circuit.promoters.keys().isdisjoint(reaction.products)
            and is_fixed(substitute(early, {"t": ZERO}), circuit)
            and not any("t" in _start_of(circuit, name).symbols for name in read)
        ):
            lag = lags.pop()
            present = _replacing_delays(law, {name: symbol(name) for name in read})
            present = substitute(present, {"t": TIME + lag})
            reactions.append(replace(reaction, law=present, delay=reaction.delay + lag))
            reactions.append(replace(reaction, law=apply("if", apply("<", TIME, lag), early, 0)))
        else:
            reactions.append(reaction)
    return replace(circuit, reactions=tuple(reactions))


def _replacing_delays(root: Expr, values: Mapping[str, Expr]) -> Expr:
    def visit(node: Expr, args: list[Expr]) -> Expr:
        if node.op == "delay":
            return values[node.args[0].name]
        return apply(node.op, *args) if args else node

    return fold(root, visit)
