"""Parse an SBML file, and refuse by name whatever a circuit cannot hold."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

import libsbml

from hpcevo.circuits.sbml.clean import SbmlError
from hpcevo.errors import InputError

# libsbml reads the model in full despite these.
_HARMLESS = (
    libsbml.InvalidUnitIdSyntax,
    libsbml.IncorrectOrderInModel,
    libsbml.IncorrectOrderInReaction,
    libsbml.IncorrectOrderInKineticLaw,
    libsbml.IncorrectOrderInEvent,
)


def label(element: Any) -> str:
    """As in "event 'reset'"."""
    name = element.getId() or element.getName()
    return element.getElementName() + (f" {name!r:.80}" if name else "")


def refuse(element: Any, problem: str) -> NoReturn:
    """Raise an error that names `element` and knows its line."""
    raise SbmlError(f"In {label(element)}: {problem}", element.getLine())


@contextmanager
def inside(element: Any) -> Iterator[None]:
    """Lay any mistake that has no place yet at `element`."""
    try:
        yield
    except SbmlError:
        raise
    except InputError as error:
        refuse(element, str(error))


def check_errors(document: Any) -> None:
    for error in map(document.getError, range(document.getNumErrors())):
        if (error.isError() or error.isFatal()) and error.getErrorId() not in _HARMLESS:
            detail = error.getMessage().strip().splitlines()[-1].strip()
            problem = f"This is not valid SBML. {error.getShortMessage()}: {detail:.300}"
            raise SbmlError(problem, error.getLine())


def read_document(text: str) -> Any:
    """The libsbml document, which holds a model with nothing in it that would go unread."""
    check_errors(document := libsbml.readSBMLFromString(text))
    if document.getLevel() not in (2, 3):
        raise SbmlError("Only SBML Levels 2 and 3 are supported. Export the model as one of them.")
    if document.getModel() is None:
        raise SbmlError("The file holds no model.")
    _refuse_unsupported(document.getModel())
    return document


def _refuse_unsupported(model: Any) -> None:
    for rule in model.getListOfRules():
        if rule.isAlgebraic() and rule.isSetMath():
            refuse(rule, "Algebraic rules are not supported. Solve it into an assignment rule.")
    for reaction in model.getListOfReactions():
        if reaction.isSetFast() and reaction.getFast():
            refuse(reaction, "Fast reactions are not supported. Give it a finite rate.")
        if not reaction.isSetKineticLaw():
            refuse(reaction, "It has no kinetic law. Give it one.")
