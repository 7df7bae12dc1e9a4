"""Change the SBML file that a circuit came from, and leave the rest of it as it was."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from hpcevo.circuits.expression import Expr
from hpcevo.circuits.model import Event, Reaction
from hpcevo.circuits.sbml.translate import Imported
from hpcevo.circuits.writing.fresh import (
    element,
    event_element,
    new_id,
    parts,
    priority,
    reaction_content,
    trigger,
)
from hpcevo.circuits.writing.mathml import (
    MATHML,
    applied,
    condition,
    formula,
    identifier,
    time_symbol,
)
from hpcevo.circuits.writing.tree import Tree, children, drop, listed, remove

_ORDER = (  # of a model's lists, which Level 2 insists on
    *("FunctionDefinitions", "UnitDefinitions", "CompartmentTypes", "SpeciesTypes"),
    *("Compartments", "Species", "Parameters", "InitialAssignments", "Rules", "Constraints"),
    *("Reactions", "Events"),
)
_DIAGRAMS = re.compile(r"/(layout|render)/version\d|/bcb/sbml/(render/)?level2")


class CannotEdit(Exception):
    """The change has no place in the file as it is built."""


class Edited(Tree):
    """Its methods take the circuit's names and units."""

    def __init__(self, text: str, imported: Imported) -> None:
        super().__init__(text)
        self.places = imported.places
        events = listed(self.model, "Events")
        self.events = {index: events[place] for index, place in imported.events.items()}
        self.taken = {node.getAttribute("id") for node in self.root.getElementsByTagName("*")}
        self.own_compartment = ""

    def _find(self, name: str) -> Any:
        reaction, id_ = self.places.get(name, ("", ""))
        found = [self.by_id[id_]] if id_ in self.by_id else []
        if reaction:
            law = children(self.by_id[reaction], "kineticLaw")[0]
            local = listed(law, "Parameters", "LocalParameters")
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
            drop(node, "initialConcentration")
        node.setAttribute(key, repr(value))
        for assignment in listed(self.model, "InitialAssignments"):
            if ("", assignment.getAttribute("symbol")) == self.places[name]:
                remove(assignment)

    def _size(self, species: Any) -> str | None:
        """What turns the species' id, in math, into its amount."""
        if species.getAttribute("hasOnlySubstanceUnits").strip() in ("true", "1"):
            return None
        compartment = self.by_id[species.getAttribute("compartment")]
        is_point = compartment.getAttribute("spatialDimensions").strip() == "0"
        return None if is_point else identifier(compartment.getAttribute("id"))

    def _read(self, name: str, reaction: str = "") -> str:
        if name == "t":
            return time_symbol(self.taken)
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

    def _formulas(self) -> Iterator[tuple[Any, str]]:
        """What holds math that a forcing reaches, and its reaction's id if it is a kinetic law."""
        for node in listed(self.model, "Rules", "Events"):
            yield node, ""
        for reaction in listed(self.model, "Reactions"):
            yield children(reaction, "kineticLaw")[0], reaction.getAttribute("id")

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
                    read.parentNode.replaceChild(self.parsed(written, MATHML), read)

    def set_trigger(self, index: int, event: Event) -> None:
        """Of the circuit's event with this index."""
        (old,) = children(children(self.events[index], "trigger")[0], "math")
        test = element("math", condition(event.when, self._read))
        old.parentNode.replaceChild(self.parsed(test, MATHML), old)

    def add_stop(self, event: Event) -> None:
        """An event that sets nothing, which takes Level 3."""
        id_ = new_id(event.name, self.taken)
        self._add(
            "Events", event_element(event, trigger(event, self._read), id=id_, name=event.name)
        )

    def fix_order(self, groups: Iterable[Sequence[int]]) -> None:
        """Give each group of events priorities in its order, unless all have one. Takes Level 3."""
        for whole in groups:
            group = [index for index in whole if index in self.events]
            events = [self.events[index] for index in group]
            ranks = [rank for event in events for rank in children(event, "priority")]
            if sum(bool(children(rank, "math")) for rank in ranks) == len(events):
                continue
            for rank in ranks:
                rank.parentNode.removeChild(rank)
            for index, event in zip(group, events, strict=True):
                rank = self.parsed(priority(len(self.events) - index), self.root.namespaceURI)
                event.insertBefore(rank, children(event, "trigger")[0].nextSibling)

    def _add(self, kind: str, text: str) -> Any:
        namespace = self.root.namespaceURI
        if not children(self.model, f"listOf{kind}"):
            later = (f"listOf{other}" for other in _ORDER[_ORDER.index(kind) + 1 :])
            following = next(iter(children(self.model, "", *later)), None)
            self.model.insertBefore(self.parsed(f"<listOf{kind}/>", namespace), following)
        node = children(self.model, f"listOf{kind}")[0].appendChild(self.parsed(text, namespace))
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
        for part in children(parameter):
            species.appendChild(part)
        remove(parameter)
        return species

    def replace_rules(self, ruled: Sequence[str], reactions: Sequence[Reaction]) -> None:
        """Put these reactions in place of the rate rules of these names."""
        for rule in listed(self.model, "Rules"):
            if rule.localName == "rateRule":
                remove(rule)
        for node in map(self._find, ruled):
            species = node if node.localName == "species" else self._as_species(node)
            for key in ("boundaryCondition", "constant"):
                species.setAttribute(key, "false")
        needs_fast = self.level == 3 and self.root.getAttribute("version").strip() == "1"
        for index, reaction in enumerate(reactions, 1):
            for suffix, used, made, rate in parts(reaction):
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
        for reaction in listed(self.model, "Reactions"):
            law = children(reaction, "kineticLaw")[0]
            references = listed(reaction, "Reactants", "Products", "Modifiers")
            known = {node.getAttribute("species") for node in references} | _local_ids(law)
            for id_ in dict.fromkeys(map(_id_in, law.getElementsByTagNameNS(MATHML, "ci"))):
                if (
                    id_ not in known
                    and id_ in self.by_id
                    and self.by_id[id_].localName == "species"
                ):
                    if not children(reaction, "listOfModifiers"):
                        reaction.insertBefore(self.parsed("<listOfModifiers/>", namespace), law)
                    modifier = element("modifierSpeciesReference", species=id_)
                    modifiers = children(reaction, "listOfModifiers")[0]
                    modifiers.appendChild(self.parsed(modifier, namespace))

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
    return {node.getAttribute("id") for node in listed(law, "Parameters", "LocalParameters")}


def _sets(node: Any, id_: str) -> bool:
    """Whether it is within an event's assignment to `id_`, which reads the unforced value."""
    while (node := node.parentNode).localName != "model":
        if node.localName == "eventAssignment":
            return node.getAttribute("variable") == id_
    return False
