"""Exact simulation of propensities that move with time, by thinning.

Within a window each has a lower and an upper bound. Its reaction fires at the lower one as any
other does. The gaps up to the upper ones add up to one more channel, the "maybe". Only when that
comes up are the true propensities worked out, to accept one of them or none. So most events cost
what they would in constant light.
"""

from collections.abc import Mapping, Sequence

from hpcevo.circuits.bounds import Range, bounds, least
from hpcevo.circuits.expression import ZERO, Expr, apply, fold, nodes, substitute, symbol, total
from hpcevo.circuits.model import Reaction
from hpcevo.kernels.codegen import Writer
from hpcevo.kernels.rows import Layout
from hpcevo.kernels.status import Status
from hpcevo.solvers.inputs import FIRST, LAST, STRETCH
from hpcevo.solvers.ssa.kernel import ROUNDING
from hpcevo.solvers.windows import Windows

MAYBE = "#maybe"  # counted as if it were a species
_MAYBES_A_WINDOW = 6.0  # a narrower window costs more stops at its end than it saves


class Thinning:
    def __init__(self, layout: Layout, windows: Windows, propensities: Sequence[Expr]) -> None:
        self._layout, self._windows, self._true = layout, windows, propensities
        self._kept: dict[str, Expr] = {}  # by symbol, its value over a window
        split = [
            self._split(rate) if "t" in rate.symbols else (rate, ZERO) for rate in propensities
        ]
        self.lower = [lower for lower, _ in split]
        self.gaps = [gap for _, gap in split]
        self.gap = total(self.gaps)
        if self:
            self.row = layout.take()

    def __bool__(self) -> bool:
        return bool(self._kept)

    @property
    def kept_rows(self) -> dict[str, Expr]:
        return {self._layout.symbols[name]: value for name, value in self._kept.items()}

    @property
    def excess(self) -> Expr:
        return substitute(self.gap, self._kept) * (LAST - FIRST) / _MAYBES_A_WINDOW

    def _keep(self, value: Expr) -> Expr:
        name = next((name for name, kept in self._kept.items() if kept is value), None)
        if name is None:
            self._kept[name := f"#bound{len(self._kept)}"] = value
            self._layout.take_for(name)
        return symbol(name)

    def _split(self, rate: Expr) -> Range:
        """The lower bound, and the gap above it."""
        if rate.op == "if" and rate.args[2] is ZERO and "t" not in rate.args[0].symbols:
            lower, gap = self._split(rate.args[1])
            return apply("if", rate.args[0], lower, 0), apply("if", rate.args[0], gap, 0)
        if self._windows.is_stateless(rate):
            lower, gap = _lower_and_gap(bounds(rate, STRETCH))
            return self._keep(lower), self._keep(gap)
        if rate.op == "*" and self._windows.is_stateless(rate.args[0]) and _is_plain(rate.args[1]):
            lower, gap = self._split(rate.args[0])
            return lower * rate.args[1], gap * rate.args[1]
        signals = (
            arg
            for node in nodes([rate])
            if not self._windows.is_stateless(node)
            for arg in node.args
        )
        ranges = {}
        for signal in signals:
            if self._windows.is_stateless(signal) and "t" in signal.symbols:
                low, high = bounds(signal, STRETCH)
                ranges[signal] = self._keep(low), self._keep(high)
        return _lower_and_gap(bounds(rate, ranges))

    def write_decision(
        self, writer: Writer, reactions: Sequence[Reaction], counts: Mapping[str, str]
    ) -> None:
        """For the lanes whose maybe came up at `instant`, fire a reaction or none."""
        writer.write(f"""
            maybe = rows[{self.row}] != 0.0
            rows[{self.row}] = zeros_like(left)
        """)
        timed = [index for index, rate in enumerate(self._true) if "t" in rate.symbols]
        with writer.by_vector(["maybe"], ["instant", "status"]):
            targets = {f"extra{i}": self._true[i] - self.lower[i] for i in timed}
            targets |= {"gap": self.gap, "lowest": least(self._true[i] for i in timed)}
            writer.assign(targets, {**counts, "t": "instant"})
            writer.write("pick, undecided = draw_where(maybe, rows) * gap, maybe")
            for i in timed:
                writer.write(f"""
                    pick = pick - maximum(extra{i}, 0.0)
                    chosen = undecided & (pick < 0.0)
                    undecided = undecided & ~chosen
                """)
                for name, count in counts.items():
                    if change := reactions[i].change(name):
                        writer.write(f"{count} = add_where(chosen, {count}, {change!r})")
            writer.write(f"""
                rows[STEPS] = add_where(undecided, rows[STEPS], -1.0)
                negative = maybe & (lowest * rows[DT] < {-ROUNDING})
                status = where(negative, {Status.NEGATIVE_PROPENSITY:.1f}, status)
                status = where(maybe & (pick != pick), {Status.NOT_FINITE:.1f}, status)
            """)


def _lower_and_gap(interval: Range) -> Range:
    """A propensity that is surely negative keeps its sign, for the kernel to find."""
    low, high = interval
    lower = apply("min", apply("max", low, 0), high)
    return lower, high - lower


def _is_plain(factor: Expr) -> bool:
    """Whether it is steady in time and subtracts nothing, and so is not negative."""

    def visit(node: Expr, plain: list[bool]) -> bool:
        if node.op == "max" and ZERO in node.args:
            return True
        if node.op in ("number", "symbol"):
            return node.value >= 0
        operands = {"**": plain[:1], "if": plain[1:]}.get(node.op, plain)
        return node.op in ("+", "*", "/", "**", "if", "min", "max", "sqrt") and all(operands)

    return "t" not in factor.symbols and fold(factor, visit)
