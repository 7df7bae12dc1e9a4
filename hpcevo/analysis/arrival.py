"""When populations first oscillate, and whether noise gets them there sooner."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from hpcevo.analysis.oscillation import oscillates
from hpcevo.circuits import Model
from hpcevo.errors import warn
from hpcevo.evolution.results import fittest_genotypes
from hpcevo.rhythms.free_run import warn_if_driven

_BLOCK = 16  # generations tested at once; later ones are not needed once a population arrives
_RESAMPLES = 10_000


@dataclass(frozen=True)
class Arrivals:
    """For each population, the generation of its arrival, or else the last that it lived."""

    generation: np.ndarray
    arrived: np.ndarray

    def __getitem__(self, index: np.ndarray) -> "Arrivals":
        return Arrivals(self.generation[index], self.arrived[index])

    def median(self) -> tuple[float, float]:
        """Bounds on the Kaplan-Meier median: equal, unless fewer than half arrive."""
        low, high = self._medians(np.ones((1, len(self.arrived))))
        return float(low[0]), float(high[0])

    def resampled_medians(self, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        count = len(self.arrived)
        return self._medians(random.multinomial(count, np.full(count, 1 / count), _RESAMPLES))

    def _medians(self, copies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each row of `copies`, which says how often each population counts."""
        order = np.lexsort([~self.arrived, self.generation])
        generation, copies = self.generation[order], copies[:, order]
        waiting = np.maximum(np.cumsum(copies[:, ::-1], axis=1)[:, ::-1], 1)
        halved = np.cumprod(1 - copies * self.arrived[order] / waiting, axis=1) < 0.5 + 1e-9
        median = np.where(halved.any(axis=1), generation[halved.argmax(axis=1)], np.inf)
        return np.minimum(median, (generation * (copies > 0)).max(axis=1)), median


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


@dataclass(frozen=True)
class SpeedUp:
    """The ODE populations' median over the noisy ones'. A censored median gives only a bound."""

    bounds: tuple[float, float]
    interval: tuple[float, float]  # 95%, by the bootstrap; NaN for a lone population
    p_value: float  # of the two-sided log-rank test; NaN if it has nothing to compare


@dataclass(frozen=True)
class Race:
    """Populations that differ only in noise."""

    noisy: Arrivals
    ode: Arrivals
    speed_up: SpeedUp


def speed_up(noisy: Arrivals, ode: Arrivals) -> SpeedUp:
    from scipy.stats import CensoredData, logrank  # slow to import, and few runs need it

    def ratio(slow: np.ndarray | float, fast: np.ndarray | float) -> np.ndarray:
        return np.maximum(slow, 1) / np.maximum(fast, 1)  # generation 0 counts as 1

    (noisy_low, noisy_high), (ode_low, ode_high) = noisy.median(), ode.median()
    bounds = float(ratio(ode_low, noisy_high)), float(ratio(ode_high, noisy_low))
    interval = math.nan, math.nan
    if min(len(noisy.arrived), len(ode.arrived)) > 1:
        random = np.random.default_rng(0)
        fast, slow = noisy.resampled_medians(random), ode.resampled_medians(random)
        interval = (
            float(np.quantile(ratio(slow[0], fast[1]), 0.025, method="lower")),
            float(np.quantile(ratio(slow[1], fast[0]), 0.975, method="higher")),
        )
    samples = (CensoredData.right_censored(a.generation, ~a.arrived) for a in (noisy, ode))
    with np.errstate(all="ignore"):
        return SpeedUp(bounds, interval, float(logrank(*samples).pvalue))
