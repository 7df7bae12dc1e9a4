"""Selection on several objectives at once, by the fronts and the crowding of Deb et al. (2002).

Half of each generation are unmutated survivors of the last, and the others are their mutants. The
survivors are simulated again like any cell, so a lucky score does not last.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from hpcevo.errors import InputError
from hpcevo.evolution.optimiser import Optimiser
from hpcevo.evolution.population import mutate
from hpcevo.evolution.settings import Evolution
from hpcevo.fitness.base import Arrays

if TYPE_CHECKING:
    import xarray as xr

_MOST_CELLS = 4000  # since all pairs are compared


class Pareto(Optimiser):
    @classmethod
    def check(cls, settings: Evolution) -> None:
        if len(settings.objectives) < 2:
            raise InputError(
                "evolution.selection=pareto needs two or more of the fitness's stored variables, "
                "as in 'evolution.objectives={regularity:max,protein:min}'."
            )
        if not 4 <= settings.cells <= _MOST_CELLS:
            raise InputError(f"Under pareto, evolution.cells must be from 4 to {_MOST_CELLS:,}.")

    def ask(self) -> np.ndarray:
        genotypes = mutate(self.inherited, self.settings.genes, self.random("mutation"))
        if self.generation:
            kept = self.settings.cells // 2
            genotypes[:kept] = self.inherited[:kept]
        return genotypes

    def learn(
        self, genotypes: np.ndarray, scores: Arrays, ranked: np.ndarray, random: np.random.Generator
    ) -> np.ndarray:
        cells, shuffled = self.settings.cells, random.permutation(self.settings.cells)
        gains = gains_of(scores, self.settings.objectives)[shuffled]
        survivors = shuffled[_survivors(gains, cells // 2)]
        return np.r_[survivors, np.resize(survivors, cells - len(survivors))]


def gains_of(scores: Mapping[Any, Any], objectives: Mapping[str, str]) -> np.ndarray:
    """Over (cell, objective), with more being better. Conditions are averaged."""
    columns = []
    for name, direction in objectives.items():
        values = np.asarray(scores[name], float)
        values = values.reshape(len(values), -1).mean(axis=1)
        columns.append(values if direction == "max" else -values)
    gains = np.column_stack(columns)
    has_failed = np.isnan(gains).any(axis=1) | np.isnan(np.asarray(scores["fitness"]))
    return np.where(has_failed[:, None], -np.inf, gains)


def on_front(gains: np.ndarray) -> np.ndarray:
    """The cells that no other beats in one objective without losing in another."""
    no_worse = (gains[:, None] >= gains).all(axis=2)
    return (no_worse & ~no_worse.T).sum(axis=0) == 0


def front_of(generation: "xr.Dataset", objectives: Mapping[str, str]) -> "xr.Dataset":
    """Of one stored generation: the objectives and genotypes on its front, in order."""
    gains = gains_of(generation, objectives)
    cells = np.flatnonzero(on_front(gains) & np.isfinite(gains).all(axis=1))
    front = generation[[*objectives, "genotype"]].isel(cell=cells[gains[cells, 0].argsort()])
    return front.mean("condition") if "condition" in front.dims else front


def _survivors(gains: np.ndarray, count: int) -> np.ndarray:
    """Whole fronts, the best first. The last is thinned where it is most crowded."""
    chosen, rest = np.empty(0, int), np.arange(len(gains))
    while len(chosen) < count:
        is_first = on_front(gains[rest])
        front, rest = rest[is_first], rest[~is_first]
        while len(chosen) + len(front) > count:
            front = np.delete(front, _room(gains[front]).argmin())
        chosen = np.r_[chosen, front]
    return chosen


def _room(gains: np.ndarray) -> np.ndarray:
    """The gap between each cell's neighbours, summed over the objectives. The ends have most."""
    room = np.zeros(len(gains))
    for column in np.nan_to_num(gains, neginf=0).T:
        if width := np.ptp(column):
            order = column.argsort(kind="stable")
            room[order[1:-1]] += (column[order[2:]] - column[order[:-2]]) / width
            room[order[[0, -1]]] = np.inf
    return room
