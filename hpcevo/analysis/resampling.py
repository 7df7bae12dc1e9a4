"""Evolve many populations at once on a terrain, and simulate nothing."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from hpcevo.analysis.arrival import Arrivals
from hpcevo.analysis.terrain import Terrain, coordinates, values_at
from hpcevo.evolution.optimiser import optimiser_for, ranking
from hpcevo.evolution.population import Population
from hpcevo.evolution.settings import Evolution

POPULATIONS = 400
_ROUNDS = 1000  # of all populations. As they grow fewer, the rest get more
_MOST_ROUNDS = 6000
_ENOUGH = 0.56  # of the arrivals, which reach beyond the upper limit of their median
LEEWAY = 1.1  # for the terrain's own errors
_SAFE = 3  # standard deviations


@dataclass(frozen=True)
class Generation:
    """Of several populations, each array over those first."""

    genotypes: np.ndarray
    fitness: np.ndarray
    fittest: np.ndarray
    parents: np.ndarray  # of the next generation's cells
    inside: np.ndarray  # whether all its cells lie on the grid. If not, the rest means nothing

    @property
    def inherited(self) -> np.ndarray:
        return np.take_along_axis(self.genotypes, self.parents[..., None], axis=1)

    @property
    def best(self) -> np.ndarray:
        return self.genotypes[np.arange(len(self.fittest)), self.fittest]


class Resampler:
    def __init__(self, settings: Evolution, terrain: Terrain, random: np.random.Generator) -> None:
        self.settings, self.terrain, self.random = settings, terrain, random
        scheme = optimiser_for(settings, dict.fromkeys(settings.genes, 0.0), 0, 0, "")
        assert isinstance(scheme, Population)
        self._scheme = scheme

    def founders(self, start: Mapping[str, float], populations: int) -> np.ndarray:
        genotype = [start[name] for name in self.settings.genes]
        return np.tile(genotype, (populations, self.settings.cells, 1)).astype(float)

    def live(self, inherited: np.ndarray, generation: int) -> Generation:
        genotypes = self._scheme.offspring(inherited, generation, self.random)
        fitness = self.terrain.draw(genotypes, self.random)
        ranked = ranking(fitness, self.random.random(fitness.shape))
        parents = self._scheme.parents_among(fitness, ranked, self.random)
        inside = np.asarray(self.terrain.holds(genotypes).all(axis=1))
        return Generation(genotypes, fitness, ranked[:, 0], parents, inside)

    def follow(
        self, start: Mapping[str, float], report: Callable[[float], None]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The fittest cells' genotypes and fitness, over (population, generation).

        They are NaN from where a cell of the population leaves the grid.
        """
        count, generations = self.settings.replicates, self.settings.generations
        genotypes = np.full((count, generations, len(self.settings.genes)), np.nan)
        fitness = np.full((count, generations), np.nan)
        inherited, alive = self.founders(start, count), np.arange(count)
        for generation in range(generations):
            report(generation / generations)
            now = self.live(inherited, generation)
            best = now.fitness[np.arange(len(alive)), now.fittest]
            alive, inherited = alive[now.inside], now.inherited[now.inside]
            genotypes[alive, generation] = now.best[now.inside]
            fitness[alive, generation] = best[now.inside]
            if not len(alive):
                break
        return genotypes, fitness

    def wait(
        self, start: float, edge: float, oscillates: Callable[[np.ndarray], np.ndarray]
    ) -> tuple[Arrivals, float]:
        """With one gene, the arrivals up to their median's limit, and the share that left the grid.

        One that leaves counts as never arriving. Travel is that of the settings' generations.
        """
        ((name, gene),) = self.settings.genes.items()
        first, goal = coordinates([start, edge], gene)
        inherited, waiting = self.founders({name: start}, POPULATIONS), np.arange(POPULATIONS)
        clock, travel = np.zeros(POPULATIONS, int), np.zeros(POPULATIONS)
        arrived, left = np.zeros((2, POPULATIONS), bool)
        work = _ROUNDS * POPULATIONS
        for rounds in range(_MOST_ROUNDS):
            now = self.live(inherited, rounds)
            best = now.best[:, 0]
            left[waiting], arrived[waiting] = ~now.inside, now.inside & oscillates(best)
            if rounds < self.settings.generations:
                travel[waiting] = (coordinates(best, gene) - first) * np.sign(goal - first)
            needed = np.sort(np.where(arrived, clock, np.inf))[int(_ENOUGH * POPULATIONS)]
            is_early = (clock[waiting] <= needed) | (rounds < self.settings.generations)
            goes_on = now.inside & ~arrived[waiting] & is_early
            waiting, inherited = waiting[goes_on], now.inherited[goes_on]
            work -= len(waiting)
            if not len(waiting) or work < 0:
                break
            clock[waiting] += 1
            if rounds >= self.settings.generations:
                inherited, skipped = self._leap(inherited)
                clock[waiting] += skipped
        clock[left] = clock.max()
        return Arrivals(clock, arrived, travel / gene.sigma, LEEWAY), float(left.mean())

    def _leap(self, inherited: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """On flat ground a population moves as a whole, by a mutation a generation. Skip those."""
        (gene,) = self.settings.genes.values()
        places = coordinates(inherited[..., 0], gene)
        room = self.terrain.room(places.mean(axis=1)) - np.ptp(places, axis=1) - _SAFE * gene.sigma
        step = gene.sigma * np.sqrt(gene.probability)
        skipped = ((room.clip(0) / (_SAFE * step)) ** 2).astype(int)
        shift = self.random.standard_normal(len(room)).clip(-_SAFE, _SAFE) * step * np.sqrt(skipped)
        return values_at(places + shift[:, None], gene)[..., None], skipped
