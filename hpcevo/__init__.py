"""Evolve gene circuits under molecular noise, from a laptop to a Slurm cluster."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hpcevo.analysis.lineage import common_ancestor, lineage, newick
    from hpcevo.api import evaluate, evolve, landscape, simulate
    from hpcevo.circuits import load_circuit
    from hpcevo.errors import HpcevoError
    from hpcevo.figures.lineage import plot_lineage
    from hpcevo.store.run import open_run
    from hpcevo.store.sweep import open_sweep
    from hpcevo.tasks.bifurcation import bifurcations

# Loaded on first use, so that importing hpcevo, or asking for --help, takes no time.
_HOMES = {
    "HpcevoError": "errors",
    "bifurcations": "tasks.bifurcation",
    "common_ancestor": "analysis.lineage",
    "evaluate": "api",
    "evolve": "api",
    "landscape": "api",
    "lineage": "analysis.lineage",
    "load_circuit": "circuits",
    "newick": "analysis.lineage",
    "open_run": "store.run",
    "open_sweep": "store.sweep",
    "plot_lineage": "figures.lineage",
    "simulate": "api",
}
__all__ = [
    "HpcevoError",
    "bifurcations",
    "common_ancestor",
    "evaluate",
    "evolve",
    "landscape",
    "lineage",
    "load_circuit",
    "newick",
    "open_run",
    "open_sweep",
    "plot_lineage",
    "simulate",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hpcevo' has no attribute '{name}'")
    return getattr(import_module(f"hpcevo.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
