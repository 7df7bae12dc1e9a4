"""Gillespie's direct method, exact, with one cell in each SIMD lane."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from hpcevo.circuits import Circuit
from hpcevo.circuits.expression import OMEGA, ONE, Expr, apply, product, substitute, symbol
from hpcevo.circuits.model import Reaction
from hpcevo.kernels.codegen import Writer
from hpcevo.kernels.factoring import ask_if_below, gather_constants, has_factor, sign_checks
from hpcevo.kernels.rows import STATUS, VARIABLES
from hpcevo.kernels.status import Status
from hpcevo.solvers.averaging import Averaged
from hpcevo.solvers.base import Cells, Solver
from hpcevo.solvers.ode import EventCounter
from hpcevo.solvers.ssa_kernel import TRIES, write_kernel

_MOST_EVENTS = 1e12  # a cell expected to need more is taken to grow without bound
_SPARE_EVENTS = 1e8
_MOST_MOLECULES = 2.0**52  # counts are held in doubles


class Ssa(Solver):
    def __init__(self, circuit: Circuit) -> None:
        super().__init__(circuit)
        self.variables = (*circuit.species, *circuit.promoters)
        writer = Writer(self.variables)
        reactions = _alike_together(circuit.reactions, self.variables)
        propensities = [self._propensity(reaction, writer) for reaction in reactions]
        self.nonnegative, watched = sign_checks(propensities, writer.is_constant)
        self.program = write_kernel(writer, self.variables, reactions, propensities, watched)
        self._counter = EventCounter(circuit, Averaged(circuit, roughly=True))

    def observable(self, name: str) -> Expr:
        return self._in_counts(symbol(name))

    def _in_counts(self, expression: Expr) -> Expr:
        concentrations = {name: symbol(name) / OMEGA for name in self.circuit.species}
        return substitute(self.circuit._expand(expression), concentrations)

    def expected_steps(self, cells: Cells, dt: float, samples: int) -> np.ndarray:
        events = self._counter.count(cells, dt * (samples - 1))
        return np.where(events <= _MOST_EVENTS, events, 0.0) + samples * TRIES / 2

    def step_limits(self, expected: np.ndarray) -> np.ndarray:
        return 100 * expected + _SPARE_EVENTS

    def _prepare(self, states: np.ndarray, cells: Cells) -> None:
        counts = states[:, VARIABLES : VARIABLES + len(self.circuit.species)]
        counts[:] = np.floor(counts * cells.values["omega"][:, None] + 0.5)
        states[(counts > _MOST_MOLECULES).any(axis=1), STATUS] = Status.BAD_INITIAL_VALUE

    def _propensity(self, reaction: Reaction, writer: Writer) -> Expr:
        """Firings per time, in terms of counts."""
        species, promoters = self.circuit.species, self.circuit.promoters
        rate = ask_if_below(self._in_counts(reaction.law), promoters)
        guards = []
        for name, needed in reaction.reactants.items():
            count = symbol(name)
            if reaction.mass_action:
                ways = product(
                    apply("max", count - k, 0) if k else count for k in range(int(needed))
                )
                rate = rate * ways / (OMEGA**needed if name in species else ONE)
            elif needed > 1 or not has_factor(rate, name):
                guards.append(apply(">=", count, needed))
        for name, sites in promoters.items():
            if reaction.change(name) > 0:
                guards.append(apply("<", symbol(name), sites + 1 - reaction.change(name)))
        possible = reduce(lambda a, b: apply("and", a, b), guards, ONE)
        return apply("if", possible, gather_constants(OMEGA * rate, writer.is_constant), 0)


def _alike_together(reactions: Sequence[Reaction], variables: Sequence[str]) -> list[Reaction]:
    """Neighbours that change the same counts alike cost the kernel less. Nearest first will do."""
    changes = np.array([[reaction.change(name) for name in variables] for reaction in reactions])

    def tour(first: int) -> tuple[int, list[int]]:
        order, cost, rest = [first], 0, [i for i in range(len(reactions)) if i != first]
        while rest:
            differences = (changes[rest] != changes[order[-1]]).sum(axis=1)
            cost += differences.min()
            order.append(rest.pop(differences.argmin()))
        return cost, order

    firsts = range(len(reactions) if len(reactions) <= 20 else 1)
    return [reactions[index] for index in min(map(tour, firsts), default=(0, []))[1]]
