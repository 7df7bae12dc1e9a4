"""One answer: a region that closes in on the data, or spreads as far as they allow."""

import math

import numpy as np

from hpcevo.fitting.features import Features
from hpcevo.fitting.surrogate import Surrogate

# Points are simulated over this many times the posterior's width. Over less, slopes are noise.
_WIDTH = 2.5
_EXPLORED, _TRUSTED = 30.0, 3.0  # leverages, up to which it simulates, and draws the posterior
_LEAST_SHARE = 0.1  # of its points, that a round keeps; the regression holds only where it was made
_CHAINS, _THINNING = 500, 6


class Region:
    def __init__(self, data: Features, design: np.ndarray) -> None:
        self.data, self.design = data, design  # the points that it wants simulated
        self._parts: list[tuple[np.ndarray, np.ndarray]] = []
        self.failed = 0.0  # the share of its latest points at which a cell failed
        self.surrogate: Surrogate
        self._points: np.ndarray
        self._edge = np.inf  # of chi-square

    def learn(self, points: np.ndarray, features: np.ndarray) -> bool:
        """Whether it has points enough to go on. `features` is over (point, repeat, feature)."""
        good = np.isfinite(features).all(axis=(1, 2))
        self.failed = 1 - good.mean()
        parts = [*self._parts, (points[good], features[good])]
        self._points, features = map(np.concatenate, zip(*parts, strict=True))
        if len(self._points) < 5 * (points.shape[1] + 1):
            return False
        self._parts = [(self._points, features)]
        self.surrogate = Surrogate(self._points, features, self.data)
        return True

    @property
    def misfit(self) -> float:
        return self.surrogate.least / self.surrogate.freedom

    def move(self, count: int, random: np.random.Generator) -> None:
        """Choose the next points, and forget those that the region has left behind."""
        chi2 = self.surrogate.chi2(self._points)
        narrowest = (np.quantile(chi2, _LEAST_SHARE) - chi2.min()) / self._points.shape[1]
        heat = max(_WIDTH**2 * max(self.misfit, 1), narrowest)
        self.design = self._sample(count, heat, _EXPLORED, 30, random)
        found = self.surrogate.chi2(self.design)
        self._edge = max(np.quantile(found, 0.99), np.quantile(chi2, _LEAST_SHARE))
        self._parts = [
            (points[chi2 <= self._edge], f[chi2 <= self._edge]) for points, f in self._parts
        ]

    def holds(self, points: np.ndarray) -> np.ndarray:
        chi2, leverage = self.surrogate.chi2(points), self.surrogate.leverage(points)
        return (chi2 <= self._edge) & (leverage <= _TRUSTED)

    def absorb(self, other: "Region") -> None:
        self._parts += other._parts
        self.design = np.concatenate([self.design, other.design])

    def posterior(self, count: int, random: np.random.Generator) -> np.ndarray:
        """Where the data are further off than their errors allow, those are taken to be larger."""
        return self._sample(count, max(self.misfit, 1), _TRUSTED, 150, random)

    def _sample(
        self, count: int, heat: float, reach: float, steps: int, random: np.random.Generator
    ) -> np.ndarray:
        """Draws from the likelihood to the power 1 / heat, after so many `steps`.

        They are Metropolis chains, which step along the differences between other chains.
        """
        chi2, unknowns = self.surrogate.chi2(self._points), self._points.shape[1]
        start = max(heat, np.sort(chi2 - chi2.min())[4 * unknowns] / 2)  # so that they differ
        weights = np.exp((chi2.min() - chi2) / (2 * start))
        chosen = random.choice(len(chi2), _CHAINS, p=weights / weights.sum())
        points, chi2 = self._points[chosen], chi2[chosen]
        draws = np.empty((0, unknowns))
        for step in range(1, steps + _THINNING * math.ceil(count / _CHAINS) + 1):
            lengths = np.minimum(10 ** random.uniform(-1.3, 0.15, (_CHAINS, 1)), 1)
            first, second = random.integers(_CHAINS, size=(2, _CHAINS))
            tried = points + lengths * (points[first] - points[second])
            found = self.surrogate.chi2(tried)
            taken = found - chi2 < 2 * heat * random.exponential(size=_CHAINS)
            taken &= ((tried >= 0) & (tried <= 1)).all(axis=1)
            taken[taken] = self.surrogate.leverage(tried[taken]) <= reach
            points[taken], chi2[taken] = tried[taken], found[taken]
            if step > steps and (step - steps) % _THINNING == 0:
                draws = np.vstack([draws, points])
        return draws[:count]
