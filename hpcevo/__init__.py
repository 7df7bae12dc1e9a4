"""Evolve gene circuits under molecular noise, from a laptop to a Slurm cluster."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hpcevo.api import evaluate, evolve, landscape, simulate
    from hpcevo.circuits import load_circuit
    from hpcevo.errors import HpcevoError
    from hpcevo.store.run import open_run

# Loaded on first use, so that importing hpcevo, or asking for --help, takes no time.
_HOMES = {
    "HpcevoError": "errors",
    "evaluate": "api",
    "evolve": "api",
    "landscape": "api",
    "load_circuit": "circuits",
    "open_run": "store.run",
    "simulate": "api",
}
__all__ = [
    "HpcevoError",
    "evaluate",
    "evolve",
    "landscape",
    "load_circuit",
    "open_run",
    "simulate",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hpcevo' has no attribute '{name}'")
    return getattr(import_module(f"hpcevo.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
