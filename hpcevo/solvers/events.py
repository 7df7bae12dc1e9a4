"""Fire a circuit's events, in the same way under every solver."""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from itertools import count

import numpy as np

from hpcevo.circuits import Model
from hpcevo.circuits.draws import draws_in, in_molecules, with_means
from hpcevo.circuits.event_order import Rivalry
from hpcevo.circuits.expression import (
    COMPARISONS,
    TIME,
    ZERO,
    Expr,
    any_of,
    apply,
    derivative,
    fold,
    nodes,
    symbol,
)
from hpcevo.circuits.syntax import as_condition, as_number
from hpcevo.kernels.codegen import Writer
from hpcevo.kernels.rows import LEFT, SAMPLE, Layout
from hpcevo.kernels.status import Status
from hpcevo.solvers import CAREFUL_REVISION
from hpcevo.solvers.drawing import write_drawn
from hpcevo.solvers.inputs import is_switch
from hpcevo.solvers.paths import size_of
from hpcevo.solvers.pending import Pending
from hpcevo.solvers.rounding import write_rounding
from hpcevo.solvers.windows import Windows

_MOST_FIRINGS = 1000  # at one instant, beyond one for each event
_MOMENT = 1e-13  # how long `t == 5` holds, relative to the time
_NEAR = 1e-12  # how near its value `X == 5` holds, relative to the two
_NEAR_ZERO = 1e-8  # of its peak, below which that band of a species narrows no further


class Events:
    """`translate` puts an expression in terms of the solver's variables.

    A solver whose species can pass through 0 gives their `peaks`, as the scale of `X == 0`.
    Without `is_noisy`, each random draw is its mean.
    """

    def __init__(
        self,
        circuit: Model,
        layout: Layout,
        windows: Windows,
        translate: Callable[[Expr], Expr],
        revision: int,
        stops_at: Callable[[Expr], bool] | None = None,
        peaks: Mapping[str, Expr] | None = None,
        is_noisy: bool = True,
    ) -> None:
        self._events, self._windows = circuit.events, windows
        triggers = [translate(event.when) for event in self._events]
        if revision >= CAREFUL_REVISION:
            triggers = [with_bands(when, circuit.species, peaks or {}) for when in triggers]
        self._triggers = [_lasting(trigger) for trigger in triggers]
        prepared = partial(in_molecules, species=circuit.species) if is_noisy else with_means
        self._assignments = [
            {name: translate(prepared(value)) for name, value in event.assignments.items()}
            for event in self._events
        ]
        places = count()  # in the kernel's rows `value`, and `early` if it is kept from the trigger
        self._places = [[next(places) for _ in event.assignments] for event in self._events]
        self._is_ranked = any(event.priority is not None for event in self._events)
        self._timing = {
            f"{key}[{k}]": translate(formula)
            for k, event in enumerate(self._events)
            for key, formula in event.timing.items()
        }
        self._held_before = [symbol(f"#trigger{index}") for index in range(len(self._events))]
        self._rows = [layout.take_for(before.name) for before in self._held_before]
        if self._events:
            windows.use()
        self.held_triggers = [windows.hold(trigger, stops_at) for trigger in self._triggers]
        # The first revisions fire an event once, however often it was set off while it waited.
        repeated = Rivalry(self._events, circuit.expand).may_pile_up
        queued = {
            k: event
            for k, event in enumerate(self._events)
            if event.delay is not ZERO or (revision >= CAREFUL_REVISION and repeated(k))
        }
        self._pending = Pending(queued, self._triggers, layout, windows)

    def __bool__(self) -> bool:
        return bool(self._events)

    def prepare(self, states: np.ndarray) -> None:
        """Cells head for sample 0 first, so that it shows what fired at the start."""
        if self._events:
            states[:, SAMPLE] = states[:, LEFT] = 0
            states[:, self._rows] = [0.0 if event.at_start else 1.0 for event in self._events]
            self._pending.prepare(states)

    @property
    def thresholds(self) -> list[Expr]:
        """The comparisons in the triggers that the state can cross."""
        found = (node for node in nodes(self.held_triggers) if node.op in COMPARISONS)
        return [node for node in found if not self._windows.is_stateless(node)]

    @property
    def any_turned(self) -> Expr:
        """Whether the state has changed a trigger since they were last looked at."""
        pairs = zip(self.held_triggers, self._held_before, strict=True)
        return any_of(
            apply("!=", *pair) for pair in pairs if not self._windows.is_stateless(pair[0])
        )

    def write_crossing(
        self, writer: Writer, target: str, before: Mapping[str, str], *afters: Mapping[str, str]
    ) -> None:
        """Set the mask `target` where a threshold lies between one state and any of the others."""
        writer.write(f"{target} = rows[DT] < 0.0")
        sides = [as_number(threshold) for threshold in self.thresholds]
        writer.assign({f"side{i}": side for i, side in enumerate(sides)}, before)
        for after in afters:
            writer.assign({f"other{i}": side for i, side in enumerate(sides)}, after)
            for i in range(len(sides)):
                writer.write(f"{target} = {target} | (side{i} != other{i})")

    def write_firing(
        self,
        writer: Writer,
        due: str,
        state: Mapping[str, str],
        amounts: Sequence[str] = (),
        stored: Callable[[str, Expr], Expr] = lambda name, value: value,
        rounds: bool = False,
    ) -> None:
        """Fire what is due at `instant`, one event a turn. Sets `fired`, and `status` on a fault.

        Where an event with a delay is triggered, `fired` is set too.
        `state` gives each variable's row. `amounts` must not become negative, and with `rounds`
        they are set to whole numbers.
        """
        sets = [{name: stored(name, v) for name, v in each.items()} for each in self._assignments]
        values = [
            dict(zip((f"value[{place}]" for place in places), each.values(), strict=True))
            for places, each in zip(self._places, sets, strict=True)
        ]
        targets = {f"holds[{k}]": trigger for k, trigger in enumerate(self._triggers)}
        for each in values:  # what is random is drawn only when it is needed
            targets |= {row: ZERO if draws_in([value]) else value for row, value in each.items()}
        indices = range(len(self._events))

        def write_fresh(k: int) -> None:
            writer.write(f"waits[{k}] = priority[{k}] = 0.0")
            for row in self._kept_from_trigger(k, "early"):
                writer.write(f"{row} = instant")

        def write_fired(k: int) -> None:
            writer.write(f"fires = chosen == {k}.0")
            with writer.block("if lane_set(fires):"):
                self._write_taking(writer, k, values[k], state)
                counts = {n: v for n, v in sets[k].items() if rounds and n in amounts}
                self._write_assignments(writer, k, state, amounts, counts)

        writer.write(f"due = {due} & (status == 0.0) & (rows[DT] > 0.0)\nfired = due & ~due")
        with writer.by_vector(["due", "fired", "arrives", "closes"], ["instant", "status"]):
            self._pending.write_start(writer)
            for name in ("holds", "waits", "priority", "delay"):
                writer.write(f"{name} = blank_rows(rows, {len(indices)})")
            for name in ("value", "early"):
                writer.write(f"{name} = blank_rows(rows, {sum(map(len, sets))})")
            writer.write_each(indices, write_fresh)
            with writer.block(f"for _ in range({_MOST_FIRINGS + len(self._events)}):"):
                writer.assign_each(targets | self._timing, {**state, TIME.name: "instant"})
                writer.write_each(
                    indices, lambda k: self._write_trigger(writer, k, values[k], state)
                )
                self._write_choice(writer)
                writer.write("""
                    due = due & (chosen < inf)
                    fired, chosen = fired | due, where(due, chosen, inf)
                    if not lane_set(due): break
                """)
                writer.write_each(indices, write_fired)
            self._pending.write_alarm(writer)
            writer.write(
                f"status = where(due & (status == 0.0), {Status.ENDLESS_EVENTS:.1f}, status)"
            )

    def _kept_from_trigger(self, k: int, rows: str) -> list[str]:
        places = self._places[k] if self._events[k].values_at_trigger else []
        return [f"{rows}[{place}]" for place in places]

    def _write_trigger(
        self, writer: Writer, k: int, values: Mapping[str, Expr], state: Mapping[str, str]
    ) -> None:
        """Set where the event `waits` to fire."""
        event, before = self._events[k], f"rows[{self._rows[k]}]"
        writer.write(f"""
            rises, waiting = due & (holds[{k}] > {before}), waits[{k}] != 0.0
            {before} = where(due, holds[{k}], {before})
        """)
        if event.values_at_trigger:
            write_drawn(writer, "rises", values, state)
        if k in self._pending:
            self._pending.write_update(writer, k, self._kept_from_trigger(k, "value"))
        else:
            writer.write("waiting = waiting | rises")
            if not event.persistent:
                writer.write(f"waiting = waiting & (holds[{k}] != 0.0)")
            for early, value in zip(self._kept_from_trigger(k, "early"), values, strict=False):
                writer.write(f"{early} = where(rises, {value}, {early})")
        writer.write(f"waits[{k}] = where(waiting, 1.0, 0.0)")

    def _write_choice(self, writer: Writer) -> None:
        """Set `chosen`: the first that waits with the highest priority, which is 0 if not given."""
        loop = f"for each in range({len(self._events)}):"
        writer.write("chosen, highest = zeros_like(instant) + inf, zeros_like(instant) - inf")
        if self._is_ranked:
            writer.write(f"""
                {loop}
                    rank = where(waits[each] != 0.0, priority[each], -inf)
                    highest = maximum(highest, rank)
                    status = where(rank != rank, {Status.BAD_ASSIGNMENT:.1f}, status)
            """)
        writer.write(f"""
            {loop}
                is_next = (waits[each] != 0.0) & ~(priority[each] < highest)
                chosen = minimum(chosen, where(is_next, float(each), inf))
        """)

    def _write_taking(
        self, writer: Writer, k: int, values: Mapping[str, Expr], state: Mapping[str, str]
    ) -> None:
        """Where the event `fires`, end its wait and settle its values."""
        writer.write(f"waiting = (waits[{k}] != 0.0) & ~fires")
        if k in self._pending:
            self._pending.write_taking(writer, k, self._kept_from_trigger(k, "early"))
        writer.write(f"waits[{k}] = where(waiting, 1.0, 0.0)")
        if not self._events[k].values_at_trigger:
            write_drawn(writer, "fires", values, state)

    def _write_assignments(
        self,
        writer: Writer,
        k: int,
        state: Mapping[str, str],
        amounts: Sequence[str],
        counts: Mapping[str, Expr],
    ) -> None:
        source = "early" if self._events[k].values_at_trigger else "value"
        pairs = zip(self._assignments[k], self._places[k], strict=True)
        values = {name: f"{source}[{place}]" for name, place in pairs}
        if counts:
            write_rounding(writer, values, counts)
        for name, value in values.items():
            good = f"(fabs({value}) < inf)" + (f" & ({value} >= 0.0)" if name in amounts else "")
            writer.write(f"""
                {state[name]} = where(fires, {value}, {state[name]})
                status = where(fires & ~({good}), {Status.BAD_ASSIGNMENT:.1f}, status)
            """)


def with_bands(trigger: Expr, species: Collection[str], peaks: Mapping[str, Expr]) -> Expr:
    """An equality on a species holds within rounding of its value, so that a path can meet it."""

    def leaf(node: Expr) -> Expr:
        return apply("abs", node) + peaks.get(node.name, ZERO) * _NEAR_ZERO

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if node.op in ("==", "!=") and is_switch(node) and not node.symbols.isdisjoint(species):
            gap = args[0] - args[1]
            # A difference, so that an infinite gap is not within its own infinite slack.
            near = apply("<=", apply("abs", gap) - size_of(gap, leaf) * _NEAR, 0)
            return near if node.op == "==" else apply("not", near)
        return apply(node.op, *args) if args else node

    return fold(trigger, visit)


def _lasting(trigger: Expr) -> Expr:
    """The trigger as 0 or 1. An equality in time holds for a moment, so that a cell meets it."""

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if node.op == "==" and TIME.name in node.symbols:
            gap = args[0] - args[1]
            slack = apply("abs", derivative(gap, TIME.name) * TIME) * _MOMENT
            return apply("<=", apply("abs", gap), slack)
        return apply(node.op, *args) if args else node

    return as_number(as_condition(fold(trigger, visit)))
