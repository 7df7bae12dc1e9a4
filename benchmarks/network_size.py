"""Compile time and the cost of an exact event, against the number of reactions.

    python benchmarks/network_size.py [REACTIONS ...]

The circuit is a ring of genes, each with a Hill function and three mass-action reactions. Times
are of one core's CPU, and kernels are compiled into an empty cache.
"""

import os
import sys
import tempfile
import time

import numpy as np

from hpcevo.circuits import Circuit
from hpcevo.circuits.document import from_document
from hpcevo.kernels import cache
from hpcevo.kernels.rows import STATUS, STEPS
from hpcevo.solvers import SOLVERS, solver_for
from hpcevo.solvers.base import Cells
from hpcevo.solvers.streams import stream_keys

CELLS = 64


def ring(genes: int) -> Circuit:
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


def run(circuit: Circuit, solver: str, omega: float, t_end: float) -> tuple[float, float]:
    """The seconds and the steps that a batch of cells takes."""
    keys = stream_keys(1, "benchmark", "simulation", np.arange(CELLS))
    started = time.process_time()
    cells = Cells({"omega": np.full(CELLS, omega)}, keys)
    _, states = solver_for(circuit, solver).solve(cells, t_end, 2, ["p0"])
    assert not states[:, STATUS].any()
    return time.process_time() - started, states[:, STEPS].sum()


def main(sizes: list[int]) -> None:
    print("reactions   first call (s): ssa  langevin    ode   ns/event   ns/event/reaction")
    for size in sizes:
        circuit = ring(size // 4)
        size = len(circuit.reactions)
        ssa, langevin, ode = (run(circuit, solver, 100, 0.01)[0] for solver in SOLVERS)
        seconds, events = min(run(circuit, "ssa", 1e7 / size**2, 4) for _ in range(3))
        cost = 1e9 * seconds / events
        print(f"{size:9} {ssa:21.1f} {langevin:9.1f} {ode:6.1f} {cost:10.1f} {cost / size:19.2f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as os.environ["HPCEVO_CACHE"]:
        cache.folder.cache_clear()  # the imports above have already chosen the usual folder
        main([int(size) for size in sys.argv[1:]] or [12, 24, 48, 100, 200])
