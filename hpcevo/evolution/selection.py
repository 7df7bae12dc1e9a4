"""The ways in which a population selects its parents."""

import math

import numpy as np

from hpcevo.errors import InputError
from hpcevo.evolution.population import Population
from hpcevo.evolution.settings import Evolution


class Truncation(Population):
    """The paper's: the fittest fraction survives, and each new cell picks one survivor."""

    @classmethod
    def check(cls, settings: Evolution) -> None:
        if not _survivors(settings):
            raise InputError(
                f"evolution.selected_fraction={settings.selected_fraction:g} of {settings.cells} "
                "cells selects no cell. Raise it, or evolution.cells."
            )

    def select(
        self, fitness: np.ndarray, ranked: np.ndarray, random: np.random.Generator
    ) -> np.ndarray:
        survivors = ranked[: _survivors(self.settings)]
        return survivors[random.integers(len(survivors), size=self.settings.cells)]


class Proportional(Population):
    """Wright-Fisher: a cell's chance to be a parent is in proportion to its fitness."""

    def select(
        self, fitness: np.ndarray, ranked: np.ndarray, random: np.random.Generator
    ) -> np.ndarray:
        candidates = _able_to_breed(fitness, ranked)
        weights = np.nan_to_num(fitness[candidates])
        if weights.min() < 0:
            raise InputError(
                f"A cell has a fitness of {weights.min():.3g}, but evolution.selection=proportional"
                " needs 0 or more, since fitness is the chance to breed. Use a fitness that is "
                "never negative, or evolution.selection=tournament, which only ranks the cells."
            )
        # Dividing by the largest keeps the sum finite. If all are 0, the population drifts.
        weights = weights / weights.max() if weights.any() else np.ones(len(weights))
        return random.choice(candidates, self.settings.cells, p=weights / weights.sum())


class Tournament(Population):
    """Each new cell's parent is the fittest of a few different, random cells."""

    @classmethod
    def check(cls, settings: Evolution) -> None:
        if settings.tournament_size > settings.cells:
            raise InputError(
                f"evolution.tournament_size={settings.tournament_size} is more than the "
                f"population's {settings.cells} cells. Lower it, or raise evolution.cells."
            )

    def select(
        self, fitness: np.ndarray, ranked: np.ndarray, random: np.random.Generator
    ) -> np.ndarray:
        """Draws from each cell's chance to win, so that a large tournament costs no more."""
        candidates = _able_to_breed(fitness, ranked)
        size = min(self.settings.tournament_size, len(candidates))
        chances = _chances_by_rank(len(candidates), size)
        # Each tournament settles its own ties. One order for all would favour some equal cells.
        _, level = np.unique(fitness[candidates], return_inverse=True)
        chances = (np.bincount(level, chances) / np.bincount(level))[level]
        return random.choice(candidates, self.settings.cells, p=chances / chances.sum())


def _able_to_breed(fitness: np.ndarray, ranked: np.ndarray) -> np.ndarray:
    """The ranked cells without those that failed, unless all did."""
    scored = ranked[~np.isnan(fitness[ranked])]
    return scored if len(scored) else ranked


def _survivors(settings: Evolution) -> int:
    return math.floor(settings.cells * settings.selected_fraction + 1e-9)


def _chances_by_rank(cells: int, size: int) -> np.ndarray:
    """A cell wins if it takes part and no fitter one does."""
    takes_part = np.minimum(size / np.arange(cells, 0, -1), 1)  # given that no fitter one does
    return takes_part * np.r_[1, np.cumprod(1 - takes_part[:-1])]
