"""A global search. It goes by rank, so it needs no scale and survives wild parameters.

Points lie in the unit cube. Unlike an optimiser that seeks one best point, it stays as wide as the
data allow, so that the posterior can begin from it.
"""

import numpy as np

from hpcevo.fitting.features import Features

_BLUR = 4.0
_MEMORY = 4  # rounds, after which a lucky point is forgotten
_ELITE = 0.08  # of the points that it remembers


class Search:
    def __init__(self, data: Features, unknowns: int) -> None:
        self._used = used = np.isfinite(data.scale)
        self._scale, self._observed = data.scale[used], data.observed[used]
        # Cells without noise would let it shrink to a point, far within the data's own errors.
        errors = np.max([np.diag(way) for way in data.covariances(0 * np.eye(len(used)))], axis=0)
        self._blur = _BLUR * np.sqrt(errors + data.floor)[used]
        self._rounds: list[tuple[np.ndarray, np.ndarray]] = []
        self.elite, self.distance = np.empty((0, unknowns)), np.inf

    def propose(self, count: int, random: np.random.Generator, width: float = 0.7) -> np.ndarray:
        """Points about the elite, or anywhere while there is none."""
        size, unknowns = self.elite.shape
        if size <= unknowns + 1:
            return random.random((count, unknowns))
        covariance = np.atleast_2d(np.cov(self.elite.T))
        covariance += np.diag(0.02 * np.diag(covariance) + 1e-12)  # so that no direction is lost
        steps = random.standard_normal((count, unknowns)) @ np.linalg.cholesky(covariance).T
        points = self.elite[random.integers(size, size=count)] + width * steps
        return 1 - np.abs(1 - points % 2)  # reflected at the bounds

    def learn(
        self, points: np.ndarray, means: np.ndarray, random: np.random.Generator
    ) -> np.ndarray:
        """From each point's mean features. Gives the places of those that join the elite."""
        means = means[:, self._used] + random.normal(0, self._blur, (len(means), len(self._blur)))
        miss = np.arcsinh(means / self._scale) - np.arcsinh(self._observed / self._scale)
        self._rounds = [(points, np.abs(miss).mean(axis=1)), *self._rounds][:_MEMORY]
        points, distances = map(np.concatenate, zip(*self._rounds, strict=True))
        size = max(round(_ELITE * len(points)), 3 * points.shape[1], 10)
        best = np.argsort(distances, kind="stable")[:size]
        if len(best := best[np.isfinite(distances[best])]):
            self.elite, self.distance = points[best], float(np.median(distances[best]))
        return best[best < len(means)]
