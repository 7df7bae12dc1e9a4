"""What a circuit's delays may be."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hpcevo.circuits.expression import ZERO, Expr, evaluate
from hpcevo.circuits.model import Event, Model, Reaction
from hpcevo.circuits.past import delays_in
from hpcevo.circuits.syntax import write_expression
from hpcevo.errors import InputError


def looks_back(circuit: Model) -> list[tuple[str, Expr]]:
    """Each variable whose past is read, with the delay."""
    found = delays_in(map(circuit.expand, circuit.formulas)) if circuit.calls_delay else []
    return [(node.args[0].name, node.args[1]) for node in found]


def is_fixed(expanded: Expr, circuit: Model) -> bool:
    """Whether it keeps one value while a cell runs."""
    return not _moving(expanded, circuit)


def _moving(expanded: Expr, circuit: Model) -> frozenset[str]:
    return expanded.symbols & {"t", *circuit.species, *circuit.promoters, *circuit.reset_parameters}


def check_delays_of(part: Reaction | Event | Expr, circuit: Model) -> None:
    """Refuse a delay that reads what it may not, or is negative at the circuit's own values."""
    if isinstance(part, Reaction) and part.delay is not ZERO:
        _check_reaction(part, circuit)
    for delay in _delays_of(part, circuit):
        _check_value(delay, {**circuit.parameters, "omega": 1.0}, circuit)
    for call in _calls_in(part, circuit):
        value, lag = map(circuit.expand, call.args)
        if promoters := value.symbols & circuit.promoters.keys():
            raise InputError(
                f"delay() cannot read the promoter '{min(promoters)}'. Give the reaction that "
                "reads it a 'delay' instead."
            )
        amounts = lag.symbols & {*circuit.species, *circuit.promoters}
        if barred := [name for name in amounts if not _is_timer(name, circuit)]:
            raise InputError(
                f"The delay in {write_expression(call):.60} reads '{min(barred)}', but may read "
                "only parameters and the time."
            )


def check_delay_values(circuit: Model, values: Mapping[str, Any]) -> None:
    """Refuse `values`, which may be arrays, if they make a delay negative."""
    arrays = {name: np.asarray(value, float) for name, value in values.items()}
    for delay in fixed_delays(circuit):
        _check_value(delay, {**circuit.parameters, "omega": 1.0, **arrays}, circuit)


def is_bad_delay(length: Any) -> Any:
    return ~np.isfinite(length) | (length < 0)


def fixed_delays(circuit: Model) -> list[Expr]:
    """Those of its delays that a cell's values settle."""
    formulas = *circuit.definitions.values(), *circuit.rate_rules.values()
    parts: list[Reaction | Event | Expr] = [*circuit.reactions, *circuit.events, *formulas]
    delays = dict.fromkeys(delay for part in parts for delay in _delays_of(part, circuit))
    return [delay for delay in delays if is_fixed(circuit.expand(delay), circuit)]


def _calls_in(part: Reaction | Event | Expr, circuit: Model) -> list[Expr]:
    if not circuit.calls_delay:
        return []
    if isinstance(part, Event):
        return delays_in(part.formulas)
    return delays_in([part.law if isinstance(part, Reaction) else part])


def _delays_of(part: Reaction | Event | Expr, circuit: Model) -> list[Expr]:
    own = [] if isinstance(part, Expr) or part.delay is ZERO else [part.delay]
    return own + [call.args[1] for call in _calls_in(part, circuit)]


def _check_value(delay: Expr, values: Mapping[str, Any], circuit: Model) -> None:
    if is_fixed(expanded := circuit.expand(delay), circuit):
        lengths = np.ravel(evaluate(expanded, values))
        if len(bad := lengths[is_bad_delay(lengths)]):
            name = "" if delay.op == "number" else f" {write_expression(delay):.60}"
            raise InputError(f"The delay{name} is {bad[0]:g}, but must be finite, and 0 or more.")


def _check_reaction(reaction: Reaction, circuit: Model) -> None:
    if moving := _moving(circuit.expand(reaction.delay), circuit):
        raise InputError(
            f"Its delay reads '{min(moving)}', which changes while a cell runs. A reaction's "
            "delay may read only parameters that no event or forcing changes."
        )
    if reaction.reversible or reaction.either_sign:
        raise InputError("A reaction with a delay runs one way. Write the other as its own.")
    if changed := [name for name in circuit.promoters if reaction.change(name)]:
        raise InputError(f"A reaction with a delay cannot change the promoter '{changed[0]}'.")


def _is_timer(name: str, circuit: Model) -> bool:
    """It follows a rate rule, and owes nothing to a reaction or to the past."""
    names = [name]
    for each in names:  # it grows meanwhile
        if each not in circuit.rate_rules:
            return False
        if delays_in([rule := circuit.expand(circuit.rate_rules[each])]):
            return False
        names += rule.symbols & {*circuit.species, *circuit.promoters} - {*names}
    return True
