"""Evolve gene circuits under molecular noise, from a laptop to a Slurm cluster."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hpcevo.api import *  # noqa: F403

    __version__: str

# ruff: noqa: F405
__all__ = [
    "Circuit",
    "HpcevoError",
    "bifurcations",
    "common_ancestor",
    "evaluate",
    "evolve",
    "fit",
    "landscape",
    "lineage",
    "load_circuit",
    "newick",
    "open_run",
    "open_sweep",
    "plot",
    "plot_lineage",
    "rhythm",
    "run",
    "save_circuit",
    "simulate",
]


def __getattr__(name: str) -> Any:
    """Each name is loaded on first use, so that importing hpcevo takes no time."""
    if name == "__version__":
        return import_module("importlib.metadata").version("hpcevo")
    if name not in __all__:
        raise AttributeError(f"module 'hpcevo' has no attribute '{name}'")
    return getattr(import_module("hpcevo.api"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
