"""What hpcevo leaves aside in SBML that it writes, such as the assay and delayed reactions."""

import re
from typing import Any
from xml.dom import minidom
from xml.etree import ElementTree

ASSAY_NAMESPACE = "urn:hpcevo:assay"
DELAY_NAMESPACE = "urn:hpcevo:delay"
FLATTENED = "<!-- Flattened from a model with submodels by hpcevo. -->"


def _body(text: str) -> str:
    """`text` has passed as XML without entities. It is decoded, whatever it declares."""
    return re.sub(r"\A\s*(<\?xml\s[^>]*>)?", "", text)


def as_dom(text: str) -> Any:
    return minidom.parseString(_body(text))


def _root(text: str) -> ElementTree.Element:
    return ElementTree.fromstring(_body(text))


def annotated_assay(text: str) -> dict[str, str]:
    if ASSAY_NAMESPACE not in text:
        return {}
    assay = _root(text).find(f"{{*}}model/{{*}}annotation/{{{ASSAY_NAMESPACE}}}assay")
    return {} if assay is None else dict(assay.attrib)


def annotated_delays(text: str) -> dict[str, str]:
    """By the id of each reaction that ends a delayed one, the id of its start or ""."""
    if DELAY_NAMESPACE not in text:
        return {}
    return {
        reaction.get("id", ""): mark.get("start", "")
        for reaction in _root(text).iterfind("{*}model/{*}listOfReactions/{*}reaction")
        for mark in reaction.iterfind(f"{{*}}annotation/{{{DELAY_NAMESPACE}}}delayed")
    }
