"""Change the SBML file that a circuit came from, and leave the rest of it as it was.

The file is edited as XML, since libsbml would round its numbers and drop what it does not know.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any
from xml.dom import minidom

from hpcevo.circuits.expression import Expr
from hpcevo.circuits.model import Reaction
from hpcevo.circuits.sbml.translate import Imported
from hpcevo.circuits.writing.fresh import directions, element, new_id, reaction_content
from hpcevo.circuits.writing.mathml import MATHML, applied, formula, identifier

_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>\n'
_ORDER = (  # of a model's lists, which Level 2 insists on
    *("FunctionDefinitions", "UnitDefinitions", "CompartmentTypes", "SpeciesTypes"),
    *("Compartments", "Species", "Parameters", "InitialAssignments", "Rules", "Constraints"),
    *("Reactions", "Events"),
)
_DIAGRAMS = re.compile(r"/(layout|render)/version\d|/bcb/sbml/(render/)?level2")
_DESCRIBED = ("Compartments", "Species", "Parameters", "Reactions", "Events")


class CannotEdit(Exception):
    """The change has no place in the file as it is built."""


def _parse(text: str) -> Any:
    return minidom.parseString(text)


def _children(parent: Any, *tags: str) -> list[Any]:
    elements = (node for node in parent.childNodes if node.nodeType == node.ELEMENT_NODE)
    return [node for node in elements if not tags or node.localName in tags]


def _listed(parent: Any, *kinds: str) -> list[Any]:
    lists = _children(parent, *(f"listOf{kind}" for kind in kinds))
    entries = (entry for each in lists for entry in _children(each))
    return [entry for entry in entries if entry.localName not in ("notes", "annotation")]


def _remove(node: Any) -> None:
    """And its list, if that is left empty, which most levels forbid."""
    (parent := node.parentNode).removeChild(node)
    if len(_children(parent)) == len(_children(parent, "notes", "annotation")):
        parent.parentNode.removeChild(parent)


def _drop(node: Any, *attributes: str) -> None:
    for attribute in filter(node.hasAttribute, attributes):
        node.removeAttribute(attribute)


class SbmlFile:
    def __init__(self, text: str) -> None:
        self.document = _parse(re.sub(r"\A\s*(<\?xml\s[^>]*>)?", "", text))
        self.root = self.document.documentElement
        self.model = _children(self.root, "model")[0]
        self.level = int(self.root.getAttribute("level"))
        self.by_id = {node.getAttribute("id"): node for node in _listed(self.model, *_DESCRIBED)}
        self.by_id.pop("", None)

    def text(self) -> str:
        return _DECLARATION + "".join(f"{node.toxml()}\n" for node in self.document.childNodes)

    def describe_as(self, original: "SbmlFile") -> None:
        """Take the notes and annotations of the elements that have the same id there."""
        for key, value in original.root.attributes.items():
            if key.startswith("xmlns:") and "sbml.org/sbml/level" not in value:
                self.root.setAttribute(key, value)
        pairs = [(self.model, original.model)]
        for id_, node in self.by_id.items():
            if source := original.by_id.get(id_) or original.by_id.get(
                id_.removesuffix("_forward")
            ):
                pairs.append((node, source))
        for node, source in pairs:
            for key in filter(source.hasAttribute, ("metaid", "name")):
                node.setAttribute(key, source.getAttribute(key))
            for part in reversed(_children(source, "notes", "annotation")):
                copy = self.document.importNode(part, True)
                for own in _children(node, part.localName):
                    for entry in _children(node.removeChild(own)):
                        copy.appendChild(entry)
                node.insertBefore(copy, node.firstChild)
        if original.model.hasAttribute("id"):
            self.model.setAttribute("id", original.model.getAttribute("id"))


class Edited(SbmlFile):
    """Its methods take the circuit's names and units."""

    def __init__(self, text: str, imported: Imported) -> None:
        super().__init__(text)
        self.places = imported.places
        self.taken = {node.getAttribute("id") for node in self.root.getElementsByTagName("*")}
        self.own_compartment = ""

    def _find(self, name: str) -> Any:
        reaction, id_ = self.places.get(name, ("", ""))
        found = [self.by_id[id_]] if id_ in self.by_id else []
        if reaction:
            law = _children(self.by_id[reaction], "kineticLaw")[0]
            local = _listed(law, "Parameters", "LocalParameters")
            found = [node for node in local if node.getAttribute("id") == id_]
        if not found:
            raise CannotEdit(f"'{name}' is not an element of its own there")
        return found[0]

    def _is_level(self, name: str) -> bool:
        """Whether it is the parameter that sets a boundary species."""
        node = self._find(name)
        return (
            node.localName == "species" and name.rstrip("_") == f"{node.getAttribute('id')}_level"
        )

    def set_value(self, name: str, value: float) -> None:
        """A parameter's value, or a species' initial amount."""
        node = self._find(name)
        key = {"compartment": "size", "species": "initialAmount"}.get(node.localName, "value")
        if self._is_level(name) and not node.hasAttribute(key):
            key = "initialConcentration"
        else:
            _drop(node, "initialConcentration")
        node.setAttribute(key, repr(value))
        for assignment in _listed(self.model, "InitialAssignments"):
            if ("", assignment.getAttribute("symbol")) == self.places[name]:
                _remove(assignment)

    def _size(self, species: Any) -> str | None:
        """What turns the species' id, in math, into its amount."""
        if species.getAttribute("hasOnlySubstanceUnits").strip() in ("true", "1"):
            return None
        compartment = self.by_id[species.getAttribute("compartment")]
        is_point = compartment.getAttribute("spatialDimensions").strip() == "0"
        return None if is_point else identifier(compartment.getAttribute("id"))

    def _read(self, name: str, reaction: str = "") -> str:
        node = self._find(name)
        if self.places[name][0] not in ("", reaction):
            raise CannotEdit(f"'{name}' is local to another reaction")
        read = identifier(node.getAttribute("id"))
        if node.localName != "species":
            return read
        size = self._size(node)
        if self._is_level(name) and not node.hasAttribute("initialAmount"):
            return (
                read
                if size
                else applied("divide", read, identifier(node.getAttribute("compartment")))
            )
        return applied("times", read, size) if size else read

    def _parsed(self, text: str, namespace: str) -> Any:
        wrapper = _parse(f'<x xmlns="{namespace}">{text}</x>').documentElement
        node = self.document.importNode(wrapper.firstChild, True)
        if namespace != self.root.getAttribute("xmlns"):
            node.setAttribute("xmlns", namespace)
        return node

    def _formulas(self) -> Iterator[tuple[Any, str]]:
        """What holds math that a forcing reaches, and its reaction's id if it is a kinetic law."""
        for node in _listed(self.model, "Rules", "Events"):
            yield node, ""
        for reaction in _listed(self.model, "Reactions"):
            yield _children(reaction, "kineticLaw")[0], reaction.getAttribute("id")

    def force(self, formulas: Mapping[str, Expr]) -> None:
        """Write each formula wherever its parameter is read. The parameter keeps its own value."""
        forced = {self.places[name]: value for name, value in formulas.items()}
        for holder, reaction in self._formulas():
            local = _local_ids(holder)
            for read in holder.getElementsByTagNameNS(MATHML, "ci"):
                id_ = _id_in(read)
                value = forced.get((reaction if id_ in local else "", id_))
                if value is not None and not _sets(read, id_):
                    written = formula(value, lambda name: self._read(name, reaction))  # noqa: B023
                    read.parentNode.replaceChild(self._parsed(written, MATHML), read)

    def _add(self, kind: str, text: str) -> Any:
        namespace = self.root.namespaceURI
        if not _children(self.model, f"listOf{kind}"):
            later = (f"listOf{other}" for other in _ORDER[_ORDER.index(kind) + 1 :])
            following = next(iter(_children(self.model, "", *later)), None)
            self.model.insertBefore(self._parsed(f"<listOf{kind}/>", namespace), following)
        node = _children(self.model, f"listOf{kind}")[0].appendChild(self._parsed(text, namespace))
        node.parentNode.appendChild(self.document.createTextNode("\n    "))
        self.by_id[node.getAttribute("id")] = node
        return node

    def _as_species(self, parameter: Any) -> Any:
        """Only a species can be in a reaction."""
        if not self.own_compartment:
            self.own_compartment = new_id("cell", self.taken)
            self._add(
                "Compartments",
                element("compartment", id=self.own_compartment, size=1, constant=True),
            )
        kept = {"id": "id", "name": "name", "metaid": "metaid", "value": "initialAmount"}
        attributes: dict[str, Any] = {
            new: parameter.getAttribute(old) or None for old, new in kept.items()
        }
        written = element(
            "species", **attributes, compartment=self.own_compartment, hasOnlySubstanceUnits=True
        )
        species = self._add("Species", written)
        for part in _children(parameter):
            species.appendChild(part)
        _remove(parameter)
        return species

    def replace_rules(self, ruled: Sequence[str], reactions: Sequence[Reaction]) -> None:
        """Put these reactions in place of the rate rules of these names."""
        for rule in _listed(self.model, "Rules"):
            if rule.localName == "rateRule":
                _remove(rule)
        for node in map(self._find, ruled):
            species = node if node.localName == "species" else self._as_species(node)
            for key in ("boundaryCondition", "constant"):
                species.setAttribute(key, "false")
        needs_fast = self.level == 3 and self.root.getAttribute("version").strip() == "1"
        for index, reaction in enumerate(reactions, 1):
            for suffix, used, made, rate in directions(reaction):
                left, right = ({self.places[n][1]: c for n, c in s.items()} for s in (used, made))
                content = reaction_content(
                    (left, right),
                    formula(rate, self._read),
                    lambda id_: self.by_id[id_].localName == "species",
                    self.level,
                )
                id_ = new_id(f"inferred_{index}{suffix}", self.taken)
                fast = False if needs_fast else None
                self._add(
                    "Reactions", element("reaction", content, id=id_, reversible=False, fast=fast)
                )

        self._list_modifiers()

    def _list_modifiers(self) -> None:
        """A reaction must name each species that its law reads, as it need not a parameter."""
        namespace = self.root.namespaceURI
        for reaction in _listed(self.model, "Reactions"):
            law = _children(reaction, "kineticLaw")[0]
            listed = _listed(reaction, "Reactants", "Products", "Modifiers")
            known = {node.getAttribute("species") for node in listed} | _local_ids(law)
            for id_ in dict.fromkeys(map(_id_in, law.getElementsByTagNameNS(MATHML, "ci"))):
                if (
                    id_ not in known
                    and id_ in self.by_id
                    and self.by_id[id_].localName == "species"
                ):
                    if not _children(reaction, "listOfModifiers"):
                        reaction.insertBefore(self._parsed("<listOfModifiers/>", namespace), law)
                    modifier = element("modifierSpeciesReference", species=id_)
                    modifiers = _children(reaction, "listOfModifiers")[0]
                    modifiers.appendChild(self._parsed(modifier, namespace))

    def drop_diagrams(self) -> bool:
        """Remove the layout and render packages. Returns whether there was anything of them."""
        nodes = self.root.getElementsByTagName("*")
        drawn = [node for node in nodes if _DIAGRAMS.search(node.namespaceURI or "")]
        for node in drawn:
            node.parentNode.removeChild(node)
        declared = False
        for node in (self.root, *nodes):
            for attribute in list(node.attributes.values()):
                is_declaration = attribute.name.startswith("xmlns:")
                if _DIAGRAMS.search(
                    attribute.value if is_declaration else attribute.namespaceURI or ""
                ):
                    node.removeAttribute(attribute.name)
                    declared = True
        return bool(drawn) or declared

    def raise_version(self) -> bool:
        """Early versions of Level 2 forbid units that disagree. Returns whether it was of one."""
        if self.level != 2 or int(self.root.getAttribute("version")) >= 4:
            return False
        old = self.root.namespaceURI
        self.root.setAttribute("version", "4")
        for node in (self.root, *self.root.getElementsByTagName("*")):
            for key, value in node.attributes.items():
                if key.startswith("xmlns") and value == old:
                    node.setAttribute(key, "http://www.sbml.org/sbml/level2/version4")
        return True


def _id_in(read: Any) -> str:
    return "".join(getattr(part, "data", "") for part in read.childNodes).strip()


def _local_ids(law: Any) -> set[str]:
    return {node.getAttribute("id") for node in _listed(law, "Parameters", "LocalParameters")}


def _sets(node: Any, id_: str) -> bool:
    """Whether it is within an event's assignment to `id_`, which reads the unforced value."""
    while (node := node.parentNode).localName != "model":
        if node.localName == "eventAssignment":
            return node.getAttribute("variable") == id_
    return False
