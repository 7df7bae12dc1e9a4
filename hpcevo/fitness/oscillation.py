"""The paper's fitness: a strong spectral peak near the target frequency."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcevo.errors import InputError, warn
from hpcevo.fitness.assay import CALIBRATE, Assay, option
from hpcevo.fitness.base import Arrays, Fitness, Paths
from hpcevo.fitness.target import Target
from hpcevo.values import as_int

MAX_SPECTRUM_TERMS = 10**11


@dataclass(frozen=True)
class Spectral(Target):
    segment: int = option(0, as_int, least=2)
    frequency_width: float = option(1.0, above=0)
    half_power: float = option(1.0, above=0)
    power_floor: float = option(1e-4, least=0)


class Oscillation(Fitness):
    options = Spectral
    needs = ("species", "t_end", "dt", "segment", "target_frequency")
    arrays = ("peak_frequency", "peak_power")
    shown = ("peak_frequency",)
    rescore_keys = ("target_frequency", "frequency_width", "half_power")
    rewards_oscillation = True

    def score(self, paths: Paths) -> Arrays:
        with np.errstate(invalid="ignore"):
            frequency, power = peaks(paths.assayed, paths.assay)
            scores = fitness(frequency, power, paths.assay)
        return {"fitness": scores, "peak_frequency": frequency, "peak_power": power}

    def rescore(self, arrays: Mapping[str, np.ndarray], assay: Assay) -> np.ndarray:
        return fitness(arrays["peak_frequency"], arrays["peak_power"], assay)

    def check(self, assay: Assay) -> None:
        own, scored = Spectral.of(assay), assay.samples - assay.discarded
        if scored < own.segment:
            raise InputError(
                f"assay.dt={assay.dt:g} leaves {scored} samples to score, less than one segment of "
                f"{own.segment}. Lower assay.dt or assay.segment, or raise assay.t_end. "
                f"{CALIBRATE}"
            )
        if scored * own.segment > MAX_SPECTRUM_TERMS:
            raise InputError("The spectrum is too large. Raise assay.dt or lower assay.segment.")
        lowest, highest = 1 / (own.segment * assay.dt), 1 / (2 * assay.dt)
        if not lowest <= own.target_frequency <= highest:
            too_fast = own.target_frequency > highest
            warn(
                f"The target frequency {own.target_frequency:g} is outside what the assay can "
                f"resolve, {lowest:.3g} to {highest:.3g}. "
                f"{'Lower assay.dt' if too_fast else 'Raise assay.segment or dt'}. {CALIBRATE}"
            )

    def advice_if_flat(self, assay: Assay, all_zero: bool) -> str:
        if all_zero:
            floor = Spectral.of(assay).power_floor
            return f"No peak reaches assay.power_floor={floor:g}. {CALIBRATE}"
        return f"Set assay.half_power and frequency_width in this circuit's units. {CALIBRATE}"

    def details(self, path: np.ndarray, assay: Assay) -> dict[str, Any]:
        from hpcevo.fitness.spectrum import density, frequencies  # loads LLVM

        scored = path[None, assay.discarded :]
        power = density(scored, Spectral.of(assay).segment, assay.dt)[0]
        return {"power": ("frequency", power), "frequency": frequencies(scored.size, assay.dt)}


def peaks(paths: np.ndarray, assay: Assay) -> tuple[np.ndarray, np.ndarray]:
    """The frequency and power of each path's highest peak; both 0 below the assay's floor."""
    from hpcevo.fitness.spectrum import frequencies, highest  # loads LLVM

    own, scored = Spectral.of(assay), paths[:, assay.discarded :]
    index, peak = highest(scored, own.segment, assay.dt)
    frequency, silent = frequencies(scored.shape[1], assay.dt)[index], peak < own.power_floor
    return np.where(silent, 0.0, frequency), np.where(silent, 0.0, peak)


def fitness(frequency: np.ndarray, power: np.ndarray, assay: Assay) -> np.ndarray:
    own = Spectral.of(assay)
    miss = (frequency - own.target_frequency) / own.frequency_width
    return power / (own.half_power + power) / (1 + miss * miss)
