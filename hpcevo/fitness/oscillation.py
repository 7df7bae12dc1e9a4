"""The paper's fitness: a strong spectral peak near the target frequency."""

import numpy as np

from hpcevo.fitness.spectrum import density, frequencies
from hpcevo.settings.assay import Assay


def spectrum(paths: np.ndarray, assay: Assay) -> tuple[np.ndarray, np.ndarray]:
    """The frequencies, and the density of each path after its transient."""
    scored = paths[:, assay.discarded :]
    return frequencies(scored.shape[1], assay.dt), density(scored, assay.segment, assay.dt)


def peaks(paths: np.ndarray, assay: Assay) -> tuple[np.ndarray, np.ndarray]:
    """The frequency and power of each path's highest peak; both 0 below the assay's floor."""
    frequency, power = spectrum(paths, assay)
    highest = power.argmax(axis=1)
    peak = power[np.arange(len(power)), highest]
    silent = peak < assay.power_floor
    return np.where(silent, 0.0, frequency[highest]), np.where(silent, 0.0, peak)


def fitness(frequency: np.ndarray, power: np.ndarray, assay: Assay) -> np.ndarray:
    miss = (frequency - assay.target_frequency) / assay.frequency_width
    return power / (assay.half_power + power) / (1 + miss * miss)
