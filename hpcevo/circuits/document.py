"""Build a circuit from the mapping that a circuit file holds, and check it."""

import json
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import lru_cache
from graphlib import CycleError, TopologicalSorter
from typing import Any

from hpcevo.circuits.expression import Expr, evaluate, number
from hpcevo.circuits.model import Circuit, Reaction
from hpcevo.circuits.syntax import KEYWORDS, NAME, parse_equation, parse_expression
from hpcevo.errors import InputError, suggest
from hpcevo.settings.assay import checked_assay_values
from hpcevo.values import as_float, as_int, as_mapping

MAX_SPECIES = 1000
MAX_REACTIONS = 2000
MAX_NAMES = 10_000
MAX_SITES = 32
RESERVED = ("omega", "t", *KEYWORDS)
_NAMED = ("species", "promoters", "parameters", "definitions")
_SECTIONS = ("name", *_NAMED, "reactions", "rate_rules", "assay")
_REACTION_KEYS = ("equation", "rate", "k", "reversible", "name")

Place = tuple[str | int, ...]


class DocumentError(InputError):
    """A mistake at `place`, the keys and indices that lead to it, so a reader can add the line."""

    place: Place = ()


@contextmanager
def _at(*place: str | int) -> Iterator[None]:
    try:
        yield
    except DocumentError:
        raise
    except InputError as cause:
        label = f"reaction {place[1] + 1}" if isinstance(place[-1], int) else place[-1]  # type: ignore[operator]
        error = DocumentError(f"In {label}: {cause}" if len(place) > 1 else str(cause))
        error.place = place
        raise error from None


@lru_cache(maxsize=64)
def from_json(text: str) -> Circuit:
    return from_document(json.loads(text))


def from_document(content: Any, default_name: str = "circuit") -> Circuit:
    document = as_mapping(content, "a circuit")
    for key in document:
        with _at(key):
            as_mapping({key: None}, "a circuit", _SECTIONS)
    sections = _named_sections(document)
    readable = {"omega", "t"}.union(*sections.values())

    def expressions(section: str, entries: dict[str, Any]) -> dict[str, Expr]:
        parsed = {}
        for name, value in entries.items():
            with _at(section, name):
                parsed[name] = _expression(value, readable)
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
    with _at("assay"):
        outputs = [*sections["species"], *sections["definitions"], *promoters]
        assay = checked_assay_values(document.get("assay"), outputs)
    circuit = Circuit(
        name=str(document.get("name") or default_name).strip(),
        species=expressions("species", sections["species"]),
        promoters=promoters,
        parameters=parameters,
        reactions=_reactions(
            document.get("reactions"), {*sections["species"], *promoters}, readable
        ),
        definitions=_in_order(expressions("definitions", sections["definitions"])),
        rate_rules=expressions("rate_rules", rules),
        assay=assay,
    )
    _check_species(circuit)
    return circuit


def _named_sections(document: dict[str, Any]) -> dict[str, dict[str, Any]]:
    sections: dict[str, dict[str, Any]] = {}
    for section in _NAMED:
        with _at(section):
            entries = as_mapping(document.get(section), section)
            if len(entries) > (most := MAX_SPECIES if section == "species" else MAX_NAMES):
                raise InputError(f"There are {len(entries):,} {section}; the limit is {most:,}.")
            if section == "species" and not entries:
                raise InputError("A circuit needs species, such as 'species: {X: 0}'.")
        for name in entries:
            with _at(section, name):
                if not re.fullmatch(NAME, name):
                    raise InputError(
                        "A name is letters, digits and '_', and starts with no digit. "
                        "If a comma cut a value short, put that value in quotes."
                    )
                if name in RESERVED:
                    raise InputError(f"The name '{name}' is reserved. Choose another.")
                if other := [earlier for earlier in sections if name in sections[earlier]]:
                    raise InputError(f"The name is also among the {other[0]}. Rename one.")
        sections[section] = entries
    return sections


def _expression(value: Any, readable: Collection[str]) -> Expr:
    if not isinstance(value, str):
        return number(as_float(value, "the value"))
    expression = parse_expression(value)
    for name in sorted(expression.symbols.difference(readable)):
        raise InputError(f"Unknown name {name!r:.60}. {suggest(name, sorted(readable))}")
    return expression


def _reactions(entries: Any, changeable: set[str], readable: set[str]) -> tuple[Reaction, ...]:
    with _at("reactions"):
        if not isinstance(entries := entries or [], list | tuple):
            raise InputError("reactions must be a list, each entry starting with '- equation:'.")
        if len(entries) > MAX_REACTIONS:
            raise InputError(
                f"There are {len(entries):,} reactions; the limit is {MAX_REACTIONS:,}."
            )
    reactions = []
    for index, entry in enumerate(entries):
        with _at("reactions", index):
            reactions.append(_reaction(as_mapping(entry, "a reaction"), changeable, readable))
    return tuple(reactions)


def _reaction(entry: dict[str, Any], changeable: set[str], readable: set[str]) -> Reaction:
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
    if (reversible := str(entry.get("reversible", False)).lower()) not in ("true", "false"):
        raise InputError("reversible must be true or false.")
    reactants, products = parse_equation(entry["equation"])
    for name in sorted({*reactants, *products} - changeable):
        raise InputError(
            f"{name!r:.60} is no species or promoter. {suggest(name, sorted(changeable))}"
        )
    return Reaction(
        reactants,
        products,
        law=_expression(entry.get("rate", entry.get("k")), readable),
        mass_action="k" in entry,
        reversible=reversible == "true",
        name=str(entry.get("name") or ""),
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


def _check_species(circuit: Circuit) -> None:
    defaults = {**circuit.parameters, "omega": circuit.assay.get("omega", 1.0), "t": 0.0}
    for name, initial in circuit.species.items():
        with _at("species", name):
            expanded = circuit._expand(initial)
            for other in sorted(expanded.symbols.difference(defaults)):
                raise InputError(f"An initial value may read parameters only, not '{other}'.")
            value = as_float(float(evaluate(expanded, defaults)), "the initial value")
            if value < 0 and name not in circuit.rate_rules:
                raise InputError(f"The initial value is negative ({value:g}). Use 0 or more.")
    for name in circuit.rate_rules:
        with _at("rate_rules", name):
            for reaction in circuit.reactions:
                if reaction.change(name):
                    raise InputError(f"Reaction {reaction.label} changes it too. Keep one of them.")
