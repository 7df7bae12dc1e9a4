"""Conservation laws, from samples of the drift: stoichiometry would miss those of rate rules."""

from collections.abc import Sequence

import numpy as np

from hpcevo.errors import InputError

_RANK = 1e-11  # a smaller singular value, relative to the largest, is rounding
_LOPSIDED = 1e-3


def conservation(slopes: np.ndarray, preferred: Sequence[bool]) -> tuple[np.ndarray, np.ndarray]:
    """The indices of independent species, and how much every species changes with each of them.

    `slopes` is over (sample, species), with each species in units of its own size.
    """
    slopes = slopes[np.isfinite(slopes).all(axis=1) & slopes.any(axis=1)]
    if not slopes.size:
        raise InputError("Nothing changes in this circuit's ODE. Check its rates and params.")
    sizes = np.abs(slopes).mean(axis=0) + 1e-300
    slopes = slopes / sizes
    slopes /= np.abs(slopes).max(axis=1, keepdims=True)
    free = _independent(slopes, sizes, np.array(preferred))
    links = np.linalg.lstsq(slopes[:, free], slopes)[0]
    return free, np.where(np.abs(links) < 1e-9, 0, links) * sizes / sizes[free, None]


def _independent(slopes: np.ndarray, sizes: np.ndarray, preferred: np.ndarray) -> np.ndarray:
    """The first species that will do, as rounding must not decide among equals.

    A species that holds a tiny share of a total is kept, since the difference of the total and
    the rest would lose its digits. For its size, such a species changes much faster than the rest.
    """
    rank = np.linalg.matrix_rank(slopes, rtol=_RANK)
    rest, free = slopes.copy(), []
    for _ in range(rank):
        lengths = np.linalg.norm(rest, axis=0)
        new = lengths > _LOPSIDED * lengths.max()
        speeds = new * lengths * sizes
        suitable = new & preferred if (new & preferred).any() else speeds > _LOPSIDED * speeds.max()
        free.append(index := int(suitable.argmax()))
        direction = rest[:, index] / lengths[index]
        rest -= np.outer(direction, direction @ rest)
    return np.sort(free)
