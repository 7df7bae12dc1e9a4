"""Write a pass of exact events in single precision, with twice the lanes.

Single precision alone could not resolve a rare reaction beside a fast one. So each event also asks
whether its pick lies so near an edge between two reactions that rounding could decide it. Such a
lane waits for the end of the pass, where that one pick is made again in double precision, with
more random bits.
"""

from collections.abc import Mapping, Sequence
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
    total,
)
from hpcevo.circuits.model import Reaction
from hpcevo.circuits.syntax import as_condition, as_number
from hpcevo.kernels.codegen import Writer
from hpcevo.kernels.rows import Layout
from hpcevo.kernels.status import Status
from hpcevo.kernels.target import MASKED
from hpcevo.solvers import BRISK_REVISION
from hpcevo.solvers.ssa import precision
from hpcevo.solvers.ssa.choice import Choice
from hpcevo.solvers.ssa.kernel import write_choice
from hpcevo.solvers.ssa.thinning import Thinning
from hpcevo.solvers.ssa.tries import (
    COUNTS,
    DOUBTED,
    ELAPSED,
    EVENTS,
    LIMIT,
    TRIES,
    Tries,
    may_run_ahead,
)
from hpcevo.solvers.ssa.under_way import UnderWay

_RANGE = 1e32  # single precision's own ends at 1e38, which leaves room for what is held, and sums
_HELD_RANGE = 1e34


class SinglePass:
    """The gap of `thinning` is a last channel, whose events are all left to double precision."""

    def __init__(
        self,
        count_rows: Mapping[str, int],
        reactions: Sequence[Reaction],
        thinning: Thinning,
        layout: Layout,
        under_way: UnderWay,
        revision: int,
    ) -> None:
        self._count_rows, self._reactions, self._under_way = count_rows, reactions, under_way
        self._counts = frozenset(count_rows)
        bare = [precision.unguarded(rate, self._is_fixed) for rate in thinning.lower]
        gaps: list[tuple[Expr, list[Expr]]] = [(gap, []) for gap in thinning.gaps]
        if revision >= BRISK_REVISION:
            gaps = [precision.unguarded(gap, self._is_fixed) for gap in thinning.gaps]
        self._rates = [*(rate for rate, _ in bare), total(gap for gap, _ in gaps)]
        self._has_gap = thinning.gap is not ZERO
        errors = [precision.roundings(rate, self._is_fixed) for rate in self._rates]
        changes = any(r.change(name) for r in reactions for name in {*r.reactants, *r.products})
        self.applies = changes and None not in errors
        if not self.applies:
            return
        self._choice = Choice(reactions, list(count_rows), in_blocks=False)
        # Of the total: an edge and the total are each off by a rate's error and by their sums'.
        worst = max(error or 0 for error in errors) + self._choice.roundings + 1
        self.margin = (2 * worst + 6) * precision.ROUNDING
        moves = frozenset(layout.symbols).isdisjoint
        provisos = [proviso for _, own in (*bare, *gaps) for proviso in own]
        conditions = [*precision.in_range(self._rates, self._is_fixed, _RANGE), *provisos]
        self._static = [c for c in conditions if moves(c.symbols)]
        timed = [rate for rate in self._rates if not moves(rate.symbols)]
        conditions = [*precision.in_range(timed, self._is_fixed, _HELD_RANGE), *provisos]
        self._dynamic = [c for c in conditions if not moves(c.symbols)]
        # Not 0 while what a window holds is out of range.
        self._wide = f"rows[{layout.take()}]" if self._dynamic else "zeros_like(cap)"

    def _is_fixed(self, node: Expr) -> bool:
        return self._counts.isdisjoint(node.symbols)

    @property
    def vectors(self) -> list[int]:
        """The kernel's widths, in the CPU's vectors of doubles."""
        if len(self._reactions) > 128:  # or its rows would not fit in the nearest cache
            return [2]
        return [4, 2] if MASKED or len(self._reactions) > 32 else [8, 4, 2]

    @property
    def slim(self) -> tuple[int, ...]:
        """Widths for a few cells, which then have fewer logarithms to take."""
        runs_ahead = may_run_ahead(len(self._counts), self._under_way, self._has_gap)
        if not runs_ahead or len(self._reactions) > 32:
            return ()
        return (8, 2) if MASKED else (2,)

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
        if self._dynamic:
            with writer.by_vector(["renewed"]):
                broken = any_of(apply("not", condition) for condition in self._dynamic)
                writer.assign({self._wide: as_number(broken)}, {})
        writer.write(f"""
            largest = rows[{min(rows)}]
            for row in range({min(rows) + 1}, opaque({max(rows) + 1})):
                largest = maximum(largest, rows[row])
        """)
        if self._under_way.peak:
            writer.write(f"largest = maximum(largest, {self._under_way.peak})")
        writer.write(f"""
            small = (largest < cap) & ({self._wide} == 0.0) & (rows[DT] > 1e-25) & (rows[DT] < 1e25)
            large = ~small & (rows[DT] > 0.0)
        """)

    def write(self, writer: Writer) -> None:
        """The pass itself. It leaves each doubted pick's uniform in the row `doubted`."""
        with self._under_way.agenda(writer, "now", singles=True):
            self._write_events(writer)

    def _write_events(self, writer: Writer) -> None:
        (rates, fixed), counts = self._in_singles(), list(self._count_rows)
        places = {node: row for row, node in enumerate(fixed, COUNTS + len(counts))}
        writer.keep({fixed[node].name: f"own[{row}]" for node, row in places.items()})
        writer.write(f"""
            singles = blank_singles(rows, {COUNTS + len(counts) + len(fixed)})
            for row in range(opaque({len(counts)})):
                singles[{COUNTS} + row] = to_single(rows[VARIABLES + row])
            singles[{LIMIT}] = to_single(rows[LEFT])
            singles[{ELAPSED}] = singles[{EVENTS}] = singles[{DOUBTED}] = 0.0
        """)
        writer.assign({f"fixed{row}": as_number(node) for node, row in places.items()}, {})
        for row in places.values():
            writer.write(f"singles[{row}] = to_single(fixed{row})")
        tries = Tries(counts, self._reactions, rates, self._choice, self.margin, self._under_way)
        tries.write(writer)
        writer.write(f"""
            for row in range(opaque({len(counts)})):
                count = to_double(singles[{COUNTS} + row])
                rows[VARIABLES + row] = where(small, count, rows[VARIABLES + row])
            rows[STEPS] = rows[STEPS] + to_double(singles[{EVENTS}])
            doubted[0] = to_double(singles[{DOUBTED}])
            spent, allowed = to_double(singles[{ELAPSED}]), to_double(singles[{LIMIT}])
            rest = where(spent >= allowed, 0.0, rows[LEFT] - spent)
            rows[LEFT] = where(doubted[0] > 0.0, maximum(rows[LEFT] + allowed, 1e-300), rest)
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
