"""The option that all fitnesses for clocks share: the rhythm that they aim at."""

from dataclasses import dataclass

from hpcevo.errors import InputError
from hpcevo.fitness.assay import CALIBRATE, Assay, FitnessOptions, option


@dataclass(frozen=True)
class Target(FitnessOptions):
    target_frequency: float = option(0.0, above=0)

    def require_cycles(self, assay: Assay, fitness: str) -> None:
        """For a fitness that follows single cycles of the target period."""
        period = 1 / self.target_frequency
        if assay.t_end < 10 * period * (1 - 1e-9) or assay.dt > period / 8 * (1 + 1e-9):
            raise InputError(
                f"At a period of {period:g}, fitness={fitness} needs assay.t_end of at least "
                f"{10 * period:g} and assay.dt of at most {period / 8:g}. Set them, or leave them "
                f"out: {CALIBRATE}"
            )
