"""Save a circuit with given values, in the format that the file's ending names."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import yaml

from hpcevo.circuits.expression import number
from hpcevo.circuits.forcing import Forcing, forced, formulas_of
from hpcevo.circuits.model import Model
from hpcevo.circuits.writing.changes import changes_of
from hpcevo.errors import InputError
from hpcevo.readers.text import FilePath, file_error

_SBML, _YAML = (".xml", ".sbml"), (".yaml", ".yml")


def save_circuit(
    circuit: Model,
    path: FilePath,
    params: Mapping[str, float],
    initial: Mapping[str, float],
    forcing: Forcing,
    assay: Mapping[str, Any],
    evolved_as: str,
) -> Path:
    """The values are checked ones. `assay` takes the place of the circuit's.

    `evolved_as` says which cell of an evolution had these values, and is empty if none did.
    """
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() not in _SBML + _YAML:
        raise InputError(f"Cannot tell a format from {path!s:.200}. End it in .xml or .yaml.")
    file = Path(path).expanduser()
    saved = replace(
        circuit,
        parameters={**circuit.parameters, **params},
        species={**circuit.species, **{name: number(v) for name, v in initial.items()}},
        assay=dict(assay),
    )
    formulas = formulas_of(forcing, saved)
    changes = changes_of(circuit, saved, formulas, evolved_as)
    if file.suffix.lower() in _YAML:
        heading = [changes.heading(circuit.name), *changes.entries, ""] if changes.entries else []
        text = yaml_text(forced(saved, forcing), heading)
    else:
        from hpcevo.circuits.writing.sbml import sbml_text  # it loads libsbml

        text = sbml_text(forced(saved, forcing), formulas, initial, changes)
    _write(file, text)
    return file


def yaml_text(circuit: Model, heading: Sequence[str] = ()) -> str:
    document = circuit.document()
    for name, start in circuit.species.items():
        if start.op == "number":  # as text it would be put in quotes
            document["species"][name] = start.value
    lines = [*heading, *(f"{name}: {label}" for name, label in circuit.sbml.labels.items())]
    comments = "".join(f"# {line}".rstrip() + "\n" for line in lines)
    return comments + yaml.safe_dump(document, sort_keys=False, allow_unicode=True, width=100)


def _write(file: Path, text: str) -> None:
    """All or nothing, as the file may be the only copy of the model."""
    partial = file.with_name(f".{file.name}.{os.getpid()}")
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        try:
            partial.write_text(text, encoding="utf-8")
            partial.replace(file)
        finally:
            partial.unlink(missing_ok=True)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise file_error(file, None, f"Cannot write it ({cause}). Check the path.") from None
