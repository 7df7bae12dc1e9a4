"""A population: ask for a generation's genotypes, and tell it their fitness."""

from collections.abc import Mapping

import numpy as np

from hpcevo.evolution.genes import Gene
from hpcevo.evolution.settings import Evolution
from hpcevo.solvers.streams import generator


def mutate(
    genotypes: np.ndarray, genes: Mapping[str, Gene], random: np.random.Generator
) -> np.ndarray:
    """Gaussian steps on each gene's scale, or jumps among its values. Bounds clamp."""
    steps = random.standard_normal(genotypes.shape)  # drawn first, as stored runs had no more
    mutated = np.empty_like(steps)
    for column, gene in enumerate(genes.values()):
        value, step = genotypes[:, column], gene.sigma * steps[:, column]
        if gene.values:
            moved = _another_of(gene.values, value, random)
        else:
            moved = value * 10**step if gene.scale == "log10" else value + step
        if gene.probability < 1:
            moved = np.where(random.random(len(value)) < gene.probability, moved, value)
        mutated[:, column] = np.clip(moved, gene.min, np.inf if gene.max is None else gene.max)
    return mutated


def _another_of(
    values: tuple[float, ...], own: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    places = np.searchsorted(values, own) + random.integers(1, len(values), size=len(own))
    return np.take(values, places % len(values))


def ranking(fitness: np.ndarray, tie_breaks: np.ndarray) -> np.ndarray:
    """Fittest first and failed cells last. Ties go at random, as any fixed order would select."""
    return np.lexsort((-tie_breaks, -fitness))


def able_to_breed(fitness: np.ndarray, ranked: np.ndarray) -> np.ndarray:
    """The ranked cells without those that failed, unless all did."""
    scored = ranked[~np.isnan(fitness[ranked])]
    return scored if len(scored) else ranked


class Population:
    """Its future follows from the last generation's genotypes and fitness alone."""

    def __init__(
        self, settings: Evolution, start: Mapping[str, float], index: int, seed: int, step: str
    ) -> None:
        self.settings, self.start, self.index = settings, start, index
        self._key = seed, step
        self.generation = 0
        self.parents = np.full(settings.cells, -1)
        self._inherited = np.tile([start[name] for name in settings.genes], (settings.cells, 1))

    def inherit(self, parents: Mapping[str, np.ndarray]) -> None:
        """Give generation 0 these parents, a value for each cell, in place of the start."""
        for column, name in enumerate(self.settings.genes):
            if name in parents:
                self._inherited[:, column] = parents[name]

    def ask(self) -> np.ndarray:
        """This generation's genotypes, a row a cell."""
        random = generator(*self._key, "mutation", self.index, self.generation)
        genotypes = mutate(self._inherited, self.settings.genes, random)
        if self.settings.elite and self.generation:
            genotypes[0] = self._inherited[0]
        return genotypes

    def tie_breaks(self) -> np.ndarray:
        """What breaks this generation's ties."""
        return self._selection().random(self.settings.cells)

    def tell(self, genotypes: np.ndarray, fitness: np.ndarray) -> int:
        """Select, and move on to the next generation. Returns the fittest cell."""
        random = self._selection()
        ranked = ranking(fitness, random.random(self.settings.cells))
        self.parents = self.settings.scheme.select(fitness, ranked, self.settings, random)
        if self.settings.elite:
            self.parents = np.r_[ranked[0], self.parents[1:]]
        self._inherited = genotypes[self.parents]
        self.generation += 1
        return int(ranked[0])

    def _selection(self) -> np.random.Generator:
        return generator(*self._key, "selection", self.index, self.generation)
