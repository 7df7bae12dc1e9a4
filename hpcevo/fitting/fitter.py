"""The optimiser that fits: several searches, and then a region about each answer that they find.

It has no `state`, since it remembers most of what it is told. To resume, tell it all again.
"""

from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from scipy.special import chdtrc
from threadpoolctl import threadpool_limits

from hpcevo.errors import HpcevoError
from hpcevo.evolution.genes import Gene
from hpcevo.evolution.optimiser import Optimiser
from hpcevo.evolution.settings import Evolution
from hpcevo.fitness.base import Arrays
from hpcevo.fitting.observer import Observer
from hpcevo.fitting.region import Region
from hpcevo.fitting.search import Search
from hpcevo.fitting.settings import Fit
from hpcevo.fitting.unknowns import Unknowns
from hpcevo.settings.step import Step
from hpcevo.solvers.base import BUDGET

_SEARCHING = 16  # generations, each of which is a round
_ROUNDS = (*[1] * _SEARCHING, 2, 2, 2, 2, 3, 3, 4, 4, 6, 6)  # in generations
_ENDS = list(accumulate(_ROUNDS))
GENERATIONS, DRAWS = _ENDS[-1], 2000
_SEARCHES, _REPEATS = 4, 4
_FIRST_BUDGET = 2e5  # steps of a cell. It then follows what the cells near the data take
_FALSE_ALARM, _POOR = 1e-4, 3e-3  # chances, below which a circuit does not fit, or fits poorly


@dataclass(frozen=True)
class Answer:
    draws: np.ndarray  # over (draw, unknown), in the unit cube
    value: np.ndarray  # the medians, or the best draw if those do not fit together
    misfit: float
    chance: float  # of so large a misfit under the right circuit, were all errors normal
    failed: float  # the share of the points about it at which a cell failed
    roughness: float  # the regression's variance over the data's
    outside: float  # the share of the draws that lie beyond most simulated points

    @property
    def fits(self) -> bool:
        return self.misfit <= 2 or self.chance >= _FALSE_ALARM

    def cautions(self, fit: Fit) -> list[str]:
        said = []
        if not self.fits:
            said.append(
                "The circuit does not fit: no values that were found explain the data, so there "
                "is no posterior. Check the bounds, fit.time_unit, fit.scale and fit.noise, and "
                "then the circuit itself."
            )
        elif self.chance < _POOR:
            said.append(
                "The circuit fits poorly: chance hardly explains its misfit. The intervals are "
                "widened for that, but see in the figure what it misses."
            )
        if self.failed > 0.05:
            said.append(
                f"Near the answer, {self.failed:.0%} of the values were left out, as cells failed "
                f"or took too many steps (fit.events={fit.events:g}). The truth may be among them."
            )
        if self.fits and self.outside > 0.07:
            said.append(
                "The posterior was still moving, so its intervals may be too narrow. Raise "
                f"fit.simulations from {fit.simulations}, or narrow the bounds."
            )
        elif self.fits and self.roughness > 10:
            said.append(
                "The intervals are wider than the data need, and a misfit could be hidden. Narrow "
                f"the bounds, fit fewer unknowns, or raise fit.simulations from {fit.simulations}."
            )
        return said


class Fitter(Optimiser):
    """A genotype has the unknowns' values, and last the cell's budget of steps."""

    def __init__(self, step: Step, unknowns: Unknowns, observer: Observer) -> None:
        fit: Fit = step.options
        self._unknowns, self._data, self._most = unknowns, observer.features, fit.events
        self._features_in = observer.features_in
        self._spare = 20 * observer.sampling.t_end / observer.sampling.dt  # steps, for the samples
        self._repeats = _REPEATS if observer.noisy else 1
        sets = 2 * _SEARCHES * max(round(fit.simulations / GENERATIONS / self._repeats / 8), 1)
        genes = dict.fromkeys([*unknowns.names, BUDGET], Gene())
        settings = Evolution(genes, ({},), GENERATIONS, sets * self._repeats, 1.0, 1)
        super().__init__(settings, dict.fromkeys(genes, 0.0), 0, step.seed, step.stream)
        self._sets, self._budget = sets, min(_FIRST_BUDGET + self._spare, fit.events)
        self._searches = [
            Search(self._data, len(unknowns.names))
            for _ in range(_SEARCHES if sets >= 200 else _SEARCHES // 2)
        ]
        self._regions: list[Region] = []
        self._told: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []  # of this round
        self._plan_search(self.random("mutation"))

    def ask(self) -> np.ndarray:
        points = self._planned[len(self._told) * self._sets :][: self._sets]
        values = np.repeat(self._unknowns.values_at(points), self._repeats, axis=0)
        return np.column_stack([values, np.full(len(values), self._budget)])

    def learn(
        self, genotypes: np.ndarray, scores: Arrays, ranked: np.ndarray, random: np.random.Generator
    ) -> np.ndarray:
        points = self._unknowns.points_at(genotypes[:: self._repeats, :-1])
        features = scores["features"] if "features" in scores else self._features_in(scores)
        features = features.reshape(self._sets, self._repeats, -1)
        self._told.append((points, features, scores["steps"].reshape(self._sets, -1).max(axis=1)))
        if self.generation + 1 in _ENDS:
            points, features, steps = map(np.concatenate, zip(*self._told, strict=True))
            self._told = []
            with threadpool_limits(1):  # the bits of a sum would depend on the number of threads
                (self._refine if self._regions else self._search)(points, features, steps, random)
        return self.parents

    def _plan_search(self, random: np.random.Generator) -> None:
        """Later on each point is asked for twice, since noise then hides the differences."""
        self._twice = 2 if self._repeats > 1 and self.generation >= _SEARCHING // 2 else 1
        count = self._sets // len(self._searches) // self._twice
        points = np.concatenate([search.propose(count, random) for search in self._searches])
        self._planned = np.repeat(points, self._twice, axis=0)

    def _search(
        self,
        points: np.ndarray,
        features: np.ndarray,
        steps: np.ndarray,
        random: np.random.Generator,
    ) -> None:
        means = features.reshape(-1, self._twice * self._repeats, features.shape[2]).mean(axis=1)
        parts = (np.split(whole, len(self._searches)) for whole in (points[:: self._twice], means))
        taken = np.split(steps[:: self._twice], len(self._searches))
        best = [s.learn(p, m, random) for s, p, m in zip(self._searches, *parts, strict=True)]
        needed = np.concatenate([own[rows] for own, rows in zip(taken, best, strict=True)])
        is_short = np.isinf(means).any(axis=1).mean() > 0.8 or not len(needed)
        self._allow(4 * self._budget if is_short else 4 * np.quantile(needed, 0.9))
        if self.generation + 1 < _SEARCHING:
            self._plan_search(random)
            return
        closest, count = min(s.distance for s in self._searches), _ROUNDS[_SEARCHING] * self._sets
        for search in sorted(self._searches, key=lambda search: search.distance):
            region = Region(self._data, search.propose(count, random, width=1.0))
            if alike := [r for r in self._regions if _overlap(r.design, region.design)]:
                alike[0].absorb(region)
            elif not self._regions or search.distance <= 2 * closest:
                self._regions.append(region)
        self._plan_regions(count, random)

    def _plan_regions(self, count: int, random: np.random.Generator) -> None:
        self._owners = np.arange(count) % len(self._regions)
        self._planned = np.empty((count, len(self._unknowns.names)))
        for number, region in enumerate(self._regions):
            own = self._owners == number
            self._planned[own] = np.resize(
                random.permutation(region.design), self._planned[own].shape
            )

    def _refine(
        self,
        points: np.ndarray,
        features: np.ndarray,
        steps: np.ndarray,
        random: np.random.Generator,
    ) -> None:
        owned = ((region, self._owners == number) for number, region in enumerate(self._regions))
        regions = [region for region, own in owned if region.learn(points[own], features[own])]
        if not regions:
            raise HpcevoError(
                "Nearly all cells fail within these bounds, or need more than fit.events="
                f"{self._most:g} steps. Try some values with task=simulate, and then narrow "
                "the bounds or raise fit.events."
            )
        self._allow(8 * np.quantile(steps, 0.98))
        done = _ENDS.index(self.generation + 1) + 1
        # A region that is still closing in may yet catch up, so the margin narrows by degrees.
        margin = 20 * 1.6 ** (len(_ROUNDS) - done)
        regions.sort(key=lambda region: region.surrogate.deviance)
        self._regions = [r for r in regions if _behind(r, regions[0]) < margin]
        if done == len(_ROUNDS):
            return
        count, regions, self._regions = _ROUNDS[done] * self._sets, self._regions, []
        for region in regions:
            region.move(max(count // len(regions), 200), random)
            if alike := [r for r in self._regions if _are_one(r, region)]:
                alike[0].absorb(region)
            else:
                self._regions.append(region)
        self._plan_regions(count, random)

    def _allow(self, steps: float) -> None:
        least = _FIRST_BUDGET / (1 + self.generation) + self._spare
        self._budget = float(min(max(steps, least), self._most))

    @threadpool_limits.wrap(1)
    def answer(self) -> Answer:
        """After the last generation."""
        random, best = self.random("selection"), self._regions[0]
        # The deviances have noise of their own, so they count for less than they say.
        weights = np.exp([-_behind(region, best) / 6 for region in self._regions])
        samples = [region.posterior(DRAWS, random) for region in self._regions]
        owners = random.choice(len(samples), DRAWS, p=weights / weights.sum())
        draws, chi2 = np.array(samples)[owners, np.arange(DRAWS)], best.surrogate.chi2(samples[0])
        median = np.median(draws, axis=0, keepdims=True)
        is_good = best.surrogate.chi2(median) <= np.quantile(chi2, 0.9)
        is_good &= best.surrogate.leverage(median) <= 1
        least, freedom = min(chi2.min(), best.surrogate.least), best.surrogate.freedom
        return Answer(
            draws,
            median[0] if is_good[0] else samples[0][chi2.argmin()],
            least / freedom,
            float(chdtrc(freedom, least)),
            best.failed,
            best.surrogate.roughness,
            float((best.surrogate.leverage(samples[0]) > 1).mean()),
        )


def _behind(region: Region, best: Region) -> float:
    return (region.surrogate.deviance - best.surrogate.deviance) / max(best.misfit, 1)


def _overlap(first: np.ndarray, second: np.ndarray) -> bool:
    apart = first.mean(axis=0) - second.mean(axis=0)
    covariance = np.atleast_2d(np.cov(first.T) + np.cov(second.T))
    return bool(apart @ np.linalg.solve(covariance, apart) < 4)


def _are_one(first: Region, second: Region) -> bool:
    return max(first.holds(second.design).mean(), second.holds(first.design).mean()) > 0.25
