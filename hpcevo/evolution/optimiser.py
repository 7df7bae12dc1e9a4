"""All that the loop over generations asks of an optimiser."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np

from hpcevo.evolution.settings import Evolution
from hpcevo.fitness.base import Arrays
from hpcevo.solvers.streams import Purpose, generator


class Optimiser(ABC):
    """One population's search. It knows nothing of where its cells are scored or stored."""

    def __init__(
        self, settings: Evolution, start: Mapping[str, float], index: int, seed: int, stream: str
    ) -> None:
        self.settings, self.index, self.generation, self._key = settings, index, 0, (seed, stream)
        self.parents = np.full(settings.cells, -1)  # of each cell, in the generation before
        self.inherited = np.tile([start[name] for name in settings.genes], (settings.cells, 1))

    @classmethod  # noqa: B027
    def check(cls, settings: Evolution) -> None:
        """Refuse settings that it cannot work with."""

    @abstractmethod
    def ask(self) -> np.ndarray:
        """This generation's genotypes, a row a cell. Asking again must give the same."""

    @abstractmethod
    def learn(
        self, genotypes: np.ndarray, scores: Arrays, ranked: np.ndarray, random: np.random.Generator
    ) -> np.ndarray:
        """Give each new cell's parent. `scores` has `fitness` and the fitness's other arrays."""

    def state(self) -> Arrays:
        """All else that `learn` changes, in fixed shapes. It is stored with each generation."""
        return {}

    def restore(self, state: Arrays) -> None:  # noqa: B027
        """Take up a stored `state`."""

    def inherit(self, parents: Arrays) -> None:
        """Give generation 0 these parents, a value for each cell, in place of the start."""
        for column, name in enumerate(self.settings.genes):
            if name in parents:
                self.inherited[:, column] = parents[name]

    def tell(self, genotypes: np.ndarray, scores: Arrays) -> int:
        """Move on to the next generation. Returns the fittest cell."""
        random = self.random("selection")
        ranked = ranking(scores["fitness"], random.random(self.settings.cells))
        self.parents = self.learn(genotypes, scores, ranked, random)
        self.inherited = genotypes[self.parents]
        self.generation += 1
        return int(ranked[0])

    def tie_breaks(self) -> np.ndarray:
        """What breaks this generation's ties."""
        return self.random("selection").random(self.settings.cells)

    def random(self, purpose: Purpose) -> np.random.Generator:
        """It depends on the population and the generation alone, so a resume draws the same."""
        return generator(*self._key, purpose, self.index, self.generation)


def ranking(fitness: np.ndarray, tie_breaks: np.ndarray) -> np.ndarray:
    """Fittest first and failed cells last. Ties go at random, as any fixed order would select."""
    return np.lexsort((-tie_breaks, -fitness))


def optimiser_for(
    settings: Evolution, start: Mapping[str, float], index: int, seed: int, stream: str
) -> Optimiser:
    return settings.optimiser(settings, start, index, seed, stream)
