"""What is done with every cell of a step."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from hpcevo.circuits import Model
from hpcevo.circuits.exponents import with_whole_exponents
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

    @classmethod
    def of(cls, step: Step, scored: bool = True, keep: str = "none") -> "Measurement":
        """Keep "none", the assayed species of the "best" or "all" cells, or "everything"."""
        circuit, fitness = step.circuit, step.fitness if scored else None
        if step.revision > FIRST_REVISION:
            shared = {n: v for n, v in step.defaults.items() if n not in step.options.varied}
            circuit = with_whole_exponents(circuit, shared)
        plain = cls(circuit, step.assay, step.solver, fitness, step.revision)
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
        return np.full(cells, unscored(self.fitness.arrays if self.fitness else ()))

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
        return solver_for(self.circuit, solver.name, self.revision)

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
