"""What a store keeps of circuits beside their dynamics, and apart from their equality."""

import base64
import hashlib
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from hpcevo.circuits.document import from_document
from hpcevo.circuits.model import Model, SbmlFile
from hpcevo.errors import StoreError

_WITHOUT_PRIORITIES: ContextVar[frozenset[str]] = ContextVar("files", default=frozenset())


def extras_of(circuits: Mapping[str, Model]) -> dict[str, Any]:
    """A run's attributes for these circuits, by step. Each SBML file is kept once, compressed."""
    extras, files = {}, {}
    for step, circuit in circuits.items():
        if text := circuit.sbml.text:
            files[key := _key(text)] = base64.b64encode(zlib.compress(text.encode())).decode()
            extras[step] = {
                "file": key,
                "labels": dict(circuit.sbml.labels),
                "compartments": sorted(circuit.sbml.compartments),
                "molecules_per_unit": circuit.sbml.molecules_per_unit,
                "units": dict(circuit.sbml.units),
                "reads_priorities": True,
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
    facts = labels, compartments, extras["molecules_per_unit"], extras.get("units", {})
    return circuit.with_sbml(SbmlFile(text.decode(), *facts))


@contextmanager
def reading_as_stored(runs: Iterable[Mapping[Any, Any]]) -> Iterator[None]:
    """Meanwhile, the SBML files of runs with these attributes are read as they were for them.

    Early releases left events in the file's order, and their runs must go on as they began.
    """
    steps = (extras for run in runs for extras in run.get("sbml", {}).get("steps", {}).values())
    early = frozenset(extras["file"] for extras in steps if not extras.get("reads_priorities"))
    before = _WITHOUT_PRIORITIES.set(early)
    try:
        yield
    finally:
        _WITHOUT_PRIORITIES.reset(before)


def reads_priorities(text: str) -> bool:
    return _key(text) not in _WITHOUT_PRIORITIES.get()


def _key(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]
