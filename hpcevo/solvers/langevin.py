"""A Langevin equation that keeps the promoters' noise, by Heun steps that follow each cell.

Noise is taken at the start of a step (Ito), and concentrations stop at 0.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from hpcevo.circuits import Model
from hpcevo.circuits.bounds import least
from hpcevo.circuits.expression import (
    COMPARISONS,
    OMEGA,
    ONE,
    ZERO,
    Expr,
    apply,
    derivative,
    fold,
    substitute,
    symbol,
    total,
)
from hpcevo.circuits.shadows import with_counters, with_shadows, with_species
from hpcevo.kernels.codegen import Writer
from hpcevo.kernels.factoring import gather_constants, sign_checks
from hpcevo.kernels.machine import Program
from hpcevo.kernels.rows import DT, SAMPLE, VARIABLES, Layout
from hpcevo.kernels.status import Status
from hpcevo.solvers import BRISK_REVISION, CAREFUL_REVISION, FIRST_REVISION, REVISION, pieces
from hpcevo.solvers.approach import Approach
from hpcevo.solvers.arrivals import FIELDS, HEAD_START, ORDER, Arrivals
from hpcevo.solvers.averaging import Averaged
from hpcevo.solvers.base import Cells, Solver
from hpcevo.solvers.events import Events
from hpcevo.solvers.history import History
from hpcevo.solvers.kicks import merged, write_noise
from hpcevo.solvers.totals import Totals
from hpcevo.solvers.windows import Windows

# The step times the fastest rate. At 0.5, Heun's deviation of the fastest mode is 4% low.
_REACH = 0.5
_RELATIVE_CHANGE = 0.25  # the most that drift may change a species in a step
_INPUT_CHANGE = 0.2  # of what a window of the ODE may hold, since Heun's steps are rougher
_MOST_MERGED = 3  # species, up to which factorising their covariance is cheaper than the draws
_APPROACHES = 8  # halvings of a step towards a trigger's threshold
_MOST_ADDED = 0.1  # by the stop at 0, as a share of a species' amount and turnover
FEW_MOLECULES = 10  # the approximation cannot resolve fewer, so a step may always move so many


class Langevin(Solver):
    def __init__(self, circuit: Model, revision: int = REVISION) -> None:
        super().__init__(circuit, revision)
        circuit, shadows = with_shadows(circuit)
        circuit, counters = with_counters(circuit)
        circuit = with_species(circuit, [counter.shadow for counter in counters])
        self.averaged, self.delayed = Averaged(circuit, guarded=True), [*shadows, *counters]
        self._species = tuple(circuit.species)
        self.variables = (*self._species, *circuit.reset_parameters)
        self.drift, self.noise = self.averaged.drift(), self.averaged.noise()
        self._layout = layout = Layout(len(self.variables))
        count = len(self._species)
        self._first_mode, self._first_watch = layout.take(count), layout.take(3 * count)
        self._windows = Windows(layout, self._species, circuit.reset_parameters)
        self._events = Events(circuit, layout, self._windows, circuit.expand, revision)
        self._state = {name: f"rows[{row}]" for row, name in enumerate(self.variables, VARIABLES)}
        self._history = History(
            circuit, self.delayed, layout, self._windows, self._state, ORDER, FIELDS
        )
        self._arrivals = Arrivals(self._history, layout, self._species)
        self._totals, self._keeps_totals = Totals(self._changes), revision >= BRISK_REVISION
        self.program = self._write()

    @cached_property
    def _modes(self) -> list[str]:
        """Symbols for the fastest mode's shape. No circuit can have these names."""
        return [f"#mode{index}" for index in range(len(self._species))]

    def observable(self, name: str) -> Expr:
        return self.averaged.observable(name)

    def step_limits(self, expected: np.ndarray) -> np.ndarray:
        return 100 * expected + 1e8

    def labelled_rates(self) -> Mapping[str, Expr]:
        return self.averaged.labelled_rates()

    def doubts(self, states: np.ndarray, recorded: np.ndarray, cells: Cells) -> dict[int, str]:
        """A species matters if a reaction changes it, and a rate or an output reads it."""
        watch = states[:, self._first_watch :][:, : 3 * len(self._species)]
        weighted, added, travelled = watch.reshape(len(states), -1, 3).transpose(2, 0, 1)
        t_end = (states[:, SAMPLE, None] - 1) * states[:, DT, None]
        mean = 2 * weighted / t_end**2
        molecules = mean * cells.values["omega"][:, None]
        matters = self._changed & (self._read | np.isin(np.arange(len(self._species)), recorded))
        few = matters & (molecules > 0) & (molecules < FEW_MOLECULES)
        turnover = travelled.copy()
        if not self._keeps_totals:  # what is added to a total then stays there for good
            turnover[:, self._totals.members] = 0
        inflated = matters & (added > _MOST_ADDED * (mean + turnover))
        doubts = {}
        for cell in np.flatnonzero((few | inflated).any(axis=1)).tolist():
            if few[cell].any():
                name = self._species[np.where(few[cell], molecules[cell], np.inf).argmin()]
                doubts[cell] = f"{name} averages under {FEW_MOLECULES} molecules"
            else:
                doubts[cell] = f"stopping {self._species[inflated[cell].argmax()]} at 0 adds to it"
        return doubts

    @cached_property
    def _changes(self) -> np.ndarray:
        """Over (reaction, species)."""
        changes = [[r.change(name) for name in self._species] for r in self.circuit.reactions]
        return np.reshape(changes, (-1, len(self._species)))

    @cached_property
    def _changed(self) -> np.ndarray:
        return np.count_nonzero(self._changes, axis=0) > 0

    @cached_property
    def _read(self) -> np.ndarray:
        roots = [*self.averaged.rates, *self._events.held_triggers]
        read = frozenset().union(*(root.symbols for root in roots))
        read |= {each.source for each in self.delayed}
        return np.array([name in read for name in self._species])

    def _prepare(self, states: np.ndarray, cells: Cells) -> None:
        states[:, self._first_mode : self._first_mode + len(self._species)] = 1.0
        for counter in (each.source for each in self.delayed if each.gains):
            row = VARIABLES + self.variables.index(counter)
            states[:, row] = HEAD_START / cells.values["omega"]
        self._events.prepare(states)

    def _write(self) -> Program:
        count, species, windows = len(self._species), range(len(self._species)), self._windows

        def cheap(expression: Expr) -> Expr:
            return windows.hold(gather_constants(expression, windows.is_steady))

        history, arrivals, state = self._history, self._arrivals, self._state
        drift = [cheap(slope) for slope in self.drift]
        pulls = [self._pull(slope) for slope in arrivals.undelayed(drift)]
        drift = [drift[i] + arrivals.expected(self._species[i]) for i in species]
        rates = [cheap(rate) for rate in self.averaged.rates_by_state()]
        is_careful = self.revision >= CAREFUL_REVISION
        approach = Approach(self.averaged, self._layout, windows, self._events, is_careful)
        targets = {f"f{i}": drift[i] for i in species}
        targets |= {f"p{i}": pulls[i] for i in species}
        sources = [(tuple(map(cheap, jump)), cheap(weight)) for jump, weight in self.noise.items()]
        if (
            self.revision > FIRST_REVISION
            and count <= _MOST_MERGED
            and len(sources) > count + count % 2
        ):
            sources = merged(sources)
        weights = {f"w{k}": weight for k, (_, weight) in enumerate(sources)}
        targets |= weights
        for k, (jump, _) in enumerate(sources):
            targets |= {f"j{k}_{i}": j for i, j in enumerate(jump) if j.op != "number"}
        rolls = self.revision >= BRISK_REVISION
        writer = Writer([*self.variables, *self._modes], self._layout.symbols, rolls=rolls)
        self.nonnegative, watched = sign_checks(rates, writer.is_constant)
        flowing = [rate for rate in rates if "t" in rate.symbols]
        if watched or flowing:
            targets |= {
                "lowest": least([ZERO, *watched, *flowing]),
                "flux": total(weights.values()),
            }
        targets["molecule"] = ONE / OMEGA
        here = {name: f"x{i}" for i, name in enumerate(self._species)} | {"t": "now"}
        here |= {name: f"u{i}" for i, name in enumerate(self._modes)}

        excess = windows.movement([*rates, *self._events.held_triggers]) * (1 / _INPUT_CHANGE)
        windows.write_opening(writer, state, excess, 1.25, restart=1e-3 if flowing else 0.0)
        if history:
            arrivals.write_opening(writer)
        for i in species:
            writer.write(f"x{i}, u{i} = rows[VARIABLES + {i}], rows[{self._first_mode + i}]")
        writer.write("# f is the drift, w a noise source's weight, and p = |Jacobian| u.")
        writer.assign(targets, here)

        self._write_step_size(writer)
        if history:
            history.write_shortening(writer)
        if approach:
            approach.write_shortening(writer, [jump for jump, _ in sources])
        elif self._events.thresholds:
            self._write_approach(writer, here)
        write_noise(writer, count, arrivals.write_looking(writer, [jump for jump, _ in sources]))
        guesses = arrivals.write_ends(writer, [f"fma(h, f{i}, z{i})" for i in species], "guess")
        for i in species:
            writer.write(f"y{i} = maximum({guesses[i]}, 0.0)")
        ahead = {name: f"y{i}" for i, name in enumerate(self._species)}
        ahead["t"] = windows.before_switch("(now + h)")
        if is_careful and windows.follows_state:
            writer.keep({f"#was_{name}": f"x{i}" for i, name in enumerate(self._species)})
            drift = [self._before_jumps(slope) for slope in drift]
        writer.assign({f"g{i}": drift[i] for i in species}, ahead)
        ends = [f"fma(0.5 * h, f{i} + g{i}, z{i})" for i in species]
        ends = arrivals.write_ends(writer, ends, "after")
        if approach.crossings:
            ends = approach.write_cut(writer, ends)
        if history:
            arrivals.write_recording(writer, ends)
        self._write_arrival(writer, ends)
        writer.write(f"status = where(size < 1e100, 0.0, {Status.NOT_FINITE:.1f})")
        if "lowest" in targets:
            writer.write(f"""
                negative = lowest < -1e-9 * (fabs(flux) + molecule / rows[DT])
                status = where(negative, {Status.NEGATIVE_PROPENSITY:.1f}, status)
            """)
        windows.write_instant(writer, "h", "~(h < span)")
        if history:
            history.write_arrival(writer, "living")
        if self._events:
            self._events.write_firing(writer, "(h >= 0.0)", state, self._species)
        if history:
            history.write_closing(writer, bool(self._events))
        windows.write_closing(writer, "fired" if self._events else None)
        writer.write("return finish_pass(rows, left, rows[STEPS] + 1.0, status)")
        vectors = (2, 1) if count <= 8 else (1,)
        title, layout = "The Langevin equation", self._layout
        return writer.program(
            title, layout.own_rows, vectors, [pieces] if history else [], layout.queues
        )

    def _write_arrival(self, writer: Writer, ends: Sequence[str]) -> None:
        """Store the step's `ends`, stopped at 0, and note what `doubts` needs. Sets `size`."""
        members = self._totals.members if self._keeps_totals else []
        for i, end in enumerate(ends):
            writer.write(f"rows[VARIABLES + {i}] = x{i} = {end}")
        if members:
            with writer.block(f"if lane_set({' | '.join(f'(x{i} < 0.0)' for i in members)}):"):
                self._totals.write_lifting(writer)
        writer.write("size, weight = zeros_like(h), h * fma(h, 0.5, now)  # late times count most")
        for i in range(len(ends)):
            mean, added, travelled = (f"rows[{self._first_watch + 3 * i + k}]" for k in range(3))
            end = f"rows[VARIABLES + {i}]" if i in members else f"x{i}"
            writer.write(f"""
                rows[VARIABLES + {i}] = value = maximum({end}, 0.0)
                size, {mean} = size + fabs(x{i}), fma(value, weight, {mean})
                {added} = {added} + maximum(-x{i}, 0.0)
                {travelled} = fma(fabs(f{i}), h, {travelled})
            """)

    def _before_jumps(self, slope: Expr) -> Expr:
        """A step ends just before a jump that the state times. Its noise must not carry it over."""
        was = {name: symbol(f"#was_{name}") for name in self._species}

        def visit(node: Expr, args: list[Expr]) -> Expr:
            if node.op in (*COMPARISONS, "floor", "ceil") and self._windows.is_timed(node):
                return substitute(node, was)
            return apply(node.op, *args) if args else node

        return fold(slope, visit)

    def _write_approach(self, writer: Writer, here: Mapping[str, str]) -> None:
        """The first revisions only shorten a step whose drift would cross a threshold."""
        ahead = {name: f"fma(h, f{i}, x{i})" for i, name in enumerate(self._species)}
        with writer.block(f"for _ in range({_APPROACHES}):"):
            self._events.write_crossing(writer, "crosses", here, ahead | {"t": "(now + h)"})
            writer.write("if not lane_set(crosses): break\nh = where(crosses, 0.5 * h, h)")

    def _pull(self, slope: Expr) -> Expr:
        return total(
            apply("abs", derivative(slope, name)) * symbol(mode)
            for name, mode in zip(self._species, self._modes, strict=True)
            if name in slope.symbols
        )

    def _write_step_size(self, writer: Writer) -> None:
        """For any positive u, the largest p / u bounds the Jacobian's eigenvalues (Collatz and
        Wielandt). One round of power iteration a step keeps that bound tight."""
        count = len(self._species)
        writer.write("fastest = 1e-3 * rough_inverse(rows[DT])\nchange = zeros_like(left)")
        for i in range(count):
            writer.write(f"""
                p{i} = where(p{i} < inf, p{i}, 0.0)  # a root's slope at 0 must not stop time
                fastest = maximum(fastest, p{i} * rough_inverse(u{i}))
                room = fma(molecule, {FEW_MOLECULES / _RELATIVE_CHANGE}, x{i})
                change = maximum(change, fabs(f{i}) * rough_inverse(room))
            """)
        writer.write(f"""
            pace = maximum(fastest * {1 / _REACH}, change * {1 / _RELATIVE_CHANGE})
            h = span / maximum(ceil(span * pace), 1.0)
            inverse = rough_inverse(fastest)
        """)
        for i in range(count):
            writer.write(f"u{i} = fma(p{i}, inverse, u{i})")
        writer.write("largest = u0")
        for i in range(1, count):
            writer.write(f"largest = maximum(largest, u{i})")
        writer.write("inverse = rough_inverse(largest)")
        for i in range(count):
            writer.write(f"rows[{self._first_mode + i}] = fma(u{i}, inverse, 1e-30)")
