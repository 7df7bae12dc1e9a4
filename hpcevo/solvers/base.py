"""What the solvers have in common: cells in, states advanced, outputs read."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcevo.circuits import Model
from hpcevo.circuits.delays import fixed_delays, is_bad_delay
from hpcevo.circuits.expression import Expr, evaluate, evaluate_all
from hpcevo.circuits.shadows import Delayed
from hpcevo.kernels import queues
from hpcevo.kernels.machine import Program, running
from hpcevo.kernels.rows import DT, LEFT, LIMIT, RANDOM, SAMPLE, STATUS, VARIABLES
from hpcevo.kernels.status import Status
from hpcevo.solvers import REVISION
from hpcevo.solvers.faults import blame
from hpcevo.solvers.windows import DENOMINATOR, NUMERATOR
from hpcevo.spacing import as_fraction, sample_times

Values = Mapping[str, np.ndarray]
BUDGET = "#budget"  # among a cell's values, if it has one: the most steps that it may take


@dataclass(frozen=True)
class Cells:
    """A row a cell. `values` holds omega, and any parameters or species' initial values."""

    values: Values
    keys: np.ndarray  # of their random streams

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, index: np.ndarray | slice) -> "Cells":
        return Cells({name: v[index] for name, v in self.values.items()}, self.keys[index])

    @staticmethod
    def join(parts: Sequence["Cells"]) -> "Cells":
        values = {name: np.concatenate([p.values[name] for p in parts]) for name in parts[0].values}
        return Cells(values, np.concatenate([part.keys for part in parts]))


class Solver(ABC):
    """One method on one circuit. A subclass writes the kernel and says how its cells start."""

    program: Program
    variables: tuple[str, ...]
    nonnegative: Sequence[Expr] = ()  # constants whose sign is that of a propensity
    delayed: Sequence[Delayed] = ()  # its shadows start as their sources do

    def __init__(self, circuit: Model, revision: int = REVISION) -> None:
        self.circuit, self.revision = circuit, revision
        self._delays = [circuit.expand(delay) for delay in fixed_delays(circuit)]

    @abstractmethod
    def observable(self, name: str) -> Expr:
        """A species, promoter or definition in terms of this solver's variables."""

    @abstractmethod
    def step_limits(self, expected: np.ndarray) -> np.ndarray:
        """The steps after which a cell is given up, given those that it should take."""

    def expected_steps(self, cells: Cells, dt: float, samples: int) -> np.ndarray:
        return np.full(len(cells), 2.0 * samples)

    def _prepare(self, states: np.ndarray, cells: Cells) -> None:  # noqa: B027
        """Set the solver's own rows."""

    def labelled_rates(self) -> Mapping[str, Expr]:
        """The rates in terms of the variables, by what a message about a failure calls them."""
        return {}

    def doubts(self, states: np.ndarray, recorded: np.ndarray, cells: Cells) -> dict[int, str]:
        """By cell, why the method may not hold for one that has finished."""
        return {}

    def constants(self, cells: Cells) -> dict[str, np.ndarray | float]:
        return {**self.circuit.parameters, **cells.values, "t": 0.0}

    def kernel_values(self, cells: Cells) -> dict[str, np.ndarray]:
        """The values of any symbols of the solver's own that its kernel's constants read."""
        return {}

    def set_constants(self, program: Program, states: np.ndarray, cells: Cells, dt: float) -> None:
        fraction = dict(zip((NUMERATOR.name, DENOMINATOR.name), as_fraction(dt), strict=True))
        values = evaluate_all(
            program.constants, {**self.constants(cells), **fraction, **self.kernel_values(cells)}
        )
        for row, value in enumerate(values, -len(values)):
            states[:, row] = value

    def start(self, cells: Cells, dt: float, expected: np.ndarray) -> np.ndarray:
        """Each cell's state at time 0."""
        values = self.constants(cells)
        states = np.zeros((len(cells), self.program.rows))
        states[:, SAMPLE], states[:, LEFT], states[:, DT] = 1, dt, dt
        states[:, LIMIT] = np.minimum(self.step_limits(expected), values.get(BUDGET, np.inf))
        states.view(np.uint64)[:, RANDOM : RANDOM + 4] = cells.keys
        self.set_constants(self.program, states, cells, dt)
        for constant in self.nonnegative:
            negative = evaluate(constant, values) < 0
            states[np.broadcast_to(negative, len(cells)), STATUS] = Status.NEGATIVE_PROPENSITY
        for length in evaluate_all(self._delays, values):
            states[np.broadcast_to(is_bad_delay(length), len(cells)), STATUS] = Status.BAD_DELAY
        for row, name in enumerate(self.circuit.species, VARIABLES):
            states[:, row] = self.initial(name, values)
            negative = (states[:, row] < 0) & (name not in self.circuit.rate_rules)
            states[negative | ~np.isfinite(states[:, row]), STATUS] = Status.BAD_INITIAL_VALUE
        for name in self.circuit.reset_parameters:
            start = self.circuit.start_of(name)
            states[:, VARIABLES + self.variables.index(name)] = evaluate(start, values)
        self._prepare(states, cells)
        rows = {name: row for row, name in enumerate(self.variables, VARIABLES)}
        for each in self.delayed:
            if each.shadow in rows:
                states[:, rows[each.shadow]] = states[:, rows[each.source]]
        return states

    def initial(self, name: str, values: Mapping[str, Any]) -> Any:
        """A species' concentration at time 0, given the cells' `constants`."""
        if name in values:
            return values[name]
        return evaluate(self.circuit.expand(self.circuit.species[name]), values)

    def recorded(self, outputs: Sequence[str]) -> np.ndarray:
        """The indices of the variables that the outputs read."""
        read = frozenset().union(*(self.observable(name).symbols for name in outputs))
        return np.array([i for i, name in enumerate(self.variables) if name in read], np.int64)

    def blank_paths(self, states: np.ndarray, recorded: np.ndarray, samples: int) -> np.ndarray:
        paths = np.empty((len(states), len(recorded), samples))
        paths[:, :, 0] = states[:, VARIABLES + recorded]
        return paths

    def advance(
        self,
        states: np.ndarray,
        paths: np.ndarray,
        recorded: np.ndarray,
        cells: Cells,
        seconds: float = math.inf,
        while_full: bool = False,
        queued: Mapping[int, np.ndarray] | None = None,
    ) -> dict[int, np.ndarray]:
        """Returns what unfinished cells have in their queues: the next call's `queued`."""
        queues.restore(states, self.program.queues, queued or {})
        self._run(states, paths, recorded, cells, seconds, while_full)
        for cell in np.flatnonzero(states[:, STATUS]):
            paths[cell, :, int(states[cell, SAMPLE]) :] = np.nan
        return queues.collect(states, self.program.queues, running(states, paths.shape[2]))

    def _run(
        self,
        states: np.ndarray,
        paths: np.ndarray,
        recorded: np.ndarray,
        cells: Cells,
        seconds: float,
        while_full: bool,
    ) -> None:
        self.program.advance(states, paths, recorded, seconds, while_full)

    def causes(self, states: np.ndarray, cells: Cells) -> dict[int, str]:
        """By cell, the rate that made it fail, where one can be named."""
        by_rates = (Status.NEGATIVE_PROPENSITY, Status.NOT_FINITE, Status.STEP_LIMIT)
        if not len(failed := np.flatnonzero(np.isin(states[:, STATUS], by_rates))):
            return {}
        last = states[failed]
        values = self.constants(cells[failed])
        values |= dict(zip(self.variables, last[:, VARIABLES:].T, strict=False))
        values["t"] = last[:, SAMPLE] * last[:, DT] - np.nan_to_num(last[:, LEFT]).clip(0)
        species = list(self.circuit.species)
        clauses = blame(self.labelled_rates(), values, species, last[:, STATUS])
        return {int(cell): clause for cell, clause in zip(failed, clauses, strict=True) if clause}

    def read(
        self, outputs: Sequence[str], paths: np.ndarray, cells: Cells, dt: float
    ) -> dict[str, np.ndarray]:
        """Each output over (cell, sample), from the paths of the variables that they read."""
        values = {name: np.reshape(v, (-1, 1)) for name, v in self.constants(cells).items()}
        values["t"] = sample_times(dt, paths.shape[2])
        for column, index in enumerate(self.recorded(outputs)):
            values[self.variables[index]] = paths[:, column]
        shape = (len(cells), paths.shape[2])
        return {
            name: np.broadcast_to(evaluate(self.observable(name), values), shape)
            for name in outputs
        }

    def solve(
        self, cells: Cells, dt: float, samples: int, outputs: Sequence[str]
    ) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Run the cells to their end here and now. Returns their outputs and last states."""
        states = self.start(cells, dt, self.expected_steps(cells, dt, samples))
        recorded = self.recorded(outputs)
        paths = self.blank_paths(states, recorded, samples)
        self.advance(states, paths, recorded, cells)
        return self.read(outputs, paths, cells, dt), states
