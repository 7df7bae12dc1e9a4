"""A model's function definitions. One that is never called may have any flaw."""

from collections.abc import Iterator, Mapping
from typing import Any

import libsbml

from hpcevo.circuits.document import TermBudget
from hpcevo.circuits.expression import symbol
from hpcevo.circuits.sbml.clean import SbmlError
from hpcevo.circuits.sbml.mathml import Function, convert, operands_first
from hpcevo.circuits.sbml.screen import inside, refuse
from hpcevo.errors import InputError


class Functions(Mapping[str, Function]):
    """Looking up a flawed function raises its error."""

    def __init__(self, model: Any) -> None:
        self._definitions = {each.getId(): each for each in model.getListOfFunctionDefinitions()}
        self._read: dict[str, Function | SbmlError] = {}
        self._budget = TermBudget()
        waiting = {name: _calls(each) for name, each in self._definitions.items()}
        while ready := [name for name, calls in waiting.items() if calls.isdisjoint(waiting)]:
            for name in ready:
                del waiting[name]
                try:
                    self._read[name] = self._function(self._definitions[name])
                except SbmlError as error:
                    self._read[name] = error

    def _function(self, definition: Any) -> Function:
        if definition.getBody() is None:
            refuse(definition, "It has no body. Give it one.")
        # The mark keeps an argument named t apart from the time.
        arguments = [
            f"#{definition.getArgument(i).getName()}" for i in range(definition.getNumArguments())
        ]
        with inside(definition):
            body = convert(definition.getBody(), lambda id_: symbol(f"#{id_}"), self)
            if others := self._budget.spend(body).symbols.difference(arguments, ["t"]):
                other = min(others).removeprefix("#")
                raise InputError(f"It reads {other!r:.60}, which is not among its arguments.")
        return Function(arguments, body)

    def __getitem__(self, name: str) -> Function:
        definition = self._definitions[name]
        if name not in self._read:
            refuse(definition, "It is defined by itself, or calls a function that is.")
        if isinstance(found := self._read[name], SbmlError):
            raise found
        return found

    def __iter__(self) -> Iterator[str]:
        return iter(self._definitions)

    def __len__(self) -> int:
        return len(self._definitions)


def _calls(definition: Any) -> set[str]:
    tree = [] if definition.getBody() is None else operands_first(definition.getBody())
    return {node.getName() for node in tree if node.getType() == libsbml.AST_FUNCTION}
