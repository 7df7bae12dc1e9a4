"""Circuits as data: the model, its expressions, and the files that describe it."""

from hpcevo.circuits.model import Model

__all__ = ["Model"]
