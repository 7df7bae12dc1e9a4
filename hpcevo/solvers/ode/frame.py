"""What the explicit and the stiff kernel share: a cell's rows, and all around the step itself."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from types import ModuleType

from hpcevo.circuits.expression import ZERO, apply, nodes, symbol
from hpcevo.circuits.shadows import Delayed
from hpcevo.kernels.codegen import Writer
from hpcevo.kernels.factoring import gather_constants
from hpcevo.kernels.machine import Program
from hpcevo.kernels.recording import CURVE_ROWS
from hpcevo.kernels.rows import VARIABLES, Layout
from hpcevo.kernels.status import Status
from hpcevo.solvers import BRISK_REVISION, CAREFUL_REVISION, pieces
from hpcevo.solvers.averaging import Averaged
from hpcevo.solvers.crossings import Crossings
from hpcevo.solvers.events import Events
from hpcevo.solvers.history import History
from hpcevo.solvers.inputs import is_switch
from hpcevo.solvers.kinks import Kinks
from hpcevo.solvers.ode import edges
from hpcevo.solvers.ode.following import ORDER, Following
from hpcevo.solvers.windows import Windows

_MOST_PASSED = 7.0  # samples in a step
_DOUBT = 10.0  # tolerances by which a step over a kink may be off; that bound is far from tight
HANDED_OVER = 100.0  # a status that only stops a cell's kernel, and is never stored


class Frame:
    def __init__(
        self,
        averaged: Averaged,
        delayed: Sequence[Delayed],
        tolerance: float,
        revision: int,
        watches: bool,
    ) -> None:
        circuit, drift, is_careful = (
            averaged.circuit,
            averaged.drift(),
            revision >= CAREFUL_REVISION,
        )
        self.species, self.count, self.tolerance = tuple(circuit.species), len(drift), tolerance
        self._rolls = revision >= BRISK_REVISION
        self.variables = (*self.species, *circuit.reset_parameters)
        self.state = {name: f"rows[{row}]" for row, name in enumerate(self.variables, VARIABLES)}
        layout = self.layout = Layout(len(self.variables))
        self.peaks = {name: symbol(f"#peak{i}") for i, name in enumerate(self.species)}
        self.first_peak = min(layout.take_for(peak.name) for peak in self.peaks.values())
        self.first_floor = layout.take(self.count)
        self.proposal = layout.take()  # the next step; 0 at the start
        self.is_stiff = layout.take()
        self.evidence = layout.take()  # that the other kernel would do better
        self.patience = layout.take()  # how much of it a change takes
        self.has_slope = layout.take()  # 0 where the explicit kernel must work out its first anew
        self.bracket = layout.take()  # the time within which a threshold is known to lie, or 0
        self.checked_at = layout.take()  # the time of the last look at the cell's progress
        self.most_steps = layout.take()

        self.windows = Windows(layout, self.species, circuit.reset_parameters)
        self.events = Events(
            circuit,
            layout,
            self.windows,
            circuit.expand,
            revision,
            peaks=self.peaks,
            is_noisy=False,
        )
        held = [self.windows.hold(gather_constants(f, self.windows.is_steady)) for f in drift]
        self._crossings = Crossings(self.species, self.events.held_triggers if is_careful else ())
        self._kinks = Kinks(averaged, self.windows, is_careful and watches)
        self._excess = self.windows.movement([*held, *self.events.held_triggers])
        self._undefined = edges.is_undefined(held, self.peaks)
        self.floors = edges.floors(drift, self.peaks)
        for source, _, shadow, _ in delayed:
            if source in self.floors:
                self.floors[source] = apply("min", self.floors[source], self.floors[shadow])
        self.history = History(circuit, delayed, layout, self.windows, self.state, ORDER, ORDER)
        self.following = Following(self.history, layout, self.variables, self.peaks)
        safe = [edges.with_safe_roots(slope, self.peaks) for slope in held]
        self.drift = self.following.with_slopes(safe)
        # A longer step could miss what only the state announces: a threshold, or a timer's flash.
        switches = any(
            is_switch(node) and node.op != "==" and not self.windows.is_stateless(node)
            for node in nodes(held)
        )
        timers = any(f is not ZERO and self.windows.is_steady(f) for f in drift)
        watched = self.events or self._kinks or self.windows.follows_state
        watched = watched or bool(circuit.reset_parameters)  # only species have curves to sample
        self.passes_samples = not (watched or switches or timers or self.history.can_jump)
        self.shared_rows = VARIABLES + layout.own_rows

    @property
    def _beyond(self) -> float:
        return _MOST_PASSED if self.passes_samples else 0.0

    def program(
        self,
        writer: Writer,
        title: str,
        curves: int,
        vectors: Sequence[int],
        parts: list[ModuleType],
    ) -> Program:
        """The finished kernel, whose last own rows are the `curves` of its step."""
        own_rows = curves + 1 + CURVE_ROWS * self.count - VARIABLES
        parts = [*parts, pieces] if self.history else parts
        program = writer.program(title, own_rows, vectors, parts, self.layout.queues)
        return replace(program, curves=curves if self.passes_samples else 0)

    def values_in(self, first_row: int, time: str) -> dict[str, str]:
        """The kernel's text for the species, if they lie from `first_row` on, and for the time."""
        rows = {name: f"rows[{row}]" for row, name in enumerate(self.species, first_row)}
        return rows | {"t": time}

    def begin(self) -> Writer:
        """A kernel up to its choice of the step `h`. Its own rows start at `shared_rows`."""
        writer = Writer(self.variables, self.layout.symbols, quick_powers=True, rolls=self._rolls)
        self.windows.write_opening(writer, self.state, self._excess, beyond=self._beyond)
        writer.write(f"""
            tiny = 1e-14 * (now + rows[DT])
            wanted = where(rows[{self.proposal}] > 0.0, rows[{self.proposal}], 1e-3 * rows[DT])
            h = minimum(wanted, span)
        """)
        if self.events.thresholds:
            writer.write(f"""
                bracket, finest = rows[{self.bracket}], maximum(1e-9 * wanted, tiny)
                h = where(bracket > 0.0, minimum(h, maximum(0.5 * bracket, finest)), h)
            """)
        if self.history:
            self.following.write_opening(writer)
        return writer

    def judge(
        self,
        writer: Writer,
        trials: int,
        curves: int,
        drawing: str,
        inner: Sequence[Mapping[str, str]] = (),
    ) -> None:
        """From `error`, set where the step is `accurate`, and where it is `kept` and `moves`.

        `drawing` is the call that fills its `curves`. A step that crosses a trigger's threshold,
        or may graze one, is taken again, shorter. The first revisions see a graze only where one
        of the `inner` points is across.
        """

        def path(i: int | str, share: str) -> str:
            a, b, c, d = (f"rows[{curves + 1 + k} + {CURVE_ROWS} * {i}]" for k in range(4))
            bend = f"fma({share}, fma({share}, fma({share}, {d}, {c}), {b}), {a})"
            on_curve = f"fma(1.0 - {share}, {bend}, rows[{trials} + {i}])"
            return f"where({share} > 0.0, {on_curve}, rows[VARIABLES + {i}])"

        if self._crossings or self._kinks or self.history:
            writer.write(drawing)
        self.following.write_errors(writer, trials, curves, self.tolerance)
        if self._kinks:
            self._kinks.write_doubts(writer, path)
            for i in self._kinks.changed:
                size = f"size_of(rows, {i}, {self.count}, {self.first_peak}, {trials})"
                doubt = f"doubt{i} / ({size} * {_DOUBT * self.tolerance!r})"
                writer.write(f"error = maximum(error, minimum({doubt}, 1e4))")
        if self._undefined is not ZERO:
            writer.test("undefined", self._undefined, self.values_in(trials, "(now + h)"))
            writer.write(
                "error = where(undefined & (h > left), inf, error)  # the sample may be sound"
            )
        writer.write("""
            # A jump in a rate leaves an error at any step size, so the smallest step passes.
            forced = (h <= tiny) & (error > 1.0) & (error < inf)
            kept = accurate = (error <= 1.0) | forced | (h == 0.0)
        """)
        if self._crossings:
            # Even the finest step may hold a band, as that of `X == 5`. Then it ends in there.
            cuts = "accurate & (h > 0.0) & ~(h > finest)"
            self._crossings.write_search(writer, path, cuts, locates="h < 0.0")
            writer.write(f"""
                if lane_set(share < 1.0):
                    for i in range({self.count}):
                        value = {path("i", "share")}
                        rows[{trials} + i] = where(share < 1.0, value, rows[{trials} + i])
                    h = h * share
            """)
        elif self.events.thresholds:
            here, there = self.values_in(VARIABLES, "now"), self.values_in(trials, "(now + h)")
            self.events.write_crossing(writer, "crosses", here, there)
            self.events.write_crossing(writer, "grazes", here, *inner)
        if self.events.thresholds:
            writer.write(f"""
                coarse = accurate & (h > finest)
                kept = accurate & ~(coarse & (crosses | grazes))
                rest = where(kept, where(crosses, 0.0, bracket - h), bracket)
                rows[{self.bracket}] = where(coarse & crosses, h, rest)
            """)
        writer.write("moves = kept & (h > 0.0)")
        if self.history:
            self.following.write_recording(writer, curves)
        elif self.passes_samples:
            writer.write(f"if lane_set(moves & (h > left)): {drawing}")

    def finish(self, writer: Writer, leaves: str) -> None:
        """Choose the next step and fire events. Lanes in `leaves` go to the other kernel."""
        writer.write("""
            factor = minimum(maximum(0.85 * rough_inverse_fourth_root(error), 0.2), 5.0)
            proposal = h * where(error < inf, factor, 0.2)
            proposal = where(accurate & (h < wanted), wanted, proposal)
        """)
        if self.events.thresholds:
            writer.write("proposal = where(coarse & grazes & ~crosses, 0.5 * h, proposal)")
        writer.write(f"""
            rows[{self.proposal}] = maximum(proposal, tiny)
            status = where(~accurate & (h <= tiny), {Status.NOT_FINITE:.1f}, 0.0)
            moved = where(kept, h, 0.0)
        """)
        self.windows.write_instant(writer, "moved", "kept & ~(h < span)", self.passes_samples)
        if self._undefined is not ZERO:
            writer.write(f"""
                settled = (moved > 1e-6 * rows[DT]) | ~(left > 0.0)  # a species just born is rough
                status = where(undefined & kept & settled, {Status.NOT_FINITE:.1f}, status)
            """)
        if self.history:
            self.history.write_arrival(writer, "kept")
        if self._crossings:
            self.events.write_firing(writer, "kept", self.state)
        elif self.events:
            turned = (
                "(arrives | closes | crosses)" if self.events.thresholds else "(arrives | closes)"
            )
            self.events.write_firing(writer, f"kept & {turned}", self.state)
        if self.history:
            self.history.write_closing(writer, bool(self.events))
        if self.history and self._crossings:  # their triggers are next looked at after a step
            writer.write(f"rows[{self.proposal}] = where(leaps, tiny, rows[{self.proposal}])")
        self.windows.write_closing(writer, "fired" if self.events else None)
        writer.write(f"""
            leaves = ({leaves}) & (status == 0.0)
            status = where(leaves, {HANDED_OVER}, status)
            return finish_pass(rows, left, rows[STEPS] + 1.0, status)
        """)
