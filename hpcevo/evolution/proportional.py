"""Wright-Fisher selection: a cell's chance to be a parent is in proportion to its fitness."""

import numpy as np

from hpcevo.errors import InputError
from hpcevo.evolution.population import able_to_breed
from hpcevo.evolution.settings import Evolution


def select(
    fitness: np.ndarray, ranking: np.ndarray, settings: Evolution, random: np.random.Generator
) -> np.ndarray:
    candidates = able_to_breed(fitness, ranking)
    weights = np.nan_to_num(fitness[candidates])
    if weights.min() < 0:
        raise InputError(
            f"A cell has a fitness of {weights.min():.3g}, but evolution.selection=proportional "
            "needs 0 or more, since fitness is the chance to breed. Use a fitness that is never "
            "negative, or evolution.selection=tournament, which only ranks the cells."
        )
    # Dividing by the largest keeps the sum finite. If all are 0, the population drifts.
    weights = weights / weights.max() if weights.any() else np.ones(len(weights))
    return random.choice(candidates, settings.cells, p=weights / weights.sum())
