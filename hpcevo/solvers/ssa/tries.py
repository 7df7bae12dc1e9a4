"""Write the loop over a pass's events in single precision.

An event is a chain of steps that wait for each other. With several vectors, their chains overlap.
One vector alone runs ahead of its clock instead, since which reaction fires does not depend on
when. Both ways come to the same decisions from the same numbers.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

from hpcevo.circuits.expression import Expr
from hpcevo.circuits.model import Reaction
from hpcevo.kernels.codegen import Writer
from hpcevo.solvers.ssa.choice import Choice
from hpcevo.solvers.ssa.under_way import UnderWay

TRIES = 32  # events tried in a pass; part of the definition of a cell's random stream
# The first rows of `singles`. A doubt leaves its pick's uniform, and minus its time as the limit.
LIMIT, ELAPSED, EVENTS, DOUBTED, COUNTS = range(5)
_MOST_AHEAD = 24  # counts; more are quicker to keep in memory than in too few registers


def may_run_ahead(counts: int, under_way: UnderWay, has_gap: bool) -> bool:
    """What arrives after a delay needs the clock, and a gap of thinning stops lanes too often."""
    return counts <= _MOST_AHEAD and not under_way and not has_gap


class Tries:
    """`rates` has one for each reaction, and then the gap of thinning if there is one."""

    def __init__(
        self,
        counts: Sequence[str],
        reactions: Sequence[Reaction],
        rates: Sequence[Expr],
        choice: Choice,
        margin: float,
        under_way: UnderWay,
    ) -> None:
        self._counts = {name: f"own[{row}]" for row, name in enumerate(counts, COUNTS)}
        self._choice, self._guess = choice, Choice(reactions, counts, in_blocks=True)
        self._rates, self._has_gap = rates, len(rates) > len(reactions)
        self._edges = self._choice.sums(rates[: len(reactions)])
        if self._has_gap:
            self._edges.append(self._edges[-1] + rates[-1])
        self._margin, self._under_way = margin, under_way

    def write(self, writer: Writer) -> None:
        writer.write(
            f"uniforms, waits = blank_singles(rows, {TRIES}), blank_singles(rows, {TRIES})"
        )
        draws = f"fill_with_draws(uniforms, waits, {TRIES}, rows, LANES)"
        if not may_run_ahead(len(self._counts), self._under_way, self._has_gap):
            writer.write(draws)
            self._write_in_turns(writer)
            return
        writer.write(f"if LANES > SINGLES:\n    {draws}\n    is_settled = False")
        with writer.block("else:"):
            self._write_ahead(writer)
        with writer.block("if not is_settled:"):
            self._write_in_turns(writer)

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

        writer.write(f"all_sums = blank_singles(rows, {len(sums)})")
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
        """Guess every try's reaction from sums in blocks, and note it.

        Those sums and the running one are each off by under the margin. So a guess is the true
        choice, and in no doubt, if it lies well inside its reaction. Then the pass `is_settled`.
        """
        counts = {name: f"n{index}" for index, name in enumerate(self._counts)}
        sums = [f"sum{index}" for index in range(len(self._edges))]
        noted = {"total": sums[-1], "nearest": "as_real(nearest)"}
        noted |= {word: f"as_real({word})" for word in self._choice.words}
        notes = {name: f"notes[attempt * {len(noted)} + {i}]" for i, name in enumerate(noted)}
        writer.write(f"""
            own, notes = singles, blank_singles(rows, {TRIES * len(noted)})
            times = blank_singles(rows, {TRIES})
            a, b, c, d = seed_draws(rows)
            {", ".join(counts.values())} = {", ".join(self._counts.values())}
        """)
        with writer.block(f"for attempt in range(opaque({TRIES})):"):
            writer.write("uniform, waits[attempt], a, b, c, d = next_draws(a, b, c, d)")
            writer.write("uniforms[attempt] = uniform")
            blocks = self._guess.sums(self._rates)
            writer.assign(dict(zip(sums, blocks, strict=True)), counts, eagerly=True)
            writer.write(f"total, share = {sums[-1]}, uniform - {1 - 3 * self._margin!r}")
            self._guess.write_search(writer, sums[:-1])
            writer.write("# The clock needs the running sum's total.")
            writer.assign(dict(zip(sums, self._edges, strict=True)), counts, eagerly=True)
            self._guess.write_changes(writer, counts)
            writer.write(f"{', '.join(notes.values())} = {', '.join(noted.values())}")
        writer.write(f"""
            make_exponential(waits, {TRIES} * LANES)
            time, slack = own[{ELAPSED}], zeros_like(own[{LIMIT}]) + 1.0
            for attempt in range(opaque({TRIES})):
                total = {notes["total"]}
                times[attempt] = time = time + waits[attempt] / total
                slack = minimum(slack, fma(total, {-7 * self._margin!r}, {notes["nearest"]}))
            is_settled = (lane_set(~(slack > 0.0)) & lane_set(small)) == 0
            stops = (lane_set(~(time < own[{LIMIT}])) & lane_set(small)) != 0
            if is_settled & (not stops):
                own[{ELAPSED}] = where(own[{LIMIT}] > 0.0, time, 0.0)
                own[{EVENTS}] = where(own[{LIMIT}] > 0.0, zeros_like(time) + {TRIES}.0, 0.0)
                {", ".join(self._counts.values())} = {", ".join(counts.values())}
        """)
        with writer.block("if is_settled & stops:"):
            self._write_review(writer, notes)

    def _write_review(self, writer: Writer, notes: Mapping[str, str]) -> None:
        """Fire the noted tries anew, up to each lane's stop."""
        with writer.block(f"for attempt in range(opaque({TRIES})):"):
            writer.write(f"""
                uniform, total = uniforms[attempt], {notes["total"]}
                time = maximum(own[{ELAPSED}], times[attempt])  # nonsense may follow a stop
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
