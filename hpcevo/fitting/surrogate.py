"""The likelihood within a region, from a regression of simulated features on the parameters.

The data are a mean over cells, so they are nearly normal about the regression. All that the
regression does not know is added to their covariance, and so widens the posterior.
"""

import math
from itertools import combinations_with_replacement, pairwise

import numpy as np
from scipy.linalg import eigh, solve_triangular

from hpcevo.fitting.features import Features

# By degree: the most terms that a polynomial may have, and the points that each then needs.
_ROOM = [(math.inf, 0), (math.inf, 0), (math.inf, 6), (300, 12), (130, 12), (60, 12)]


def _whitener(covariance: np.ndarray) -> np.ndarray:
    """W, such that rows with this covariance have the identity after `@ W`."""
    lower = np.linalg.cholesky(covariance + np.diag(1e-9 * np.diag(covariance)))
    return solve_triangular(lower, np.eye(len(lower)), lower=True).T


class Polynomials:
    """Terms in rising degree, which are orthonormal over the points that they were made for."""

    def __init__(self, points: np.ndarray) -> None:
        count, unknowns = points.shape
        sizes = ((math.comb(unknowns + d, d), *room) for d, room in enumerate(_ROOM))
        ends = [size for size, most, each in sizes if size <= most and size * each <= count]
        self.degrees = [slice(*pair) for pair in pairwise(ends)]
        terms = [
            term
            for degree in range(len(ends))
            for term in combinations_with_replacement(range(unknowns), degree)
        ]
        self._factors = [(terms.index(term[:-1]), term[-1]) for term in terms[1:]]
        self._centre = points.mean(axis=0)
        self._whiten = _whitener(np.atleast_2d(np.cov(points.T)) + 1e-18 * np.eye(unknowns))
        powers = self.powers(points)
        self.basis = _whitener(powers.T @ powers)

    def powers(self, points: np.ndarray) -> np.ndarray:
        axes = np.ascontiguousarray(((points - self._centre) @ self._whiten).T)
        powers = np.ones((len(self._factors) + 1, len(points)))
        for row, (lower, axis) in enumerate(self._factors, 1):
            np.multiply(powers[lower], axes[axis], out=powers[row])
        return powers.T


class Surrogate:
    """`features` is over (point, repeat, feature)."""

    def __init__(self, points: np.ndarray, features: np.ndarray, data: Features) -> None:
        self._terms = Polynomials(points)
        terms = self._terms.powers(points) @ self._terms.basis
        means = features.mean(axis=1, dtype=float)
        self._usual_leverage = np.quantile((terms**2).sum(axis=1), 0.99)
        centre, floor = means.mean(axis=0), np.diag(data.floor)
        coefficients = terms.T @ (means := means - centre)
        residuals, freedom = means - terms @ coefficients, max(len(terms) - terms.shape[1], 1)
        of_a_cell = _covariance_of_repeats(features)
        of_a_mean = of_a_cell / features.shape[1] + floor
        missed = _excess(residuals.T @ residuals / freedom + floor, of_a_mean, freedom)
        noise = of_a_mean + missed
        self._slopes, kept, untold = _denoised(coefficients, noise, self._terms.degrees)
        missed += untold / len(points)

        # The cells' noise is that near the data, which a first pass finds.
        near, self._gap = np.arange(len(points)), centre - data.observed
        for is_last in (False, True):
            error = missed + noise * (terms[near] ** 2 @ kept).mean()
            ways = [way + floor for way in data.covariances(of_a_cell)]
            own = min(ways, key=lambda way: self._weigh(way + error, terms))
            self.deviance = self._weigh(own + error, terms)
            if not is_last:
                count = max(len(points) // 4, 8 * len(centre))
                near = np.argsort(self._chi2(terms), kind="stable")[:count]
                of_a_cell = _covariance_of_repeats(features[near])

        self.least = float(self._chi2(terms).min())
        # A feature that is the same in all cells tests nothing.
        self.freedom = max(len(centre) - float(data.floor @ (self._whiten**2).sum(axis=1)), 1.0)
        # How many times the regression's variance is the data's, where that matters most.
        seen = self._whiten @ self._directions
        self.roughness = 0.0
        if seen.shape[1]:
            self.roughness = eigh(seen.T @ error @ seen, seen.T @ own @ seen)[0].max()

    def _weigh(self, covariance: np.ndarray, terms: np.ndarray) -> float:
        """Take this as the data's covariance. Returns -2 log likelihood at the best point."""
        self._whiten = _whitener(covariance)
        slopes, gap = self._slopes @ self._whiten, self._gap @ self._whiten
        _, sizes, directions = np.linalg.svd(slopes, full_matrices=False)
        self._directions = directions[sizes > 1e-9 * sizes[0]].T
        self._within, self._offset = slopes @ self._directions, gap @ self._directions
        self._beyond = max(gap @ gap - self._offset @ self._offset, 0.0)
        return float(self._chi2(terms).min() - 2 * np.log(np.diag(self._whiten)).sum())

    def _chi2(self, terms: np.ndarray, basis: np.ndarray | None = None) -> np.ndarray:
        miss = terms @ (self._within if basis is None else basis @ self._within) + self._offset
        return np.einsum("ij,ij->i", miss, miss) + self._beyond

    def chi2(self, points: np.ndarray) -> np.ndarray:
        return self._chi2(self._terms.powers(points), self._terms.basis)

    def leverage(self, points: np.ndarray) -> np.ndarray:
        """It is above 1 where the regression reaches beyond its points."""
        terms = self._terms.powers(points) @ self._terms.basis
        return np.einsum("ij,ij->i", terms, terms) / self._usual_leverage


def _covariance_of_repeats(features: np.ndarray) -> np.ndarray:
    points, repeats, count = features.shape
    rows = (features - features.mean(axis=1, keepdims=True, dtype=float)).reshape(-1, count)
    freedom = points * (repeats - 1)
    # With fewer degrees of freedom in the divisor, it is the inverse that has no bias.
    return rows.T @ rows / max(freedom - count - 1, freedom / 4, 1)


def _excess(found: np.ndarray, expected: np.ndarray, freedom: int) -> np.ndarray:
    """The part of the residuals' covariance that the cells' noise cannot explain."""
    whiten = _whitener(expected)
    ratios, directions = np.linalg.eigh(whiten.T @ found @ whiten)
    by_chance = (1 + 1.5 * math.sqrt((len(found) + 4) / freedom)) ** 2
    back = np.linalg.solve(whiten.T, directions)
    return back * np.where(ratios > by_chance, ratios - 1, 0) @ back.T


def _denoised(
    coefficients: np.ndarray, noise: np.ndarray, degrees: list[slice]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The coefficients without what may be noise, which would pass for information.

    Also the share of each term that is kept, and the sum of squares that the next degree may have.
    """
    whiten = _whitener(noise)
    white, count = coefficients @ whiten, len(noise)
    clean, kept, known = np.zeros_like(white), np.ones(len(white)), np.empty((0, count))
    for degree in degrees:
        block = white[degree]
        along = block @ known.T  # the directions of lower degrees need less evidence
        shares = np.clip(1 - (len(block) + 2) / ((along**2).sum(axis=0) + 1e-300), 0, 1)
        left, sizes, right = np.linalg.svd(block - along @ known, full_matrices=False)
        new = sizes > math.sqrt(len(block)) + math.sqrt(count) + 1
        sizes = sizes[new] - (len(block) + count) / sizes[new] / 2
        clean[degree] = along * shares @ known + left[:, new] * sizes @ right[new]
        kept[degree] = 1.0 if new.any() else shares.max(initial=0.0)
        known = np.vstack([known, right[new]])
    # The series is taken to go on falling as it did from the last degree but one.
    last, before = clean[degrees[-1]], clean[degrees[max(len(degrees) - 2, 0)]]
    fall = ((last @ known.T) ** 2).sum(axis=0) / (((before @ known.T) ** 2).sum(axis=0) + 1e-300)
    untold = last @ known.T * np.sqrt(fall.clip(0.05, 1) if len(degrees) > 1 else 0.05) @ known
    back = np.linalg.inv(whiten)
    return clean @ back, kept, (untold @ back).T @ (untold @ back)
