"""An SBML file as XML, since libsbml would round its numbers and drop what it does not know."""

from typing import Any
from xml.dom import minidom

from hpcevo.circuits.sbml.aside import as_dom

_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>\n'
_DESCRIBED = ("Compartments", "Species", "Parameters", "Reactions", "Events")


def children(parent: Any, *tags: str) -> list[Any]:
    elements = (node for node in parent.childNodes if node.nodeType == node.ELEMENT_NODE)
    return [node for node in elements if not tags or node.localName in tags]


def listed(parent: Any, *kinds: str) -> list[Any]:
    lists = children(parent, *(f"listOf{kind}" for kind in kinds))
    entries = (entry for each in lists for entry in children(each))
    return [entry for entry in entries if entry.localName not in ("notes", "annotation")]


def remove(node: Any) -> None:
    """And its list, if that is left empty, which most levels forbid."""
    (parent := node.parentNode).removeChild(node)
    if len(children(parent)) == len(children(parent, "notes", "annotation")):
        parent.parentNode.removeChild(parent)


def drop(node: Any, *attributes: str) -> None:
    for attribute in filter(node.hasAttribute, attributes):
        node.removeAttribute(attribute)


class Tree:
    def __init__(self, text: str) -> None:
        document: Any = as_dom(text)
        self.document, self.root = document, document.documentElement
        self.model = children(self.root, "model")[0]
        self.level = int(self.root.getAttribute("level"))
        self.by_id = {node.getAttribute("id"): node for node in listed(self.model, *_DESCRIBED)}
        self.by_id.pop("", None)

    def text(self) -> str:
        return _DECLARATION + "".join(f"{node.toxml()}\n" for node in self.document.childNodes)

    def parsed(self, text: str, namespace: str) -> Any:
        wrapper: Any = minidom.parseString(f'<x xmlns="{namespace}">{text}</x>').documentElement
        node = self.document.importNode(wrapper.firstChild, True)
        if namespace != self.root.getAttribute("xmlns"):
            node.setAttribute("xmlns", namespace)
        return node

    def describe_as(self, original: "Tree") -> None:
        """Take the notes and annotations of the elements that have the same id there."""
        for key, value in original.root.attributes.items():
            if key.startswith("xmlns:") and "sbml.org/sbml/level" not in value:
                self.root.setAttribute(key, value)
        pairs = [(self.model, original.model)]
        for id_, node in self.by_id.items():
            whole = id_ if id_ in original.by_id else id_.removesuffix("_forward")
            if source := original.by_id.get(whole):
                pairs.append((node, source))
        for node, source in pairs:
            for key in filter(source.hasAttribute, ("metaid", "name")):
                node.setAttribute(key, source.getAttribute(key))
            for part in reversed(children(source, "notes", "annotation")):
                copy = self.document.importNode(part, True)
                for own in children(node, part.localName):
                    for entry in children(node.removeChild(own)):
                        copy.appendChild(entry)
                node.insertBefore(copy, node.firstChild)
        if (id_ := original.model.getAttribute("id")) and id_ not in self.by_id:
            self.model.setAttribute("id", id_)
