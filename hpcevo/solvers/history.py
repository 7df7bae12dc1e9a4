"""Write how a continuous path is remembered, as a polynomial a step, and read a delay later.

The start, an event and a switch of an input each leave a jump or a kink in the path. It comes back
a delay later, one degree smoother, and steps end there until it is too smooth to matter.
"""

from collections.abc import Callable, Mapping, Sequence

from hpcevo.circuits import Model
from hpcevo.circuits.delays import is_fixed
from hpcevo.circuits.shadows import Delayed
from hpcevo.kernels.codegen import Writer
from hpcevo.kernels.rows import Layout
from hpcevo.kernels.status import Status
from hpcevo.solvers.pieces import COEFFICIENTS, INVERSE, ROUGHNESS, START
from hpcevo.solvers.windows import Windows

_SAME_TIME = 8e-15  # relative: above the rounding of a sum of times, and below the shortest step
_MANY_DELAYS = 4  # beyond this their sums are too many to stop at, and the error control must do


class History:
    """A piece has `fields` numbers a source. The first are its polynomial in the step's share.

    That has as many terms as the method's `order`. `state` has the kernel's text for each variable.
    """

    def __init__(
        self,
        circuit: Model,
        delayed: Sequence[Delayed],
        layout: Layout,
        windows: Windows,
        state: Mapping[str, str],
        order: int,
        fields: int,
    ) -> None:
        self.delayed, self._windows, self._state = delayed, windows, state
        self._terms, self._fields = order, fields
        self._sources = list(dict.fromkeys(each.source for each in delayed))
        self.lags_change = not all(is_fixed(each.lag, circuit) for each in delayed)
        self.lags = [windows.hold(each.lag) for each in delayed]  # which read the state at `now`
        self.can_jump = bool(delayed) and (bool(circuit.events) or self.lags_change)
        if not delayed:
            return
        self._depth = float(order if len({each.lag for each in delayed}) <= _MANY_DELAYS else 2)
        self._queue, self._width = layout.take_queue(), COEFFICIENTS + fields * len(self._sources)
        self._cursors = layout.take(len(delayed) + 1)  # the last is for looking further on
        self._roughness = f"rows[{layout.take()}]"  # at the start of the piece to come
        self._out = layout.take(COEFFICIENTS + fields)

    def __bool__(self) -> bool:
        return bool(self.delayed)

    def field(self, index: int) -> str:
        """Of the piece that was fetched last."""
        return f"rows[{self._out + COEFFICIENTS + index}]"

    def share_at(self, time: str) -> str:
        return f"(({time} - rows[{self._out + START}]) * rows[{self._out + INVERSE}])"

    def write_value(self, writer: Writer, target: str, time: str) -> None:
        """Set `target` from the piece that was fetched last."""
        value = self.field(self._terms - 1)
        for index in reversed(range(self._terms - 1)):
            value = f"fma({value}, part, {self.field(index)})"
        writer.write(f"part = {self.share_at(time)}\n{target} = {value}")

    def write_lag(self, writer: Writer, k: int, ahead: str) -> None:
        """Set `lag`, as it will be so far `ahead` of `now`."""
        writer.write(f"ahead_by = {ahead}")
        writer.assign({"lag": self.lags[k]}, {**self._state, "t": "(now + ahead_by)"})
        if self.lags_change:
            writer.write("lag = maximum(lag, 0.0)")

    def write_opening(self, writer: Writer) -> None:
        """Before a pass. Until time 0, each source has its initial value."""
        writer.write(f"""
            living, slack = rows[DT] > 0.0, {_SAME_TIME} * (now + rows[DT])
            newborn, overflows = living & (queues.length(rows, {self._queue}) == 0.0), now != now
        """)
        with writer.block("if lane_set(newborn):"):
            self._write_piece(writer, "newborn", "-1e300", "0.0", lambda name: [self._state[name]])
            writer.write(f"{self._roughness} = where(newborn, {self._depth}, {self._roughness})")
        writer.write("living = living & ~overflows")

    def write_start(self, writer: Writer, k: int) -> None:
        """Fetch what shadow k shows from `now` on, and set the time of that, `earliest{k}`."""
        self.write_lag(writer, k, "zeros_like(now)")
        writer.write(f"earliest{k} = now - lag")
        self._write_fetch(writer, k, self._cursors + k, f"earliest{k} + slack")
        writer.write(f"""
            begins = earliest{k} - rows[{self._out + START}] <= slack
            inherited = where(begins, rows[{self._out + ROUGHNESS}] - 1.0, 0.0)
            {self._roughness} = maximum({self._roughness}, inherited)
        """)

    def write_shortening(self, writer: Writer) -> None:
        """After every `write_start`: end the step `h` where it looks back on something rough."""
        for k in range(len(self.delayed)):
            places = f"{self._queue}, {self._width}, {self._cursors + k}, {self._out}"
            self.write_lag(writer, k, "h")
            writer.write(f"""
                next_stop(rows, living, {places})
                stop = minimum(rows[{self._out}], where({self._roughness} > 0.0, now, inf))
                latest = (now + h) - lag
                stops = living & (stop > earliest{k} + slack) & (stop < latest - slack)
                h = where(stops, h * (stop - earliest{k}) / (latest - earliest{k}), h)
            """)
        if not self.lags_change:  # or no piece is ever safe to forget
            count = len(self.delayed)
            writer.write(f"forget(rows, living, {self._queue}, {self._cursors}, {count})")

    def write_rewinding(self, writer: Writer, k: int) -> None:
        """Look further on from where shadow k stands."""
        writer.write(f"rows[{self._cursors + len(self.delayed)}] = rows[{self._cursors + k}]")

    def write_looking(self, writer: Writer, k: int, time: str) -> None:
        """Fetch the piece at a time within the step. At a jump, that is the one before it."""
        before = f"maximum({time} - slack, earliest{k} + slack)"
        if self.lags_change:
            before = f"where({time} < earliest{k} - slack, {time}, {before})"
        self._write_fetch(writer, k, self._cursors + len(self.delayed), before)

    def _write_fetch(self, writer: Writer, k: int, cursor: int, time: str) -> None:
        first = COEFFICIENTS + self._fields * self._sources.index(self.delayed[k].source)
        places = f"{self._queue}, {self._width}, {cursor}, {first}, {self._fields}, {self._out}"
        writer.write(f"rows[{self._out}] = {time}\nfetch(rows, living, {places})")

    def write_recording(
        self, writer: Writer, moves: str, length: str, fields: Callable[[str], Sequence[str]]
    ) -> None:
        """Remember the step `h`. Each source's `fields` are for a step of this `length`."""
        writer.write(f"noted = {moves} & living & (h > slack)")
        self._write_piece(writer, "noted", "now", f"1.0 / {length}", fields)
        writer.write(f"{self._roughness} = where(noted, 0.0, {self._roughness})")

    def _write_piece(
        self,
        writer: Writer,
        mask: str,
        start: str,
        inverse: str,
        fields: Callable[[str], Sequence[str]],
    ) -> None:
        values = [start, inverse, self._roughness]
        for name in self._sources:
            values += [*fields(name), *["0.0"] * self._fields][: self._fields]
        writer.write(f"piece = blank_rows(rows, {self._width})")
        writer.write("\n".join(f"piece[{index}] = {value}" for index, value in enumerate(values)))
        full = f"queues.append(rows, {self._queue}, {self._width}, {mask}, piece)"
        writer.write(f"overflows = overflows | {full}")

    def write_arrival(self, writer: Writer, kept: str) -> None:
        """After the step, and before its events: a shadow takes the jump that is due."""
        writer.write(f"status = where(overflows, {Status.QUEUE_FULL:.1f}, status)")
        if self.can_jump:
            self._write_renewal(writer, kept)

    def write_closing(self, writer: Writer, has_events: bool) -> None:
        """After the events, and before the windows close. Sets `leaps`, if those moved a shadow."""
        rough = [self._windows.at_switch] if self._windows.is_used else []
        if has_events:
            writer.write("leaps = fired & ~fired")
            with writer.block("if lane_set(fired):"):
                self._write_renewal(writer, "fired")
            rough.append("fired")
        if rough:
            mask = " | ".join(rough)
            writer.write(f"{self._roughness} = where({mask}, {self._depth}, {self._roughness})")

    def _write_renewal(self, writer: Writer, mask: str) -> None:
        time = "instant" if self._windows.is_used else "(now + moved)"
        writer.write("leaps = now != now")
        for k, each in enumerate(self.delayed):
            if each.gains:
                continue
            writer.assign({"lag": each.lag}, {**self._state, "t": time})
            writer.write(f"then = {time} - lag")
            self.write_rewinding(writer, k)
            self._write_fetch(writer, k, self._cursors + len(self.delayed), "then + slack")
            self.write_value(writer, "shown", "then")
            shadow = self._state[each.shadow]
            writer.write(f"""
                shown = where(lag > slack, shown, {self._state[each.source]})
                leaps = leaps | ({mask} & (fabs(shown - {shadow}) > 1e-9 * fabs(shown)))
                {shadow} = where({mask}, shown, {shadow})
                status = where({mask} & ~(lag >= -slack), {Status.BAD_DELAY:.1f}, status)
            """)
