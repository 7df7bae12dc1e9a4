"""Tournament selection: each new cell's parent is the fittest of a few different, random cells."""

import numpy as np

from hpcevo.errors import InputError
from hpcevo.evolution.population import able_to_breed
from hpcevo.evolution.settings import Evolution


def select(
    fitness: np.ndarray, ranking: np.ndarray, settings: Evolution, random: np.random.Generator
) -> np.ndarray:
    """Draws from each cell's chance to win, so that a large tournament costs no more."""
    candidates = able_to_breed(fitness, ranking)
    chances = _chances_by_rank(len(candidates), min(settings.tournament_size, len(candidates)))
    # Each tournament settles its own ties. One order for all would favour some equally fit cells.
    _, level = np.unique(fitness[candidates], return_inverse=True)
    chances = (np.bincount(level, chances) / np.bincount(level))[level]
    return random.choice(candidates, settings.cells, p=chances / chances.sum())


def check(settings: Evolution) -> None:
    if settings.tournament_size > settings.cells:
        raise InputError(
            f"evolution.tournament_size={settings.tournament_size} is more than the population's "
            f"{settings.cells} cells. Lower it, or raise evolution.cells."
        )


def _chances_by_rank(cells: int, size: int) -> np.ndarray:
    """A cell wins if it takes part and no fitter one does."""
    takes_part = np.minimum(size / np.arange(cells, 0, -1), 1)  # given that no fitter one does
    return takes_part * np.r_[1, np.cumprod(1 - takes_part[:-1])]
