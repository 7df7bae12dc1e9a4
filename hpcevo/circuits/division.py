"""Cells that grow and divide. Division rewrites the circuit, so no solver knows of it.

With noise, a species holds its count over omega, formulas read that over the volume, and an event
splits the molecules. Without noise, each species is diluted at a steady rate.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hpcevo.circuits.document import from_document
from hpcevo.circuits.draws import in_molecules
from hpcevo.circuits.expression import (
    OMEGA,
    ONE,
    TIME,
    ZERO,
    Expr,
    apply,
    number,
    remainder,
    substitute,
    symbol,
)
from hpcevo.circuits.model import Event, Model, Reaction
from hpcevo.circuits.syntax import as_number
from hpcevo.errors import InputError, warn
from hpcevo.values import as_choice, as_float, as_mapping, unused_name

_KEYS = ("period", "cv", "keep")
_LN2 = math.log(2)


@dataclass(frozen=True)
class Division:
    period: float | str  # the mean length of a cycle, or the parameter that holds it
    cv: float = 0.0
    keep: tuple[str, ...] = ()  # species that are copied, and not shared out

    @property
    def length(self) -> Expr:
        return symbol(self.period) if isinstance(self.period, str) else number(self.period)


def parse_division(content: Any, circuit: Model) -> Division | None:
    given = {k: v for k, v in as_mapping(content, "division", _KEYS).items() if v is not None}
    if not given:
        return None
    if "period" not in given:
        raise InputError("division needs a period, the mean time from one division to the next.")
    period = given["period"]
    if not (isinstance(period, str) and period in circuit.parameters):
        period = as_float(period, "division.period", above=0)
    if (cv := as_float(given.get("cv", 0), "division.cv", least=0)) > 1:
        raise InputError(f"division.cv is at most 1, as 0.1 is for 10%, and not {cv:g}.")
    keep = given.get("keep", [])
    known = circuit.choices([*circuit.species, *circuit.promoters])
    keep = keep if isinstance(keep, list | tuple) else [keep]
    keep = [as_choice(name, "species in division.keep", known) for name in keep]
    return Division(period, cv, tuple(name for name in circuit.species if name in keep))


def check_division(circuit: Model, division: Division, values: dict[str, float]) -> None:
    """`circuit` is the one that does not divide, and `values` are those that all cells share."""
    if not values.get(str(division.period), 1) > 0:
        raise InputError(f"division.period={division.period} must be more than 0.")
    if division.cv and circuit.calls_delay:
        raise InputError(
            "delay() reads a past concentration, and so needs cycles of one length. Set "
            "division.cv=0, or give the reaction a 'delay' instead."
        )
    names = [name for name in circuit.species if name not in circuit.rate_rules]
    changes = np.array([[r.change(name) for name in names] for r in circuit.reactions], float)
    changes = changes.reshape(len(circuit.reactions), len(names))
    is_conserved = np.diag(np.linalg.pinv(changes) @ changes) < 1 - 1e-9
    safe = {*division.keep, *(name for event in circuit.events for name in event.assignments)}
    if lost := [n for n, own in zip(names, is_conserved, strict=True) if own and n not in safe]:
        warn(
            f"No reaction renews the total of {', '.join(lost):.100}, so division may dilute it "
            "to nothing. Put a gene's or an enzyme's forms in division.keep."
        )


def _new_name(circuit: Model, name: str) -> str:
    return unused_name(name, {*circuit.parameters, *circuit.outputs})


def per_volume(circuit: Model, name: str) -> str:
    """What the dividing form of a circuit calls an output. `circuit` may be its diluted form."""
    return _new_name(circuit, f"{name}_per_volume") if name in circuit.species else name


def diluted(circuit: Model, division: Division | None) -> Model:
    if division is None:
        return circuit
    rate, rules = number(_LN2) / division.length, dict(circuit.rate_rules)
    losses = []
    for name in (name for name in circuit.species if name not in division.keep):
        if name in rules:
            rules[name] = rules[name] - rate * symbol(name)
        else:
            losses.append(Reaction({name: 1.0}, {}, rate, mass_action=True))
    definitions = {**circuit.definitions, _new_name(circuit, "volume"): ONE}
    reactions = (*circuit.reactions, *losses)
    return _checked(
        replace(circuit, reactions=reactions, rate_rules=rules, definitions=definitions)
    )


def dividing(circuit: Model, division: Division) -> Model:
    """One daughter is followed. The volume is 1 at each birth, and doubles over the cycle."""
    born, cycle = (_new_name(circuit, name) for name in ("born_at", "cycle_length"))
    age = (TIME - symbol(born)) / symbol(cycle)
    if circuit.calls_delay:  # the past volume must follow from the time alone
        age = remainder(apply("max", TIME, 0), division.length) / division.length
    volume = apply("exp", age * _LN2)
    inverse = apply("exp", age * -_LN2)
    concentrations = {name: symbol(name) * inverse for name in circuit.species}

    def read(formula: Expr) -> Expr:
        return substitute(formula, concentrations)

    def reaction(own: Reaction) -> Reaction:
        order = sum(own.reactants.get(name, 0) for name in circuit.species) * own.mass_action
        factor = ONE if order == 1 else apply("exp", age * ((1 - order) * _LN2))
        return replace(own, law=factor * read(own.law))

    def event(own: Event) -> Event:
        values = {
            name: read(in_molecules(value, circuit.species, OMEGA * volume))
            * (volume if name in circuit.species else ONE)
            for name, value in own.assignments.items()
        }
        timing: dict[str, Any] = {key: read(value) for key, value in own.timing.items()}
        return replace(own, when=read(own.when), assignments=values, **timing)

    length, variance = division.length, math.log1p(division.cv**2)
    if variance:
        length = length * apply("lognormal", -variance / 2, math.sqrt(variance), 0)
    end = symbol(born) + symbol(cycle)
    halves = {n: apply("binomial", symbol(n), 0.5, 0) for n in circuit.species}
    halves = {name: half for name, half in halves.items() if name not in division.keep}
    is_over = as_number(apply(">=", TIME, end))
    splits = Event(is_over, halves | {born: end, cycle: length}, name="division")
    begins = [Event(ONE, {cycle: length}, at_start=True, name="first cycle")] if variance else []
    definitions = {name: read(value) for name, value in circuit.definitions.items()}
    definitions |= {per_volume(circuit, name): value for name, value in concentrations.items()}
    rewritten = replace(
        circuit,
        reactions=tuple(map(reaction, circuit.reactions)),
        definitions=definitions | {_new_name(circuit, "volume"): volume},
        events=(*begins, splits, *map(event, circuit.events)),
        event_variables={**circuit.event_variables, born: ZERO, cycle: division.length},
    )
    return _checked(rewritten)


def _checked(circuit: Model) -> Model:
    try:
        from_document(circuit.document())  # workers get this form, so it must meet the limits
    except InputError as error:
        raise InputError(f"The circuit cannot divide. {error}") from None
    return circuit
