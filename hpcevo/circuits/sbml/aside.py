"""The assay that hpcevo leaves in a model's annotation when it writes SBML."""

import re
from xml.etree import ElementTree

ASSAY_NAMESPACE = "urn:hpcevo:assay"


def annotated_assay(text: str) -> dict[str, str]:
    """`text` has passed as XML without entities."""
    if ASSAY_NAMESPACE not in text:
        return {}
    root = ElementTree.fromstring(re.sub(r"\A\s*(<\?xml\s[^>]*>)?", "", text))
    assay = root.find(f"{{*}}model/{{*}}annotation/{{{ASSAY_NAMESPACE}}}assay")
    return {} if assay is None else dict(assay.attrib)
