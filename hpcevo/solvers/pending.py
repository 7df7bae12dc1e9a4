"""Events that have been triggered and are yet to fire.

Each such event has a queue of entries in the order of their times. An entry is a time, followed by
the values that the event took at its trigger. An event without a delay needs one only if it may be
set off again while it waits its turn, and its entries' times are left blank.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from hpcevo.circuits.expression import TIME, ZERO, Expr, apply, nodes, symbol
from hpcevo.circuits.model import Event
from hpcevo.kernels.codegen import Writer
from hpcevo.kernels.rows import Layout
from hpcevo.kernels.status import Status
from hpcevo.solvers.windows import Windows

# Times this close, relative to the time, are one instant, since 0.1 + 0.2 is not quite 0.3. What
# `t > 1` sets off comes two of these later: after a sample, but with any other event of that time.
_SAME = 1e-13
_ALARM = symbol("#alarm")  # the time of the first entry of all


class Pending:
    """`events` and their `triggers` go by their index in the circuit."""

    def __init__(
        self,
        events: Mapping[int, Event],
        triggers: Sequence[Expr],
        layout: Layout,
        windows: Windows,
    ) -> None:
        self._events, self._triggers = events, triggers
        self._queues = {k: f"rows, {layout.take_queue()}" for k in events}
        self._alarm = None
        if any(event.delay is not ZERO for event in events.values()):
            self._alarm = layout.take_for(_ALARM.name)
            windows.hold(apply(">=", TIME, _ALARM))  # so that a window ends there

    def __contains__(self, k: int) -> bool:
        return k in self._events

    def prepare(self, states: np.ndarray) -> None:
        if self._alarm:
            states[:, self._alarm] = np.inf

    def write_start(self, writer: Writer) -> None:
        if self._alarm:
            # A window ends a little late, which must not add up along a chain of delays.
            writer.write(f"""
                began, front = minimum(instant, rows[{self._alarm}]), zeros_like(instant)
                same = {_SAME} * (instant + rows[DT])
                ripe = fma(same, where(arrives, 1.0, 4.0), instant)
            """)

    def write_update(self, writer: Writer, k: int, values: Sequence[str]) -> None:
        """Add an entry where the trigger `rises`, and set where the first one is `waiting`."""
        queue, width = self._queues[k], 1 + len(values)
        is_delayed = self._events[k].delay is not ZERO
        if not self._events[k].persistent:  # so it never has a second entry
            held = f"queues.length({queue}) > 0.0"
            writer.write(f"queues.drop({queue}, {width}, due & (holds[{k}] == 0.0) & ({held}))")
        with writer.block("if lane_set(rises):"):
            if is_delayed:
                self._write_time(writer, k)
            writer.write(f"""
                slot = queues.length({queue})
                full = queues.extend({queue}, {width}, rises)
                rises, status = rises & ~full, where(full, {Status.QUEUE_FULL:.1f}, status)
            """)
            if is_delayed:
                _write_insertion(writer, queue, width)
            for place, value in enumerate(values, 1):
                writer.write(f"queues.write({queue}, slot + {place}.0, rises, {value})")
        is_ripe = f"due & ~(queues.read({queue}, front, inf) > ripe)"
        writer.write(f"waiting = {is_ripe if is_delayed else 'waiting | rises'}")

    def _write_time(self, writer: Writer, k: int) -> None:
        writer.write(f"""
            sound = (delay[{k}] > -same) & (delay[{k}] < inf)
            status = where(rises & ~sound, {Status.BAD_DELAY:.1f}, status)
            rises, fire_at = rises & sound, began + maximum(delay[{k}], 0.0)
            fired = fired | rises  # so that the window is cut anew
        """)
        if _turns_just_after(self._triggers[k]):
            writer.write(
                f"fire_at = fma(fire_at + rows[DT], where(closes, {2 * _SAME}, front), fire_at)"
            )

    def write_taking(self, writer: Writer, k: int, values: Sequence[str]) -> None:
        """Where the event `fires`, take its first entry into `values`. More may be `waiting`."""
        queue = self._queues[k]
        for place, value in enumerate(values, 1):
            writer.write(f"{value} = queues.read({queue}, zeros_like(instant) + {place}.0, 0.0)")
        writer.write(f"""
            queues.drop({queue}, {1 + len(values)}, fires)
            waiting = waiting | (fires & (queues.length({queue}) > 0.0))
        """)

    def write_alarm(self, writer: Writer) -> None:
        def write_sooner(k: int) -> None:
            writer.write(f"alarm = minimum(alarm, queues.read({self._queues[k]}, front, inf))")

        if self._alarm:
            writer.write("alarm = front + inf")
            delayed = [k for k, event in self._events.items() if event.delay is not ZERO]
            writer.write_each(delayed, write_sooner)
            writer.write(f"rows[{self._alarm}] = alarm")


def _write_insertion(writer: Writer, queue: str, width: int) -> None:
    """Move the new `slot` ahead of the entries that are later, and give it its time."""
    writer.write(f"""
        overtakes, tied = rises, fma(fire_at + rows[DT], {_SAME}, fire_at)
        while lane_set(overtakes):
            overtakes = overtakes & (queues.read({queue}, slot - {width}.0, -inf) > tied)
            for part in range({width}):
                later = queues.read({queue}, slot + float(part - {width}), 0.0)
                queues.write({queue}, slot + float(part), overtakes, later)
            slot = where(overtakes, slot - {width}.0, slot)
        queues.write({queue}, slot, rises, fire_at)
    """)


def _turns_just_after(trigger: Expr) -> bool:
    """Whether it turns true just after a time, as `t > 1 and t <= 2` does, and not at one."""
    tests = (node for node in nodes([trigger]) if node.op in ("<", ">"))
    return any(TIME.name in test.args[test.op == "<"].symbols for test in tests)
