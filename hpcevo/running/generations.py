"""Take populations through their generations, each as soon as its cells are scored.

A costly generation is spread over the workers, and selected in the driver. Cheap ones are not worth
a round trip, so their population goes to one worker for a while, on an errand. Both places run the
same code, and so give the same results.
"""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from hpcevo.cluster.executor import Executor, SerialExecutor
from hpcevo.engine.measurement import Measurement
from hpcevo.engine.scheduler import ERRAND_SECONDS, OVERRUN, Cohort, Scheduler
from hpcevo.engine.scores import names_of
from hpcevo.evolution.optimiser import Optimiser
from hpcevo.running.context import Context
from hpcevo.running.tally import Tally
from hpcevo.solvers.base import Cells
from hpcevo.store.evolution import Generations

STATE = "optimiser_"  # begins the stored name of each array of an optimiser's state
ROUND_TRIP = 0.01  # seconds, that a generation costs the driver if it is spread over workers
_CHEAP = 0.25  # seconds of one core, for a generation
_LARGE = 256  # exact cells, which fill a kernel's lanes without another population's
_ERRAND_BYTES = 4e6  # of results, after which an errand begins no further generation
_REPORT_EVERY = 0.25  # seconds


@dataclass(frozen=True)
class Breeding:
    """What all of a step's generations have in common."""

    measurement: Measurement
    cells_at: Callable[..., Cells]  # of genotypes, and their population, generation and cell
    batch: int | None

    def begin(self, population: Optimiser, scheduler: Scheduler) -> None:
        genotypes, cell = population.ask(), np.arange(population.settings.cells)
        place = np.full_like(cell, population.index), np.full_like(cell, population.generation)
        cells = self.cells_at(genotypes, *place, cell)
        # The oldest generations go first, so that all populations are at work to the end.
        scheduler.add(
            (population, genotypes), cells, population.generation, population.tie_breaks()
        )

    def conclude(self, cohort: Cohort) -> dict[str, np.ndarray]:
        """Select among a scored generation, and return what is stored of it."""
        population, genotypes = cohort.tag
        scores = {name: cohort.scores[name] for name in names_of(cohort.scores)}
        generation = {"genotype": genotypes, "parent": population.parents, **scores}
        generation |= {STATE + name: value.copy() for name, value in population.state().items()}
        fittest = population.tell(genotypes, scores)
        generation["fittest"] = np.array(fittest)
        if self.measurement.best_only:
            generation["trajectory"] = cohort.paths[fittest][0]
        elif self.measurement.kept:
            paths = [cohort.paths[cell] for cell in range(len(genotypes))]
            generation["trajectory"] = np.concatenate(paths)
        return {name: values[None] for name, values in generation.items()}


@dataclass
class Advance:
    """A population, and the generations that it has just been through."""

    population: Optimiser
    generations: Generations
    seconds: float  # that the last of them took
    work: float  # of them all, as a Cohort counts it


def _is_finished(population: Optimiser) -> bool:
    return population.generation >= population.settings.generations


def breed(
    breeding: Breeding, populations: list[Optimiser], seconds: float
) -> tuple[list[Advance], Tally]:
    """The errand, on a worker."""
    began, size, tally = time.monotonic(), 0, Tally()
    scheduler = Scheduler(breeding.measurement, SerialExecutor(), breeding.batch)
    advances = {p.index: Advance(p, {}, math.inf, 0.0) for p in populations}
    rows = defaultdict(list)
    for population in populations:
        breeding.begin(population, scheduler)
    while scheduler.cohorts and time.monotonic() < began + OVERRUN * seconds:
        for cohort in scheduler.poll():
            population, generation = cohort.tag[0], breeding.conclude(cohort)
            rows[population.index].append(generation)
            size += sum(values.nbytes for values in generation.values())
            tally.add(cohort)
            advances[population.index].seconds = cohort.seconds
            advances[population.index].work += cohort.work.sum()
            has_room = size < _ERRAND_BYTES and time.monotonic() < began + seconds
            if has_room and not _is_finished(population):
                breeding.begin(population, scheduler)
    for cohort in scheduler.cohorts.values():  # it has turned costly, and the driver begins it anew
        advances[cohort.tag[0].index].seconds = math.inf
    for index, own in rows.items():
        advances[index].generations = {n: np.concatenate([g[n] for g in own]) for n in own[0]}
    return list(advances.values()), tally


def advance_all(
    breeding: Breeding, populations: list[Optimiser], context: Context
) -> Iterator[list[Advance]]:
    """Yield generations as they finish. At times it yields none, to show life."""
    scheduler = Scheduler(breeding.measurement, context.executor, context.batch)
    errand = partial(breed, breeding)
    unfinished = [population for population in populations if not _is_finished(population)]
    progress, count = _Progress(unfinished, context.report), len(unfinished)
    fills_lanes = not breeding.measurement.solver.exact or populations[0].settings.cells >= _LARGE
    cheap: list[Advance] = []  # those that wait for an errand
    for population in unfinished:
        breeding.begin(population, scheduler)
    while count:
        workers, seconds = context.executor.workers, ERRAND_SECONDS * context.executor.stretch
        while cheap and scheduler.errands < workers:
            # Some stay behind, so that the parties mix and all populations end together.
            party = _take_party(cheap, math.ceil(count / (1.5 * workers)), seconds)
            scheduler.send(errand, party, seconds)
        advances = []
        for cohort in scheduler.poll():
            context.tally.add(cohort)
            generation = breeding.conclude(cohort)
            advances.append(Advance(cohort.tag[0], generation, cohort.seconds, cohort.work.sum()))
        for returned, tally in scheduler.returned():
            context.tally.merge(tally)
            advances += returned
        limit = _errand_limit(context.executor, count, fills_lanes)
        for advance in advances:
            progress.add(advance)
            if _is_finished(advance.population):
                count -= 1
            elif advance.seconds < limit:
                cheap.append(advance)
            else:
                breeding.begin(advance.population, scheduler)
        yield [advance for advance in advances if advance.generations]
        progress.report(scheduler)


def _errand_limit(executor: Executor, populations: int, fills_lanes: bool) -> float:
    """The seconds below which a generation is better left to one worker."""
    longest = ERRAND_SECONDS * executor.stretch / 2
    if populations >= executor.workers:
        return longest if fills_lanes else _CHEAP * executor.stretch
    # Errands would leave cores idle. Spreading pays if the driver can then feed more than they use.
    on_errands = populations * executor.cores / executor.workers
    return min(ROUND_TRIP * on_errands, longest)


def _take_party(cheap: list[Advance], most: int, seconds: float) -> list[Optimiser]:
    """Those furthest behind. Together they fill a kernel's lanes better than each alone."""
    cheap.sort(key=lambda advance: advance.population.generation)
    costs = np.cumsum([advance.seconds for advance in cheap[:most]])
    count = max(int((costs < seconds / 2).sum()), 1)
    party, cheap[:] = cheap[:count], cheap[count:]
    return [advance.population for advance in party]


class _Progress:
    """Each population's later generations are taken to cost what its latest does."""

    def __init__(self, populations: list[Optimiser], report: Callable[[float], None]) -> None:
        self._report, self._due = report, 0.0
        self._done = 0.0
        self._left = {population.index: 0.0 for population in populations}

    def add(self, advance: Advance) -> None:
        if advance.generations:
            population, each = advance.population, advance.work / len(advance.generations["parent"])
            self._done += advance.work
            to_come = population.settings.generations - population.generation
            self._left[population.index] = each * to_come

    def report(self, scheduler: Scheduler) -> None:
        if time.monotonic() < self._due and any(self._left.values()):
            return
        self._due, done = time.monotonic() + _REPORT_EVERY, self._done
        for cohort in scheduler.cohorts.values():
            population, work, work_left = cohort.tag[0], cohort.work.sum(), cohort.work_left
            later = population.settings.generations - 1 - population.generation
            done += work - work_left
            self._left[population.index] = work_left + work * later
        self._report(done / (done + sum(self._left.values())))
