"""An SBML model as the mapping that a circuit file holds."""

import math
from dataclasses import dataclass, replace
from typing import Any

import libsbml

from hpcevo.circuits.document import TermBudget
from hpcevo.circuits.expression import TIME, ZERO, Expr, apply, number, total
from hpcevo.circuits.model import Reaction
from hpcevo.circuits.sbml import events
from hpcevo.circuits.sbml.aside import FLATTENED, annotated_assay, annotated_delays
from hpcevo.circuits.sbml.clean import Cleaned
from hpcevo.circuits.sbml.reactions import Reactions, rejoined
from hpcevo.circuits.sbml.reader import Reader
from hpcevo.circuits.sbml.screen import inside, read_document
from hpcevo.circuits.sbml.slopes import Slopes
from hpcevo.circuits.sbml.units import declared_units, molecules_per_unit
from hpcevo.circuits.syntax import write_expression
from hpcevo.errors import InputError
from hpcevo.readers.text import FilePath, Parsed, Place, file_error

_LONGEST_LABEL = 80


@dataclass(frozen=True)
class Imported:
    file: Parsed
    notes: list[str]  # what was assumed or left out
    compartments: frozenset[str]
    molecules_per_unit: float | None
    labels: dict[str, str]  # by the circuit's name, the element's name where that says more
    places: dict[str, tuple[str, str]]  # and its id, after that of the reaction that it is local to
    events: dict[int, int]  # by an event's index in the circuit, that in the file
    units: dict[str, str]  # by the circuit's name, and under t that of time


def parse_sbml(text: str, path: FilePath, reads_priorities: bool = True) -> Imported:
    """Translate the text of the file at `path`, which messages name."""
    try:
        cleaned = Cleaned(text)
        document = read_document(cleaned.text)  # it owns the model's memory, so it is held
        reader = Reader(model := document.getModel())
        translation = _Translation(reader, text, reads_priorities)
        parsed, names = translation.parsed(), reader.elements.names
        assay = annotated_assay(text)
        if "species" in assay:
            assay["species"] = names.get(assay["species"], assay["species"])
        parsed.content["assay"] |= assay
        return Imported(
            parsed,
            list(dict.fromkeys(cleaned.notes + reader.notes)),
            frozenset(names[each.getId()] for each in model.getListOfCompartments()),
            molecules_per_unit(model, cleaned.units),
            translation.labels(),
            {name: _place(element) for name, element in reader.elements.named.items()},
            translation.event_places(),
            declared_units(model, cleaned.units, translation.quantities_by_name()),
        )
    except InputError as error:
        raise file_error(path, getattr(error, "line", None), error) from None


class _Translation:
    """All math is read first. Only then is it known what varies, and the start can be settled."""

    def __init__(self, reader: Reader, text: str, reads_priorities: bool) -> None:
        self.reader, self.elements, self.values = reader, reader.elements, reader.values
        reader.add_quantities()
        reactions = Reactions(reader)
        self.entries = [events.read_event(reader, *pair) for pair in self.elements.events]
        reactions.read_stoichiometries()
        if FLATTENED in text:  # a reaction or a stoichiometry may have replaced any other value
            reader.output_all_ids()
        self.define_rates(reactions)
        if reads_priorities:
            self.entries = events.with_priorities(reader, self.entries)
            self.define_rates(reactions)
            self.entries = events.with_sizes_at_firing(reader, self.entries)
        self.settle_start(reactions)
        if not reads_priorities:
            self.read_events_as_early_releases()
        self.reactions = reactions.translated()
        slopes = Slopes(reader, self.flow, self.values.expanded)
        self.values.rate_rules = {name: slopes.of(name) for name in self.values.rate_rules}
        self.reactions = rejoined(self.reactions, annotated_delays(text))
        self.values.freeze()
        for name, amount in self.values.raise_to_zero().items():
            reader.notes.append(f"The initial amount of {name!r:.60}, {amount:g}, is taken as 0.")

    def define_rates(self, reactions: Reactions) -> None:
        """The rates that math has read, of reactions and by rateOf, become definitions."""
        definitions = self.values.definitions
        for id_ in self.reader.rates_read:
            definitions[self.elements.names[id_]] = reactions.laws[id_]
        self.values.in_order(definitions)
        slopes = Slopes(self.reader, reactions.flow, self.values.by_rules)
        unknown = {n: e for e, n in self.reader.slopes_read.items() if n not in definitions}
        if unknown:
            definitions |= {name: slopes.of_formula(formula) for name, formula in unknown.items()}
            self.values.in_order(definitions)

    def settle_start(self, reactions: Reactions) -> None:
        timed = (part for entry in self.entries for part in entry.event.formulas)
        recalled = self.values.recalled([*reactions.formulas, *timed])
        definitions = self.values.definitions
        for name in recalled.intersection(self.reader.slopes_read.values()):
            definitions[name] = apply("if", apply("<", TIME, 0), 0, definitions[name])
        self.values.settle_start(recalled)

    def read_events_as_early_releases(self) -> None:
        """They read no priorities, and took only a delay that worked out to 0."""
        if events.contested(self.reader, self.entries):
            self.reader.notes.append(
                "This run began before hpcevo read priorities, so its events go on firing in "
                "the file's order. To follow the priorities, choose another output."
            )
        for entry in self.entries:
            if self.values.fixed(entry.event.delay) == 0:
                entry.event = replace(entry.event, delay=ZERO)

    def flow(self, name: str) -> Expr:
        return total(reaction.law * reaction.change(name) for reaction in self.reactions)

    def event_places(self) -> dict[int, int]:
        listed = list(self.elements.model.getListOfEvents())
        entries = enumerate(self.entries)
        return {i: listed.index(entry.element) for i, entry in entries if entry.element is not None}

    def quantities_by_name(self) -> dict[str, Any]:
        """The element behind each value that the circuit has."""
        values, named = self.values, self.elements.named
        sections = values.species, values.parameters, values.event_variables, values.constants
        found = {name: named[name] for part in (*sections, values.definitions) for name in part}
        return {name: element for name, element in found.items() if element != self.elements.model}

    def labels(self) -> dict[str, str]:
        steps = (*self.elements.reactions, *(element for element, _ in self.elements.events))
        named = {step.getId(): step for step in steps if step.isSetId()} | self.quantities_by_name()
        found = {}
        for name, element in named.items():
            words = "".join(c if c.isprintable() else " " for c in element.getName()).split()
            if words and " ".join(words) not in (name, element.getId()):
                found[name] = " ".join(words)[:_LONGEST_LABEL]
        return found

    def add_state(self) -> dict[str, str]:
        """A circuit needs a species, even if nothing reads it. Returns the output to assay."""
        values, elements = self.values, self.elements
        held = [n for n in values.constants if isinstance(elements.named[n], libsbml.Species)]
        if held and not self.entries and values.could_be_species(held):
            values.species = {name: values.constants.pop(name) for name in held}
            return {}
        if self.entries:
            outputs = [name for entry in self.entries for name in entry.sets]
        else:  # such a model is only its values, so it keeps even those that are NaN
            for each in elements.model.getListOfParameters():
                is_nan = each.isSetValue() and math.isnan(each.getValue())
                if is_nan and not elements.is_assigned(each.getId()):
                    values.constants[elements.names[each.getId()]] = number(math.nan)
            outputs = [*values.definitions, *values.constants]
        values.species[elements.new_name("no_species")] = ZERO
        return {"species": outputs[0]} if outputs else {}

    def parsed(self) -> Parsed:
        values, named, model = self.values, self.elements.named, self.elements.model
        assay = {"omega": 1.0, **({} if values.species else self.add_state())}
        lines: dict[Place, int] = {("parameters", n): named[n].getLine() for n in values.parameters}
        for index, reaction in enumerate(self.reactions):
            lines["reactions", index] = named[reaction.name].getLine()
        for index in self.event_places():
            lines["events", index] = self.entries[index].element.getLine()
        content: dict[str, Any] = {
            "name": model.getName() or model.getId(),
            "parameters": values.parameters,
            "reactions": list(map(Reaction.document, self.reactions)),
            "events": [entry.event.document() for entry in self.entries],
            "assay": assay,
        }
        budget = TermBudget()
        for section, formulas in (
            ("species", values.species),
            ("event_variables", values.event_variables),
            ("definitions", values.constants | values.definitions),
            ("rate_rules", values.rate_rules),
        ):
            content[section] = {}
            for name, formula in formulas.items():
                with inside(named[name]):
                    content[section][name] = write_expression(budget.spend(formula))
                lines[section, name] = named[name].getLine()
        return Parsed(content, lines)


def _place(element: Any) -> tuple[str, str]:
    is_local = isinstance(element, libsbml.Parameter) and element.getAncestorOfType(
        libsbml.SBML_KINETIC_LAW
    )
    reaction = element.getAncestorOfType(libsbml.SBML_REACTION).getId() if is_local else ""
    return reaction, element.getId()
