"""The assay: how a cell is sampled, and the options by which a fitness scores it."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any, Self

import numpy as np

from hpcevo.errors import InputError, warn
from hpcevo.spacing import sample_times
from hpcevo.values import as_float

MAX_SAMPLES = 10**7
SAMPLING_KEYS = ("species", "t_end", "dt", "omega")
TO_SIMULATE = ("t_end", "dt")
CALIBRATE = "assay.calibrate=true works out an oscillator's assay from its own cycle."
HANDOVER = "_above"  # ends each key that hands cells to a cheaper solver


@dataclass(frozen=True)
class Assay:
    """Keys that a task does not need may be unset, which is "" or 0."""

    species: str = ""
    t_end: float = 0.0
    dt: float = 0.0
    omega: float = 0.0
    options: Mapping[str, Any] = field(default_factory=dict)  # the keys that fitnesses declare
    handovers: Mapping[str, float] = field(default_factory=dict)  # by key, the omega to do so from

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> "Assay":
        own = {key: value for key, value in values.items() if key in SAMPLING_KEYS}
        handovers = {key: value for key, value in values.items() if key.endswith(HANDOVER)}
        options = {key: value for key, value in values.items() if key not in own | handovers}
        return cls(**own, options=options, handovers=handovers)

    def record(self) -> dict[str, Any]:
        """The keys that are set, as `of` takes them."""
        own = {key: getattr(self, key) for key in SAMPLING_KEYS if getattr(self, key)}
        return {**own, **self.options, **self.handovers}

    @property
    def samples(self) -> int:
        return math.floor(self.t_end / self.dt * (1 + 1e-12)) + 1

    @property
    def times(self) -> np.ndarray:
        return sample_times(self.dt, self.samples)

    @property
    def discarded(self) -> int:
        """The first half of the samples is transient, and is not scored."""
        return self.samples // 2

    def require(self, keys: Iterable[str]) -> None:
        if missing := [key for key in keys if key not in self.record()]:
            raise InputError(
                f"The circuit's assay lacks {', '.join(missing)}. {CALIBRATE} Or set "
                f"{' '.join(f'assay.{key}=...' for key in missing)} (keywords in Python), or add "
                "them under 'assay:' in the circuit's file. task=simulate needs only t_end, dt "
                "and omega, and reports the period and amplitude that it sees."
            )
        if not 1 <= self.t_end / self.dt < MAX_SAMPLES:
            raise InputError(
                f"assay.t_end={self.t_end:g} and assay.dt={self.dt:g} must give between 2 and "
                f"{MAX_SAMPLES:,} samples. Change one of them, or leave both out: {CALIBRATE}"
            )
        if (last := (self.samples - 1) * self.dt) < self.t_end * (1 - 1e-11):
            warn(
                f"assay.t_end={self.t_end:.12g} is no multiple of assay.dt={self.dt:.12g}, so the "
                f"simulation ends with the sample at {last:.12g}."
            )


def option(default: Any, check: Callable[..., Any] = as_float, **limits: float) -> Any:
    """A field of FitnessOptions. `check(value, key, **limits)` reads what a user gives for it."""
    return field(default=default, metadata={"check": partial(check, **limits)})


@dataclass(frozen=True)
class FitnessOptions:
    """The keys of `assay` that a fitness reads, each an `option`. 0 or None leaves one unset."""

    @classmethod
    def of(cls, assay: Assay) -> Self:
        given = [key.name for key in fields(cls) if key.name in assay.options]
        return cls(**{name: assay.options[name] for name in given})
