"""Write a pass of exact events in single precision, with twice the lanes.

Single precision alone could not resolve a rare reaction beside a fast one. So each event also asks
whether its pick lies so near an edge between two reactions that rounding could decide it. Such a
lane waits for the end of the pass, where that one pick is made again in double precision, with
more random bits.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from hpcevo.circuits.expression import (
    CONDITIONS,
    ZERO,
    Expr,
    any_of,
    apply,
    evaluate_all,
    fold,
    symbol,
)
from hpcevo.circuits.model import Reaction
from hpcevo.circuits.syntax import as_condition, as_number
from hpcevo.kernels.codegen import Writer
from hpcevo.kernels.status import Status
from hpcevo.kernels.target import MASKED
from hpcevo.solvers.ssa import precision
from hpcevo.solvers.ssa.choice import Choice
from hpcevo.solvers.ssa.kernel import write_choice
from hpcevo.solvers.ssa.under_way import UnderWay

_RANGE = 1e32  # single precision's own ends at 1e38, which leaves room for what is held, and sums
_HELD_RANGE = 1e34
TRIES = 32  # events tried in a pass; part of the definition of a cell's random stream


class SinglePass:
    """`gap` is the propensity of a last channel, whose events are all left to double precision."""

    def __init__(
        self,
        count_rows: Mapping[str, int],
        reactions: Sequence[Reaction],
        propensities: Sequence[Expr],
        gap: Expr,
        held: Collection[str],
        under_way: UnderWay,
    ) -> None:
        self._count_rows, self._reactions, self._under_way = count_rows, reactions, under_way
        self._counts = frozenset(count_rows)
        bare = [precision.unguarded(rate, self._is_fixed) for rate in propensities]
        self._rates, self._has_gap = [*(rate for rate, _ in bare), gap], gap is not ZERO
        errors = [precision.roundings(rate, self._is_fixed) for rate in self._rates]
        changes = any(r.change(name) for r in reactions for name in {*r.reactants, *r.products})
        self.applies = changes and None not in errors
        if not self.applies:
            return
        self._choice = Choice(reactions, list(count_rows))
        # Of the total: an edge and the total are each off by a rate's error and by their sums'.
        worst = max(error or 0 for error in errors) + self._choice.roundings + 1
        self.margin = (2 * worst + 6) * precision.ROUNDING
        moves = frozenset(held).isdisjoint
        provisos = [proviso for _, own in bare for proviso in own]
        conditions = [*precision.in_range(self._rates, self._is_fixed, _RANGE), *provisos]
        self._static = [c for c in conditions if moves(c.symbols)]
        timed = [rate for rate in self._rates if not moves(rate.symbols)]
        conditions = [*precision.in_range(timed, self._is_fixed, _HELD_RANGE), *provisos]
        self._dynamic = [c for c in conditions if not moves(c.symbols)]

    def _is_fixed(self, node: Expr) -> bool:
        return self._counts.isdisjoint(node.symbols)

    @property
    def vectors(self) -> list[int]:
        """The kernel's widths, in the CPU's vectors of doubles."""
        if len(self._reactions) > 128:  # or its rows would not fit in the nearest cache
            return [2]
        return [4, 2] if MASKED or len(self._reactions) > 32 else [8, 4, 2]

    def caps(self, values: Mapping[str, Any], cells: int) -> np.ndarray:
        """For each cell, the largest count up to which its propensities stay in range, or 0."""
        caps = np.array(precision.CAPS)[:, None]
        fits = np.ones((len(caps), cells), bool)
        for condition in evaluate_all(self._static, {**values, precision.CAP.name: caps}):
            fits &= np.asarray(condition, bool)
        return (caps * fits).max(axis=0)

    def write_test(self, writer: Writer) -> None:
        """Set the mask `small`, of the lanes whose next pass can be in single precision."""
        most = self._under_way.most_gained + max(
            abs(n)
            for r in self._reactions
            for n in (0, *map(r.change, {*r.reactants, *r.products}))
        )
        rows = self._count_rows.values()
        writer.assign({"cap": precision.CAP - TRIES * most}, {})
        writer.test("wide", any_of(apply("not", condition) for condition in self._dynamic), {})
        writer.write(f"""
            largest = rows[{min(rows)}]
            for row in range({min(rows) + 1}, opaque({max(rows) + 1})):
                largest = maximum(largest, rows[row])
        """)
        if self._under_way.peak:
            writer.write(f"largest = maximum(largest, {self._under_way.peak})")
        writer.write("""
            small = (largest < cap) & ~wide & (rows[DT] > 1e-25) & (rows[DT] < 1e25)
            large = ~small & (rows[DT] > 0.0)
        """)

    def write(self, writer: Writer) -> None:
        """The pass itself. It leaves each doubted pick's uniform in the row `doubted`."""
        with self._under_way.agenda(writer, "now", singles=True):
            self._write_events(writer)

    def _write_events(self, writer: Writer) -> None:
        (rates, fixed), under_way = self._in_singles(), self._under_way
        places = {name: index for index, name in enumerate(self._count_rows)}
        places |= {node.name: index for index, node in enumerate(fixed.values(), len(places))}
        writer.keep({node.name: f"own[{places[node.name]}]" for node in fixed.values()})
        limit, elapsed, events, doubted, first_edge = range(len(places), len(places) + 5)
        edges = self._choice.sums(rates[: len(self._reactions)])
        if self._has_gap:
            edges.append(edges[-1] + rates[-1])
        writer.write(f"""
            singles = blank_singles(rows, {first_edge + len(edges)})
            uniforms, waits = blank_singles(rows, {TRIES}), blank_singles(rows, {TRIES})
            fill_with_draws(uniforms, waits, {TRIES}, rows, LANES)
            for row in range(opaque({len(self._count_rows)})):
                singles[row] = to_single(rows[VARIABLES + row])
            singles[{limit}] = to_single(rows[LEFT])
            singles[{elapsed}] = singles[{events}] = singles[{doubted}] = 0.0
        """)
        writer.assign({f"fixed{i}": as_number(node) for i, node in enumerate(fixed)}, {})
        for i, node in enumerate(fixed.values()):
            writer.write(f"singles[{places[node.name]}] = to_single(fixed{i})")
        sums = [f"own[{row}]" for row in range(first_edge, first_edge + len(edges))]
        counts = {name: f"own[{places[name]}]" for name in self._count_rows}

        @contextmanager
        def turns() -> Iterator[None]:
            with writer.block("for turn in range(LANES // SINGLES):"):
                writer.write("own = part_of(singles, turn, SINGLES)")
                yield
                writer.write("if LANES > SINGLES: fence()")

        # Vectors take turns at half an event, so that their chains of dependent steps overlap.
        with writer.block(f"for attempt in range({TRIES}):"):
            with turns():
                writer.assign(dict(zip(sums, edges, strict=True)), counts, eagerly=True)
            with under_way.attempt(writer), turns():
                writer.write(f"""
                    uniform, total = part_of(uniforms, turn, SINGLES)[attempt], {sums[-1]}
                    wait = part_of(waits, turn, SINGLES)[attempt] / total
                """)
                self._write_waiting(writer, f"own[{elapsed}]", f"own[{limit}]")
                writer.write(f"""
                    own[{events}] = own[{events}] + where(fires, zeros_like(time) + 1.0, 0.0)
                    # Moved up by the margin, so that every doubt is a short way past an edge.
                    pick = total * (uniform - {1 - self.margin!r})
                """)
                self._choice.write_search(writer, sums[: len(self._reactions) - 1])
                writer.write(f"sure = as_real(nearest) > total * {2 * self.margin!r}")
                if self._has_gap:
                    writer.write(f"sure = sure & (pick < {sums[-2]})")
                self._choice.write_changes(writer, counts, "fires & sure")
                under_way.write_effects(writer, "SINGLES", counts)
                writer.write(f"""
                    doubt = fires & ~sure
                    if lane_set(doubt):
                        own[{doubted}] = where(doubt, uniform, own[{doubted}])
                        own[{limit}] = where(doubt, -time, own[{limit}])  # which stops it too
                """)
        writer.write(f"""
            for row in range(opaque({len(self._count_rows)})):
                rows[VARIABLES + row] = where(small, to_double(singles[row]), rows[VARIABLES + row])
            rows[STEPS] = rows[STEPS] + to_double(singles[{events}])
            doubted[0] = to_double(singles[{doubted}])
            spent, allowed = to_double(singles[{elapsed}]), to_double(singles[{limit}])
            rest = where(spent >= allowed, 0.0, rows[LEFT] - spent)
            rows[LEFT] = where(doubted[0] > 0.0, maximum(rows[LEFT] + allowed, 1e-300), rest)
        """)

    def _write_waiting(self, writer: Writer, elapsed: str, limit: str) -> None:
        """Move the clock on to `time`, and set whether a reaction `fires` then."""
        if not self._under_way:
            writer.write(f"{elapsed} = time = {elapsed} + wait\nfires = time < {limit}")
            return
        writer.write(f"time = {elapsed} + wait")
        self._under_way.write_race(writer, "SINGLES", elapsed, "time", limit)
        writer.write(f"""
            {elapsed} = where(completes, soonest, time)
            fires = (time < {limit}) & ~completes
        """)

    def _in_singles(self) -> tuple[list[Expr], dict[Expr, Expr]]:
        """The rates with a symbol for each part that reads no count, and those parts' symbols."""
        fixed: dict[Expr, Expr] = {}

        def named(node: Expr, rebuilt: Expr) -> Expr:
            if not self._is_fixed(node):
                return rebuilt
            name = fixed.setdefault(node, symbol(f"#single{len(fixed)}"))
            return as_condition(name) if node.op in CONDITIONS else name

        def visit(node: Expr, args: list[Expr]) -> Expr:
            if not args or self._is_fixed(node):
                return node
            if node.op != "**":
                pairs = zip(node.args, args, strict=True)
                return apply(node.op, *(a if a is ZERO else named(a, b) for a, b in pairs))
            if precision.is_small_whole(exponent := node.args[1]):
                return args[0] ** exponent
            coarse = apply("floor", exponent * 256) / 256
            parts = (named(part, part) for part in (coarse, exponent - coarse))
            return Expr("single_power", (args[0], *parts))

        rates = self._rates if self._has_gap else self._rates[:-1]
        return [named(rate, fold(rate, visit)) for rate in rates], fixed


def write_second_picks(
    writer: Writer,
    count_rows: Mapping[str, int],
    reactions: Sequence[Reaction],
    propensities: Sequence[Expr],
) -> None:
    """Make each `doubted` pick again, in double precision, and fire its reaction."""
    with writer.block("for part in range(LANES // VECTOR):"):
        writer.write("""
            rows, uniform = part_of(whole, part, VECTOR), part_of(doubted, part, VECTOR)[0]
            fires = uniform > 0.0
        """)
        with writer.block("if lane_set(fires):"):
            writer.write("share = fma(draw_where(fires, rows), 2.0**-23, uniform - 1.0)")
            write_choice(writer, count_rows, reactions, propensities)
            writer.write(f"""
                rows[STATUS] = where(fires & ~(total < inf), {Status.NOT_FINITE:.1f}, rows[STATUS])
            """)
    writer.write("rows = whole")
