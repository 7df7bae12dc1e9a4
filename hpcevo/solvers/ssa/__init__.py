"""Gillespie's direct method, exact, with one cell in each SIMD lane."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from hpcevo.circuits import Model
from hpcevo.circuits.expression import (
    OMEGA,
    ONE,
    ZERO,
    Expr,
    any_of,
    apply,
    product,
    substitute,
    symbol,
)
from hpcevo.circuits.model import Reaction
from hpcevo.circuits.shadows import (
    first_value,
    with_counters,
    with_reading_as_waiting,
    with_shadows,
)
from hpcevo.kernels.codegen import Writer
from hpcevo.kernels.factoring import (
    ask_if_below,
    gather_constants,
    has_factor,
    may_be_undefined,
    sign_checks,
)
from hpcevo.kernels.machine import Program
from hpcevo.kernels.rows import STATUS, VARIABLES, Layout
from hpcevo.kernels.status import Status
from hpcevo.solvers import BRISK_REVISION, CAREFUL_REVISION, FIRST_REVISION, REVISION
from hpcevo.solvers.base import Cells, Solver
from hpcevo.solvers.events import Events
from hpcevo.solvers.ssa import agenda
from hpcevo.solvers.ssa.counter import EventCounter
from hpcevo.solvers.ssa.kernel import TRIES, Pause, write_pass
from hpcevo.solvers.ssa.precision import CAP
from hpcevo.solvers.ssa.single import SinglePass, write_second_picks
from hpcevo.solvers.ssa.tables import write_table_pass
from hpcevo.solvers.ssa.thinning import MAYBE, Thinning
from hpcevo.solvers.ssa.under_way import UnderWay
from hpcevo.solvers.windows import Windows

_MOST_EVENTS = 1e12  # a cell expected to need more is taken to grow without bound
_MOST_UNROLLED = 200  # reactions; part of what a kernel's number means
_SPARE_EVENTS = 1e8
_MOST_MOLECULES = 2.0**52  # counts are held in doubles


class Ssa(Solver):
    def __init__(self, circuit: Model, revision: int = REVISION) -> None:
        super().__init__(circuit, revision)
        self._counter = EventCounter(circuit, revision)
        circuit, shadows = with_shadows(with_reading_as_waiting(circuit))
        circuit, counters = with_counters(circuit)
        self._plain, self.delayed = circuit, [*shadows, *counters]
        counted = (*circuit.species, *circuit.promoters)
        self.variables = (*counted, *circuit.reset_parameters)
        self._state = {name: f"rows[{row}]" for row, name in enumerate(self.variables, VARIABLES)}
        layout = Layout(len(self.variables))
        self._windows = windows = Windows(layout, counted, circuit.reset_parameters)
        self._under_way = UnderWay(self.delayed, layout, self._state)
        if self._under_way:
            windows.use()
        # Between two reactions the state stands still, so the time of any trigger can be found.
        self._events = Events(
            circuit, layout, windows, self._as_seen, revision, self._moves_with_time
        )
        self._by_tables = revision > FIRST_REVISION and len(circuit.reactions) > _MOST_UNROLLED
        self._reactions = list(circuit.reactions)
        if not self._by_tables:
            self._reactions = _alike_together(circuit.reactions, counted)
        self._propensities = [self._propensity(reaction) for reaction in self._reactions]
        held = [windows.hold(rate, self._is_signal) for rate in self._propensities]
        self.program = self._write(layout, counted, Thinning(layout, windows, held))

    def _is_signal(self, node: Expr) -> bool:
        return "t" in node.symbols and self._windows.is_stateless(node)

    def _moves_with_time(self, node: Expr) -> bool:
        return self._is_signal(node) or self._windows.flows(node)

    def _write(self, layout: Layout, counted: Sequence[str], thinning: Thinning) -> Program:
        windows, events, under_way = self._windows, self._events, self._under_way
        count_rows = {name: row for row, name in enumerate(counted, VARIABLES)}
        reactions, propensities, pauses = self._reactions, thinning.lower, []
        if thinning:
            count_rows[MAYBE] = thinning.row
            reactions = [*reactions, Reaction({}, {MAYBE: 1.0}, ZERO)]
            propensities = [*propensities, thinning.gap]
            pauses.append(apply("!=", symbol(MAYBE), 0))
        if self._by_tables:
            pauses.append(under_way.any_unposted)
        turned = ONE if windows.follows_state else events.any_turned
        stops = any_of([turned, *pauses])
        pause = None if stops is ZERO else Pause(stops, layout.take())
        tries = 1 if windows.follows_state else TRIES
        writer = Writer(
            [*self.variables, MAYBE], layout.symbols, rolls=self.revision >= BRISK_REVISION
        )
        self.nonnegative, watched = sign_checks(thinning.lower, writer.is_constant)

        if windows.is_used:
            windows.write_opening(writer, self._state, thinning.excess, kept=thinning.kept_rows)
            writer.write("to_sample, rows[LEFT] = left, span")
        under_way.write_opening(writer)
        in_doubles = partial(
            write_pass,
            writer,
            count_rows,
            reactions,
            propensities,
            watched,
            under_way,
            pause,
            tries,
        )
        own_counts = {name: count_rows[name] for name in counted}
        self._single = None
        if self.revision > FIRST_REVISION and turned is ZERO and not self._by_tables:
            single = SinglePass(
                own_counts, self._reactions, thinning, layout, under_way, self.revision
            )
            self._single = single if single.applies else None
        if self._by_tables:
            outdated = "renewed" if windows.is_used else "(rows[DT] < 0.0)"
            if under_way:
                under_way.write_shortening(writer)
            write_table_pass(writer, layout, count_rows, reactions, propensities, pause, outdated)
            vectors = []
        elif self._single:
            vectors = self._single.vectors
            self._single.write_test(writer)
            writer.write(
                "whole, saved, doubted = rows, blank_rows(rows, VARIABLES), blank_rows(rows, 1)"
            )
            with writer.block("if lane_set(small):"):
                writer.write("if lane_set(large): set_aside(large, rows, saved)")
                self._single.write(writer)
                write_second_picks(writer, count_rows, reactions, propensities)
                writer.write("if lane_set(large): take_back(large, rows, saved)")
            with writer.block("if lane_set(large):"):
                writer.write("set_aside(small, rows, saved)")
                in_doubles(in_turns=True)
                writer.write("take_back(small, rows, saved)")
        else:
            vectors = in_doubles()
        writer.write(f"""
            left, status = rows[LEFT], rows[STATUS]
            status = where((status == 0.0) & (left != left), {Status.NOT_FINITE:.1f}, status)
        """)
        if windows.is_used:
            writer.write("unspent = where(left > 0.0, left, 0.0)")
            if pause:
                writer.write(f"""
                    paused, unspent = rows[{pause.row}] > 0.0, unspent + rows[{pause.row}]
                    rows[{pause.row}] = zeros_like(left)
                """)
            if under_way and self._by_tables:
                writer.write("unspent = unspent + put_off")
            writer.write("left, moved = to_sample, span - unspent")
            windows.write_instant(writer, "moved", "(unspent == 0.0)")
            if thinning:
                thinning.write_decision(writer, self._reactions, self._state)
            self._write_closing(writer, counted, pause is not None)
        writer.write("return finish_pass(rows, left, rows[STEPS], status)")
        parts = [agenda] if under_way else []
        program = writer.program("Exact SSA", layout.own_rows, vectors, parts, layout.queues)
        return replace(program, slim=self._single.slim if self._single else ())

    def _write_closing(self, writer: Writer, counted: Sequence[str], pauses: bool) -> None:
        """What is due at the `instant` at which a pass ends."""
        due, upsets = ["arrives", "closes", *(["paused"] if pauses else [])], []
        if self._under_way:
            self._under_way.write_settling(writer)
            due.append("completed")
            if self._by_tables:  # a new window renews the propensities
                upsets.append("completed")
        if self._events:
            mask, rounds = f"({' | '.join(due)})", self.revision >= CAREFUL_REVISION
            self._events.write_firing(writer, mask, self._state, counted, self._as_stored, rounds)
            self._under_way.write_posting(writer)
            upsets.append("fired")
        self._windows.write_closing(writer, " | ".join(upsets))

    def _as_stored(self, name: str, value: Expr) -> Expr:
        """A species is held as its count. The first revisions take the nearest whole one."""
        if name not in self.circuit.species:
            return value
        if self.revision < CAREFUL_REVISION:
            return apply("floor", value * OMEGA + 0.5)
        return value * OMEGA

    def constants(self, cells: Cells) -> dict[str, np.ndarray | float]:
        values, omega = super().constants(cells), cells.values["omega"]
        for name in self.circuit.species if self.circuit.calls_delay else ():
            count = np.floor(self.initial(name, values) * omega + 0.5)
            values[first_value(name).name] = count / omega
        return values

    def kernel_values(self, cells: Cells) -> dict[str, np.ndarray]:
        if self._single is None:
            return {}
        return {CAP.name: self._single.caps(self.constants(cells), len(cells))}

    def labelled_rates(self) -> Mapping[str, Expr]:
        pairs = zip(self._reactions, self._propensities, strict=True)
        return {f"reaction {reaction.label}": rate for reaction, rate in pairs}

    def observable(self, name: str) -> Expr:
        return self._as_seen(symbol(name))

    def _as_seen(self, expression: Expr) -> Expr:
        """By an output or an event, for which a delay of 0 must not take even an instant."""
        at_once = {
            shadow: apply("if", apply("==", lag, 0), symbol(source), symbol(shadow))
            for source, lag, shadow, _ in self.delayed
        }
        return substitute(self._in_counts(expression), at_once)

    def _in_counts(self, expression: Expr) -> Expr:
        concentrations = {name: symbol(name) / OMEGA for name in self._plain.species}
        return substitute(self._plain.expand(expression), concentrations)

    def expected_steps(self, cells: Cells, dt: float, samples: int) -> np.ndarray:
        events = self._counter.count(cells, dt * (samples - 1))
        return np.where(events <= _MOST_EVENTS, events, 0.0) + samples * TRIES / 2

    def step_limits(self, expected: np.ndarray) -> np.ndarray:
        return 100 * expected + _SPARE_EVENTS

    def _prepare(self, states: np.ndarray, cells: Cells) -> None:
        counts = states[:, VARIABLES : VARIABLES + len(self.circuit.species)]
        counts[:] = np.floor(counts * cells.values["omega"][:, None] + 0.5)
        states[(counts > _MOST_MOLECULES).any(axis=1), STATUS] = Status.BAD_INITIAL_VALUE
        self._events.prepare(states)

    def _propensity(self, reaction: Reaction) -> Expr:
        """Firings per time, in terms of counts."""
        species, promoters = self._plain.species, self.circuit.promoters
        rate = ask_if_below(self._in_counts(reaction.law), promoters)
        guards, risky = [], may_be_undefined(rate, [*species, *promoters])
        for name, needed in reaction.reactants.items():
            count = symbol(name)
            if reaction.mass_action:
                ways = product(
                    apply("max", count - k, 0) if k else count for k in range(int(needed))
                )
                rate = rate * ways / (OMEGA**needed if name in species else ONE)
            if risky or not (reaction.mass_action or (needed == 1 and has_factor(rate, name))):
                guards.append(apply(">=", count, needed))
        for name, sites in promoters.items():
            if reaction.change(name) > 0:
                guards.append(apply("<", symbol(name), sites + 1 - reaction.change(name)))
        possible = reduce(lambda a, b: apply("and", a, b), guards, ONE)
        return apply("if", possible, gather_constants(OMEGA * rate, self._windows.is_stateless), 0)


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
