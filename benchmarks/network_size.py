"""Compile time and the cost of an exact event, against the number of reactions.

    python benchmarks/network_size.py [REACTIONS ...]

The circuit is a ring of genes, each with a Hill function and three mass-action reactions. Times
are of one core's CPU, and kernels are compiled into an empty cache. It needs the `peers` extra.
"""

import os
import sys
import tempfile
import time
from dataclasses import replace

import numpy as np

from hpcevo.circuits import Model
from hpcevo.circuits.document import from_document
from hpcevo.kernels.rows import STATUS, STEPS
from hpcevo.solvers import SOLVERS, solver_for
from hpcevo.solvers.base import Cells
from hpcevo.solvers.streams import stream_keys

CELLS = 64


def ring(genes: int) -> Model:
    reactions = []
    for i in range(genes):
        reactions += [
            {"equation": f"-> m{i}", "rate": f"v{i} / (1 + p{(i - 1) % genes}^2)"},
            {"equation": f"m{i} -> m{i} + p{i}", "k": f"s{i}"},
            {"equation": f"m{i} ->", "k": f"a{i}"},
            {"equation": f"p{i} ->", "k": f"b{i}"},
        ]
    return from_document(
        {
            "species": {f"{kind}{i}": 1 for i in range(genes) for kind in "mp"},
            "parameters": {f"{k}{i}": 2 if k == "v" else 1 for i in range(genes) for k in "vsab"},
            "reactions": reactions,
        }
    )


def run(circuit: Model, solver: str, omega: float, t_end: float) -> tuple[float, float]:
    """The seconds and the steps that a batch of cells takes."""
    keys = stream_keys(1, "benchmark", "simulation", np.arange(CELLS))
    started = time.process_time()
    cells = Cells({"omega": np.full(CELLS, omega)}, keys)
    _, states = solver_for(circuit, solver).solve(cells, t_end, 2, ["p0"])
    assert not states[:, STATUS].any()
    return time.process_time() - started, states[:, STEPS].sum()


def peer_cost(circuit: Model, omega: float, t_end: float, events: float) -> float:
    """libRoadRunner's seconds for an event, if a cell has so many."""
    import rivals

    assay = {"species": "p0", "omega": omega, "t_end": t_end, "dt": t_end}
    peer = rivals.roadrunner(replace(circuit, assay=assay))["gillespie"]
    started = time.process_time()
    peer(2)
    return (time.process_time() - started) / (2 * events)


def main(sizes: list[int]) -> None:
    print("reactions   first call (s): ssa  langevin    ode   ns/event   libRoadRunner's")
    for size in sizes:
        circuit = ring(size // 4)
        size = len(circuit.reactions)
        ssa, langevin, ode = (run(circuit, solver, 100, 0.01)[0] for solver in SOLVERS)
        omega, t_end = 100.0, 2000 / size
        seconds, events = min(run(circuit, "ssa", omega, t_end) for _ in range(2))
        cost, peer = seconds / events, peer_cost(circuit, omega, t_end, events / CELLS)
        print(
            f"{size:9} {ssa:21.1f} {langevin:9.1f} {ode:6.1f} {1e9 * cost:10.1f} {1e9 * peer:17.0f}"
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as os.environ["HPCEVO_CACHE"]:
        main([int(size) for size in sys.argv[1:]] or [12, 48, 200, 1000, 2000])
