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

    def select(self, fitness: np.ndarray, random: np.random.Generator) -> np.ndarray:
        return random.integers(_survivors(self.settings), size=fitness.shape)


class Proportional(Population):
    """Wright-Fisher: a cell's chance to be a parent is in proportion to its weight."""

    def select(self, fitness: np.ndarray, random: np.random.Generator) -> np.ndarray:
        able, strength = _able_to_breed(fitness), self.settings.strength
        scores = np.nan_to_num(fitness)
        weights = able * (scores if strength is None else 1 + strength * scores)
        if weights.min() < 0:
            least = "0" if strength is None else f"-1/evolution.strength = {-1 / strength:.3g}"
            raise InputError(
                f"A cell has a fitness of {scores.min():.3g}, but evolution.selection=proportional"
                f" needs {least} or more, since fitness is the chance to breed. Use a fitness that "
                "is never negative, or evolution.selection=tournament, which only ranks the cells."
            )
        # If all are 0, the population drifts. Dividing by the largest keeps the sum finite.
        weights = np.where(weights.any(axis=1, keepdims=True), weights, able)
        return _drawn(weights / weights.max(axis=1, keepdims=True), random)


class Tournament(Population):
    """Each new cell's parent is the fittest of a few different, random cells."""

    @classmethod
    def check(cls, settings: Evolution) -> None:
        if settings.tournament_size > settings.cells:
            raise InputError(
                f"evolution.tournament_size={settings.tournament_size} is more than the "
                f"population's {settings.cells} cells. Lower it, or raise evolution.cells."
            )

    def select(self, fitness: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Draws from each cell's chance to win, so that a large tournament costs no more."""
        able = _able_to_breed(fitness)
        # A cell wins if it takes part and no fitter one does.
        remaining = np.maximum(able.sum(axis=1, keepdims=True) - np.arange(fitness.shape[1]), 1)
        takes_part = np.minimum(self.settings.tournament_size / remaining, 1)  # if no fitter does
        chances = takes_part.copy()
        chances[:, 1:] *= np.cumprod(1 - takes_part[:, :-1], axis=1)
        # Each tournament settles its own ties. One order for all would favour some equal cells.
        scores = np.nan_to_num(fitness, nan=-np.inf)
        differs = np.ones(fitness.shape, bool)
        differs[:, 1:] = scores[:, 1:] != scores[:, :-1]
        tie = differs.cumsum() - 1
        shared = np.bincount(tie, chances.ravel()) / np.bincount(tie)
        return _drawn(shared[tie].reshape(fitness.shape), random)


def _able_to_breed(fitness: np.ndarray) -> np.ndarray:
    """Not the cells that failed, unless all of a population's did."""
    failed = np.isnan(fitness)
    return ~failed | failed.all(axis=1, keepdims=True)


def _survivors(settings: Evolution) -> int:
    return math.floor(settings.cells * settings.selected_fraction + 1e-9)


def _drawn(weights: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """As many places as a row has, for each row. One search serves all rows, laid end to end."""
    rows, cells = weights.shape
    row = np.arange(rows)[:, None]
    totals = (weights / weights.sum(axis=1, keepdims=True)).cumsum(axis=1)
    totals = 2 * row + totals / totals[:, -1:]
    drawn = np.searchsorted(totals.ravel(), 2 * row + random.random(weights.shape), side="right")
    return np.minimum(drawn - cells * row, cells - 1)
