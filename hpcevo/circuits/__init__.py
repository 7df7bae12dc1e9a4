"""Circuits as data: the model, its expressions, and the files that describe it."""

from hpcevo.circuits.load import load_circuit
from hpcevo.circuits.model import Circuit

__all__ = ["Circuit", "load_circuit"]
