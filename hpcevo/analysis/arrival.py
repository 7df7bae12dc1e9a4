"""When populations first oscillate, and what that says of their median."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import xarray as xr

from hpcevo.analysis.oscillation import oscillates
from hpcevo.analysis.terrain import coordinates, values_at
from hpcevo.circuits import Model
from hpcevo.errors import warn
from hpcevo.evolution.genes import Gene
from hpcevo.evolution.results import fittest_genotypes
from hpcevo.rhythms.free_run import warn_if_driven

_BLOCK = 16  # generations tested at once; later ones are not needed once a population arrives
_LATTICES = (4, 1, 1 / 4, 1 / 16)  # their spacings, in mutations
_TAIL = 0.025  # of a 95% interval, on each side
_FEWEST = 4  # populations, for an interval


@dataclass(frozen=True)
class Arrivals:
    """For each population, the generation of its arrival, or else the last that it lived."""

    generation: np.ndarray
    arrived: np.ndarray
    travel: np.ndarray | None = None  # in mutations towards the edge, if there is one
    leeway: float = 1.0  # a factor by which all may be off, if they were resampled

    def __len__(self) -> int:
        return len(self.arrived)

    def __getitem__(self, index: np.ndarray) -> "Arrivals":
        travel = None if self.travel is None else self.travel[index]
        return Arrivals(self.generation[index], self.arrived[index], travel, self.leeway)

    def median(self) -> tuple[float, float]:
        """The least and the most that it can be. They are equal, unless too few have arrived."""
        earliest, latest = self._sorted()
        middle = (len(self) - 1) // 2
        return float(earliest[middle]), float(latest[middle])

    def interval(self) -> tuple[float, float]:
        """95% limits of the median of all such populations."""
        if len(self) < _FEWEST:
            return 0.0, math.inf
        earliest, latest = (np.maximum(times, 1) for times in self._sorted())
        # Half a generation, since equal arrivals do not show that the median is just there.
        low, high = _lower_limit(np.log(earliest - 0.5)), -_lower_limit(-np.log(latest[::-1] + 0.5))
        return math.exp(low) / self.leeway, math.exp(high) * self.leeway

    def _sorted(self) -> tuple[np.ndarray, np.ndarray]:
        """The arrivals, if those still waiting came at once, and if they never came."""
        return np.sort(self.generation), np.sort(np.where(self.arrived, self.generation, np.inf))


def _lower_limit(values: np.ndarray) -> float:
    """Of the median behind these sorted values."""
    from scipy.special import bdtr, stdtrit  # slow to import, and few runs need it

    count = len(values)
    chances = bdtr(np.arange(count), count, 0.5)  # that the median lies below each value
    safe = int((chances <= _TAIL).sum()) - 1
    if math.isinf(values[max(safe, 0)]):
        return -math.inf
    if safe < 0:  # not even the least value is low enough, so Student's limit may go below it
        error = stdtrit(count - 1, 1 - _TAIL) * values.std(ddof=1) / math.sqrt(count)
        return float(min(values[0], values.mean() - error))
    # Towards the next value, by the rule of Hettmansperger and Sheather (1986).
    share = (_TAIL - chances[safe]) / (chances[safe + 1] - chances[safe])
    weights = (safe + 1) * (1 - share), (count - safe - 1) * share
    return float(np.average(values[safe : safe + 2], weights=weights))


def first_oscillation(
    evolution: xr.Dataset, circuit: Model, values: Sequence[Mapping[str, float]], t_end: float
) -> Arrivals:
    """When each population's fittest cell first oscillates without noise.

    `values` holds, for each population, what its cells need beside their genes.
    """
    warn_if_driven(circuit)
    genes = [str(name) for name in evolution["parameter"].values]
    done = evolution["generations_done"].values
    generation, arrived = done - 1, np.zeros(len(done), bool)
    for population, history in enumerate(fittest_genotypes(evolution).values):
        fittest = history[: done[population]]
        for first in range(0, len(fittest), _BLOCK):
            block = dict(zip(genes, fittest[first : first + _BLOCK].T, strict=True))
            verdicts = oscillates(circuit, {**values[population], **block}, t_end)
            if np.isnan(verdicts).any():
                warn("The ODE fails for some fittest cells, which count as not oscillating.")
            if (lasting := verdicts == 1).any():
                generation[population], arrived[population] = first + lasting.argmax(), True
                break
    return Arrivals(generation, arrived)


def oscillating_among(
    genotypes: np.ndarray,
    genes: Mapping[str, Gene],
    circuit: Model,
    values: Mapping[str, float],
    t_end: float,
) -> np.ndarray:
    """Which of very many genotypes oscillate, with their genes along the last axis.

    The test is made on a lattice. Where the points around a genotype disagree, a finer one decides.
    """
    warn_if_driven(circuit)
    flat = genotypes.reshape(-1, len(genes))
    lasts, unsure = np.zeros(len(flat), bool), np.flatnonzero(np.isfinite(flat[:, 0]))
    for spacing in _LATTICES[: 4 if len(genes) == 1 else 3]:
        if not len(unsure):
            break
        sides = [_around(flat[unsure, i], g, spacing) for i, g in enumerate(genes.values())]
        corners = np.array(list(product(*sides))).transpose(0, 2, 1)
        points, which = np.unique(corners.reshape(-1, len(genes)), axis=0, return_inverse=True)
        tested = oscillates(circuit, {**values, **dict(zip(genes, points.T, strict=True))}, t_end)
        share = (tested == 1)[which].reshape(len(corners), -1).mean(axis=0)
        lasts[unsure] = share > 0.5
        unsure = unsure[(share > 0) & (share < 1)]
    return lasts.reshape(genotypes.shape[:-1])


def _around(values: np.ndarray, gene: Gene, spacing: float) -> list[np.ndarray]:
    """The lattice's points below and above each value."""
    if not (step := spacing * gene.sigma):
        return [values]
    below = np.floor(coordinates(values, gene) / step)
    return [np.clip(values_at((below + up) * step, gene), gene.min, gene.max) for up in (0, 1)]
