"""Find a circuit by name or path, and read it."""

import os
import unicodedata
from dataclasses import replace
from pathlib import Path

from hpcevo.circuits.directions import marked
from hpcevo.circuits.document import DocumentError, from_document
from hpcevo.circuits.inference import with_inferred_reactions
from hpcevo.circuits.model import Circuit
from hpcevo.circuits.reversible import split_reversible
from hpcevo.errors import InputError, suggest, warn
from hpcevo.readers.text import MAX_BYTES, FilePath, Parsed, file_error, read_text
from hpcevo.readers.yaml_file import parse_yaml

MAX_SBML_BYTES = 20_000_000
BUILT_IN = {path.stem: path for path in sorted(Path(__file__).with_name("builtin").glob("*.yaml"))}


def load_circuit(source: FilePath | Circuit, infer_reactions: bool = False) -> Circuit:
    """Read a built-in circuit by its name, or a YAML or SBML file by its path."""
    circuit = source if isinstance(source, Circuit) else _read(_find(source))
    if not infer_reactions or not circuit.rate_rules:
        return circuit
    inferred = with_inferred_reactions(circuit)
    from_document(inferred._document())  # its reactions must meet the limits too
    return inferred


def _read(path: Path) -> Circuit:
    text = read_text(path, MAX_BYTES if path.suffix in (".yaml", ".yml") else MAX_SBML_BYTES)
    if not text.strip():
        raise file_error(path, None, "The file is empty.")
    if not text.lstrip().startswith("<"):
        return _build(parse_yaml(unicodedata.normalize("NFC", text), path), path)
    from hpcevo.circuits.sbml import parse_sbml

    imported = parse_sbml(text, path)
    split = marked(split_reversible(_build(imported.file, path)))
    circuit = _build(Parsed(split._document(), {}), path)  # the halves must meet the limits too
    if imported.notes:
        warn(f"{path}: {' '.join(imported.notes[:10])}")
    return replace(
        circuit,
        _molecules_per_unit=imported.molecules_per_unit,
        _compartments=imported.compartments,
    )


def _build(file: Parsed, path: Path) -> Circuit:
    try:
        return from_document(file.content, path.stem)
    except InputError as error:
        place = error.place if isinstance(error, DocumentError) else ()
        raise file_error(path, file.line(place), error) from None


def _find(source: FilePath) -> Path:
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A circuit is given by its name or its file's path, not {source!r:.60}.")
    path = BUILT_IN.get(str(source)) or Path(os.path.expanduser(source))  # noqa: PTH111 (never raises)
    if os.path.isfile(path):  # noqa: PTH113 (nor does this, for a name that is too long)
        return path
    try:
        beside = [str(p) for p in path.parent.iterdir() if p.suffix in (".yaml", ".yml", ".xml")]
    except (OSError, ValueError):
        beside = []
    raise InputError(
        f"No circuit file or built-in is named '{source!s:.300}'. "
        f"{suggest(source, [*BUILT_IN, *sorted(beside)])}"
    )
