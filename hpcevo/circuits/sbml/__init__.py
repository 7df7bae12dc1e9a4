"""SBML import. Importing this package loads libsbml, so it waits until a file needs it."""

from hpcevo.circuits.sbml.comp import flattened
from hpcevo.circuits.sbml.translate import parse_sbml

__all__ = ["flattened", "parse_sbml"]
