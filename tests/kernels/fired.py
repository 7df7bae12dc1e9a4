"""Print how many events some exact cells fire, and a digest of their paths, for `.ci/arm`."""

import hashlib

import numpy as np

from hpcevo.circuits.document import from_document
from hpcevo.kernels.rows import STEPS
from hpcevo.settings.assay import load_model
from hpcevo.solvers import solver_for
from hpcevo.solvers.base import Cells
from hpcevo.solvers.streams import stream_keys

CHAIN = {  # summed in a tree, thinned, and with a delay and an event
    "species": {f"X{i}": 1 for i in range(18)},
    "reactions": [
        {"equation": "-> X0", "rate": "5 * (1 + sin(t)) / (1 + X9^2.5)", "delay": 0.3},
        *({"equation": f"X{i} -> X{i + 1}", "k": 1 + i / 7} for i in range(17)),
    ],
    "events": [{"when": "t > 1", "set": {"X3": "X3 / 3"}}],
}

for name, circuit, count in (
    ("titration", load_model("titration"), 1),
    ("titration", load_model("titration"), 20),
    ("chain", from_document(CHAIN), 3),
):
    solver = solver_for(circuit, "ssa")
    cells = Cells({"omega": np.full(count, 200.0)}, stream_keys(1, "", "arm", np.arange(count)))
    states, recorded = solver.start(cells, 0.1, np.full(count, 1e6)), np.arange(2)
    paths = solver.blank_paths(states, recorded, 21)
    solver.advance(states, paths, recorded, cells)
    assert np.isfinite(paths).all()
    digest = hashlib.sha256(paths.tobytes()).hexdigest()[:16]
    print(f"{name}, {count} cells: {states[:, STEPS].sum():.0f} events, {digest}")
