"""An SBML model as the mapping that a circuit file holds.

A circuit's species are amounts, and its rates are substance per time. So where SBML's math
means a concentration, the amount is divided by the compartment's size.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from graphlib import CycleError, TopologicalSorter
from typing import Any

import libsbml

from hpcevo.circuits.document import RESERVED, TermBudget, check_count
from hpcevo.circuits.expression import ONE, ZERO, Expr, number, substitute, symbol
from hpcevo.circuits.sbml.mathml import Function, convert, operands_first
from hpcevo.circuits.sbml.screen import SbmlError, read_document, refuse
from hpcevo.circuits.syntax import write_equation, write_expression
from hpcevo.errors import InputError, suggest
from hpcevo.readers.text import FilePath, Parsed, Place, file_error


def parse_sbml(text: str, path: FilePath) -> Parsed:
    """Translate the text of the file at `path`, which messages name."""
    try:
        document = read_document(text)  # it owns the model's memory, so it is held to the end
        return _Translation(document.getModel()).parsed()
    except InputError as error:
        raise file_error(path, getattr(error, "line", None), error) from None


@contextmanager
def _inside(element: Any) -> Iterator[None]:
    try:
        yield
    except SbmlError:
        raise
    except InputError as error:
        refuse(element, str(error))


def _ordered(reads: Mapping[str, Any], elements: Mapping[str, Any]) -> list[str]:
    """The keys of `reads`, each after those of them that it reads."""
    graph = {name: sorted(other for other in reads[name] if other in reads) for name in reads}
    try:
        return list(TopologicalSorter(graph).static_order())
    except CycleError as cycle:
        names = cycle.args[1]
        refuse(elements[names[0]], f"It is defined by itself: {' <- '.join(names):.200}.")


def _functions(model: Any) -> dict[str, Function]:
    definitions = {each.getId(): each for each in model.getListOfFunctionDefinitions()}
    calls = {}
    for name, definition in definitions.items():
        if definition.getBody() is None:
            refuse(definition, "It has no body. Give it one, or remove it.")
        tree = operands_first(definition.getBody())
        calls[name] = {node.getName() for node in tree if node.getType() == libsbml.AST_FUNCTION}
    functions: dict[str, Function] = {}
    budget = TermBudget()
    for name in _ordered(calls, definitions):
        definition = definitions[name]
        # The mark keeps an argument named t apart from the time.
        arguments = [
            f"#{definition.getArgument(i).getName()}" for i in range(definition.getNumArguments())
        ]
        with _inside(definition):
            body = convert(definition.getBody(), lambda id_: symbol(f"#{id_}"), functions)
            if others := budget.spend(body).symbols.difference(arguments, ["t"]):
                other = min(others).removeprefix("#")
                raise InputError(f"It reads {other!r:.60}, which is not among its arguments.")
        functions[name] = Function(arguments, body)
    return functions


def _references(reaction: Any) -> list[tuple[int, Any]]:
    reactants = [(-1, each) for each in reaction.getListOfReactants()]
    return reactants + [(1, each) for each in reaction.getListOfProducts()]


class _Translation:
    def __init__(self, model: Any) -> None:
        check_count(model.getNumSpecies(), "species")
        check_count(model.getNumReactions(), "reactions")
        check_count(model.getNumParameters() + model.getNumCompartments(), "parameters")
        self.model = model
        self.quantities = [*model.getListOfCompartments(), *model.getListOfParameters()]
        self.quantities += model.getListOfSpecies()
        self.elements: dict[str, Any] = {}  # by SBML's identifier, and by the circuit's name
        references = [ref for r in model.getListOfReactions() for _, ref in _references(r)]
        for element in (
            *self.quantities,
            *model.getListOfReactions(),
            *model.getListOfFunctionDefinitions(),
            *(reference for reference in references if reference.isSetId()),
        ):
            if element.getId() in self.elements:
                refuse(element, "Another element has the same id. Rename one.")
            self.elements[element.getId()] = element
        self.names = {id_: id_ for id_ in self.elements}
        for id_ in RESERVED:
            if id_ in self.names:
                self.names[id_] = self.new_name(id_, self.elements[id_])
        self.functions = _functions(model)
        self.rules = self.by_target(model.getListOfRules())
        self.assignments = self.by_target(model.getListOfInitialAssignments())
        self.budget = TermBudget()
        self.parameters: dict[str, float] = {}
        self.definitions: dict[str, Expr] = {}  # hold at all times
        self.constants: dict[str, Expr] = {}  # definitions that keep their value at the start
        self.species: dict[str, Expr] = {}
        self.rate_rules: dict[str, Expr] = {}
        self.rates_read: dict[str, None] = {}

    def new_name(self, name: str, element: Any) -> str:
        while name in self.elements or name in RESERVED:
            name += "_"
        self.elements[name] = element
        return name

    def by_target(self, setters: Any) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for setter in setters:
            target = self.elements.get(id_ := setter.getId())
            if target is None or isinstance(target, libsbml.Reaction | libsbml.FunctionDefinition):
                refuse(setter, "It sets no species, parameter or compartment of the model.")
            if id_ in found:
                refuse(setter, f"Line {found[id_].getLine()} sets it too. Keep one.")
            found[id_] = setter
        return found

    def math(self, element: Any, read: Callable[[str], Expr] | None = None) -> Expr:
        with _inside(element.getParentSBMLObject() if read else element):
            return self.budget.spend(convert(element.getMath(), read or self.read, self.functions))

    def read(self, id_: str) -> Expr:
        """What an identifier stands for in math."""
        element = self.elements[id_] if id_ in self.names else None
        if element is None or isinstance(element, libsbml.FunctionDefinition):
            raise InputError(f"Unknown name {id_!r:.60}. {suggest(id_, self.names)}")
        if isinstance(element, libsbml.SpeciesReference):
            return number(self.stoichiometry(element))
        if isinstance(element, libsbml.Reaction):
            self.rates_read[id_] = None
        elif self.stated(element) is None and not self.is_assigned(id_):
            refuse(element, "It is needed, but has no value or size. Give it one.")
        return symbol(self.names[id_]) / self.scale(element)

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
        is_point = compartment.getSpatialDimensionsAsDouble() == 0
        return ONE if is_point else self.read(compartment.getId())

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
            self.definitions[name] = self.math(rule) * self.scale(element)
            return
        varies = rule or (is_species and not _is_held(element))
        if id_ in self.assignments:
            initial = self.math(self.assignments[id_]) * self.scale(element)
        elif value is None:
            if is_species or rule:
                refuse(element, "It has no initial value. Give it one.")
            return  # `read` refuses it, should anything need it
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

    def stoichiometry(self, reference: Any) -> float:
        def variable(id_: str) -> Expr:
            raise InputError(f"A stoichiometry must be a number; this one reads {id_!r:.60}.")

        id_ = reference.getId()
        reaction = reference.getParentSBMLObject().getParentSBMLObject()
        setter = reference.getStoichiometryMath() or self.rules.get(id_, self.assignments.get(id_))
        with _inside(reaction):
            count = number(reference.getStoichiometry() / reference.getDenominator())
            if setter:
                count = convert(setter.getMath(), variable, self.functions)
            if isinstance(setter, libsbml.RateRule) or count.op != "number":
                raise InputError("A stoichiometry that changes is not supported.")
            if not math.isfinite(count.value):
                raise InputError(f"Give a stoichiometry for {reference.getSpecies()!r:.60}.")
        return count.value

    def equation(self, reaction: Any) -> str:
        sides: tuple[dict[str, float], dict[str, float]] = {}, {}
        for sign, reference in _references(reaction):
            species = self.elements.get(id_ := reference.getSpecies())
            if id_ not in self.names or not isinstance(species, libsbml.Species):
                refuse(reaction, f"There is no species {id_!r:.60}.")
            if (change := sign * self.stoichiometry(reference)) and not _is_held(species):
                if id_ in self.rules:
                    refuse(species, "A rule and a reaction both change it. Make it a boundary.")
                side, name = sides[change > 0], self.names[id_]
                side[name] = side.get(name, 0.0) + abs(change)
        return write_equation(*sides)

    def settle_start(self) -> None:
        """Write initial values and constants in terms of parameters alone."""
        formulas = {**self.definitions, **self.constants, **self.species}
        at_start = {"t": ZERO}  # of everything that varies
        for name in _ordered({name: e.symbols for name, e in formulas.items()}, self.elements):
            formula = formulas[name]
            if name in self.species or not at_start.keys().isdisjoint(formula.symbols):
                formula = substitute(formula, at_start)
                if name not in self.constants:
                    at_start[name] = formula
            if name in at_start and isinstance(self.elements[name], libsbml.Compartment):
                refuse(self.elements[name], "A compartment whose size changes is not supported.")
            if name in self.species:
                self.species[name] = formula
            elif name in self.constants:
                self.constants[name] = formula

    def parsed(self) -> Parsed:
        for element in self.quantities:
            self.add_quantity(element)
        reactions = list(self.model.getListOfReactions())
        laws = {reaction.getId(): self.law(reaction) for reaction in reactions}
        self.definitions |= {self.names[id_]: laws[id_] for id_ in self.rates_read}
        self.settle_start()
        if not self.species:  # nothing changes but by assignment, yet a circuit needs a state
            held = [n for n in self.constants if isinstance(self.elements[n], libsbml.Species)]
            self.species = {name: self.constants.pop(name) for name in held}
        lines: dict[Place, int] = {("reactions", i): r.getLine() for i, r in enumerate(reactions)}
        lines |= {("parameters", name): self.elements[name].getLine() for name in self.parameters}
        content = {
            "name": self.model.getName() or self.model.getId(),
            "parameters": self.parameters,
            "reactions": [
                {
                    "equation": self.equation(reaction),
                    "rate": write_expression(laws[reaction.getId()]),
                    "reversible": reaction.getReversible(),
                    "name": reaction.getId(),
                }
                for reaction in reactions
            ],
            "assay": {"omega": 1.0},
        }
        budget = TermBudget()
        for section, formulas in (
            ("species", self.species),
            ("definitions", self.constants | self.definitions),
            ("rate_rules", self.rate_rules),
        ):
            content[section] = {}
            for name, formula in formulas.items():
                with _inside(self.elements[name]):
                    content[section][name] = write_expression(budget.spend(formula))
                lines[section, name] = self.elements[name].getLine()
        return Parsed(content, lines)


def _is_held(species: Any) -> bool:
    return species.getBoundaryCondition() or species.getConstant()
