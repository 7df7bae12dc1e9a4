"""What a model's identifiers stand for, and its math in those terms.

A circuit's species are amounts, and its rates are substance per time. So where SBML's math
means a concentration, the amount is divided by the compartment's size.
"""

import math
from collections.abc import Callable
from typing import Any

import libsbml

from hpcevo.circuits.document import TermBudget
from hpcevo.circuits.expression import ONE, ZERO, Expr, apply, fold, nodes, number, symbol
from hpcevo.circuits.sbml.elements import Elements, has_math, is_held, stated
from hpcevo.circuits.sbml.functions import Functions
from hpcevo.circuits.sbml.mathml import RATE_OF, convert, operands_first
from hpcevo.circuits.sbml.screen import inside, label, refuse
from hpcevo.circuits.sbml.values import Values
from hpcevo.errors import InputError, suggest


class Reader:
    def __init__(self, model: Any) -> None:
        self.elements = Elements(model)
        self.values = Values(self.elements)
        self.notes: list[str] = []
        self.rates_read: dict[str, None] = {}  # the ids of the reactions that math reads
        self.slopes_read: dict[Expr, str] = {}  # by the operand of a rateOf, its definition's name
        self._functions, self._budget = Functions(model), TermBudget()

    def math(self, element: Any, owner: Any = None, read: Callable | None = None) -> Expr:
        """A mistake is laid at the `owner`, or else at the element."""
        with inside(element if owner is None else owner):
            formula = convert(element.getMath(), read or self.read, self._functions)
            return fold(self._budget.spend(formula), self._with_slope_named)

    def _with_slope_named(self, node: Expr, args: list[Expr]) -> Expr:
        if node.op != RATE_OF:
            return node if tuple(args) == node.args else apply(node.op, *args)
        if not (names := [part.name for part in nodes([args[0]]) if part.name]):
            return ZERO
        if args[0] not in self.slopes_read:
            self.slopes_read[args[0]] = self.elements.new_name(f"rate_of_{names[0]}")
        return symbol(self.slopes_read[args[0]])

    def read(self, id_: str) -> Expr:
        """What an identifier stands for in math."""
        elements, names = self.elements, self.elements.names
        element = elements.named[id_] if id_ in names else None
        if element is None or isinstance(element, libsbml.FunctionDefinition):
            raise InputError(f"Unknown name {id_!r:.60}. {suggest(id_, names)}")
        if isinstance(element, libsbml.SpeciesReference):
            return symbol(names[id_]) if self._is_computed(element) else self.count(element)
        if isinstance(element, libsbml.Reaction):
            self.rates_read[id_] = None
        elif not self._has_a_start(element):
            if not isinstance(element, libsbml.Compartment):
                refuse(element, "It is needed, but has no value. Give it one.")
            if id_ not in elements.rules:
                self.values.parameters[names[id_]] = self._assumed_size(element)
        return symbol(names[id_]) / self.scale(element)

    def _assumed_size(self, compartment: Any) -> float:
        self.notes.append(f"The {label(compartment)} has no size, which is taken as 1.")
        return 1.0

    def _size(self, species: Any) -> Expr:
        compartment = self.elements.named.get(species.getCompartment())
        if not isinstance(compartment, libsbml.Compartment):
            refuse(species, f"There is no compartment {species.getCompartment()!r:.60}.")
        id_ = compartment.getId()
        # Only Level 3 lets a compartment of no dimensions have a size, which then counts.
        has_size = self._has_a_start(compartment)
        is_point = compartment.getSpatialDimensionsAsDouble() == 0
        return ONE if is_point and not (has_size and compartment.getLevel() > 2) else self.read(id_)

    def scale(self, element: Any) -> Expr:
        """The circuit's value over SBML's."""
        is_concentration = (
            isinstance(element, libsbml.Species) and not element.getHasOnlySubstanceUnits()
        )
        return self._size(element) if is_concentration else ONE

    def add_quantities(self) -> None:
        elements = self.elements
        if lacking := list(filter(self._lacks_a_start, elements.quantities)):
            others = ", ".join(element.getId() for element in lacking[1:])
            also = f" These lack one too: {others:.500}." if others else ""
            refuse(lacking[0], f"It has no initial value. Give it one.{also}")
        for element in elements.quantities:
            self._add_quantity(element)
        for reference in elements.references:
            if reference.isSetId() and self._is_computed(reference):  # a quantity like any other
                is_constant = reference.getId() in elements.assignments
                section = self.values.constants if is_constant else self.values.definitions
                section[elements.names[reference.getId()]] = self.count(reference)

    def output_all_ids(self) -> None:
        """Those of reactions and of plain stoichiometries too."""
        self.rates_read |= dict.fromkeys(each.getId() for each in self.elements.reactions)
        for reference in self.elements.references:
            if reference.isSetId() and not self._is_computed(reference):
                name = self.elements.names[reference.getId()]
                self.values.constants[name] = self.count(reference)

    def _has_a_start(self, element: Any) -> bool:
        return stated(element) is not None or self.elements.is_assigned(element.getId())

    def _is_needed(self, element: Any) -> bool:
        """Even if no math reads it."""
        id_, elements = element.getId(), self.elements
        return (
            isinstance(element, libsbml.Species) or id_ in elements.rules or id_ in elements.reset
        )

    def _lacks_a_start(self, element: Any) -> bool:
        is_assumed = isinstance(element, libsbml.Compartment)
        return self._is_needed(element) and not (self._has_a_start(element) or is_assumed)

    def _add_quantity(self, element: Any) -> None:
        elements, values, id_ = self.elements, self.values, element.getId()
        name, rule, value = elements.names[id_], elements.rules.get(id_), stated(element)
        is_species = isinstance(element, libsbml.Species)
        if rule and rule.isAssignment():
            if id_ in elements.assignments:
                refuse(elements.assignments[id_], "An assignment rule sets it too. Keep one.")
            if id_ in elements.reset:
                refuse(rule, "An event sets it too. Keep one.")
            values.definitions[name] = self.math(rule) * self.scale(element)
            return
        varies = rule or (is_species and not is_held(element))
        if id_ in elements.assignments:
            initial = self.math(elements.assignments[id_]) * self.scale(element)
        elif value is None:
            if not self._is_needed(element):
                return  # `read` sees to it, should anything need it
            initial = number(self._assumed_size(element))
        else:
            initial = number(value)
            if is_species and not varies:  # as a parameter it can be a gene, and is not rounded
                values.parameters[level := elements.new_name(f"{id_}_level", element)] = value
                initial = symbol(level)
            if is_species and not element.isSetInitialAmount():
                initial *= self._size(element)
        if varies:
            values.species[name] = initial
        elif initial.op == "number" and math.isfinite(initial.value) and not is_species:
            values.parameters[name] = initial.value
        else:
            values.constants[name] = initial
        if rule:
            values.rate_rules[name] = self.math(rule) * self.scale(element)

    def law(self, reaction: Any) -> Expr:
        local = {}
        for parameter in reaction.getKineticLaw().getListOfParameters():
            id_, value = parameter.getId(), stated(parameter)
            if value is None or id_ in local:
                refuse(parameter, "A local parameter needs a value, and an id of its own.")
            if math.isfinite(value):
                name = self.elements.new_name(f"{reaction.getId()}_{id_}", parameter)
                self.values.parameters[name], local[id_] = value, symbol(name)
            else:
                local[id_] = number(value)
        law = reaction.getKineticLaw()
        return self.math(law, reaction, lambda id_: local.get(id_) or self.read(id_))

    def _setter_of(self, reference: Any) -> Any:
        rules, assignments, id_ = self.elements.rules, self.elements.assignments, reference.getId()
        return reference.getStoichiometryMath() or rules.get(id_, assignments.get(id_))

    def _is_computed(self, reference: Any) -> bool:
        """Whether its stoichiometry is a formula that reads other quantities."""
        setter = self._setter_of(reference)
        tree = operands_first(setter.getMath()) if has_math(setter) else []
        return any(node.getType() in (libsbml.AST_NAME, libsbml.AST_NAME_TIME) for node in tree)

    def count(self, reference: Any) -> Expr:
        """A stoichiometry, as the file gives it."""
        setter = self._setter_of(reference)
        reaction = reference.getParentSBMLObject().getParentSBMLObject()
        if isinstance(setter, libsbml.RateRule) or reference.getId() in self.elements.reset:
            refuse(reaction, "A stoichiometry that changes is not supported.")
        if setter:
            return self.math(setter, reaction)
        if reference.getLevel() == 3 and not reference.isSetStoichiometry():
            self.notes.append("Where a reaction gives no stoichiometry, it is taken as 1.")
            return ONE
        return number(reference.getStoichiometry() / reference.getDenominator())
