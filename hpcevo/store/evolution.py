"""An evolution's generations, saved so that a kill at any moment spoils none."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from hpcevo.store.group import StepGroup

Generations = Mapping[str, np.ndarray]  # of one population, each array over generation first


def save_generations(
    group: StepGroup, done: np.ndarray, results: list[tuple[int, Generations]]
) -> None:
    """Add each result to its population, and count it in `done`. That is written last."""
    by_population = defaultdict(list)
    for population, generations in results:
        by_population[population].append(generations)
    writes = []
    for population, parts in by_population.items():
        first = int(done[population])
        done[population] += sum(len(part["genotype"]) for part in parts)
        writes += [(name, population, first, [p[name] for p in parts]) for name in parts[0]]
    group.append_all(writes)
    group.write("generations_done", ..., done)
