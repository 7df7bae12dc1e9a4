"""What is done with every cell of a step."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from hpcevo.circuits import Model
from hpcevo.circuits.division import per_volume
from hpcevo.circuits.exponents import with_whole_exponents
from hpcevo.engine.members import Members
from hpcevo.engine.scores import unscored
from hpcevo.fitness.assay import Assay
from hpcevo.fitness.base import Fitness
from hpcevo.settings.step import Step
from hpcevo.solvers import FIRST_REVISION, REVISION, SOLVERS, SolverRow, solver_for
from hpcevo.solvers.base import Cells, Solver


@dataclass(frozen=True)
class Measurement:
    circuit: Model
    assay: Assay
    solver: SolverRow
    fitness: Fitness | None
    revision: int = REVISION
    kept: tuple[str, ...] = ()  # the outputs whose paths come back
    best_only: bool = False  # and then only those of each cohort's fittest cell
    members: Members = field(default_factory=Members)
    dividing: Model | None = None  # for the solvers with noise, in place of `circuit`

    @classmethod
    def of(cls, step: Step, scored: bool = True, keep: str = "none") -> "Measurement":
        """Keep "none", the assayed species of the "best" or "all" cells, or "everything"."""
        circuit, fitness = step.circuit, step.fitness if scored else None
        dividing = step.dividing if step.solver.noisy else None
        if step.revision > FIRST_REVISION:
            circuit = with_whole_exponents(circuit, step.shared)
            dividing = dividing and with_whole_exponents(dividing, step.shared)
        members = Members(step.ensemble, step.options.cells_a_genotype)
        plain = cls(circuit, step.assay, step.solver, fitness, step.revision)
        plain = replace(plain, members=members, dividing=dividing)
        if keep == "none":
            return plain
        kept = step.circuit.outputs if keep == "everything" else (plain.species,)
        return replace(plain, kept=kept, best_only=keep == "best")

    @property
    def species(self) -> str:
        return self.assay.species or next(iter(self.circuit.species))

    @property
    def outputs(self) -> tuple[str, ...]:
        """All that must be recorded, to be scored or kept."""
        if self.fitness is not None and self.fitness.reads_everything:
            return self.circuit.outputs
        return tuple(dict.fromkeys([*self.kept, self.species]))

    def blank_scores(self, cells: int) -> np.ndarray:
        arrays = self.fitness.arrays if self.fitness else ()
        return np.full(cells, unscored(arrays, len(self.members.ensemble.conditions)))

    def members_of(self, genotypes: Cells) -> Cells:
        return self.members.of(genotypes, self.circuit.parameters)

    @property
    def path_shape(self) -> tuple[int, ...]:
        """Of one output of one genotype."""
        return *self.members.dims.values(), self.assay.samples

    def solvers_for(self, omega: np.ndarray) -> np.ndarray:
        """The code of each cell's solver."""
        chosen = np.full(len(omega), self.solver.code)
        for solver, threshold in self._handovers():
            chosen[omega >= threshold] = solver.code
        return chosen

    @property
    def solvers(self) -> list[SolverRow]:
        """All that a cell may get."""
        return [self.solver, *(solver for solver, _ in self._handovers())]

    def built(self, solver: SolverRow) -> Solver:
        circuit = self.dividing if self.dividing and solver.noisy else self.circuit
        return solver_for(circuit, solver.name, self.revision)

    def names_under(self, solver: SolverRow) -> list[str]:
        """What the solver's circuit calls each of `outputs`."""
        if self.dividing and solver.noisy:
            return [per_volume(self.circuit, name) for name in self.outputs]
        return list(self.outputs)

    def check_solvers(self) -> None:
        """Raise InputError if a solver that may be needed cannot apply to the circuit."""
        for solver in self.solvers:
            self.built(solver)

    def _handovers(self) -> list[tuple[SolverRow, float]]:
        """Dearest first. Cells are only handed to a solver that is cheaper than the step's."""
        return [
            (solver, self.assay.handovers[str(solver.handover_key)])
            for solver in SOLVERS.values()
            if solver.cost < self.solver.cost and solver.handover_key in self.assay.handovers
        ]


def make_cells(step: Step, varied: Mapping[str, np.ndarray], keys: np.ndarray) -> Cells:
    """Cells with their own `varied` values, and the step's for the rest."""
    shared = {"omega": step.assay.omega, **step.params, **step.initial}
    return Cells(
        {name: np.full(len(keys), value) for name, value in shared.items()} | dict(varied), keys
    )
