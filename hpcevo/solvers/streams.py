"""Random streams, keyed by the seed, the step, their purpose and their place.

Any cell can therefore be simulated again alone, and a checkpoint needs no generator state.
"""

import hashlib
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

Purpose = Literal["simulation", "mutation", "selection", "audit", "estimate", "measurement"]


def stream_keys(seed: int, step: str, purpose: Purpose, *place: ArrayLike) -> np.ndarray:
    """Four 64-bit words for each place, along a last axis. The places' indices broadcast."""
    digest = hashlib.sha256(f"{seed}/{purpose}/{step}".encode()).digest()
    return keys_from(np.frombuffer(digest, "<u8"), *place)


def keys_from(words: np.ndarray, *place: ArrayLike) -> np.ndarray:
    """Further keys, for places within those of the keys `words`."""
    for index in place:  # SplitMix64's output at each index in turn, in four separate chains
        words = words + (np.asarray(index, np.uint64)[..., None] + 1) * 0x9E3779B97F4A7C15
        words = (words ^ words >> 30) * 0xBF58476D1CE4E5B9
        words = (words ^ words >> 27) * 0x94D049BB133111EB
        words = words ^ words >> 31
    return words


def generator(seed: int, step: str, purpose: Purpose, *place: int) -> np.random.Generator:
    return np.random.Generator(np.random.PCG64(stream_keys(seed, step, purpose, *place)))
