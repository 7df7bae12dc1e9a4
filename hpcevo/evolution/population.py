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
    def select(self, fitness: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """The place of each new cell's parent. A row is a population, with its fittest first."""

    def ask(self) -> np.ndarray:
        parents = self.inherited[None]
        return self.offspring(parents, self.generation, self.random("mutation"))[0]

    def learn(
        self, genotypes: np.ndarray, scores: Arrays, ranked: np.ndarray, random: np.random.Generator
    ) -> np.ndarray:
        return self.parents_among(scores["fitness"][None], ranked[None], random)[0]

    # These two take many populations at once, so that resampling breeds by the same code.

    def offspring(
        self, parents: np.ndarray, generation: int, random: np.random.Generator
    ) -> np.ndarray:
        """Genotypes over (population, cell, gene)."""
        cells = parents.reshape(-1, parents.shape[2])
        genotypes = mutate(cells, self.settings.genes, random).reshape(parents.shape)
        if self.settings.elite and generation:
            genotypes[:, 0] = parents[:, 0]
        return genotypes

    def parents_among(
        self, fitness: np.ndarray, ranked: np.ndarray, random: np.random.Generator
    ) -> np.ndarray:
        """All three are over (population, cell)."""
        places = self.select(np.take_along_axis(fitness, ranked, axis=1), random)
        if self.settings.elite:
            places[:, 0] = 0
        return np.take_along_axis(ranked, places, axis=1)
