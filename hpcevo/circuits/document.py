"""Build a circuit from the mapping that a circuit file holds, and check it."""

import copyreg
import json
import math
import re
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache, partial
from graphlib import CycleError, TopologicalSorter
from typing import Any, TypeVar

from hpcevo.circuits.delays import check_delays_of
from hpcevo.circuits.draws import check_draws, draws_in
from hpcevo.circuits.expression import Expr, evaluate, number, substitute
from hpcevo.circuits.model import EVENT_SWITCHES, Circuit, Event, Model, Reaction
from hpcevo.circuits.syntax import (
    KEYWORDS,
    NAME,
    as_condition,
    as_number,
    check_size,
    parse_equation,
    parse_expression,
    write_equation,
    write_expression,
    write_number,
)
from hpcevo.errors import InputError, suggest
from hpcevo.readers.text import Place
from hpcevo.values import as_float, as_int, as_mapping

MAX_SPECIES = 1000
MAX_REACTIONS = 2000
MAX_EVENTS = 200
MAX_NAMES = 10_000
MAX_NAME_LENGTH = 200
MAX_SITES = 32
MAX_ORDER = 100
MAX_CIRCUIT_TERMS = 200_000
RESERVED = ("omega", "t", *KEYWORDS)
_NAMED = ("species", "promoters", "parameters", "event_variables", "definitions")
_SECTIONS = ("name", *_NAMED, "reactions", "rate_rules", "events", "assay")
_REACTION_KEYS = ("equation", "rate", "k", "delay", "reversible", "either_sign", "name")
CheckAssay = Callable[[Any, Collection[str]], dict[str, Any]]  # of its keys, and the outputs
_Read = Callable[..., Expr]
_T = TypeVar("_T")


class DocumentError(InputError):
    """A mistake at `place`, the keys and indices that lead to it, so a reader can add the line."""

    place: Place = ()


class TermBudget:
    """Counts the terms of a circuit's expressions as they come, to stop at the limit."""

    spent = 0

    def spend(self, expression: Expr) -> Expr:
        self.spent += check_size(expression).size
        if self.spent > MAX_CIRCUIT_TERMS:
            raise InputError(
                f"The circuit's formulas pass the limit of {MAX_CIRCUIT_TERMS:,} terms."
            )
        return expression


def check_count(count: int, section: str) -> None:
    limits = {"species": MAX_SPECIES, "reactions": MAX_REACTIONS, "events": MAX_EVENTS}
    most = limits.get(section, MAX_NAMES)
    if count > most:
        raise InputError(f"There are {count:,} {section}; the limit is {most:,}.")


@contextmanager
def _at(*place: str | int) -> Iterator[None]:
    try:
        yield
    except DocumentError:
        raise
    except InputError as cause:
        label = place[-1]
        if isinstance(label, int):
            label = f"{str(place[0]).removesuffix('s')} {label + 1}"
        error = DocumentError(f"In {label!s:.80}: {cause}" if len(place) > 1 else str(cause))
        error.place = place
        raise error from None


@lru_cache(maxsize=64)
def from_json(text: str) -> Model:
    return from_document(json.loads(text))


# A circuit travels to workers as its text, which is short and is read once by each.
copyreg.pickle(Model, lambda model: (from_json, (model.text,)))
copyreg.pickle(Circuit, lambda circuit: (Model.public, (Model.of(circuit),)))


def _as_given(content: Any, outputs: Collection[str]) -> dict[str, Any]:
    """Of an assay, a circuit itself needs only omega."""
    assay = {key: value for key, value in as_mapping(content, "assay").items() if value is not None}
    if "omega" in assay:
        assay["omega"] = as_float(assay["omega"], "assay.omega", above=0)
    return assay


def from_document(
    content: Any, default_name: str = "circuit", check_assay: CheckAssay = _as_given
) -> Model:
    document = as_mapping(content, "a circuit")
    for key in document:
        with _at(key):
            as_mapping({key: None}, "a circuit", _SECTIONS)
    sections = _named_sections(document)
    readable = {"omega", "t"}.union(*sections.values())
    budget = TermBudget()

    def read(value: Any, may_draw: bool = False) -> Expr:
        expression = budget.spend(_expression(value, readable))
        if not may_draw and (draws := draws_in([expression])):
            raise InputError(
                f"{draws[0].op}() is a random draw, and may stand only in an event's 'set'."
            )
        return expression

    def expressions(section: str, entries: dict[str, Any]) -> dict[str, Expr]:
        parsed = {}
        for name, value in entries.items():
            is_undefined = section == "definitions" and value == write_number(
                math.nan
            )  # as in SBML
            with _at(section, name):
                parsed[name] = number(math.nan) if is_undefined else read(value)
        return parsed

    promoters, parameters = {}, {}
    for name, sites in sections["promoters"].items():
        with _at("promoters", name):
            promoters[name] = as_int(sites, "the number of sites", least=1, most=MAX_SITES)
    for name, value in sections["parameters"].items():
        with _at("parameters", name):
            parameters[name] = as_float(value, "the value")
    with _at("rate_rules"):
        rules = as_mapping(document.get("rate_rules"), "rate_rules", sections["species"])
    settable = [*sections["species"], *parameters, *sections["event_variables"]]
    reaction = partial(_reaction, {*sections["species"], *promoters}, read)
    circuit = Model(
        name=_title(document.get("name")) or _title(default_name) or "circuit",
        species=expressions("species", sections["species"]),
        promoters=promoters,
        parameters=parameters,
        reactions=_entries(document.get("reactions"), "reactions", "equation", reaction),
        definitions=_in_order(expressions("definitions", sections["definitions"])),
        rate_rules=expressions("rate_rules", rules),
        events=_entries(document.get("events"), "events", "when", partial(_event, settable, read)),
        event_variables=expressions("event_variables", sections["event_variables"]),
    )
    with _at("assay"):
        assay = check_assay(document.get("assay"), circuit.outputs)
    circuit = replace(circuit, assay=assay)
    _check_species(circuit)
    _check_delays(circuit)
    check_draws(circuit, circuit.parameters)
    return circuit


def _title(value: Any) -> str:
    if isinstance(value, dict | list):
        raise InputError("A name is text. Put one with brackets or ': ' in quotes.")
    printable = "".join(c if c.isprintable() else " " for c in str(value or "")[:1000])
    return " ".join(printable.split())


def _named_sections(document: dict[str, Any]) -> dict[str, dict[str, Any]]:
    sections: dict[str, dict[str, Any]] = {}
    for section in _NAMED:
        with _at(section):
            entries = as_mapping(document.get(section), section)
            check_count(len(entries), section)
            if section == "species" and not entries:
                raise InputError("A circuit needs species, such as 'species: {X: 0}'.")
        for name in entries:
            with _at(section, name):
                if not re.fullmatch(NAME, name):
                    raise InputError(
                        "A name is letters, digits and '_', and starts with no digit. "
                        "If a comma cut a value short, put that value in quotes."
                    )
                if len(name) > MAX_NAME_LENGTH:
                    raise InputError(f"A name may have {MAX_NAME_LENGTH} characters. Shorten it.")
                if name in RESERVED:
                    raise InputError(f"The name '{name}' is reserved. Choose another.")
                if other := [earlier for earlier in sections if name in sections[earlier]]:
                    raise InputError(f"The name is also among the {other[0]}. Rename one.")
        sections[section] = entries
    return sections


def _expression(value: Any, readable: set[str]) -> Expr:
    if not isinstance(value, str):
        return number(as_float(value, "the value"))
    expression = parse_expression(value)
    if "pi" not in readable:
        expression = substitute(expression, {"pi": number(math.pi)})
    if unknown := expression.symbols - readable:
        name = min(unknown)
        hint = "The time is 't'." if name == "time" else suggest(name, sorted(readable))
        raise InputError(f"Unknown name {name!r:.60}. {hint}")
    if expression.op == "number":
        if math.isnan(expression.value):
            raise InputError(f"{value!r:.60} is not a number.")
    elif (written := write_expression(expression)) != value:
        parse_expression(written)  # workers get this form, so it must meet the limits too
    return expression


def _entries(content: Any, section: str, first: str, parse: Callable[[Any], _T]) -> tuple[_T, ...]:
    """A section that is a list. `first` is the key that an entry usually starts with."""
    with _at(section):
        if not isinstance(entries := content or [], list | tuple):
            raise InputError(f"{section} must be a list, each entry starting with '- {first}:'.")
        check_count(len(entries), section)
    parsed = []
    for index, entry in enumerate(entries):
        with _at(section, index):
            parsed.append(parse(entry))
    return tuple(parsed)


def _reaction(changeable: set[str], read: _Read, content: Any) -> Reaction:
    entry = as_mapping(content, "a reaction")
    for key, value in entry.items():
        if key not in _REACTION_KEYS and value in (None, ""):
            raise InputError(
                f"Stray key {key!r:.60}. Inside {{...}} a comma ends a value, so put the rate "
                'in quotes: rate: "max(X, 1)".'
            )
    as_mapping(entry, "a reaction", _REACTION_KEYS)
    if not isinstance(entry.get("equation"), str):
        raise InputError("It needs an equation, such as 'equation: A + B -> C'.")
    if ("rate" in entry) == ("k" in entry):
        raise InputError("It needs either 'rate' (the whole rate) or 'k' (mass action).")
    reversible = _switch(entry, "reversible", False)
    reactants, products = parse_equation(entry["equation"])
    if unknown := {*reactants, *products} - changeable:
        name = min(unknown)
        raise InputError(
            f"{name!r:.60} is no species or promoter. {suggest(name, sorted(changeable))}"
        )
    parse_equation(write_equation(reactants, products))  # as workers get it
    if "k" in entry and sum(reactants.values()) > MAX_ORDER:
        raise InputError(f"Mass action takes up to {MAX_ORDER} reactants. Give a 'rate' instead.")
    return Reaction(
        reactants,
        products,
        law=read(entry.get("rate", entry.get("k"))),
        mass_action="k" in entry,
        reversible=reversible,
        either_sign=_switch(entry, "either_sign", False),
        name=_title(entry.get("name")),
        delay=read(entry.get("delay", 0)),
    )


def _switch(entry: dict[str, Any], key: str, default: bool) -> bool:
    if (text := str(entry.get(key, default)).lower()) not in ("true", "false"):
        raise InputError(f"{key} must be true or false.")
    return text == "true"


def _event(settable: list[str], read: _Read, content: Any) -> Event:
    keys = ("when", "set", "delay", "priority", *EVENT_SWITCHES, "name")
    entry = as_mapping(content, "an event", keys)
    if entry.get("when") is None or "set" not in entry:
        raise InputError("It needs a trigger and what to set, as in 'when: t >= 5', 'set: {X: 0}'.")
    when = read(entry["when"])
    if when.op != "number" and when is not as_number(as_condition(when)):
        raise InputError(f"The trigger {entry['when']!r:.60} is no condition, such as 'X >= 4'.")
    assignments = as_mapping(entry["set"], "set")
    for name in assignments:
        if name not in settable:
            raise InputError(
                f"It sets {name!r:.60}, which is no species or parameter. {suggest(name, settable)}"
            )
    return Event(
        when,
        {name: read(value, may_draw=True) for name, value in assignments.items()},
        name=_title(entry.get("name")),
        delay=read(entry.get("delay", 0)),
        priority=read(entry["priority"]) if "priority" in entry else None,
        **{key: _switch(entry, key, getattr(Event, key)) for key in EVENT_SWITCHES},
    )


def _in_order(definitions: dict[str, Expr]) -> dict[str, Expr]:
    """Each definition after those that it reads. An order that is already so is kept."""
    reads = {name: sorted(e.symbols & definitions.keys()) for name, e in definitions.items()}
    position = {name: index for index, name in enumerate(definitions)}
    if all(position[other] < position[name] for name in reads for other in reads[name]):
        return definitions
    try:
        return {name: definitions[name] for name in TopologicalSorter(reads).static_order()}
    except CycleError as cycle:
        with _at("definitions", cycle.args[1][0]):
            raise InputError(f"It is defined by itself: {' <- '.join(cycle.args[1])}.") from None


def _check_delays(circuit: Model) -> None:
    sections: dict[str, Any] = {
        "definitions": circuit.definitions.items(),
        "reactions": enumerate(circuit.reactions),
        "rate_rules": circuit.rate_rules.items(),
        "events": enumerate(circuit.events),
    }
    for section, parts in sections.items():
        for key, part in parts:
            with _at(section, key):
                check_delays_of(part, circuit)


def _check_species(circuit: Model) -> None:
    defaults = {**circuit.parameters, "omega": circuit.assay.get("omega", 1.0), "t": 0.0}
    for name, definition in circuit.definitions.items():
        if defaults.keys() >= definition.symbols:
            defaults[name] = evaluate(definition, defaults)
    for name, initial in circuit.event_variables.items():
        with _at("event_variables", name):
            if others := initial.symbols.difference(defaults):
                raise InputError(f"An initial value may read parameters only, not '{min(others)}'.")
    for name, initial in circuit.species.items():
        with _at("species", name):
            if others := initial.symbols.difference(defaults):
                raise InputError(f"An initial value may read parameters only, not '{min(others)}'.")
            value = as_float(float(evaluate(initial, defaults)), "the initial value")
            if value < 0 and name not in circuit.rate_rules:
                raise InputError(f"The initial value is negative ({value:g}). Use 0 or more.")
    for name in circuit.rate_rules:
        with _at("rate_rules", name):
            for reaction in circuit.reactions:
                if reaction.change(name):
                    raise InputError(f"Reaction {reaction.label} changes it too. Keep one of them.")
