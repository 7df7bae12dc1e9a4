"""Rewrite an SBML file without what cannot touch its dynamics, so that no flaw there stops it.

This also checks what libsbml does not: it recurses without limit, and reads '0,5' in MathML as 0.
"""

import re
from dataclasses import dataclass
from typing import NoReturn
from xml.parsers import expat
from xml.sax.saxutils import escape, quoteattr

from hpcevo.errors import InputError

MAX_XML_DEPTH = 300
MAX_ELEMENTS = 500_000
MAX_MATH_ELEMENTS = 10_000
_CORE = re.compile(r"http://www\.sbml\.org/sbml/level\d(/version\d+(/core)?)?")
_MATHML = "http://www.w3.org/1998/Math/MathML"
_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+")
_INERT_PACKAGES = ("layout", "render", "groups")
_INERT_IN_PACKAGES = ("listOfPorts", "listOfModelDefinitions", "listOfExternalModelDefinitions")
_INERT_ELEMENTS = {
    *("notes", "annotation", "annotation-xml", "listOfModifiers", "listOfConstraints"),
    *("listOfUnitDefinitions", "listOfCompartmentTypes", "listOfSpeciesTypes"),
}
_INERT_ATTRIBUTES = ("metaid", "sboTerm", "outside", "compartmentType", "speciesType", "charge")
_NUMBER = re.compile(r"\s*[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?\s*|\s*(-?INF|NaN)\s*", re.A)
# Level 3 requires these attributes. Where a file lacks one, simulators take Level 2's default.
_DEFAULTS = {
    "compartment": {"constant": "true"},
    "parameter": {"constant": "true"},
    "species": dict.fromkeys(("constant", "boundaryCondition", "hasOnlySubstanceUnits"), "false"),
    "speciesReference": {"constant": "true"},
    "reaction": {"reversible": "true"},
}


class SbmlError(InputError):
    def __init__(self, problem: str, line: int | None = None) -> None:
        super().__init__(problem)
        self.line = line


@dataclass(frozen=True)
class _Open:
    namespace: str
    tag: str
    position: int | None  # of its start tag among the pieces, or None if it is left out


class Cleaned:
    """`text` has each element that is kept on the line where it was."""

    def __init__(self, text: str, allows_comp: bool = False) -> None:
        self._allowed = (*_INERT_PACKAGES, "distrib", *(["comp"] if allows_comp else []))
        self.notes: list[str] = []  # for the user
        self.units: dict[str, list[dict[str, str]]] = {}  # the factors of each unit definition
        self._factors: list[dict[str, str]] = []
        self._open: list[_Open] = []
        self._pieces: list[str] = []
        self._last_start = self._elements = self._math_elements = 0
        self._line = 1
        self._digits = ""
        self._root: dict[str, str] = {}
        self._parser = expat.ParserCreate(namespace_separator=" ")
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        self._parser.CharacterDataHandler = self._characters
        self._parser.EntityDeclHandler = lambda *_: self._fail("XML entities are not supported.")
        # The text is decoded by now. The new declaration takes no line, so that line numbers hold.
        declaration = '<?xml version="1.0" encoding="UTF-8"?>'
        body = re.sub(r"\A(\s*)<\?xml\s[^>]*>", lambda old: "\n" * old[0].count("\n"), text)
        try:
            self._parser.Parse(declaration + body, True)
        except expat.ExpatError as error:
            problem = f"This is not valid XML ({expat.ErrorString(error.code)}). Export it again."
            raise SbmlError(problem, error.lineno) from None
        self.text = declaration + "".join(self._pieces)

    def _fail(self, problem: str) -> NoReturn:
        raise SbmlError(problem, self._parser.CurrentLineNumber)

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        namespace, _, tag = name.rpartition(" ")
        if not self._open:
            if tag != "sbml":
                self._fail(f"This XML is not SBML: it starts with <{tag:.40}>. Export it as SBML.")
            self._root = attributes
        self._count(tag)
        position = None
        if not self._open or self._is_kept(namespace, tag):
            if tag == "sep":
                self._end_number()
            self._pieces.append("\n" * (self._parser.CurrentLineNumber - self._line))
            self._line = self._parser.CurrentLineNumber
            kept = self._attributes(tag, attributes)
            if not self._open or namespace != self._open[-1].namespace:
                kept["xmlns"] = namespace
            position = self._last_start = len(self._pieces)
            written = "".join(f" {key}={quoteattr(value)}" for key, value in kept.items())
            self._pieces.append(f"<{tag}{written}>")
        elif len(self._open) > 2 and self._open[1].tag == "model":
            self._read_aside(self._open[2].tag, tag, attributes)
        self._open.append(_Open(namespace, tag, position))

    def _count(self, tag: str) -> None:
        self._elements += 1
        in_math = tag == "math" or any(element.tag == "math" for element in self._open)
        self._math_elements = self._math_elements + 1 if in_math else 0
        if len(self._open) >= MAX_XML_DEPTH:
            self._fail(f"Elements nest more than {MAX_XML_DEPTH} deep.")
        if self._elements > MAX_ELEMENTS:
            self._fail(f"There are more than {MAX_ELEMENTS:,} XML elements.")
        if self._math_elements > MAX_MATH_ELEMENTS:
            self._fail(f"A formula has more than {MAX_MATH_ELEMENTS:,} elements. Name its parts.")

    def _is_kept(self, namespace: str, tag: str) -> bool:
        if self._open[-1].position is None or tag in _INERT_ELEMENTS:
            return False
        if not namespace or namespace == _MATHML or _CORE.fullmatch(namespace):
            return True
        if "comp" in self._allowed and "/comp/" in namespace:
            return True  # so that the models in it are checked too
        if tag not in _INERT_IN_PACKAGES:
            self._check_package(namespace)
        # Within a formula or a list, what is not understood is for libsbml to refuse.
        return not _PACKAGE.fullmatch(namespace) and self._open[-1].tag not in ("sbml", "model")

    def _check_package(self, namespace: str) -> None:
        """A package that the file does not call required cannot change what its model means."""
        package = _PACKAGE.fullmatch(namespace)
        is_optional = self._root.get(f"{namespace} required", "").strip() in ("false", "0")
        if package and package[1] not in self._allowed and not is_optional:
            self._fail(
                f"The SBML package '{package[1]}' is not supported. Export the model as core SBML."
            )

    def _attributes(self, tag: str, attributes: dict[str, str]) -> dict[str, str]:
        kept = {}
        for name, value in attributes.items():
            namespace, _, key = name.rpartition(" ")
            if namespace and tag != "sbml":
                self._check_package(namespace)
            if (not namespace or _CORE.fullmatch(namespace)) and key not in _INERT_ATTRIBUTES:
                kept[key] = value
        if tag == "cn":
            kept.pop("units", None)
        if self._root.get("level", "").strip() == "3":
            if tag == "reaction" and self._root.get("version", "").strip() == "1":
                kept.setdefault("fast", "false")
            for key, default in _DEFAULTS.get(tag, {}).items():
                if key not in kept:
                    kept[key] = default
                    self.notes.append(f"Where a {tag} lacks '{key}', it is taken as {default}.")
        return kept

    def _read_aside(self, section: str, tag: str, attributes: dict[str, str]) -> None:
        if (section, tag) == ("listOfConstraints", "constraint"):
            self.notes.append("Its constraints are not checked. They do not change the dynamics.")
        elif (section, tag) == ("listOfUnitDefinitions", "unitDefinition"):
            self._factors = self.units[attributes.get("id", "")] = []
        elif (section, tag) == ("listOfUnitDefinitions", "unit"):
            self._factors.append(attributes)

    def _characters(self, text: str) -> None:
        if self._open[-1].position is not None and self._open[-1].namespace == _MATHML:
            self._pieces.append(escape(text).replace("\n", " "))
            if self._open[-1].tag == "cn":
                self._digits += text

    def _end(self, name: str) -> None:
        element = self._open.pop()
        if element.position is None:
            return
        if element.tag == "cn":
            self._end_number()
        if element.tag.startswith("listOf") and element.position == self._last_start:
            self._pieces[element.position] = ""  # most levels forbid an empty list
        else:
            self._pieces.append(f"</{element.tag}>")

    def _end_number(self) -> None:
        if not _NUMBER.fullmatch(self._digits):
            self._fail(f"{self._digits.strip()!r:.40} is no number. Write decimals with a point.")
        self._digits = ""
