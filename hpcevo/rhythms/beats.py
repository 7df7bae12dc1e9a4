"""The beats of a path: when each cycle begins, and whether they go on. Cheap enough to score by."""

import numpy as np

FLAT = 1e-5  # of the path's largest value, and well above the ODE solver's error
_MARGIN = 0.6  # of the way from the mean to the typical high or low, which a swing must pass
_FEWEST = 3
_STEADY = 0.99  # the samples alone change the size of a steady cycle by less


def beats(path: np.ndarray) -> np.ndarray:
    """The rises from low to high, in samples and between them. Empty if there are under three."""
    x = path - path.mean()
    if not np.ptp(path) > FLAT * np.abs(path).max():
        return np.empty(0)
    high, low = _MARGIN * x[x > 0].mean(), _MARGIN * x[x < 0].mean()
    outside = np.flatnonzero((x > high) | (x < low))
    up = x[outside] > 0
    after = outside[1:][up[1:] & ~up[:-1]]
    if len(after) < _FEWEST:
        return np.empty(0)
    return after - (x[after] - high) / (x[after] - x[after - 1])


def persistence(path: np.ndarray, rises: np.ndarray) -> float:
    """1 if the later cycles are as large as the earlier ones and go on to the end, down to 0."""
    if not len(rises):
        return 0.0
    first, middle, last = np.ceil(rises[[0, len(rises) // 2, -1]]).astype(int)
    kept = min(path[middle:last].std() / path[first:middle].std() / _STEADY, 1.0)
    # Up to a cycle at each end is cut off by the assay, and noise may lengthen those.
    covered = min((last - first + 3 * np.diff(rises).mean()) / len(path), 1.0)
    return float((kept * covered) ** 4)
