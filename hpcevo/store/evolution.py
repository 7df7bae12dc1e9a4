"""An evolution's group: buffered generations, saved so that a kill at any moment spoils none."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import xarray as xr

from hpcevo.store.background import BackgroundWriter
from hpcevo.store.group import StepGroup

Generations = Mapping[str, np.ndarray]  # of one population, each array over generation first


class GenerationWriter(BackgroundWriter[tuple[int, Generations]]):
    def __init__(self, group: StepGroup, stored: xr.Dataset) -> None:
        super().__init__(self._write)
        self._group = group
        self._done = stored["generations_done"].to_numpy().copy()

    def append(self, population: int, generations: Generations) -> None:
        self.add((population, generations), sum(array.nbytes for array in generations.values()))

    def _write(self, results: list[tuple[int, Generations]]) -> None:
        """Data first and `generations_done` last."""
        by_population = defaultdict(list)
        for population, generations in results:
            by_population[population].append(generations)
        done, writes = self._done.copy(), []
        for population, parts in by_population.items():
            first = int(done[population])
            done[population] += sum(len(part["fittest"]) for part in parts)
            writes += [(name, population, first, [p[name] for p in parts]) for name in parts[0]]
        self._group.append_all(writes)
        self._group.write("generations_done", ..., done)
        self._done = done
