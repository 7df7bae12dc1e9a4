"""The assay: how a cell is sampled and scored."""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass, fields
from typing import Any

from hpcevo.errors import InputError
from hpcevo.values import as_choice, as_float, as_int, as_mapping

MAX_SAMPLES = 10**7
MAX_SPECTRUM_TERMS = 10**11
TO_SIMULATE = ("t_end", "dt")
TO_SCORE = ("species", "t_end", "dt", "segment", "target_frequency")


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
    langevin_above: float | None = None
    ode_above: float | None = None

    @property
    def samples(self) -> int:
        return math.floor(self.t_end / self.dt * (1 + 1e-12)) + 1

    @property
    def discarded(self) -> int:
        """The first half of the samples is transient, and is not scored."""
        return self.samples // 2

    def require(self, keys: Iterable[str]) -> None:
        if missing := [key for key in keys if not getattr(self, key)]:
            raise InputError(
                f"The circuit's assay lacks {', '.join(missing)}. Set "
                f"{' '.join(f'assay.{key}=...' for key in missing)} (keywords in Python), or add "
                "them under 'assay:' in the circuit's file. task=simulate needs only t_end, dt "
                "and omega, and reports the period and amplitude that it sees."
            )
        if not 1 <= self.t_end / self.dt < MAX_SAMPLES:
            raise InputError(
                f"assay.t_end={self.t_end:g} and assay.dt={self.dt:g} must give between 2 and "
                f"{MAX_SAMPLES:,} samples. Change one of them."
            )

    def check_spectrum(self) -> None:
        scored = self.samples - self.discarded
        if scored < self.segment:
            raise InputError(
                f"assay.dt={self.dt:g} leaves {scored} samples to score, less than one segment of "
                f"{self.segment}. Lower assay.dt or assay.segment, or raise assay.t_end."
            )
        if scored * self.segment > MAX_SPECTRUM_TERMS:
            raise InputError("The spectrum is too large. Raise assay.dt or lower assay.segment.")

    def unresolved_target(self) -> str | None:
        """A warning, if the spectrum cannot show a peak at the target frequency."""
        lowest, highest = 1 / (self.segment * self.dt), 1 / (2 * self.dt)
        if lowest <= self.target_frequency <= highest:
            return None
        fix = "Lower assay.dt" if self.target_frequency > highest else "Raise assay.segment or dt"
        return (
            f"The target frequency {self.target_frequency:g} is outside what the assay can "
            f"resolve, {lowest:.3g} to {highest:.3g}. {fix}."
        )


ASSAY_KEYS = tuple(field.name for field in fields(Assay))


def checked_assay_values(content: Any, outputs: Collection[str]) -> dict[str, Any]:
    """The keys that `content` sets, with their values checked. `outputs` may be assayed."""

    def checked(key: str, value: Any) -> Any:
        if key == "species":
            return as_choice(value, "assay.species", outputs)
        if key == "segment":
            return as_int(value, "assay.segment", least=2)
        if key in ("power_floor", "langevin_above", "ode_above"):
            return as_float(value, f"assay.{key}", least=0)
        return as_float(value, f"assay.{key}", above=0)

    values = as_mapping(content, "assay", ASSAY_KEYS)
    return {key: checked(key, value) for key, value in values.items() if value is not None}
