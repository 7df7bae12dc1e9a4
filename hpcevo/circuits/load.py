"""Find a circuit by name or path, and read it."""

import os
import unicodedata
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpcevo.circuits.directions import marked
from hpcevo.circuits.document import CheckAssay, DocumentError, from_document
from hpcevo.circuits.extras import reads_priorities
from hpcevo.circuits.inference import with_inferred_reactions
from hpcevo.circuits.model import Circuit, Model, SbmlFile
from hpcevo.circuits.reversible import split_reversible
from hpcevo.errors import InputError, suggest, warn
from hpcevo.readers import antimony_text, archive
from hpcevo.readers.antimony_text import looks_like_antimony
from hpcevo.readers.text import (
    MAX_BYTES,
    FileError,
    FilePath,
    Parsed,
    ReadBeside,
    as_text,
    file_error,
    read_beside,
    read_text,
)
from hpcevo.readers.yaml_file import parse_yaml

if TYPE_CHECKING:
    from hpcevo.circuits.sbml.translate import Imported

CircuitLike = Circuit | str | os.PathLike[str] | Mapping[str, Any]
MAX_SBML_BYTES = 20_000_000
_SUFFIXES = (".yaml", ".yml", ".xml", ".sbml", ".omex", *antimony_text.SUFFIXES)
BUILT_IN = {path.stem: path for path in sorted(Path(__file__).with_name("builtin").glob("*.yaml"))}
# These hide a file of the same name, as they always have. Newer ones give way to the user's file.
_RESERVED = ("repressilator", "titration", "titration_printed")


def read_model(source: CircuitLike, infer_reactions: bool, check_assay: CheckAssay) -> Model:
    """Read a built-in circuit by its name, a file by its path, a mapping, or Antimony text."""
    if isinstance(source, Circuit):
        circuit = Model.of(source)
    elif isinstance(source, Mapping):
        circuit = from_document(source, check_assay=check_assay)
    elif isinstance(source, str) and _is_antimony(source):
        name = "The Antimony text"
        circuit = _from_antimony(as_text(source.encode(errors="replace"), name, MAX_BYTES), name)
    else:
        circuit = _read(_find(source), check_assay)
    if (assay := check_assay(circuit.assay, circuit.outputs)) != circuit.assay:
        circuit = replace(circuit, assay=assay)  # SBML holds it as text
    if not infer_reactions or not circuit.rate_rules:
        return circuit
    inferred = with_inferred_reactions(circuit)
    from_document(inferred.document())  # its reactions must meet the limits too
    return inferred


def _is_antimony(source: str) -> bool:
    return looks_like_antimony(source) and not os.path.isfile(source)  # noqa: PTH113 (never raises)


def _read(path: Path, check_assay: CheckAssay) -> Model:
    if (suffix := path.suffix.lower()) in archive.SUFFIXES:
        beside = partial(archive.read_beside, path, MAX_SBML_BYTES)
        return _read_sbml(*archive.read_model(path, MAX_SBML_BYTES), beside)
    is_short = suffix in (".yaml", ".yml", *antimony_text.SUFFIXES)
    text = read_text(path, MAX_BYTES if is_short else MAX_SBML_BYTES)
    if not text.strip():
        raise file_error(path, None, "The file is empty.")
    if text.lstrip().startswith("<"):
        return _read_sbml(text, path, partial(read_beside, path.parent, MAX_SBML_BYTES))
    may_be_yaml = suffix in (".yaml", ".yml")
    if suffix in antimony_text.SUFFIXES or (not may_be_yaml and looks_like_antimony(text)):
        return _from_antimony(text, path)
    return _build(
        parse_yaml(unicodedata.normalize("NFC", text), path), path, check_assay=check_assay
    )


def _from_antimony(text: str, path: FilePath) -> Model:
    sbml = antimony_text.antimony_as_sbml(text, path)
    try:
        return _read_sbml(sbml, f"{path}, translated to SBML")
    except FileError as error:
        line = antimony_text.line_in_antimony(text, sbml, error.line)
        raise file_error(path, line, error.problem) from None


def _read_sbml(text: str, path: FilePath, beside: ReadBeside | None = None) -> Model:
    from hpcevo.circuits.sbml import flattened, parse_sbml

    if beside and (flat := flattened(text, path, beside)):
        try:
            return _read_sbml(flat, path)
        except FileError as error:  # its line is not one of the user's file
            raise file_error(path, None, error.problem) from None
    imported = parse_sbml(text, path, reads_priorities(text))
    circuit = from_sbml(text, path, imported)
    if imported.notes:
        warn(f"{path}: {' '.join(imported.notes[:10])}")
    return circuit


def from_sbml(text: str, path: FilePath, imported: "Imported") -> Model:
    split = marked(split_reversible(_build(imported.file, path)))
    circuit = _build(Parsed(split.document(), {}), path)  # the halves must meet the limits too
    facts = imported.labels, imported.compartments, imported.molecules_per_unit, imported.units
    return circuit.with_sbml(SbmlFile(text, *facts))


def _build(file: Parsed, path: FilePath, **checks: CheckAssay) -> Model:
    try:
        return from_document(file.content, Path(path).stem, **checks)
    except InputError as error:
        place = error.place if isinstance(error, DocumentError) else ()
        raise file_error(path, file.line(place), error) from None


def _find(source: FilePath) -> Path:
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A circuit is given by its name or its file's path, not {source!r:.60}.")
    path = Path(os.path.expanduser(source))  # noqa: PTH111 (never raises)
    if str(source) not in _RESERVED and os.path.isfile(path):  # noqa: PTH113 (nor does this)
        return path
    if str(source) in BUILT_IN:
        return BUILT_IN[str(source)]
    try:
        beside = [str(p) for p in path.parent.iterdir() if p.suffix.lower() in _SUFFIXES]
    except (OSError, ValueError):
        beside = []
    raise InputError(
        f"No circuit file or built-in is named '{source!s:.300}'. "
        f"{suggest(source, [*BUILT_IN, *sorted(beside)])}"
    )
