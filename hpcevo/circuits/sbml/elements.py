"""A model's elements, by their ids and by the names that they get in a circuit."""

import math
from typing import Any

import libsbml

from hpcevo.circuits.document import RESERVED, check_count
from hpcevo.circuits.sbml.screen import refuse


class Elements:
    def __init__(self, model: Any) -> None:
        check_count(model.getNumSpecies(), "species")
        check_count(model.getNumReactions(), "reactions")
        check_count(model.getNumParameters() + model.getNumCompartments(), "parameters")
        check_count(model.getNumEvents(), "events")
        self.model = model
        self.quantities = [*model.getListOfCompartments(), *model.getListOfParameters()]
        self.quantities += model.getListOfSpecies()
        self.reactions = list(model.getListOfReactions())
        self.references = [ref for r in self.reactions for _, ref in references(r)]
        self.named: dict[str, Any] = {}  # by SBML's identifier, and by the circuit's name
        for element in (
            *self.quantities,
            *self.reactions,
            *model.getListOfFunctionDefinitions(),
            *(reference for reference in self.references if reference.isSetId()),
        ):
            if element.getId() in self.named:
                refuse(element, "Another element has the same id. Rename one.")
            self.named[element.getId()] = element
        self.names = {id_: id_ for id_ in self.named}
        for id_ in RESERVED:
            if id_ in self.names:
                self.names[id_] = self.new_name(id_, self.named[id_])
        self.rules = self._by_target(r for r in model.getListOfRules() if not r.isAlgebraic())
        self.assignments = self._by_target(model.getListOfInitialAssignments())
        # An event without a trigger never fires, and one that sets nothing does nothing.
        self.events = [
            (event, setters)
            for event in model.getListOfEvents()
            if has_math(event.getTrigger())
            if (setters := self._by_target(event.getListOfEventAssignments()))
        ]
        self.reset = {id_ for _, setters in self.events for id_ in setters}

    def new_name(self, name: str, element: Any = None) -> str:
        """Without an element, it is of a value that the file does not have."""
        while name in self.named or name in RESERVED:
            name += "_"
        self.named[name] = self.model if element is None else element
        return name

    def is_assigned(self, id_: str) -> bool:
        return id_ in self.assignments or (id_ in self.rules and self.rules[id_].isAssignment())

    def _by_target(self, setters: Any) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for setter in setters:
            if not setter.isSetMath() and setter.getLevel() == 3 and setter.getVersion() > 1:
                continue  # this level allows it, and it has no effect
            target = self.named.get(id_ := setter.getId())
            if target is None or isinstance(target, libsbml.Reaction | libsbml.FunctionDefinition):
                refuse(setter, "It sets no species, parameter or compartment of the model.")
            if id_ in found:
                refuse(setter, f"Line {found[id_].getLine()} sets it too. Keep one.")
            found[id_] = setter
        return found


def references(reaction: Any) -> list[tuple[int, Any]]:
    reactants = [(-1, each) for each in reaction.getListOfReactants()]
    return reactants + [(1, each) for each in reaction.getListOfProducts()]


def has_math(part: Any) -> bool:
    return part is not None and part.isSetMath()


def is_held(species: Any) -> bool:
    return species.getBoundaryCondition() or species.getConstant()


def stated(element: Any) -> float | None:
    """The number in the element's own attributes."""
    for attribute in ("Size", "Value", "InitialAmount", "InitialConcentration"):
        is_set = getattr(element, f"isSet{attribute}", None)
        if is_set and is_set():
            value = getattr(element, f"get{attribute}")()
            return None if math.isnan(value) else value
    return None
