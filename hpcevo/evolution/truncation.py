"""The paper's selection: the fittest fraction survives, and each new cell picks one survivor."""

import math

import numpy as np

from hpcevo.errors import InputError
from hpcevo.evolution.settings import Evolution


def select(
    fitness: np.ndarray, ranking: np.ndarray, settings: Evolution, random: np.random.Generator
) -> np.ndarray:
    survivors = ranking[: _survivors(settings)]
    return survivors[random.integers(len(survivors), size=settings.cells)]


def check(settings: Evolution) -> None:
    if not _survivors(settings):
        raise InputError(
            f"evolution.selected_fraction={settings.selected_fraction:g} of {settings.cells} cells "
            "selects no cell. Raise it, or evolution.cells."
        )


def _survivors(settings: Evolution) -> int:
    return math.floor(settings.cells * settings.selected_fraction + 1e-9)
