"""SBML import. Importing this package loads libsbml, so it waits until a file needs it."""

from hpcevo.circuits.sbml.translate import parse_sbml

__all__ = ["parse_sbml"]
