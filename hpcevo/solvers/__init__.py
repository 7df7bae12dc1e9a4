"""Solvers, each generated from a circuit. Importing this package does not load Numba."""

from functools import lru_cache
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hpcevo.circuits import Circuit
    from hpcevo.solvers.base import Solver


@lru_cache(maxsize=64)
def solver_for(circuit: "Circuit", name: str) -> "Solver":
    """Raises InputError where the method cannot apply to the circuit. Compiles nothing yet."""
    return getattr(import_module(f"hpcevo.solvers.{name}"), name.capitalize())(circuit)
