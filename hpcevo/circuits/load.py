"""Find a circuit by name or path, and read it."""

import os
from pathlib import Path

import yaml

from hpcevo.circuits.document import from_document
from hpcevo.circuits.model import Circuit
from hpcevo.errors import InputError, suggest

BUILT_IN = {path.stem: path for path in sorted(Path(__file__).with_name("builtin").glob("*.yaml"))}


def load_circuit(source: str | os.PathLike[str] | Circuit) -> Circuit:
    """Read a built-in circuit by its name, or a YAML or SBML file by its path."""
    if isinstance(source, Circuit):
        return source
    path = BUILT_IN.get(str(source)) or Path(source).expanduser()
    if not path.is_file():
        raise InputError(
            f"No circuit file or built-in is named '{source}'. {suggest(source, BUILT_IN)}"
        )
    return from_document(yaml.load(path.read_text(), yaml.BaseLoader), path.stem)
