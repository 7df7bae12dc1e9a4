"""Write the loop over a pass's events in single precision.

An event is a chain of steps that wait for each other. With several vectors, their chains overlap.
One vector alone runs ahead of its clock instead, since which reaction fires does not depend on
when. Both ways make the same decisions from the same numbers.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

from hpcevo.circuits.expression import Expr
from hpcevo.kernels.codegen import Writer
from hpcevo.solvers.ssa.choice import Choice
from hpcevo.solvers.ssa.under_way import UnderWay

TRIES = 32  # events tried in a pass; part of the definition of a cell's random stream
# The first rows of `singles`. A doubt leaves its pick's uniform, and minus its time as the limit.
LIMIT, ELAPSED, EVENTS, DOUBTED, COUNTS = range(5)
_MOST_AHEAD = 24  # counts; more are quicker to keep in memory than in too few registers


class Tries:
    """`edges` are the sums of `choice`. With a gap, one more follows, which is the total."""

    def __init__(
        self,
        counts: Sequence[str],
        choice: Choice,
        edges: Sequence[Expr],
        has_gap: bool,
        margin: float,
        under_way: UnderWay,
    ) -> None:
        self._counts = {name: f"own[{row}]" for row, name in enumerate(counts, COUNTS)}
        self._choice, self._edges, self._has_gap = choice, edges, has_gap
        self._margin, self._under_way = margin, under_way

    def write(self, writer: Writer) -> None:
        writer.write(
            f"uniforms, waits = blank_singles(rows, {TRIES}), blank_singles(rows, {TRIES})"
        )
        # What arrives after a delay changes the counts, so the clock is needed.
        if self._under_way or len(self._counts) > _MOST_AHEAD:
            self._write_in_turns(writer)
            return
        with writer.block("if LANES > SINGLES:"):
            self._write_in_turns(writer)
        with writer.block("else:"):
            self._write_ahead(writer)

    def _write_in_turns(self, writer: Writer) -> None:
        """The vectors take turns at half an event: first the rates, then the choice."""
        sums = [f"sums[{row}]" for row in range(len(self._edges))]

        @contextmanager
        def turns() -> Iterator[None]:
            count = "opaque(LANES // SINGLES) if LANES > SINGLES else 1"
            with writer.block(f"for turn in range({count}):"):
                writer.write("own = part_of(singles, turn, SINGLES)")
                writer.write("sums = part_of(all_sums, turn, SINGLES)")
                yield
                writer.write("if LANES > SINGLES: fence()")

        writer.write(f"""
            all_sums = blank_singles(rows, {len(sums)})
            fill_with_draws(uniforms, waits, {TRIES}, rows, LANES)
        """)
        with writer.block(f"for attempt in range({TRIES}):"):
            with turns():
                writer.assign(dict(zip(sums, self._edges, strict=True)), self._counts, eagerly=True)
            with self._under_way.attempt(writer), turns():
                writer.write(f"""
                    uniform, total = part_of(uniforms, turn, SINGLES)[attempt], {sums[-1]}
                    time = own[{ELAPSED}] + part_of(waits, turn, SINGLES)[attempt] / total
                """)
                self._write_search(writer, sums)
                self._write_firing(writer)

    def _write_ahead(self, writer: Writer) -> None:
        """Fire every try, and note it. If a lane should have stopped, go through the notes."""
        counts = {name: f"n{index}" for index, name in enumerate(self._counts)}
        sums = [f"sum{index}" for index in range(len(self._edges))]
        noted = {"total": "total", "nearest": "as_real(nearest)"}
        noted |= {word: f"as_real({word})" for word in self._choice.words}
        notes = {name: f"notes[attempt * {len(noted)} + {i}]" for i, name in enumerate(noted)}
        writer.write(f"""
            own, notes = singles, blank_singles(rows, {TRIES * len(noted)})
            a, b, c, d = seed_draws(rows)
            {", ".join(counts.values())} = {", ".join(self._counts.values())}
        """)
        with writer.block(f"for attempt in range(opaque({TRIES})):"):
            writer.write("uniform, waits[attempt], a, b, c, d = next_draws(a, b, c, d)")
            writer.write("uniforms[attempt] = uniform")
            writer.assign(dict(zip(sums, self._edges, strict=True)), counts, eagerly=True)
            writer.write(f"total = {sums[-1]}")
            self._write_search(writer, sums)
            self._choice.write_changes(writer, counts)
            writer.write(f"{', '.join(notes.values())} = {', '.join(noted.values())}")
        writer.write(f"""
            make_exponential(waits, {TRIES} * LANES)
            time, slack = own[{ELAPSED}], own[{LIMIT}]
            for attempt in range(opaque({TRIES})):
                total = {notes["total"]}
                waits[attempt] = time = time + waits[attempt] / total
                slack = minimum(slack, fma(total, {-2.01 * self._margin!r}, {notes["nearest"]}))
        """)
        stopped = f"~((time < own[{LIMIT}]) & (slack > 0.0))"
        with writer.block(f"if lane_set({stopped}) & lane_set(small):"):
            self._write_review(writer, notes)
        with writer.block("else:"):
            writer.write(f"""
                own[{ELAPSED}] = where(own[{LIMIT}] > 0.0, time, 0.0)
                own[{EVENTS}] = where(own[{LIMIT}] > 0.0, zeros_like(time) + {TRIES}.0, 0.0)
                {", ".join(self._counts.values())} = {", ".join(counts.values())}
            """)

    def _write_review(self, writer: Writer, notes: Mapping[str, str]) -> None:
        """Fire the noted tries anew, up to each lane's stop. `waits` has their times by now."""
        with writer.block(f"for attempt in range(opaque({TRIES})):"):
            writer.write(f"""
                uniform, total = uniforms[attempt], {notes["total"]}
                time = maximum(own[{ELAPSED}], waits[attempt])  # nonsense may follow a stop
            """)
            for name in ("nearest", *self._choice.words):
                writer.write(f"{name} = as_bits({notes[name]})")
            self._write_firing(writer)
            writer.write("if not lane_set(fires): break")

    def _write_search(self, writer: Writer, sums: Sequence[str]) -> None:
        writer.write("# Moved up by the margin, so that every doubt is a short way past an edge.")
        writer.write(f"share = uniform - {1 - self._margin!r}")
        self._choice.write_search(writer, sums[: -2 if self._has_gap else -1])
        if self._has_gap:
            writer.write(f"nearest = where(pick < {sums[-2]}, nearest, 0)")

    def _write_firing(self, writer: Writer) -> None:
        """Move the clock on to `time`, and fire the chosen reaction unless the lane stops."""
        elapsed, limit, under_way = f"own[{ELAPSED}]", f"own[{LIMIT}]", self._under_way
        if under_way:
            under_way.write_race(writer, "SINGLES", elapsed, "time", limit)
            writer.write(f"""
                {elapsed} = where(completes, soonest, time)
                fires = (time < {limit}) & ~completes
            """)
        else:
            writer.write(f"{elapsed}, fires = time, time < {limit}")
        writer.write(f"""
            own[{EVENTS}] = own[{EVENTS}] + where(fires, zeros_like(time) + 1.0, 0.0)
            sure = as_real(nearest) > total * {2 * self._margin!r}
        """)
        for word in self._choice.words:
            writer.write(f"{word} = where(fires & sure, {word}, 0)")
        self._choice.write_changes(writer, self._counts)
        under_way.write_effects(writer, "SINGLES", self._counts)
        writer.write(f"""
            doubt = fires & ~sure
            if lane_set(doubt):
                own[{DOUBTED}] = where(doubt, uniform, own[{DOUBTED}])
                {limit} = where(doubt, -time, {limit})  # which stops it too
        """)
