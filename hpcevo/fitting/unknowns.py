"""All that a fit looks for, with its bounds. The prior is flat there, in logs if it can be."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hpcevo.fitting.settings import MEASUREMENT, UNKNOWN, Fit
from hpcevo.settings.step import Step
from hpcevo.values import unused_name

_MOST, _FEWEST, _FAINTEST = 1e5, 0.3, 1e-3  # molecules, and without noise the output's own unit


@dataclass(frozen=True)
class Unknowns:
    names: tuple[str, ...]
    low: np.ndarray
    high: np.ndarray
    relations: Mapping[tuple[str, str], str]  # the name of an unknown scale, say, of an output

    @classmethod
    def of(cls, step: Step) -> "Unknowns":
        fit: Fit = step.options
        bounds, relations = {name: (b["min"], b["max"]) for name, b in fit.parameters.items()}, {}
        outputs, taken = fit.measured.outputs, {*step.circuit.parameters, *step.circuit.outputs}
        for key in MEASUREMENT:
            for output, values in zip(outputs, fit.measured.values.T, strict=True):
                given = getattr(fit, key)[output]
                name = unused_name(key if len(outputs) == 1 else f"{key}.{output}", taken)
                if given == UNKNOWN:
                    bounds[name] = _wide_bounds(key, values, fit, step)
                elif isinstance(given, Mapping):
                    bounds[name] = given["min"], given["max"]
                else:
                    continue
                relations[key, output] = name
        low, high = np.array(list(bounds.values())).T
        return cls(tuple(bounds), low, high, relations)

    @property
    def in_logs(self) -> np.ndarray:
        return self.low > 0

    def _straightened(self, values: np.ndarray) -> np.ndarray:
        return np.where(self.in_logs, np.log(np.where(self.in_logs, values, 1)), values)

    def values_at(self, points: np.ndarray) -> np.ndarray:
        """From points in the unit cube."""
        low, high = self._straightened(self.low), self._straightened(self.high)
        straight = low + points * (high - low)
        return np.where(self.in_logs, np.exp(straight * self.in_logs), straight)

    def points_at(self, values: np.ndarray) -> np.ndarray:
        low, high = self._straightened(self.low), self._straightened(self.high)
        return ((self._straightened(values) - low) / (high - low)).clip(0, 1)


def _wide_bounds(key: str, values: np.ndarray, fit: Fit, step: Step) -> tuple[float, float]:
    size = float(np.nanmean(np.abs(values))) or 1.0
    if key == "scale":
        if step.solver.noisy:
            return size * step.assay.omega / _MOST, size * step.assay.omega / _FEWEST
        return size / _MOST, size / _FAINTEST
    if key == "offset":
        return -2 * size, 2 * size
    spread = max(np.nanstd(values), np.nanmax(fit.measured.deviations, initial=0))
    return 0.0, 1.5 * float(spread or size)
