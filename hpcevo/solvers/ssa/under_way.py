"""Write how an exact cell keeps what is under way: a queue for each counter and each shadow.

A delay is constant, so entries fall due in the order in which they came. If the first is due before
the next reaction, it takes that one's place. Waiting times are memoryless, so this is exact.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from hpcevo.circuits.expression import Expr, any_of, apply, symbol
from hpcevo.circuits.shadows import Delayed
from hpcevo.kernels.codegen import Writer
from hpcevo.kernels.rows import Layout
from hpcevo.kernels.status import Status
from hpcevo.solvers.ssa.agenda import BRINGS, CLOCK, DUE, POSTED

_MOST_TRIES = 32  # in a pass of any kernel that has an agenda
_SAME_TIME = 8e-15  # relative; a sum of times that misses a sample by less was meant to hit it
_FULL = f"{Status.QUEUE_FULL:.1f}"


@dataclass(frozen=True)
class _Line:
    delayed: Delayed
    queue: int
    slot: int  # its first row in the agenda
    noted: int  # the row with the source as the queue knows it, which for a counter is 0

    @property
    def width(self) -> int:
        return 1 if self.delayed.gains else 2


class UnderWay:
    """`state` has the kernel's text for each count."""

    def __init__(
        self, delayed: Sequence[Delayed], layout: Layout, state: Mapping[str, str]
    ) -> None:
        self._state = state
        self._lines = [
            _Line(each, layout.take_queue(), CLOCK + 1 + 3 * k, layout.take_for(f"#noted{k}"))
            for k, each in enumerate(delayed)
        ]
        self._shadows = [line for line in self._lines if not line.delayed.gains]
        self.most_gained = sum(max(each.gains.values(), default=0) for each in delayed)
        # The largest count that a shadow may yet get, at the start of any pass so far.
        self.peak = f"rows[{layout.take()}]" if self._shadows else None

    def __bool__(self) -> bool:
        return bool(self._lines)

    @property
    def any_unposted(self) -> Expr:
        sources = (symbol(line.delayed.source) for line in self._lines)
        return any_of(apply("!=", s, symbol(f"#noted{k}")) for k, s in enumerate(sources))

    def write_opening(self, writer: Writer) -> None:
        """Make room for a pass. A lane that can have none fails, and sits it out."""
        for line in self._lines:
            room = line.width * (_MOST_TRIES + 1)
            writer.write(f"""
                full = queues.make_room(rows, {line.queue}, {room}, rows[DT] > 0.0)
                rows[STATUS] = where(full, {_FULL}, rows[STATUS])
                rows[LEFT] = where(full, 0.0, rows[LEFT])
            """)
        for line in self._shadows:
            writer.write(f"rows[{line.noted}] = {self._state[line.delayed.source]}")
            writer.write(f"{self.peak} = maximum({self.peak}, rows[{line.noted}])")

    def write_shortening(self, writer: Writer) -> None:
        """For a pass without an agenda: end it where an entry is due, and set `put_off`."""
        writer.write("put_off = rows[LEFT]")
        for line in self._lines:
            due = f"queues.read(rows, {line.queue}, zeros_like(now), inf)"
            writer.write(f"rows[LEFT] = minimum(rows[LEFT], maximum({due} - now, 0.0))")
        writer.write("put_off = put_off - rows[LEFT]")

    @contextmanager
    def agenda(self, writer: Writer, origin: str, singles: bool = False) -> Iterator[None]:
        """Around a pass whose clock shows 0 at the time `origin`."""
        if self:
            name, blank = ("singles", "blank_singles") if singles else ("doubles", "blank_rows")
            self._agenda = f"agenda_in_{name}"
            writer.write(f"""
                {self._agenda} = {blank}(rows, {CLOCK + 1 + 3 * len(self._lines)})
                origin, busy = blank_rows(rows, 1), lane_set(rows[LEFT] > 0.0)
                origin[0], {self._agenda}[{CLOCK}] = {origin}, 0.0
            """)
        for line in self._lines:
            writer.write(f"{self._agenda}[{line.slot + DUE}] = inf")
            if line in self._shadows:
                noted = f"to_single(rows[{line.noted}])" if singles else f"rows[{line.noted}]"
                writer.write(f"{self._agenda}[{line.slot + POSTED}] = {noted}")
                writer.write(f"{self._agenda}[{line.slot + BRINGS}] = 0.0")
            writer.write(f"show(rows, {self._places(line)}, 0, busy)")
        if self._shadows:
            writer.write("took_part = rows[LEFT] > 0.0")
        yield
        for line in self._shadows:
            noted, source = f"rows[{line.noted}]", self._state[line.delayed.source]
            writer.write(f"{noted} = where(took_part, {source}, {noted})")

    @contextmanager
    def attempt(self, writer: Writer) -> Iterator[None]:
        """Around one event of every vector."""
        for k in range(len(self._lines)):
            writer.write(f"posting{k} = completing{k} = empty{k} = 0")
        yield
        for k, line in enumerate(self._lines):
            places = self._places(line)
            writer.write(f"""
                post(whole, {places}, {writer.row_of(line.delayed.lag)}, posting{k})
                show(whole, {places}, 1, completing{k})
                show(whole, {places}, 0, posting{k} & empty{k})
            """)

    def _places(self, line: _Line) -> str:
        return f"{self._agenda}, origin, {line.queue}, {line.width}, {line.slot}"

    def write_race(self, writer: Writer, width: str, before: str, after: str, limit: str) -> None:
        """Set where an entry `completes` before the reaction at `after`, and when: `soonest`."""
        writer.write(f"plans = part_of({self._agenda}, turn, {width})")
        writer.write(f"soonest = plans[{self._lines[0].slot + DUE}]")
        for line in self._lines[1:]:
            writer.write(f"soonest = minimum(soonest, plans[{line.slot + DUE}])")
        writer.write(f"""
            soonest = maximum(soonest, {before})
            completes = (soonest <= {after}) & (soonest < {limit})
            plans[{CLOCK}] = where(completes, soonest, {after})
        """)

    def write_effects(self, writer: Writer, width: str, counts: Mapping[str, str]) -> None:
        """After the reaction's changes, make those of what completes, and see what to post."""
        for k, line in enumerate(self._lines):
            first = f" & (plans[{line.slot + DUE}] <= soonest)" if len(self._lines) > 1 else ""
            writer.write(f"""
                arrived = completes{first}
                completing{k} = completing{k} | lane_set(arrived) << turn * {width}
                empty{k} = empty{k} | lane_set(plans[{line.slot + DUE}] == inf) << turn * {width}
            """)
            _write_arrival(writer, line.delayed, counts, f"plans[{line.slot + BRINGS}]")
        for k, line in enumerate(self._lines):
            source, posted = counts[line.delayed.source], f"plans[{line.slot + POSTED}]"
            changed = f"{source} != {'0.0' if line.delayed.gains else posted}"
            writer.write(f"posting{k} = posting{k} | lane_set({changed}) << turn * {width}")
            writer.write(
                f"{source} = zeros_like({source})" if line.delayed.gains else f"{posted} = {source}"
            )

    def write_posting(self, writer: Writer) -> None:
        """Post what has changed at `instant`, outside a pass."""
        for line in self._lines:
            source, noted = self._state[line.delayed.source], f"rows[{line.noted}]"
            writer.write(f"changed = {source} != {noted}")
            with writer.block("if lane_set(changed):"):
                writer.assign({"lag": line.delayed.lag}, {})
                writer.write(f"""
                    last = queues.length(rows, {line.queue})
                    full = queues.extend(rows, {line.queue}, {line.width}, changed)
                    status = where(full, {_FULL}, status)
                    queues.write(rows, {line.queue}, last, changed, instant + lag)
                """)
                if line.delayed.gains:
                    writer.write(f"{source} = {noted}")
                else:
                    writer.write(f"queues.write(rows, {line.queue}, last + 1.0, changed, {source})")
                    writer.write(f"{noted} = {source}")

    def write_settling(self, writer: Writer) -> None:
        """After a pass: post, and complete what is due at `instant`. Sets the mask `completed`."""
        writer.write(f"""
            completed, latest = instant < 0.0, fma(instant + rows[DT], {_SAME_TIME}, instant)
        """)
        with writer.block("while True:"):
            self.write_posting(writer)
            writer.write("again = 0")
            for line in self._lines:
                first = f"queues.read(rows, {line.queue}, zeros_like(instant), inf)"
                writer.write(f"arrived = {first} <= latest")
                with writer.block("if lane_set(arrived):"):
                    value = f"queues.read(rows, {line.queue}, zeros_like(instant) + 1.0, 0.0)"
                    _write_arrival(writer, line.delayed, self._state, value)
                    writer.write(f"queues.drop(rows, {line.queue}, {line.width}, arrived)")
                    writer.write("again, completed = 1, completed | arrived")
            writer.write("if not again: break")


def _write_arrival(writer: Writer, delayed: Delayed, counts: Mapping[str, str], value: str) -> None:
    for name, gain in delayed.gains.items():
        writer.write(f"{counts[name]} = where(arrived, {counts[name]} + {gain!r}, {counts[name]})")
    if not delayed.gains:
        shadow = counts[delayed.shadow]
        writer.write(f"{shadow} = where(arrived, {value}, {shadow})")
