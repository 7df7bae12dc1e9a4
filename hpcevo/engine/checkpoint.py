"""An unfinished cell's state and its path so far, packed for the way through the driver.

A costly cell makes that trip many times. Counts of molecules pack to about a fifth.
"""

import numpy as np
from numcodecs import Shuffle, Zstd

_BY_BYTE, _ZSTD = Shuffle(elementsize=8), Zstd(level=1)


def pack(state: np.ndarray, path: np.ndarray) -> bytes:
    """`path` is over (recorded variable, sample)."""
    return bytes(_ZSTD.encode(_BY_BYTE.encode(np.concatenate([state, path.ravel()]))))


def unpack(checkpoint: bytes, state: np.ndarray, path: np.ndarray) -> None:
    """Fill in a cell's `state`, and the start of its `path`."""
    numbers = np.frombuffer(_BY_BYTE.decode(_ZSTD.decode(checkpoint)))
    state[:] = numbers[: len(state)]
    if len(path):
        so_far = numbers[len(state) :].reshape(len(path), -1)
        path[:, : so_far.shape[1]] = so_far
