"""Write a circuit as SBML or YAML, for other tools and for `load_circuit`."""

from hpcevo.circuits.writing.save import save_circuit

__all__ = ["save_circuit"]
