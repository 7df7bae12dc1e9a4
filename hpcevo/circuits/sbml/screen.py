"""Parse an SBML file, and refuse by name whatever a circuit cannot hold."""

import re
from typing import Any, NoReturn
from xml.parsers import expat

import libsbml

from hpcevo.errors import InputError

MAX_XML_DEPTH = 300
MAX_ELEMENTS = 500_000
MAX_MATH_ELEMENTS = 10_000
_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+")
_DRAWING_PACKAGES = ("layout", "render")
_NUMBER = re.compile(r"\s*[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?\s*|\s*(-?INF|NaN)\s*", re.A)
_PROSE_ERRORS = (*range(10401, 10405), *range(10801, 10806))  # in annotations and notes


class SbmlError(InputError):
    def __init__(self, problem: str, line: int | None = None) -> None:
        super().__init__(problem)
        self.line = line


def refuse(element: Any, problem: str) -> NoReturn:
    """Raise an error that names `element`, as in "event 'reset'", and knows its line."""
    name = element.getId() or element.getName()
    label = element.getElementName() + (f" {name!r:.80}" if name else "")
    raise SbmlError(f"In {label}: {problem}", element.getLine())


class _Scan:
    """What libsbml does not check: it recurses without limit, and reads '0,5' in MathML as 0."""

    def __init__(self, text: str) -> None:
        self.open: list[str] = []
        self.elements = self.math_elements = 0
        self.digits = ""
        self.parser = expat.ParserCreate(namespace_separator=" ")
        self.parser.StartElementHandler = self.start
        self.parser.EndElementHandler = self.end
        self.parser.CharacterDataHandler = self.characters
        self.parser.StartNamespaceDeclHandler = self.namespace
        self.parser.EntityDeclHandler = lambda *_: self.fail("XML entities are not supported.")
        try:
            self.parser.Parse(text, True)
        except expat.ExpatError as error:
            problem = f"This is not valid XML ({expat.ErrorString(error.code)}). Export it again."
            raise SbmlError(problem, error.lineno) from None

    def fail(self, problem: str) -> NoReturn:
        raise SbmlError(problem, self.parser.CurrentLineNumber)

    def namespace(self, prefix: str | None, uri: str | None) -> None:
        if (package := _PACKAGE.fullmatch(uri or "")) and package[1] not in _DRAWING_PACKAGES:
            self.fail(
                f"The SBML package '{package[1]}' is not supported. Export the model as core SBML."
            )

    def start(self, name: str, attributes: object) -> None:
        tag = name.rpartition(" ")[2]
        if not self.open and tag != "sbml":
            self.fail(f"This XML is not SBML: it starts with <{tag:.40}>. Export it as SBML.")
        if tag == "sep":
            self.end_number()
        self.open.append(tag)
        self.elements += 1
        self.math_elements = self.math_elements + 1 if "math" in self.open else 0
        if len(self.open) > MAX_XML_DEPTH:
            self.fail(f"Elements nest more than {MAX_XML_DEPTH} deep.")
        if self.elements > MAX_ELEMENTS:
            self.fail(f"There are more than {MAX_ELEMENTS:,} XML elements.")
        if self.math_elements > MAX_MATH_ELEMENTS:
            self.fail(f"A formula has more than {MAX_MATH_ELEMENTS:,} elements. Name its parts.")

    def characters(self, text: str) -> None:
        if self.open[-1] == "cn":
            self.digits += text

    def end(self, name: str) -> None:
        if self.open.pop() == "cn":
            self.end_number()

    def end_number(self) -> None:
        if not _NUMBER.fullmatch(self.digits):
            self.fail(f"{self.digits.strip()!r:.40} is no number. Write decimals with a point.")
        self.digits = ""


def read_document(text: str) -> Any:
    """The libsbml document, which holds a model with nothing in it that would go unread."""
    # The text is decoded by now. The new declaration takes no line, so that line numbers hold.
    body = re.sub(r"\A(\s*)<\?xml\s[^>]*>", lambda old: "\n" * old[0].count("\n"), text)
    text = '<?xml version="1.0" encoding="UTF-8"?>' + body
    _Scan(text)
    document = libsbml.readSBMLFromString(text)
    for error in map(document.getError, range(document.getNumErrors())):
        if (error.isError() or error.isFatal()) and error.getErrorId() not in _PROSE_ERRORS:
            detail = error.getMessage().strip().splitlines()[-1].strip()
            problem = f"This is not valid SBML. {error.getShortMessage()}: {detail:.300}"
            raise SbmlError(problem, error.getLine())
    if document.getLevel() not in (2, 3):
        raise SbmlError("Only SBML Levels 2 and 3 are supported. Export the model as one of them.")
    if document.getModel() is None:
        raise SbmlError("The file holds no model.")
    _refuse_unsupported(document.getModel())
    return document


def _refuse_unsupported(model: Any) -> None:
    if event := model.getEvent(0):
        refuse(event, "Events are not supported. Remove it, or write it as a piecewise rule.")
    if constraint := model.getConstraint(0):
        refuse(constraint, "Constraints are not supported. Remove it.")
    for rule in model.getListOfRules():
        if rule.isAlgebraic():
            refuse(rule, "Algebraic rules are not supported. Solve it into an assignment rule.")
        if rule.isRate() and model.getCompartment(rule.getVariable()):
            refuse(rule, "A compartment whose size changes is not supported.")
    for element in (model, *model.getListOfSpecies()):
        if element.isSetConversionFactor():
            refuse(element, "A conversionFactor is not supported. Put it into the stoichiometry.")
    for reaction in model.getListOfReactions():
        if reaction.isSetFast() and reaction.getFast():
            refuse(reaction, "Fast reactions are not supported. Give it a finite rate.")
        if not reaction.isSetKineticLaw():
            refuse(reaction, "It has no kinetic law. Give it one.")
