"""A regular, lasting oscillation at the target period, of any amplitude."""

import math

import numpy as np

from hpcevo.fitness.assay import Assay
from hpcevo.fitness.base import Arrays, Fitness, Paths
from hpcevo.fitness.target import Target
from hpcevo.rhythms.beats import beats, persistence

_HALVING = 0.1  # the miss, in the logarithm of the period, that halves the fitness
_IRREGULAR = 0.3  # a spread of the cycles' lengths, over their mean, that leaves 1/e of it


class Period(Fitness):
    options = Target
    needs = ("species", "t_end", "dt", "target_frequency")
    arrays = shown = ("period", "regularity")
    rewards_oscillation = True
    wants_elite = True
    periods = 40

    def score(self, paths: Paths) -> Arrays:
        assay, target = paths.assay, Target.of(paths.assay).target_frequency
        period, regularity = np.array([_rhythm(p[assay.discarded :]) for p in paths.assayed]).T
        period = period * assay.dt
        # A cusp, unlike a bell, still selects for the last tenth of a percent.
        closeness = 1 / (1 + np.abs(np.log(period * target)) / _HALVING)
        fitness = np.nan_to_num(regularity * closeness)
        return {"fitness": fitness, "period": period, "regularity": regularity}

    def check(self, assay: Assay) -> None:
        Target.of(assay).require_cycles(assay, self.name)

    def advice_if_flat(self, assay: Assay, all_zero: bool) -> str:
        return f"No cell has three cycles of {assay.species} to score." if all_zero else ""


def _rhythm(path: np.ndarray) -> tuple[float, float]:
    """The period in samples, and from 0 to 1 how even and lasting the cycles are."""
    if not len(rises := beats(path)):
        return math.nan, 0.0
    lengths = np.diff(rises)
    evenness = math.exp(-((lengths.std() / lengths.mean() / _IRREGULAR) ** 2))
    return lengths.mean(), evenness * persistence(path, rises)
