"""A model's reactions as those of a circuit."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import libsbml

from hpcevo.circuits.expression import ONE, TIME, ZERO, Expr, apply, total
from hpcevo.circuits.model import Reaction
from hpcevo.circuits.sbml.elements import is_held, references
from hpcevo.circuits.sbml.reader import Reader
from hpcevo.circuits.sbml.screen import inside, refuse


class _Change(NamedTuple):
    """Of a reactant or product that is not held."""

    name: str
    sign: int
    amount: Expr  # its stoichiometry
    factor: Expr  # its substance in a unit of the reaction's extent


class Reactions:
    def __init__(self, reader: Reader) -> None:
        self._reader, self._elements = reader, reader.elements
        self.laws = {each.getId(): reader.law(each) for each in self._elements.reactions}
        self._changes: dict[str, list[_Change]] = {}

    def read_stoichiometries(self) -> None:
        for reaction in self._elements.reactions:
            changes = self._changes[reaction.getId()] = []
            for sign, reference in references(reaction):
                species = self._elements.named.get(id_ := reference.getSpecies())
                if id_ not in self._elements.names or not isinstance(species, libsbml.Species):
                    refuse(reaction, f"There is no species {id_!r:.60}.")
                if not is_held(species):
                    count = self._reader.read(reference.getId()) if reference.isSetId() else None
                    count = count or self._reader.count(reference)
                    name = self._elements.names[id_]
                    changes.append(_Change(name, sign, count, self._conversion(species)))

    def _conversion(self, species: Any) -> Expr:
        owner = species if species.isSetConversionFactor() else self._elements.model
        if not owner.isSetConversionFactor():
            return ONE
        with inside(owner):
            return self._reader.read(owner.getConversionFactor())

    @property
    def formulas(self) -> list[Expr]:
        counts = (change.amount for changes in self._changes.values() for change in changes)
        return [*self.laws.values(), *counts]

    def flow(self, name: str) -> Expr:
        """How fast they change a species."""
        return total(
            self.laws[id_] * (change.amount * change.factor * change.sign)
            for id_, changes in self._changes.items()
            for change in changes
            if change.name == name
        )

    def translated(self) -> list[Reaction]:
        """Once the start is settled."""
        return [self._translated(reaction) for reaction in self._elements.reactions]

    def _translated(self, reaction: Any) -> Reaction:
        changes = self._changes[id_ := reaction.getId()]
        # A factor that all its species share goes into the rate, which keeps the counts whole.
        factors = {change.factor for change in changes}
        shared = factors.pop() if len(factors) == 1 else None
        sides: tuple[dict[str, float], dict[str, float]] = {}, {}
        for name, sign, count, factor in changes:
            value = self._reader.values.fixed(count if shared else count * factor)
            if value is None:
                refuse(reaction, "A stoichiometry that changes is not supported.")
            if not math.isfinite(value):
                refuse(reaction, f"Give a stoichiometry for {name!r:.60}.")
            if value:
                if (species := self._elements.named[name]).getId() in self._elements.rules:
                    refuse(species, "A rule and a reaction both change it. Make it a boundary.")
                side = sides[sign * value > 0]
                side[name] = side.get(name, 0.0) + abs(value)
        law = self.laws[id_] * (shared or ONE)
        return Reaction(*sides, law, reversible=reaction.getReversible(), name=id_)


def arrivals(rate: Expr, delay: Expr) -> Expr:
    """The rate at which a delayed reaction ends. Nothing is under way at time 0."""
    return apply("if", apply(">=", TIME, delay), apply("delay", rate, delay), 0)


def rejoined(reactions: list[Reaction], marks: Mapping[str, str]) -> list[Reaction]:
    """With each delayed reaction that hpcevo wrote as its ODE in one piece again.

    `marks` gives, by the id of such a reaction's end, that of its start or "". A pair that has
    since been edited into something else stays as the file has it.
    """
    by_id = {reaction.name: reaction for reaction in reactions}
    for id_, start_id in marks.items():
        end = by_id.get(id_)
        if end is None or end.reactants or end.law.op != "if" or end.delay is not ZERO:
            continue
        delay, late = end.law.args[0].args[-1], end.law.args[1]
        alone = Reaction({}, {}, late.args[0] if late.op == "delay" else late, name=id_)
        start = by_id.get(start_id, alone)
        if end.law is not arrivals(start.law, delay) or start.reversible or end.reversible:
            continue
        gains = any(start.change(name) > 0 for name in start.products)
        if not (gains or any(map(start.change, end.products)) or start.delay is not ZERO):
            made = {name: start.products.get(name, 0) + n for name, n in end.products.items()}
            by_id[start.name] = replace(start, products={**start.products, **made}, delay=delay)
            if start is not alone:
                del by_id[id_]
    return list(by_id.values())
