"""A regular, lasting oscillation at the target period, of any amplitude."""

import math

import numpy as np

from hpcevo.fitness.assay import Assay
from hpcevo.fitness.base import Arrays, Fitness, Paths
from hpcevo.fitness.target import Target
from hpcevo.rhythms.scored import scored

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
        seen = [scored(path[assay.discarded :], paths.revision) for path in paths.assayed]
        length, period = np.array([(s.length, s.period) for s in seen]).T * assay.dt
        regularity = np.array([math.exp(-((s.cv / _IRREGULAR) ** 2)) * s.persistence for s in seen])
        # A cusp, unlike a bell, still selects for the last tenth of a percent.
        closeness = 1 / (1 + np.abs(np.log(length * target)) / _HALVING)
        fitness = np.nan_to_num(regularity * closeness)
        return {"fitness": fitness, "period": period, "regularity": regularity}

    def check(self, assay: Assay) -> None:
        Target.of(assay).require_cycles(assay, self.name)

    def advice_if_flat(self, assay: Assay, all_zero: bool) -> str:
        return f"No cell has three cycles of {assay.species} to score." if all_zero else ""
