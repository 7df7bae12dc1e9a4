"""A landscape that was simulated once, from which any genotype on its grid can draw a fitness."""

from collections.abc import Mapping
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from hpcevo.evolution.genes import Gene

_ROUNDING = 1e-9  # of a grid's width, by which a genotype may lie outside it


def coordinates(values: ArrayLike, gene: Gene) -> np.ndarray:
    """A gene's values on the scale on which it mutates."""
    return np.log10(values) if gene.scale == "log10" else np.asarray(values, float)


def values_at(places: ArrayLike, gene: Gene) -> np.ndarray:
    return np.power(10.0, places) if gene.scale == "log10" else np.asarray(places, float)


class Terrain:
    """`grid` has the values of each of `genes`, and `fitness` is over those and the replicates."""

    def __init__(
        self, genes: Mapping[str, Gene], grid: Mapping[str, ArrayLike], fitness: np.ndarray
    ) -> None:
        self.names, self.genes = list(genes), list(genes.values())
        with np.errstate(divide="ignore", invalid="ignore"):  # no gene in log10 can reach 0
            axes = [coordinates(grid[name], gene) for name, gene in genes.items()]
        orders = [axis.argsort()[np.isfinite(np.sort(axis))] for axis in axes]
        self.axes = [axis[order] for axis, order in zip(axes, orders, strict=True)]
        quantiles = np.sort(fitness[np.ix_(*orders)].astype(float))
        is_noisy = not np.array_equal(quantiles[..., 0], quantiles[..., -1], equal_nan=True)
        self.quantiles = quantiles if is_noisy else quantiles[..., :1]
        # The least fitness is flat ground if several cells share it, as those do that score 0.
        least = np.nanmin(self.quantiles, initial=np.inf)
        self._is_floor = (self.quantiles == least) & ((self.quantiles == least).sum() > 1)
        self._is_abrupt = self._is_floor | np.isnan(self.quantiles)

    def holds(self, genotypes: np.ndarray) -> np.ndarray:
        """Whether each lies on the grid. Genes are along the last axis."""
        inside = np.ones(genotypes.shape[:-1], bool)
        for column, (axis, gene) in enumerate(zip(self.axes, self.genes, strict=True)):
            slack = _ROUNDING * np.ptp(axis)
            low, high = values_at([axis[0] - slack, axis[-1] + slack], gene)
            inside &= (genotypes[..., column] >= low) & (genotypes[..., column] <= high)
        return inside

    def places(self, genotypes: np.ndarray) -> list[np.ndarray]:
        """For each gene, an index into its axis, with a fraction."""
        return [
            np.interp(coordinates(genotypes[..., column], gene), axis, np.arange(len(axis)))
            for column, (axis, gene) in enumerate(zip(self.axes, self.genes, strict=True))
        ]

    def draw(self, genotypes: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """One quantile of the points around each genotype is interpolated, so the shape is kept.

        That would turn a cliff into a slope. So beside flat ground one of the points is taken:
        the nearest, or with noise a random one, which lets the share that scores rise smoothly.
        """
        shape, replicates = genotypes.shape[:-1], self.quantiles.shape[-1]
        rank, places = random.integers(replicates, size=shape), self.places(genotypes)
        below = [place.astype(int) for place in places]
        shares = [place - index for place, index in zip(places, below, strict=True)]
        fitness, is_abrupt = np.zeros(shape), np.zeros(shape, bool)
        for corner in product((0, 1), repeat=len(places)):
            weight, point = np.ones(shape), []
            for up, index, share in zip(corner, below, shares, strict=True):
                weight *= share if up else 1 - share
                point.append(index + (share > 0) if up else index)
            fitness += weight * self.quantiles[*point, rank]
            is_abrupt |= self._is_abrupt[*point, rank]
        if is_abrupt.any():
            point = [
                index + (share > (random.random(shape) if replicates > 1 else 0.5))
                for index, share in zip(below, shares, strict=True)
            ]
            fitness = np.where(is_abrupt, self.quantiles[*point, rank], fitness)
        return fitness

    def room(self, places: np.ndarray) -> np.ndarray:
        """With one gene, how far the ground is flat to both sides of these coordinates."""
        (axis,), is_flat = self.axes, self._is_floor.all(axis=-1)
        between = is_flat[:-1] & is_flat[1:]
        ends = axis[~(np.r_[False, between] & np.r_[between, False])]
        after = np.searchsorted(ends, places).clip(1, len(ends) - 1)
        own = np.searchsorted(axis, places).clip(1, len(axis) - 1) - 1
        return between[own] * np.minimum(places - ends[after - 1], ends[after] - places)

    def coarse_cliffs(self, genotypes: np.ndarray) -> dict[str, np.ndarray]:
        """By gene, the values around a cliff that these reach and that is wider than a mutation."""
        reached = genotypes[np.isfinite(genotypes[..., 0])]
        points, found = [place.astype(int) for place in self.places(reached)], {}
        for column, (axis, gene) in enumerate(zip(self.axes, self.genes, strict=True)):
            below = points[column].clip(max=len(axis) - 2)
            gaps = *points[:column], below, *points[column + 1 :]
            on_cliff = cliffs(self.quantiles, column)[gaps]
            coarse = below[on_cliff & (np.diff(axis)[below] > gene.sigma)]
            if gene.sigma and len(coarse):
                found[self.names[column]] = values_at(axis[coarse[0] : coarse[0] + 2], gene)
        return found


def cliffs(fitness: np.ndarray, axis: int) -> np.ndarray:
    """Between which neighbours along an axis most cells leave flat ground, or fail, or jump."""
    ordered = np.moveaxis(np.sort(fitness), axis, 0)
    height = ordered[..., ordered.shape[-1] // 2] - np.nanmin(fitness, initial=np.inf)
    low, high = np.minimum(height[:-1], height[1:]), np.maximum(height[:-1], height[1:])
    is_cliff = (high > 4 * low) | (np.isnan(height[:-1]) != np.isnan(height[1:]))
    return np.moveaxis(is_cliff, 0, axis)
