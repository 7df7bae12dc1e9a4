"""The assay: how a cell is sampled and scored."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, fields
from fractions import Fraction
from typing import Any

import numpy as np

from hpcevo.errors import InputError, warn
from hpcevo.values import as_bool, as_choice, as_float, as_int, as_mapping

MAX_SAMPLES = 10**7
TO_SIMULATE = ("t_end", "dt")
# Keys that say another key in other terms. No stored assay has them.
IN_PLACE_OF = {"molecules": "omega", "target_period": "target_frequency"}
CALIBRATE = "assay.calibrate=true works out an oscillator's assay from its own cycle."
HANDOVER = "_above"  # ends each key that hands cells to a cheaper solver


@dataclass(frozen=True)
class Assay:
    """Keys that a task does not need may be unset, which is "" or 0."""

    species: str = ""
    t_end: float = 0.0
    dt: float = 0.0
    omega: float = 0.0
    segment: int = 0
    target_frequency: float = 0.0
    frequency_width: float = 1.0
    half_power: float = 1.0
    power_floor: float = 1e-4
    target_phase: float | None = None
    handovers: Mapping[str, float] = field(default_factory=dict)  # by key, the omega to do so from

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> "Assay":
        handovers = {key: value for key, value in values.items() if key.endswith(HANDOVER)}
        others = {key: value for key, value in values.items() if key not in handovers}
        return cls(**others, handovers=handovers)

    def record(self) -> dict[str, Any]:
        """The keys that are set, as `of` takes them."""
        values = {key: getattr(self, key) for key in ASSAY_KEYS}
        unset = [key for key, value in values.items() if not value and value == getattr(Assay, key)]
        return {**{key: values[key] for key in values if key not in unset}, **self.handovers}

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
        if missing := [key for key in keys if not getattr(self, key)]:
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

    def require_cycles(self, fitness: str) -> None:
        """For a fitness that follows single cycles of the target period."""
        period = 1 / self.target_frequency
        if self.t_end < 10 * period * (1 - 1e-9) or self.dt > period / 8 * (1 + 1e-9):
            raise InputError(
                f"At a period of {period:g}, fitness={fitness} needs assay.t_end of at least "
                f"{10 * period:g} and assay.dt of at most {period / 8:g}. Set them, or leave them "
                f"out: {CALIBRATE}"
            )


def as_fraction(dt: float) -> tuple[float, float]:
    """The numerator and denominator that the user meant, such as 1 and 10 for 0.1."""
    for fraction in (Fraction(dt).limit_denominator(10_000), Fraction(f"{dt:.8g}")):
        if abs(float(fraction) - dt) <= 2 * math.ulp(dt) and fraction.denominator <= 10**22:
            return float(fraction.numerator), float(fraction.denominator)
    return dt, 1.0


def sample_times(dt: float, samples: int) -> np.ndarray:
    """Round numbers: 3 * 1 / 10 is the 0.3 that one would type, and 3 * 0.1 is not."""
    numerator, denominator = as_fraction(dt)
    return np.arange(samples) * numerator / denominator


ASSAY_KEYS = tuple(key.name for key in fields(Assay) if key.name != "handovers")


def checked_assay_values(
    content: Any, outputs: Collection[str], handover_keys: Collection[str] | None = None
) -> dict[str, Any]:
    """The keys that `content` sets, with their values checked. `outputs` may be assayed.

    A circuit's file knows nothing of solvers, so without `handover_keys` any such key will do.
    """

    def checked(key: str, value: Any) -> Any:
        if key == "species":
            return as_choice(value, "assay.species", outputs)
        if key == "segment":
            return as_int(value, "assay.segment", least=2)
        if key == "calibrate":
            return as_bool(value, "assay.calibrate")
        if key in ("power_floor", "target_phase") or key.endswith(HANDOVER):
            return as_float(value, f"assay.{key}", least=0)
        return as_float(value, f"assay.{key}", above=0)

    if handover_keys is None:
        handover_keys = [key for key in as_mapping(content, "assay") if key.endswith(HANDOVER)]
    values = as_mapping(content, "assay", [*ASSAY_KEYS, *IN_PLACE_OF, "calibrate", *handover_keys])
    values = {key: checked(key, value) for key, value in values.items() if value is not None}
    for other, key in IN_PLACE_OF.items():
        if other in values and key in values:
            raise InputError(f"assay.{other} stands in place of assay.{key}. Give only one.")
    return values
