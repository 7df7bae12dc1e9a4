"""A model that is made of submodels (the package comp), as one plain model.

libSBML does the flattening, but it would open whatever a file names. So every model that is needed
is first copied into one document, which names no other.
"""

import re
from typing import Any
from urllib.parse import unquote

import libsbml

from hpcevo.circuits.sbml.aside import FLATTENED, as_dom
from hpcevo.circuits.sbml.clean import MAX_ELEMENTS, Cleaned, SbmlError
from hpcevo.circuits.sbml.screen import check_errors
from hpcevo.errors import InputError
from hpcevo.readers.text import FileError, FilePath, ReadBeside, file_error

MAX_NESTING = 30
MAX_SUBMODELS = 1000
_COMP = "http://www.sbml.org/sbml/level3/version1/comp/version1"
_CORE = "http://www.sbml.org/sbml/level3/version{}/core"
_RATE_OF = "http://www.sbml.org/sbml/symbols/rateOf"
_SOURCES = ("listOfModelDefinitions", "listOfExternalModelDefinitions", "externalModelDefinition")


def flattened(text: str, path: FilePath, read_beside: ReadBeside) -> str | None:
    """None if the model has no submodels."""
    if _COMP not in text or not re.search(r"<([\w.-]+:)?submodel\b", text):
        return None
    main = _File(text, str(path))
    if main.model is None or not _all(main.model, "submodel"):
        return None
    document = libsbml.readSBMLFromString(_Gathering(main, read_beside).text())
    options = libsbml.ConversionProperties()
    options.addOption("flatten comp", True)
    options.addOption("performValidation", False)  # it would refuse flaws that do no harm
    options.addOption("abortIfUnflattenable", "none")  # any package that matters was refused
    try:
        check_errors(document)
        failed = document.convert(options) != libsbml.LIBSBML_OPERATION_SUCCESS
        check_errors(document)
    except SbmlError as error:
        raise file_error(path, None, f"Its submodels cannot be joined. {error}") from None
    if failed:
        raise file_error(path, None, "libSBML cannot join its submodels. Export it flattened.")
    return libsbml.writeSBMLToString(document).replace("\n", f"\n{FLATTENED}\n", 1)


def _all(parent: Any, tag: str) -> list[Any]:
    return parent.getElementsByTagNameNS(_COMP, tag)


def _get(node: Any, key: str) -> str:
    return (node.getAttributeNS(_COMP, key) or node.getAttribute(key)).strip()


class _File:
    """Read as Version 2, which can say all that Version 1 can but for fast reactions."""

    def __init__(self, text: str, name: str) -> None:
        try:
            Cleaned(text, allows_comp=True)  # for its checks
        except SbmlError as error:
            raise file_error(name, error.line, error) from None
        self.name = name
        self.document = as_dom(text.replace(_CORE.format(1), _CORE.format(2)))
        self.root = self.document.documentElement
        if self.root.getAttribute("level").strip() != "3":
            raise file_error(name, None, "A submodel must be of SBML Level 3. Export it as that.")
        self.root.setAttribute("version", "2")
        for reaction in self.root.getElementsByTagNameNS(_CORE.format(2), "reaction"):
            if reaction.getAttribute("fast").strip() in ("true", "1"):
                raise file_error(name, None, "Fast reactions are not supported.")
            if reaction.hasAttribute("fast"):
                reaction.removeAttribute("fast")
        parts = (node for node in self.root.childNodes if node.localName == "model")
        self.model: Any = next(parts, None)
        defined = *_all(self.root, "modelDefinition"), *_all(self.root, "externalModelDefinition")
        self.by_id = {_get(node, "id"): node for node in (self.model, *defined) if node}
        self.by_id[""] = self.model


class _Gathering:
    """Puts each model that the main one needs among its definitions, under an id of its own."""

    def __init__(self, main: _File, read_beside: ReadBeside) -> None:
        self._main, self._read_beside = main, read_beside
        self._files = {main.name: main}
        self._ids: dict[Any, str] = {}  # by model
        self._parts: dict[Any, list[Any]] = {}  # the models of its submodels
        self._submodels = self._elements = 0
        self._gather(main, main.model, [])
        self._check(main.model, is_rescaled=False)

    def _gather(self, file: _File, model: Any, above: list[Any]) -> None:
        if model in above or len(above) > MAX_NESTING:
            problem = f"A model contains itself, or submodels nest more than {MAX_NESTING} deep."
            raise file_error(file.name, None, problem)
        if model in self._parts:
            return
        self._parts[model] = []
        for submodel in _all(model, "submodel"):
            home, part = self._find(file, _get(submodel, "modelRef"))
            self._parts[model].append(part)
            self._gather(home, part, [*above, model])
            id_ = self._ids.setdefault(part, f"hpcevo_submodel_{len(self._ids)}")
            for attribute in submodel.attributes.values():
                if attribute.localName == "modelRef":
                    attribute.value = id_

    def _find(self, file: _File, id_: str) -> tuple[_File, Any]:
        for _ in range(MAX_NESTING):
            if (found := file.by_id.get(id_)) is None:
                raise file_error(file.name, None, f"There is no model {id_!r:.60} in it.")
            if found.localName != "externalModelDefinition":
                return file, found
            file, id_ = self._open(file, _get(found, "source")), _get(found, "modelRef")
        raise file_error(file.name, None, "Its external models refer to each other without end.")

    def _open(self, file: _File, source: str) -> _File:
        location = unquote(source).removeprefix("file:").replace("\\", "/")
        try:
            if re.match(r"/|[^/]*:", location):
                raise InputError("A URL or an absolute path is never read.")
            text, name = self._read_beside(file.name, location)
        except FileError:
            raise
        except InputError as error:
            problem = (
                f"It takes a submodel from {source!r:.200}. {error} Put that file beside the "
                "model, and give its name as the source."
            )
            raise file_error(file.name, None, problem) from None
        if name not in self._files:
            self._files[name] = _File(text, name)
        return self._files[name]

    def _check(self, model: Any, is_rescaled: bool) -> None:
        """Walk through the model as it will be, since a few lines can stand for billions."""
        nodes = model.getElementsByTagName("*")
        self._submodels, self._elements = self._submodels + 1, self._elements + len(nodes)
        if self._submodels > MAX_SUBMODELS + 1 or self._elements > MAX_ELEMENTS:
            problem = f"It has more than {MAX_SUBMODELS:,} submodels, or {MAX_ELEMENTS:,} elements."
            raise file_error(self._main.name, None, problem)
        if is_rescaled and any(n.getAttribute("definitionURL").strip() == _RATE_OF for n in nodes):
            problem = "rateOf is not supported in a submodel with a timeConversionFactor."
            raise file_error(self._main.name, None, problem)  # libSBML would not convert it
        for submodel, part in zip(_all(model, "submodel"), self._parts[model], strict=True):
            self._check(part, is_rescaled or bool(_get(submodel, "timeConversionFactor")))

    def text(self) -> str:
        document, root = self._main.document, self._main.root
        listed = document.createElement("hpcevo_comp:listOfModelDefinitions")
        listed.setAttribute("xmlns:hpcevo_comp", _COMP)
        for model, id_ in self._ids.items():
            definition = listed.appendChild(document.createElement("hpcevo_comp:modelDefinition"))
            for holder in (model.ownerDocument.documentElement, model.parentNode, model):
                for key, value in holder.attributes.items():
                    if key.startswith("xmlns:") or (holder is model and key != "xmlns"):
                        definition.setAttribute(key, value)
            definition.setAttribute("id", id_)
            for part in model.childNodes:
                definition.appendChild(document.importNode(part, True))
        root.appendChild(listed)
        for node in root.getElementsByTagName("*"):
            if node.localName in _SOURCES and node is not listed:
                node.parentNode.removeChild(node)
        return f'<?xml version="1.0" encoding="UTF-8"?>\n{root.toxml()}'
