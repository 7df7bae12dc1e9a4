"""What is done with every cell of a step, and what comes back."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from hpcevo.circuits import Circuit
from hpcevo.fitness.custom import OSCILLATION, Fitness
from hpcevo.settings.assay import Assay
from hpcevo.settings.step import Step
from hpcevo.solvers import solver_for
from hpcevo.solvers.base import Cells
from hpcevo.solvers.status import SOLVERS, Status

if TYPE_CHECKING:
    import xarray as xr

SCORES = np.dtype(
    [
        ("fitness", "f8"),
        ("peak_frequency", "f8"),
        ("peak_power", "f8"),
        ("solver", "i1"),
        ("status", "i1"),
        ("steps", "i8"),
    ]
)
UNSCORED = np.array((np.nan, np.nan, np.nan, -1, Status.PENDING, 0), SCORES)
SCORE_ATTRIBUTES: dict[str, dict[str, Any]] = {
    "fitness": {},
    "peak_frequency": {},
    "peak_power": {},
    "solver": {"flag_values": [0, 1, 2, -1], "flag_meanings": " ".join([*SOLVERS, "pending"])},
    "status": {
        "flag_values": sorted((int(status) for status in Status), key=lambda n: n % 128),
        "flag_meanings": " ".join(s.name.lower() for s in sorted(Status, key=lambda n: n % 128)),
    },
    "steps": {"long_name": "reaction events under SSA, else integration steps"},
}


@dataclass(frozen=True)
class Trial:
    circuit: Circuit
    assay: Assay
    solver: str
    fitness: Fitness | None
    kept: tuple[str, ...] = ()  # the outputs whose paths come back
    best_only: bool = False  # and then only those of each group's fittest cell

    @classmethod
    def of(cls, step: Step, scored: bool = True, keep: str = "none") -> "Trial":
        """Keep "none", the assayed species of the "best" or "all" cells, or "everything"."""
        trial = cls(step.circuit, step.assay, step.solver, step.fitness if scored else None)
        kept = {"none": (), "everything": trial.everything}.get(keep, (trial.species,))
        return cls(step.circuit, step.assay, step.solver, trial.fitness, kept, keep == "best")

    @property
    def species(self) -> str:
        return self.assay.species or next(iter(self.circuit.species))

    @property
    def everything(self) -> tuple[str, ...]:
        return (*self.circuit.species, *self.circuit.promoters, *self.circuit.definitions)

    @property
    def outputs(self) -> tuple[str, ...]:
        """All that must be recorded, to be scored or kept."""
        if self.fitness in (None, OSCILLATION):
            return tuple(dict.fromkeys([*self.kept, self.species]))
        return self.everything

    def solvers_for(self, omega: np.ndarray) -> np.ndarray:
        """Each cell's solver, as an index into SOLVERS. Cells are only handed to a cheaper one."""
        chosen = np.full(len(omega), SOLVERS.index(self.solver))
        for name, threshold in self._handovers().items():
            chosen[omega >= threshold] = SOLVERS.index(name)
        return chosen

    def check_solvers(self) -> None:
        """Raise InputError if a solver that may be needed cannot apply to the circuit."""
        for name in (self.solver, *self._handovers()):
            solver_for(self.circuit, name)

    def _handovers(self) -> dict[str, float]:
        thresholds = {"langevin": self.assay.langevin_above, "ode": self.assay.ode_above}
        cheaper = SOLVERS[SOLVERS.index(self.solver) + 1 :]
        return {name: at for name in cheaper if (at := thresholds[name]) is not None}

    def label(self, paths: Mapping[str, np.ndarray], per_cell: Mapping[str, Any]) -> "xr.Dataset":
        """Paths over (cell, replicate, time), as `simulate` returns them."""
        import xarray as xr

        cells, replicates, samples = next(iter(paths.values())).shape
        coordinates = {
            "cell": np.arange(cells),
            "replicate": np.arange(replicates),
            "time": np.arange(samples) * self.assay.dt,
        }
        taken = {*coordinates, "status", "solver"}

        def free(name: str) -> str:
            return name + "_" * (name in taken)

        return xr.Dataset(
            {free(name): (tuple(coordinates), path) for name, path in paths.items()},
            coordinates | {free(name): ("cell", values) for name, values in per_cell.items()},
            {"species": free(self.species)},
        )


def make_cells(step: Step, varied: Mapping[str, np.ndarray], keys: np.ndarray) -> Cells:
    """Cells with their own `varied` values, and the step's for the rest."""
    shared = {"omega": step.assay.omega, **step.params, **step.initial}
    return Cells(
        {name: np.full(len(keys), value) for name, value in shared.items()} | dict(varied), keys
    )
