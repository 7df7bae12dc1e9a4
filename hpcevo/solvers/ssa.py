"""Gillespie's direct method, exact, with one cell in each SIMD lane."""

from functools import reduce
from itertools import accumulate

import numpy as np

from hpcevo.circuits import Circuit
from hpcevo.circuits.expression import (
    OMEGA,
    ONE,
    ZERO,
    Expr,
    apply,
    product,
    substitute,
    symbol,
)
from hpcevo.circuits.model import Reaction
from hpcevo.errors import InputError
from hpcevo.solvers.averaging import Averaged
from hpcevo.solvers.base import Cells, Solver, refuse_unless_countable
from hpcevo.solvers.codegen import Writer
from hpcevo.solvers.factoring import gather_constants, has_factor, sign_checks
from hpcevo.solvers.machine import Program
from hpcevo.solvers.ode import EventCounter
from hpcevo.solvers.rows import STATUS, VARIABLES
from hpcevo.solvers.status import Status

TRIES = 16  # events tried in a pass; part of the definition of a cell's random stream
_MOST_EVENTS = 1e12  # a cell expected to need more is taken to grow without bound
_SPARE_EVENTS = 1e8
_MOST_MOLECULES = 2.0**52  # counts are held in doubles


class Ssa(Solver):
    def __init__(self, circuit: Circuit) -> None:
        super().__init__(circuit)
        refuse_unless_countable(circuit, "ssa")
        for reaction in circuit.reactions:
            if "t" in circuit._expand(reaction.law).symbols:
                raise InputError(
                    f"solver=ssa cannot run this circuit: the rate of reaction {reaction.label} "
                    "depends on time. Use solver=langevin or solver=ode."
                )
        self.variables = (*circuit.species, *circuit.promoters)
        writer = Writer(self.variables)
        propensities = [self._propensity(reaction, writer) for reaction in circuit.reactions]
        self.nonnegative, watched = sign_checks(propensities, writer.is_constant)
        self.program = self._write(writer, propensities, watched)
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
        rate = self._in_counts(reaction.law)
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
                guards.append(apply("<=", symbol(name), sites - reaction.change(name)))
        possible = reduce(lambda a, b: apply("and", a, b), guards, ONE)
        return apply("if", possible, gather_constants(OMEGA * rate, writer.is_constant), 0)

    def _write(self, writer: Writer, propensities: list[Expr], watched: list[Expr]) -> Program:
        counts = {name: f"n{index}" for index, name in enumerate(self.variables)}
        edges = list(accumulate(propensities)) or [ZERO]
        writer.write("left, events = rows[LEFT], rows[STEPS]")
        writer.write("lowest = pick = zeros_like(left)")
        for word in range(4):
            writer.write(f"s{word} = as_bits(rows[RANDOM + {word}])")
        for index, count in enumerate(counts.values()):
            writer.write(f"{count} = rows[VARIABLES + {index}]")

        with writer.block(f"for _ in range({TRIES}):"):
            writer.write("numerator, denominator, uniform, s0, s1, s2, s3 = draw(s0, s1, s2, s3)")
            writer.write("# c[r] sums the propensities of reactions 0 to r.")
            sums = {f"c{index}": edge for index, edge in enumerate(edges)}
            writer.assign(sums | {f"a{i}": rate for i, rate in enumerate(watched)}, counts)
            for index in range(len(watched)):
                writer.write(f"lowest = minimum(lowest, a{index})")
            total = f"c{len(edges) - 1}"
            writer.write(f"""
                total = {f"fabs({total})" if watched else total}
                # Waiting times are memoryless, so stopping at a sample time is exact.
                left = left - numerator / (denominator * total)
                pick = fma(uniform, total, -total)  # NaN if a propensity is not finite
                chosen = where(left > 0.0, pick, -1.0)
                # m[r] is true where reaction r or a later one fires.
                m0 = chosen >= 0.0
                events = where(m0, events + 1.0, events)
            """)
            self._write_updates(writer, counts)

        for word in range(4):
            writer.write(f"rows[RANDOM + {word}] = as_real(s{word})")
        for index, count in enumerate(counts.values()):
            writer.write(f"rows[VARIABLES + {index}] = {count}")
        writer.write(f"""
            status = where(pick < inf, 0.0, {Status.NOT_FINITE:.1f})
            status = where(lowest < -1e-9, {Status.NEGATIVE_PROPENSITY:.1f}, status)  # beyond rounding
            return finish_pass(rows, left, events, status)
        """)
        vectors = (4, 2, 1) if len(propensities) <= 40 else (1,)
        return writer.program("Exact SSA", len(self.variables), vectors)

    def _write_updates(self, writer: Writer, counts: dict[str, str]) -> None:
        """Add, under each m[r], the difference between reaction r's change and that of r - 1."""
        previous = dict.fromkeys(counts, 0.0)
        for index, reaction in enumerate(self.circuit.reactions):
            if index:
                writer.write(f"m{index} = chosen >= c{index - 1}")
            for name, count in counts.items():
                if difference := reaction.change(name) - previous[name]:
                    writer.write(f"{count} = where(m{index}, {count} + {difference}, {count})")
                previous[name] = reaction.change(name)
