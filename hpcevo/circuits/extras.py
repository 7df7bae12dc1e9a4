"""What a store keeps of circuits beside their dynamics, and apart from their equality."""

import base64
import hashlib
import zlib
from collections.abc import Mapping
from typing import Any

from hpcevo.circuits.document import from_document
from hpcevo.circuits.model import Model, SbmlFile
from hpcevo.errors import StoreError


def extras_of(circuits: Mapping[str, Model]) -> dict[str, Any]:
    """A run's attributes for these circuits, by step. Each SBML file is kept once, compressed."""
    extras, files = {}, {}
    for step, circuit in circuits.items():
        if text := circuit.sbml.text.encode():
            key = hashlib.sha256(text).hexdigest()[:16]
            files[key] = base64.b64encode(zlib.compress(text)).decode()
            extras[step] = {
                "file": key,
                "labels": dict(circuit.sbml.labels),
                "compartments": sorted(circuit.sbml.compartments),
                "molecules_per_unit": circuit.sbml.molecules_per_unit,
            }
    return {"sbml": {"steps": extras, "files": files}} if extras else {}


def stored_circuit(attributes: Mapping[Any, Any], step: str) -> Model:
    """A step's circuit from a run's attributes. Early releases stored only its dynamics."""
    circuit = from_document(attributes["circuits"][step])
    if not (extras := attributes.get("sbml", {}).get("steps", {}).get(step)):
        return circuit
    try:
        text = zlib.decompress(base64.b64decode(attributes["sbml"]["files"][extras["file"]]))
    except (KeyError, ValueError, zlib.error):
        raise StoreError("The run's copy of its SBML file, in zarr.json, is damaged.") from None
    labels, compartments = extras["labels"], frozenset(extras["compartments"])
    return circuit.with_sbml(
        SbmlFile(text.decode(), labels, compartments, extras["molecules_per_unit"])
    )
