"""The optimiser that evolves: each cell is a mutated copy of a parent that was selected."""

from abc import abstractmethod
from collections.abc import Mapping

import numpy as np

from hpcevo.evolution.genes import Gene
from hpcevo.evolution.optimiser import Optimiser
from hpcevo.fitness.base import Arrays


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


class Population(Optimiser):
    """Mutation and selection. Its future follows from its last generation, so it has no state."""

    @abstractmethod
    def select(
        self, fitness: np.ndarray, ranked: np.ndarray, random: np.random.Generator
    ) -> np.ndarray:
        """The parent of each new cell."""

    def ask(self) -> np.ndarray:
        genotypes = mutate(self.inherited, self.settings.genes, self.random("mutation"))
        if self.settings.elite and self.generation:
            genotypes[0] = self.inherited[0]
        return genotypes

    def learn(
        self, genotypes: np.ndarray, scores: Arrays, ranked: np.ndarray, random: np.random.Generator
    ) -> np.ndarray:
        parents = self.select(scores["fitness"], ranked, random)
        return np.r_[ranked[0], parents[1:]] if self.settings.elite else parents
