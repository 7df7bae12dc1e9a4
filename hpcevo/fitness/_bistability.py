"""A fitness for switches, written as a user's own would be."""

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import xarray as xr


def bistability(paths: "xr.Dataset") -> np.ndarray:
    """Score how nearly each cell divides its time equally between two distinct levels.

    This is `fitness="bistability"`. It takes noise to flip a switch, so use a noisy solver.

    The second half of the time course is cut into low and high values, at the level that explains
    most of its variance (Otsu's threshold). The score is the fourth power of the share explained,
    times 4p(1 - p), where p is the share of the time spent below the cut.

    Parameters
    ----------
    paths : Dataset
        Time courses as `simulate` returns them. The species named by `paths.attrs["species"]` is
        scored. Its unit does not matter.

    Returns
    -------
    An array over (cell, replicate), from 0 to 1: 0.16 for Gaussian noise, 0.43 for a sine wave,
    and 1 for an even switch.
    """
    path = paths[paths.attrs["species"]].to_numpy()
    levels = np.sort(path[..., path.shape[-1] // 2 :], axis=-1)
    samples = levels.shape[-1]
    if samples < 2:
        return np.zeros(levels.shape[:-1])
    centred = levels - levels.mean(axis=-1, keepdims=True)
    below = np.arange(1, samples) / samples
    between = (centred.cumsum(axis=-1)[..., :-1] / samples) ** 2 / (below * (1 - below))
    cut, variance = below[between.argmax(axis=-1)], centred.var(axis=-1)
    moves = levels[..., -1] - levels[..., 0] > 1e-6 * abs(levels[..., -1])
    explained = np.divide(between.max(axis=-1), variance, np.zeros_like(variance), where=moves)
    return explained**4 * 4 * cut * (1 - cut)
