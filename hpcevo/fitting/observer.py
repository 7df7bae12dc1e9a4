"""The fitness of a fit: it measures simulated cells as the real ones were, and gives features."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from hpcevo.fitness.base import Arrays, Fitness, Paths
from hpcevo.fitting.features import FEATURES, Joint
from hpcevo.fitting.sampling import Sampling
from hpcevo.fitting.settings import MEASUREMENT, Fit
from hpcevo.fitting.unknowns import Unknowns
from hpcevo.settings.step import Step
from hpcevo.solvers.streams import stream_keys

SERIAL = "#serial"  # among a cell's values: its number, which keys the noise of its measurement
_LARGEST = 1e30  # feature, which single precision still holds


@dataclass(frozen=True, eq=False)
class Observer(Fitness):
    sampling: Sampling
    features: Joint
    relations: Mapping[tuple[str, str], float | str] = field(repr=False)  # a number, or its name
    relative: frozenset[str]  # the outputs whose noise is a share of their value
    noisy: bool  # cells with the same values differ
    key: tuple[int, str]

    reads_everything = True

    @classmethod
    def of(cls, step: Step, settle: float | None = None) -> "Observer":
        fit: Fit = step.options
        sampling = Sampling.of(step, fit.measured, settle or fit.settle)
        outputs, fitted = fit.measured.outputs, Unknowns.of(step).relations
        relations = {(key, o): getattr(fit, key)[o] for key in MEASUREMENT for o in outputs}
        relative = frozenset(o for o in outputs if str(fit.noise[o]).endswith("%"))
        relations |= {("noise", o): float(relations["noise", o][:-1]) / 100 for o in relative}
        # What one molecule adds to a measurement, where that is known.
        counted = step.solver.exact and "omega" not in fit.parameters
        grains = [
            relations["scale", o] / step.assay.omega
            if counted and o in step.circuit.species and ("scale", o) not in fitted
            else 0.0
            for o in outputs
        ]
        noisy, locked = fit.cells_differ(step) or sampling.shifts > 1, sampling.shifts == 1
        kind, parts = FEATURES[fit.measured.kind], sampling.data.by_condition()
        features = Joint([kind(part, np.array(grains), noisy, locked) for part in parts])
        key = step.seed, step.stream
        return cls("fit", sampling, features, {**relations, **fitted}, relative, noisy, key)

    @cached_property
    def arrays(self) -> tuple[str, ...]:  # type: ignore[override]
        """The features of all conditions fill these in turn, a row a condition."""
        count = math.ceil(len(self.features.observed) / len(self.features.parts))
        return tuple(f"feature_{number}" for number in range(count))

    def measure(self, outputs: Arrays, values: Mapping[str, np.ndarray]) -> np.ndarray:
        """What would have been measured of these paths, over (cell, condition, output, time).

        They have a row for each cell in each condition, as have the `values`.
        """
        conditions, samples = len(self.features.parts), self.sampling.samples[None]
        serial = values[SERIAL].astype(np.int64) * conditions
        serial = (serial + np.arange(len(serial)) % conditions)[:, None]
        shift = (self._uniform(serial, 0, 1) * self.sampling.shifts).astype(int)
        measured = []
        for number, output in enumerate(self.sampling.data.outputs, 1):
            given = (self.relations[key, output] for key in MEASUREMENT)
            scale, offset, noise = (values[v][:, None] if isinstance(v, str) else v for v in given)
            signal = scale * np.take_along_axis(outputs[output], samples + shift, axis=1)
            if self.relations["noise", output]:
                errors = noise * ndtri(self._uniform(serial, number, samples.size))
                signal = signal + (errors * signal if output in self.relative else errors)
            measured.append(signal + offset)
        return np.stack(measured, axis=1).reshape(-1, conditions, len(measured), samples.size)

    def _uniform(self, serial: np.ndarray, use: int, count: int) -> np.ndarray:
        words = stream_keys(*self.key, "measurement", use, serial, np.arange(-(-count // 4)))
        return ((words.reshape(len(serial), -1)[:, :count] >> 12) + 0.5) / 2.0**52

    def score(self, paths: Paths) -> Arrays:
        conditions = len(self.features.parts)
        with np.errstate(all="ignore"):
            measured = self.measure(paths.outputs, paths.values)
            features = self.features.of(measured, paths.values[SERIAL][::conditions].astype(int))
        spare = conditions * len(self.arrays) - features.shape[1]
        features = np.pad(features, [(0, 0), (0, spare)]).reshape(-1, len(self.arrays))
        # No single number ranks a cell. This one only tells those that failed.
        fitness = np.where((np.abs(features) < _LARGEST).all(axis=1), 0.0, np.nan)
        return {"fitness": fitness, **dict(zip(self.arrays, features.T, strict=True))}

    def features_in(self, scores: Mapping[str, np.ndarray] | np.ndarray) -> np.ndarray:
        """Over (..., feature), as precise as a store keeps them. A failed cell's are infinite."""
        failed = np.isnan(scores["fitness"])
        features = np.stack([scores[name] for name in self.arrays], axis=-1)
        features = features.reshape(*failed.shape, -1)[..., : len(self.features.observed)]
        return np.where(failed[..., None], np.inf, features).astype("f4")
