"""Gillespie's direct method, exact, with one cell in each SIMD lane."""

from collections.abc import Sequence
from functools import reduce
from itertools import accumulate, pairwise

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
from hpcevo.solvers.factoring import ask_if_below, gather_constants, has_factor, sign_checks
from hpcevo.solvers.lanes import MASKED, VECTOR
from hpcevo.solvers.machine import Program
from hpcevo.solvers.ode import EventCounter
from hpcevo.solvers.rows import STATUS, VARIABLES
from hpcevo.solvers.status import Status

TRIES = 24  # events tried in a pass; part of the definition of a cell's random stream
_MOST_EVENTS = 1e12  # a cell expected to need more is taken to grow without bound
_SPARE_EVENTS = 1e8
_ROUNDING = 1e-9  # a propensity may be this far below 0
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
        reactions = _alike_together(circuit.reactions, self.variables)
        propensities = [self._propensity(reaction, writer) for reaction in reactions]
        self.nonnegative, watched = sign_checks(propensities, writer.is_constant)
        self.program = self._write(writer, reactions, propensities, watched)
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

    def _write(
        self,
        writer: Writer,
        reactions: list[Reaction],
        propensities: list[Expr],
        watched: list[Expr],
    ) -> Program:
        """An event is a chain of dependent steps, so the events of several vectors must overlap.

        A small circuit's vectors take turns, each loading its state, since together they would
        overflow the registers. Stores are dear, so the random words are made beforehand. A larger
        circuit's chain is too long for turns to overlap, and its vectors move in step.
        """
        if len(reactions) <= 16:
            turn, vectors = "VECTOR", [4, 2, 1]
        else:
            most = 16 if len(reactions) <= 40 else VECTOR
            turn, vectors = "LANES", [n for n in (4, 2, 1) if n * VECTOR <= most]
        counts = {name: f"n{index}" for index, name in enumerate(self.variables)}
        state = {"left": "LEFT", "events": "STEPS"} | ({"status": "STATUS"} if watched else {})
        state |= {count: f"VARIABLES + {index}" for index, count in enumerate(counts.values())}
        load = "; ".join(f"{name} = rows[{row}]" for name, row in state.items())
        store = "; ".join(f"rows[{row}] = {name}" for name, row in state.items())
        writer.write(f"""
            whole, words = rows, blank_rows(rows, {TRIES})
            fill_with_words(words, {TRIES}, whole, LANES // VECTOR)
            rows = part_of(whole, 0, {turn})
            {load}
        """)
        with (
            writer.block(f"for attempt in range({TRIES}):"),
            writer.block(f"for turn in range(LANES // {turn}):"),
        ):
            writer.write(f"""
                rows = part_of(whole, turn, {turn})
                if LANES > {turn}: {load}
                word = as_bits(part_of(words, turn, {turn})[attempt])
            """)
            _write_waiting(writer, propensities, watched, counts)
            _write_updates(writer, reactions, counts)
            writer.write(f"if LANES > {turn}: fence(); {store}")

        writer.write(f"""
            if LANES == {turn}: {store}
            ends, faults = whole[LEFT], whole[STATUS]
            faults = where((faults == 0.0) & (ends != ends), {Status.NOT_FINITE:.1f}, faults)
            return finish_pass(whole, ends, whole[STEPS], faults)
        """)
        return writer.program("Exact SSA", len(self.variables), vectors)


def _write_waiting(
    writer: Writer, propensities: list[Expr], watched: list[Expr], counts: dict[str, str]
) -> None:
    """Whether an event `fires` before the next sample, and its `pick` among the propensities."""
    writer.write("# c[r] sums the propensities of reactions 0 to r.")
    edges = list(accumulate(propensities, _add)) or [ZERO]
    sums = {f"c{index}": edge for index, edge in enumerate(edges)}
    writer.assign(sums | {f"a{i}": rate for i, rate in enumerate(watched)}, counts)
    total = f"c{len(edges) - 1}"
    if watched:
        writer.write("lowest = zeros_like(left)")
        for index in range(len(watched)):
            writer.write(f"lowest = minimum(lowest, a{index})")
        negative = f"lowest < {-_ROUNDING}"
        writer.write(f"status = where({negative}, {Status.NEGATIVE_PROPENSITY:.1f}, status)")
    writer.write(f"""
        total = {f"fabs({total})" if watched else total}
        pick = fma(uniform_from(word), total, -total)
        numerator, denominator = exponential_from(word)
        spoiled = left + (total - total)  # NaN if a propensity is not finite
        # Waiting times are memoryless, so stopping at a sample time is exact.
        left = fma(numerator / (denominator * total), -LN2, spoiled)
        fires = left > 0.0
        events = add_where(fires, events, 1.0)
    """)


def _add(edge: Expr, propensity: Expr) -> Expr:
    """Add a guarded propensity by one masked instruction, or else by zeroing its constant."""
    if propensity.op != "if" or propensity.args[2] is not ZERO:
        return edge + propensity
    guard, rate, _ = propensity.args
    if not MASKED and rate.op == "*" and rate.args[1].op == "symbol":  # so 0 times it is 0
        return edge + apply("if", guard, rate.args[0], 0) * rate.args[1]
    if not MASKED and rate.op != "*":  # a product is rounded with its sum, on every CPU
        return edge + propensity
    return apply("if", guard, edge + rate, edge)


def _write_updates(writer: Writer, reactions: list[Reaction], counts: dict[str, str]) -> None:
    """Walk through the reactions up to the chosen one, noting each count's change as it differs."""
    changes = {name: repr(reactions[0].change(name)) if reactions else "0.0" for name in counts}
    for index, (before, reaction) in enumerate(pairwise(reactions)):
        writer.write(f"past = pick >= c{index}")
        for name in counts:
            if reaction.change(name) != before.change(name):
                change = f"d{counts[name]}_{index}"
                writer.write(f"{change} = where(past, {reaction.change(name)!r}, {changes[name]})")
                changes[name] = change
    for name, count in counts.items():
        writer.write(f"{count} = add_where(fires, {count}, {changes[name]})")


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
