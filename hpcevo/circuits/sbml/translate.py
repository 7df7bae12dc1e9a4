"""An SBML model as the mapping that a circuit file holds.

A circuit's species are amounts, and its rates are substance per time. So where SBML's math
means a concentration, the amount is divided by the compartment's size.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from typing import Any

import libsbml

from hpcevo.circuits.document import RESERVED, TermBudget, check_count
from hpcevo.circuits.event_order import Rivalry
from hpcevo.circuits.expression import (
    ONE,
    ZERO,
    Expr,
    derivative,
    evaluate,
    nodes,
    number,
    substitute,
    symbol,
    total,
)
from hpcevo.circuits.model import Event
from hpcevo.circuits.sbml.aside import annotated_assay
from hpcevo.circuits.sbml.clean import Cleaned
from hpcevo.circuits.sbml.functions import Functions
from hpcevo.circuits.sbml.mathml import convert, operands_first
from hpcevo.circuits.sbml.priorities import contested, firing_order
from hpcevo.circuits.sbml.screen import inside, label, read_document, refuse
from hpcevo.circuits.sbml.units import declared_units, molecules_per_unit
from hpcevo.circuits.syntax import Side, write_equation, write_expression
from hpcevo.errors import InputError, suggest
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
    events: list[int]  # where each of the circuit's events stands among the file's
    units: dict[str, str]  # by the circuit's name, and under t that of time


def parse_sbml(text: str, path: FilePath, reads_priorities: bool = True) -> Imported:
    """Translate the text of the file at `path`, which messages name."""
    try:
        cleaned = Cleaned(text)
        document = read_document(cleaned.text)  # it owns the model's memory, so it is held
        translation = _Translation(model := document.getModel(), reads_priorities)
        parsed = translation.parsed()
        assay = annotated_assay(text)
        if "species" in assay:
            assay["species"] = translation.names.get(assay["species"], assay["species"])
        parsed.content["assay"] |= assay
        return Imported(
            parsed,
            list(dict.fromkeys(cleaned.notes + translation.notes)),
            frozenset(translation.names[each.getId()] for each in model.getListOfCompartments()),
            molecules_per_unit(model, cleaned.units),
            translation.labels(),
            {name: _place(element) for name, element in translation.elements.items()},
            translation.event_places(),
            declared_units(model, cleaned.units, translation.quantities_by_name()),
        )
    except InputError as error:
        raise file_error(path, getattr(error, "line", None), error) from None


def _ordered(reads: Mapping[str, Any], elements: Mapping[str, Any]) -> list[str]:
    """The keys of `reads`, each after those of them that it reads."""
    graph = {name: sorted(other for other in reads[name] if other in reads) for name in reads}
    try:
        return list(TopologicalSorter(graph).static_order())
    except CycleError as cycle:
        names = cycle.args[1]
        refuse(elements[names[0]], f"It is defined by itself: {' <- '.join(names):.200}.")


def _references(reaction: Any) -> list[tuple[int, Any]]:
    reactants = [(-1, each) for each in reaction.getListOfReactants()]
    return reactants + [(1, each) for each in reaction.getListOfProducts()]


class _Translation:
    def __init__(self, model: Any, reads_priorities: bool) -> None:
        check_count(model.getNumSpecies(), "species")
        check_count(model.getNumReactions(), "reactions")
        check_count(model.getNumParameters() + model.getNumCompartments(), "parameters")
        check_count(model.getNumEvents(), "events")
        self.model, self.reads_priorities = model, reads_priorities
        self.quantities = [*model.getListOfCompartments(), *model.getListOfParameters()]
        self.quantities += model.getListOfSpecies()
        self.elements: dict[str, Any] = {}  # by SBML's identifier, and by the circuit's name
        self.references = [ref for r in model.getListOfReactions() for _, ref in _references(r)]
        for element in (
            *self.quantities,
            *model.getListOfReactions(),
            *model.getListOfFunctionDefinitions(),
            *(reference for reference in self.references if reference.isSetId()),
        ):
            if element.getId() in self.elements:
                refuse(element, "Another element has the same id. Rename one.")
            self.elements[element.getId()] = element
        self.names = {id_: id_ for id_ in self.elements}
        for id_ in RESERVED:
            if id_ in self.names:
                self.names[id_] = self.new_name(id_, self.elements[id_])
        self.functions = Functions(model)
        self.rules = self.by_target(model.getListOfRules())
        self.assignments = self.by_target(model.getListOfInitialAssignments())
        # An event without a trigger never fires, and one that sets nothing does nothing.
        self.events = [
            (event, setters)
            for event in model.getListOfEvents()
            if event.isSetTrigger() and event.getTrigger().isSetMath()
            if (setters := self.by_target(event.getListOfEventAssignments()))
        ]
        self.reset = {id_ for _, setters in self.events for id_ in setters}
        self.notes: list[str] = []
        self.budget = TermBudget()
        self.parameters: dict[str, float] = {}
        self.definitions: dict[str, Expr] = {}  # hold at all times
        self.constants: dict[str, Expr] = {}  # definitions that keep their value at the start
        self.event_variables: dict[str, Expr] = {}  # where each starts
        self.species: dict[str, Expr] = {}
        self.rate_rules: dict[str, Expr] = {}
        self.rates_read: dict[str, None] = {}
        self.rates: list[tuple[tuple[Side, Side], Expr]] = []  # of each reaction, with its sides
        self.varying: set[str] = set()  # the names whose values change in time
        self.frozen: set[str] = set()  # the parameters that `fixed` has read

    def new_name(self, name: str, element: Any) -> str:
        while name in self.elements or name in RESERVED:
            name += "_"
        self.elements[name] = element
        return name

    def by_target(self, setters: Any) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for setter in setters:
            if not setter.isSetMath() and setter.getLevel() == 3 and setter.getVersion() > 1:
                continue  # this level allows it, and it has no effect
            target = self.elements.get(id_ := setter.getId())
            if target is None or isinstance(target, libsbml.Reaction | libsbml.FunctionDefinition):
                refuse(setter, "It sets no species, parameter or compartment of the model.")
            if id_ in found:
                refuse(setter, f"Line {found[id_].getLine()} sets it too. Keep one.")
            found[id_] = setter
        return found

    def math(self, element: Any, read: Callable[[str], Expr] | None = None) -> Expr:
        with inside(element.getParentSBMLObject() if read else element):
            return self.budget.spend(convert(element.getMath(), read or self.read, self.functions))

    def read(self, id_: str) -> Expr:
        """What an identifier stands for in math."""
        element = self.elements[id_] if id_ in self.names else None
        if element is None or isinstance(element, libsbml.FunctionDefinition):
            raise InputError(f"Unknown name {id_!r:.60}. {suggest(id_, self.names)}")
        if isinstance(element, libsbml.SpeciesReference):
            return symbol(self.names[id_]) if self.is_computed(element) else self.count(element)
        if isinstance(element, libsbml.Reaction):
            self.rates_read[id_] = None
        elif self.stated(element) is None and not self.is_assigned(id_):
            if not isinstance(element, libsbml.Compartment):
                refuse(element, "It is needed, but has no value. Give it one.")
            if id_ not in self.rules:
                self.parameters[self.names[id_]] = self.assumed_size(element)
        return symbol(self.names[id_]) / self.scale(element)

    def assumed_size(self, compartment: Any) -> float:
        self.notes.append(f"The {label(compartment)} has no size, which is taken as 1.")
        return 1.0

    def is_assigned(self, id_: str) -> bool:
        return id_ in self.assignments or (id_ in self.rules and self.rules[id_].isAssignment())

    def stated(self, element: Any) -> float | None:
        """The number in the element's own attributes."""
        attributes = ("Size", "Value", "InitialAmount", "InitialConcentration")
        for attribute in attributes:
            is_set = getattr(element, f"isSet{attribute}", None)
            if is_set and is_set():
                value = getattr(element, f"get{attribute}")()
                return None if math.isnan(value) else value
        return None

    def size(self, species: Any) -> Expr:
        compartment = self.elements.get(species.getCompartment())
        if not isinstance(compartment, libsbml.Compartment):
            refuse(species, f"There is no compartment {species.getCompartment()!r:.60}.")
        id_ = compartment.getId()
        # Only Level 3 lets a compartment of no dimensions have a size, which then counts.
        has_size = self.stated(compartment) is not None or self.is_assigned(id_)
        is_point = compartment.getSpatialDimensionsAsDouble() == 0
        return ONE if is_point and not (has_size and compartment.getLevel() > 2) else self.read(id_)

    def scale(self, element: Any) -> Expr:
        """The circuit's value over SBML's."""
        is_species = isinstance(element, libsbml.Species)
        return self.size(element) if is_species and not element.getHasOnlySubstanceUnits() else ONE

    def add_quantity(self, element: Any) -> None:
        id_ = element.getId()
        name, rule, value = self.names[id_], self.rules.get(id_), self.stated(element)
        is_species = isinstance(element, libsbml.Species)
        if rule and rule.isAssignment():
            if id_ in self.assignments:
                refuse(self.assignments[id_], "An assignment rule sets it too. Keep one.")
            if id_ in self.reset:
                refuse(rule, "An event sets it too. Keep one.")
            self.definitions[name] = self.math(rule) * self.scale(element)
            return
        varies = rule or (is_species and not _is_held(element))
        if id_ in self.assignments:
            initial = self.math(self.assignments[id_]) * self.scale(element)
        elif value is None:
            if not (is_species or rule or id_ in self.reset):
                return  # `read` sees to it, should anything need it
            if not isinstance(element, libsbml.Compartment):
                refuse(element, "It has no initial value. Give it one.")
            initial = number(self.assumed_size(element))
        else:
            initial = number(value)
            if is_species and not varies:  # as a parameter it can be a gene, and is not rounded
                self.parameters[level := self.new_name(f"{id_}_level", element)] = value
                initial = symbol(level)
            if is_species and not element.isSetInitialAmount():
                initial *= self.size(element)
        if varies:
            self.species[name] = initial
        elif initial.op == "number" and math.isfinite(initial.value) and not is_species:
            self.parameters[name] = initial.value
        else:
            self.constants[name] = initial
        if rule:
            self.rate_rules[name] = self.math(rule) * self.scale(element)

    def law(self, reaction: Any) -> Expr:
        local = {}
        for parameter in reaction.getKineticLaw().getListOfParameters():
            id_, value = parameter.getId(), self.stated(parameter)
            if value is None or id_ in local:
                refuse(parameter, "A local parameter needs a value, and an id of its own.")
            if math.isfinite(value):
                name = self.new_name(f"{reaction.getId()}_{id_}", parameter)
                self.parameters[name], local[id_] = value, symbol(name)
            else:
                local[id_] = number(value)
        return self.math(reaction.getKineticLaw(), lambda id_: local.get(id_) or self.read(id_))

    def setter_of(self, reference: Any) -> Any:
        id_ = reference.getId()
        return reference.getStoichiometryMath() or self.rules.get(id_, self.assignments.get(id_))

    def is_computed(self, reference: Any) -> bool:
        """Whether its stoichiometry is a formula that reads other quantities."""
        setter = self.setter_of(reference)
        tree = operands_first(setter.getMath()) if setter and setter.isSetMath() else []
        return any(node.getType() in (libsbml.AST_NAME, libsbml.AST_NAME_TIME) for node in tree)

    def count(self, reference: Any) -> Expr:
        """A stoichiometry, as the file gives it."""
        id_, setter, reaction = reference.getId(), self.setter_of(reference), _reaction(reference)
        if isinstance(setter, libsbml.RateRule) or id_ in self.reset:
            refuse(reaction, "A stoichiometry that changes is not supported.")
        if setter:
            with inside(reaction):
                return self.budget.spend(convert(setter.getMath(), self.read, self.functions))
        if reference.getLevel() == 3 and not reference.isSetStoichiometry():
            self.notes.append("Where a reaction gives no stoichiometry, it is taken as 1.")
            return ONE
        return number(reference.getStoichiometry() / reference.getDenominator())

    def add_reference(self, reference: Any) -> None:
        """A computed stoichiometry that has an id is a quantity like any other."""
        if reference.isSetId() and self.is_computed(reference):
            section = self.constants if reference.getId() in self.assignments else self.definitions
            section[self.names[reference.getId()]] = self.count(reference)

    def settle_start(self) -> None:
        """Write initial values and constants in terms of parameters alone."""
        formulas = {**self.definitions, **self.constants, **self.species}
        reset = {self.names[id_] for id_ in self.reset}
        # Of everything that varies. A parameter that an event sets stands for its own start.
        at_start = {"t": ZERO} | {name: symbol(name) for name in reset & self.parameters.keys()}
        for name in _ordered({name: e.symbols for name, e in formulas.items()}, self.elements):
            formula = substitute(formulas[name], at_start)
            if name in self.species:
                self.species[name] = at_start[name] = formula
            elif name in self.definitions:
                if not at_start.keys().isdisjoint(formulas[name].symbols):
                    at_start[name] = formula
            elif name in reset or not reset.isdisjoint(formula.symbols):
                del self.constants[name]  # as a definition it would follow what events set
                self.event_variables[name] = at_start[name] = formula
            else:
                self.constants[name] = formula
        self.varying = at_start.keys() - (self.event_variables.keys() - reset)

    def expanded(self, formula: Expr) -> Expr:
        definitions = self.constants | self.definitions
        while not definitions.keys().isdisjoint(formula.symbols):
            formula = substitute(formula, definitions)
        return formula

    def fixed(self, formula: Expr) -> float | None:
        """The value of what a circuit holds as a number, or None if it changes in time.

        The number could not follow the parameters that it reads, so these can no longer be set.
        """
        if not self.varying.isdisjoint(formula.symbols):
            return None
        formula = self.expanded(formula)
        while not self.event_variables.keys().isdisjoint(formula.symbols):
            formula = self.expanded(substitute(formula, self.event_variables))
        value = float(evaluate(formula, self.parameters))
        self.frozen |= formula.symbols
        return value

    def conversion(self, species: Any) -> Expr:
        """The species' substance in a unit of a reaction's extent."""
        owner = species if species.isSetConversionFactor() else self.model
        with inside(owner):
            return self.read(owner.getConversionFactor()) if owner.isSetConversionFactor() else ONE

    def changes(self, reaction: Any) -> list[tuple[str, int, Expr, Expr]]:
        """Each reactant and product that is not held: its name, sign, count and conversion."""
        found = []
        for sign, reference in _references(reaction):
            species = self.elements.get(id_ := reference.getSpecies())
            if id_ not in self.names or not isinstance(species, libsbml.Species):
                refuse(reaction, f"There is no species {id_!r:.60}.")
            if not _is_held(species):
                count = self.read(reference.getId()) if reference.isSetId() else None
                count = count or self.count(reference)
                found.append((self.names[id_], sign, count, self.conversion(species)))
        return found

    def reaction(self, reaction: Any, law: Expr) -> dict[str, Any]:
        changes = self.changes(reaction)
        # A factor that all its species share goes into the rate, which keeps the counts whole.
        factors = {factor for *_, factor in changes}
        shared = factors.pop() if len(factors) == 1 else None
        sides: tuple[dict[str, float], dict[str, float]] = {}, {}
        for name, sign, count, factor in changes:
            value = self.fixed(count if shared else count * factor)
            if value is None:
                refuse(reaction, "A stoichiometry that changes is not supported.")
            if not math.isfinite(value):
                refuse(reaction, f"Give a stoichiometry for {name!r:.60}.")
            if value:
                if (species := self.elements[name]).getId() in self.rules:
                    refuse(species, "A rule and a reaction both change it. Make it a boundary.")
                side = sides[sign * value > 0]
                side[name] = side.get(name, 0.0) + abs(value)
        self.rates.append((sides, law := law * (shared or ONE)))
        return {
            "equation": write_equation(*sides),
            "rate": write_expression(law),
            "reversible": reaction.getReversible(),
            "name": reaction.getId(),
        }

    def slope(self, name: str) -> Expr:
        """How fast a name's value changes between events."""
        if name not in self.rate_rules:
            parts = (law * (b.get(name, 0) - a.get(name, 0)) for (a, b), law in self.rates)
            return ONE if name == "t" else total(parts)
        if not self.is_diluted(name):
            return self.rate_rules[name]
        # The rule is for a concentration, so the amount also grows with the compartment.
        element = self.elements[name]
        size = self.expanded(scale := self.scale(element))
        moving = sorted(size.symbols & {"t", *self.species})
        if any(map(self.is_diluted, moving)):
            refuse(element, "Its compartment's size follows a rate rule's concentration.")
        if any(node.op in ("if", "floor", "ceil") for node in nodes([size])):
            refuse(element, "It follows a rate rule in a compartment whose rule may jump.")
        growth = total(derivative(size, other) * self.slope(other) for other in moving)
        return self.rate_rules[name] + symbol(name) / scale * growth

    def is_diluted(self, name: str) -> bool:
        """Whether it is a concentration with a rate rule, in a compartment that grows."""
        size = self.expanded(self.scale(self.elements[name])) if name in self.rate_rules else ONE
        return not size.symbols.isdisjoint(["t", *self.species])

    def event(self, event: Any, setters: Mapping[str, Any]) -> Event:
        trigger = event.getTrigger()
        return Event(
            self.math(trigger, self.read),
            {
                self.names[id_]: self.math(setter) * self.scale(self.elements[id_])
                for id_, setter in setters.items()
            },
            # For Level 2, libsbml answers true to all three, as that level defines.
            at_start=not trigger.getInitialValue(),
            values_at_trigger=event.getUseValuesFromTriggerTime(),
            persistent=trigger.getPersistent(),
            name=event.getId() or event.getName(),
        )

    def check_delays(self, delays: list[Expr]) -> None:
        for (element, _), delay in zip(self.events, delays, strict=True):
            if self.fixed(delay) != 0:
                refuse(element, "A delay is not supported, unless it is 0.")

    def priority(self, event: Any) -> float | None:
        formula = self.math(event.getPriority(), self.read)
        reads_a_rate = any(
            isinstance(self.elements.get(n), libsbml.Reaction) for n in formula.symbols
        )
        return None if reads_a_rate else self.fixed(formula)

    def in_firing_order(self, events: list[Event]) -> list[Event]:
        """`self.events` is put in that order too."""
        elements, rivalry = [element for element, _ in self.events], Rivalry(events, self.expanded)
        if not self.reads_priorities:
            if contested(elements, rivalry):
                self.notes.append(
                    "This run began before hpcevo read priorities, so its events go on firing in "
                    "the file's order. To follow the priorities, choose another output."
                )
            return events
        order = firing_order(elements, rivalry, self.priority)
        self.events = [self.events[index] for index in order]
        return [events[index] for index in order]

    def delay(self, event: Any) -> Expr:
        has_delay = event.isSetDelay() and event.getDelay().isSetMath()
        return self.math(event.getDelay(), self.read) if has_delay else ZERO

    def freeze(self) -> None:
        """Turn the parameters that `fixed` has read into constants."""
        assigned = {self.names[id_] for id_ in self.reset}
        values = {n: number(self.parameters.pop(n)) for n in sorted(self.frozen)}
        for section in (self.species, self.event_variables):
            section |= {name: substitute(start, values) for name, start in section.items()}
        for name, value in values.items():
            (self.event_variables if name in assigned else self.constants)[name] = value

    def event_places(self) -> list[int]:
        listed = list(self.model.getListOfEvents())
        return [listed.index(element) for element, _ in self.events]

    def quantities_by_name(self) -> dict[str, Any]:
        """The element behind each value that the circuit has."""
        sections = self.species, self.parameters, self.event_variables, self.constants
        found = {
            name: self.elements[name] for part in (*sections, self.definitions) for name in part
        }
        return {name: element for name, element in found.items() if element != self.model}

    def labels(self) -> dict[str, str]:
        steps = (*self.model.getListOfReactions(), *(element for element, _ in self.events))
        named = {step.getId(): step for step in steps if step.isSetId()} | self.quantities_by_name()
        found = {}
        for name, element in named.items():
            words = "".join(c if c.isprintable() else " " for c in element.getName()).split()
            if words and " ".join(words) not in (name, element.getId()):
                found[name] = " ".join(words)[:_LONGEST_LABEL]
        return found

    def parsed(self) -> Parsed:
        for element in self.quantities:
            self.add_quantity(element)
        for reference in self.references:
            self.add_reference(reference)
        reactions = list(self.model.getListOfReactions())
        laws = {reaction.getId(): self.law(reaction) for reaction in reactions}
        events = [self.event(*pair) for pair in self.events]
        delays = [self.delay(event) for event, _ in self.events]
        for reaction in reactions:
            self.changes(reaction)  # so that all that they read is known before it is settled
        self.definitions |= {self.names[id_]: laws[id_] for id_ in self.rates_read}
        self.settle_start()
        written = [self.reaction(reaction, laws[reaction.getId()]) for reaction in reactions]
        self.rate_rules = {name: self.slope(name) for name in self.rate_rules}
        self.check_delays(delays)
        events = self.in_firing_order(events)
        self.freeze()
        assay: dict[str, Any] = {"omega": 1.0}
        if not self.species and events:  # a circuit needs a species, though nothing reads this one
            self.species[self.new_name("no_species", self.model)] = ZERO
            assay["species"] = next(iter(events[0].assignments))
        elif not self.species:  # nothing changes but by assignment, yet a circuit needs a state
            held = [n for n in self.constants if isinstance(self.elements[n], libsbml.Species)]
            self.species = {name: self.constants.pop(name) for name in held}
        lines: dict[Place, int] = {("reactions", i): r.getLine() for i, r in enumerate(reactions)}
        lines |= {("events", i): event.getLine() for i, (event, _) in enumerate(self.events)}
        lines |= {("parameters", name): self.elements[name].getLine() for name in self.parameters}
        content: dict[str, Any] = {
            "name": self.model.getName() or self.model.getId(),
            "parameters": self.parameters,
            "reactions": written,
            "events": [event.document() for event in events],
            "assay": assay,
        }
        budget = TermBudget()
        for section, formulas in (
            ("species", self.species),
            ("event_variables", self.event_variables),
            ("definitions", self.constants | self.definitions),
            ("rate_rules", self.rate_rules),
        ):
            content[section] = {}
            for name, formula in formulas.items():
                with inside(self.elements[name]):
                    content[section][name] = write_expression(budget.spend(formula))
                lines[section, name] = self.elements[name].getLine()
        return Parsed(content, lines)


def _reaction(reference: Any) -> Any:
    return reference.getParentSBMLObject().getParentSBMLObject()


def _place(element: Any) -> tuple[str, str]:
    is_local = isinstance(element, libsbml.Parameter) and element.getAncestorOfType(
        libsbml.SBML_KINETIC_LAW
    )
    reaction = element.getAncestorOfType(libsbml.SBML_REACTION).getId() if is_local else ""
    return reaction, element.getId()


def _is_held(species: Any) -> bool:
    return species.getBoundaryCondition() or species.getConstant()
