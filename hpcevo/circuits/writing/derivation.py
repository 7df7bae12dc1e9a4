"""Make an SBML file say that its model is no longer the original, and how it differs."""

import hashlib
import re
from typing import Any
from xml.sax.saxutils import escape

from hpcevo.circuits.writing.changes import Changes
from hpcevo.circuits.writing.tree import Tree, children

_XHTML = "http://www.w3.org/1999/xhtml"
_MODEL_QUALIFIERS = "http://biomodels.net/model-qualifiers/"


def as_derived(text: str, changes: Changes) -> str:
    """It gets an id of its own, which the same changes to the same model give again."""
    tree = Tree(text)
    model = tree.model
    id_, name = model.getAttribute("id"), model.getAttribute("name")
    original = f"{name} ({id_})" if name and id_ not in ("", name) else name or id_
    model.setAttribute("id", f"{changes.verb}_{hashlib.sha256(text.encode()).hexdigest()[:10]}")
    stem = re.sub(r" \((evolved|changed)\)$", "", name or id_ or "model")
    model.setAttribute("name", f"{stem} ({changes.verb})")
    _add_note(tree, changes.heading(original or "a model without a name"), changes.entries)
    for annotation in children(model, "annotation"):
        for claim in annotation.getElementsByTagNameNS("*", "is"):
            # Some files name their entry in BioModels with another vocabulary's "is".
            if claim.namespaceURI == _MODEL_QUALIFIERS or "biomodels.db" in claim.toxml():
                _make_ancestor(tree, claim)
    return tree.text()


def _make_ancestor(tree: Tree, claim: Any) -> None:
    ancestor = tree.document.createElementNS(_MODEL_QUALIFIERS, "bqmodel:isDerivedFrom")
    for key, value in claim.attributes.items():
        ancestor.setAttribute(key, value)
    ancestor.setAttribute("xmlns:bqmodel", _MODEL_QUALIFIERS)
    for part in list(claim.childNodes):
        ancestor.appendChild(part)
    claim.parentNode.replaceChild(ancestor, claim)


def _add_note(tree: Tree, heading: str, entries: list[str]) -> None:
    """At the top of the model's notes, which may be a whole page."""
    items = "".join(f"\n<li>{escape(entry)}</li>" for entry in entries)
    note = f"<p>{escape(heading)}</p><ul>{items}\n</ul>"
    if children(tree.model, "notes"):
        note += "<p>The notes below are those of the original.</p>"
    else:
        notes = tree.parsed("<notes/>", tree.root.namespaceURI)
        tree.model.insertBefore(notes, tree.model.firstChild)
    notes = children(tree.model, "notes")[0]
    holder = next(iter(notes.getElementsByTagNameNS("*", "body")), notes)
    holder.insertBefore(tree.parsed(f"<div>{note}</div>", _XHTML), holder.firstChild)
