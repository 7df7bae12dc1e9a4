"""Simulate a landscape along one gene, as finely as resampling needs, and resample on it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from hpcevo.analysis.arrival import Arrivals
from hpcevo.analysis.oscillation import oscillates
from hpcevo.analysis.resampling import Resampler
from hpcevo.analysis.terrain import Terrain, coordinates, values_at
from hpcevo.engine.measurement import Measurement, make_cells
from hpcevo.evolution.genes import Gene
from hpcevo.running.context import Context, on_workers
from hpcevo.running.scoring import score_cells
from hpcevo.settings.step import Step
from hpcevo.solvers.base import Cells
from hpcevo.solvers.streams import generator, stream_keys

REPLICATES = 128  # at each point, with noise
MOST_NOISY_POINTS = 40
MOST_NOISELESS_POINTS = 800  # half of them to begin with
_BEHIND = 2.5  # times the distance. Under 1% of drifting populations return from there in time
_TESTED = 24  # points, for other regions that oscillate

Survey = tuple[np.ndarray, np.ndarray]  # rising distances, and fitness over (distance, replicate)


@dataclass(frozen=True)
class Course:
    """The way from silence to a gene's edge. Distances are on its scale, positive in silence."""

    step: Step  # an evolution of that gene alone
    edge: float
    silent: float  # any value on the silent side
    distances: Sequence[float]  # of the starts
    sigmas: Sequence[float]
    fixed: Mapping[str, float] = field(default_factory=dict)  # what else its cells have

    @property
    def name(self) -> str:
        return next(iter(self.step.options.genes))

    @property
    def gene(self) -> Gene:
        return self.step.options.genes[self.name]

    def at(self, distances: ArrayLike) -> np.ndarray:
        outwards = math.copysign(1, self.silent - self.edge)
        places = coordinates(self.edge, self.gene) + outwards * np.asarray(distances)
        return np.clip(values_at(places, self.gene), self.gene.min, self.gene.max)

    def span(self) -> tuple[float, float]:
        """With room at both ends for a population's spread."""
        spread = (6 + 1.5 * math.sqrt(self.step.options.cells)) * max(self.sigmas)
        return -spread, _BEHIND * max(self.distances) + spread

    def cells(self, distances: np.ndarray, replicates: int) -> Cells:
        """All points share their random numbers, which under Langevin smooths the landscape."""
        step, values = self.step, np.repeat(self.at(distances), replicates)
        replicate = np.tile(np.arange(replicates), len(distances))
        fixed = {name: np.full(len(values), value) for name, value in self.fixed.items()}
        keys = stream_keys(step.seed, f"{step.stream} survey", "simulation", replicate)
        return make_cells(step, fixed | {self.name: values}, keys)


def survey(course: Course, context: Context) -> Survey:
    (near, far), is_noisy = course.span(), course.step.is_noisy
    measurement, replicates = Measurement.of(course.step), REPLICATES if is_noisy else 1
    new = np.linspace(near, far, MOST_NOISELESS_POINTS // 2)
    if is_noisy:  # points that hardly differ would only add slopes that are chance
        new = np.array([near, 0, *(max(course.distances) * np.array([0.4, 0.8, 1.4])), far])
    most = MOST_NOISY_POINTS if is_noisy else MOST_NOISELESS_POINTS
    # Cells far from the starts may fail or be too small, which is no fault of the step.
    quiet = Context(context.executor, batch=context.batch, report=context.report)
    distances, fitness = np.empty(0), np.empty((0, replicates))
    while len(new):
        scores = score_cells(measurement, course.cells(new, replicates), quiet)[0]["fitness"]
        distances, order = np.unique(np.r_[distances, new], return_index=True)
        fitness = np.r_[fitness, scores.reshape(-1, replicates)][order]
        new = _halfway(course, distances, fitness)[: most - len(distances)]
    return distances, fitness


def _halfway(course: Course, distances: np.ndarray, fitness: np.ndarray) -> np.ndarray:
    """Between neighbours that differ much, unless they are close already."""
    middle, filled = (distances[:-1] + distances[1:]) / 2, np.nan_to_num(fitness)
    mean, spread = filled.mean(axis=1), filled.std(axis=1)
    allowed = np.maximum(
        0.75 * (spread[:-1] + spread[1:]), 0.2 * np.maximum(abs(mean[:-1]), abs(mean[1:]))
    )
    scoring = (fitness > np.nanmin(fitness, initial=np.inf)).mean(axis=1)
    differs = (abs(np.diff(mean)) > allowed) | (abs(np.diff(scoring)) > 0.3) | np.diff(scoring > 0)
    finest = np.full(len(middle), min(course.sigmas) / 4)
    if course.step.is_noisy:  # each point is dear, and those outside the way matter less
        is_outside = (middle < 0) | (middle > 1.4 * max(course.distances))
        finest = np.maximum(4 * finest, abs(middle) / np.where(is_outside, 2, 12))
    return middle[differs & (np.diff(distances) > finest)]


def oscillating_values(course: Course) -> tuple[np.ndarray, np.ndarray]:
    """Rising values of the gene, and 1 for those that oscillate. Two of them hold the edge."""
    step, tested = course.step, course.at(np.linspace(*course.span(), _TESTED))
    values = {**step.noiseless_values, **course.fixed, course.name: tested}
    lasts = oscillates(step.circuit, values, step.assay.t_end) == 1
    beside = course.at(1e-6 * min(course.sigmas) * np.array([-1, 1]))
    points, order = np.unique(np.r_[beside, tested], return_index=True)
    return points, np.r_[True, False, lasts][order].astype(float)


def races_on(
    course: Course, landscape: Survey, lasting: tuple[np.ndarray, np.ndarray], context: Context
) -> dict[tuple[int, int], tuple[Arrivals, float]]:
    """By the indices of distance and sigma: the arrivals, and the share that left the landscape."""
    distances, fitness = landscape
    values, distinct = np.unique(course.at(distances), return_index=True)  # bounds merge some
    terrain = Terrain(course.step.options.genes, {course.name: values}, fitness[distinct])
    places = list(product(range(len(course.distances)), range(len(course.sigmas))))
    calls = [(course, terrain, lasting, *place) for place in places]
    return dict(zip(places, on_workers(context, _race, calls), strict=True))


def _race(
    course: Course, terrain: Terrain, lasting: tuple[np.ndarray, np.ndarray], i: int, j: int
) -> tuple[Arrivals, float]:
    step, genes = course.step, {course.name: replace(course.gene, sigma=course.sigmas[j])}
    stream = f"{step.stream} resampled at {step.assay.omega * step.is_noisy}"
    random = generator(step.seed, stream, "mutation", i, j)
    return Resampler(replace(step.options, genes=genes), terrain, random).wait(
        float(course.at(course.distances[i])),
        course.edge,
        lambda best: np.interp(best, *lasting) > 0.5,
    )
