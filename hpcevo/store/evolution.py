"""An evolution's group: buffered generations, saved so that a kill at any moment loses none."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import xarray as xr

from hpcevo.store.group import FlushClock, StepGroup

_MOST_BUFFERED = 2**24  # bytes; writing them takes about four times as many


class GenerationWriter:
    def __init__(self, group: StepGroup, stored: xr.Dataset) -> None:
        self._group = group
        self._done = stored["generations_done"].to_numpy().copy()
        self._buffer: dict[int, list[Mapping[str, np.ndarray]]] = defaultdict(list)
        self._bytes = 0
        self._clock = FlushClock()

    def append(self, population: int, generation: Mapping[str, np.ndarray]) -> None:
        self._buffer[population].append(generation)
        self._bytes += sum(values.nbytes for values in generation.values())

    def tick(self) -> None:
        self._clock.tick(self.flush, force=self._bytes > _MOST_BUFFERED)

    def flush(self) -> None:
        """Data first and `generations_done` last. If this is cut short it can be called again."""
        if not self._buffer:
            return
        done, writes = self._done.copy(), []
        for population, generations in self._buffer.items():
            done[population] += len(generations)
            region = population, slice(self._done[population], done[population])
            for name in generations[0]:
                writes.append((name, region, np.stack([g[name] for g in generations])))
        self._group.write_all(writes)
        self._group.write("generations_done", ..., done)
        self._done, self._buffer, self._bytes = done, defaultdict(list), 0
