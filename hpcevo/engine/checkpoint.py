"""Pack an unfinished cell, for its way to the driver and on to another worker.

A costly cell makes that trip many times. Counts of molecules pack to about a fifth. The constants
stay behind: which of them a kernel reads depends on the CPU, so each worker works out its own.
"""

import hashlib

import numpy as np
from numcodecs import Shuffle, Zstd
from numpy.typing import ArrayLike

from hpcevo.errors import HpcevoError
from hpcevo.kernels.queues import held_by
from hpcevo.solvers.base import Solver

_BY_BYTE, _ZSTD = Shuffle(elementsize=8), Zstd(level=1)


def _layout(solver: Solver) -> tuple[int, bytes]:
    """How many rows of a state travel, and a mark of what they mean."""
    rows = solver.program.rows - len(solver.program.constants)
    meaning = type(solver).__name__, solver.revision, solver.variables, rows
    return rows, hashlib.sha256(repr(meaning).encode()).digest()[:8]


def pack(solver: Solver, state: np.ndarray, path: np.ndarray, queued: ArrayLike = ()) -> bytes:
    """`path` is over (recorded variable, sample)."""
    rows, mark = _layout(solver)
    numbers = np.concatenate([state[:rows], queued, path.ravel()])
    return mark + bytes(_ZSTD.encode(_BY_BYTE.encode(numbers)))


def unpack(checkpoint: bytes, solver: Solver, state: np.ndarray, path: np.ndarray) -> np.ndarray:
    """Fill in a cell's `state`, as `solver.start` made it, and the start of its `path`.

    Returns what its queues held.
    """
    rows, mark = _layout(solver)
    if not checkpoint.startswith(mark):
        raise HpcevoError(
            "A cell cannot go on, because another worker laid out its state differently. "
            "Install the same version of hpcevo on every node."
        )
    numbers = np.frombuffer(_BY_BYTE.decode(_ZSTD.decode(checkpoint[len(mark) :])))
    state[:rows] = numbers[:rows]
    queued, rest = np.split(numbers[rows:], [held_by(state, solver.program.queues)])
    if len(path):
        so_far = rest.reshape(len(path), -1)
        path[:, : so_far.shape[1]] = so_far
    return queued.copy()  # or it would keep the whole path in memory
