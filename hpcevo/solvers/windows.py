"""Cut a cell's time into windows, within which no rate jumps and none hides a flash.

What is steady within a window, such as a square wave of light or a parameter that events set, is
worked out at its start and held in a row. A circuit with neither has no windows, and no cost.
"""

from collections.abc import Callable, Collection, Mapping, Sequence

from hpcevo.circuits.expression import (
    CONDITIONS,
    TIME,
    ZERO,
    Expr,
    apply,
    fold,
    nodes,
    symbol,
)
from hpcevo.circuits.syntax import as_condition, as_number
from hpcevo.kernels.codegen import Writer
from hpcevo.kernels.rows import Layout
from hpcevo.solvers.inputs import FIRST, LAST, is_switch, may_switch, movement

NUMERATOR, DENOMINATOR = symbol("#numerator"), symbol("#denominator")  # of dt; constants
_STEPS = (*CONDITIONS, "floor", "ceil")
_LINEAR = ("symbol", "+", "-", "*", "/", "neg")
_RESOLUTION = 1e-15  # of the time, a few roundings


class Windows:
    """`moving` names what changes between events, and `reset` the parameters that events set."""

    def __init__(self, layout: Layout, moving: Collection[str], reset: Collection[str]) -> None:
        self._layout, self._moving = layout, frozenset(moving)
        self._changing = frozenset([*reset, TIME.name])
        self._held: dict[Expr, Expr] = {}
        self._switches: dict[Expr, None] = {}
        self.is_used = False

    def is_stateless(self, node: Expr) -> bool:
        return self._moving.isdisjoint(node.symbols)

    def is_steady(self, node: Expr) -> bool:
        """Whether it keeps its value throughout a window."""
        return self.is_stateless(node) and not self.flows(node)

    def flows(self, node: Expr) -> bool:
        """Whether it can change with the time between two switches that read nothing else."""
        return self._reads_time(node, lambda op: op not in _STEPS)

    def is_timed(self, node: Expr) -> bool:
        """Whether it reads the time alone, or the time itself beside the state, as `t - X` does."""
        if self.is_stateless(node):
            return TIME.name in node.symbols
        return self._reads_time(node, lambda op: op in _LINEAR)

    def _reads_time(self, root: Expr, passes: Callable[[str], bool]) -> bool:
        """Whether t shows through. A part without state lets it through only if its op `passes`."""

        def visit(node: Expr, reads: list[bool]) -> bool:
            return node is TIME or (any(reads) and (passes(node.op) or not self.is_stateless(node)))

        return TIME.name in root.symbols and fold(root, visit)

    def hold(self, root: Expr, stops_at: Callable[[Expr], bool] | None = None) -> Expr:
        """`root` with its steady parts as rows. Windows will end at its switches that are timed."""
        if self._changing.isdisjoint(root.symbols):
            return root
        self.use()
        for node in nodes([root]):
            if is_switch(node) and (stops_at or self.is_timed)(node):
                self._switches[node] = None

        def held(node: Expr, rebuilt: Expr) -> Expr:
            if self._changing.isdisjoint(node.symbols) or not self.is_steady(node):
                return rebuilt
            if node not in self._held:
                self._held[node] = symbol(f"#held{len(self._held)}")
                self._layout.take_for(self._held[node].name)
            return as_condition(self._held[node]) if node.op in CONDITIONS else self._held[node]

        def visit(node: Expr, args: list[Expr]) -> Expr:
            if not args or self.is_steady(node):
                return node
            return apply(node.op, *map(held, node.args, args))

        return held(root, fold(root, visit))

    def use(self) -> None:
        if not self.is_used:
            self.is_used = True
            self._layout.symbols |= {FIRST.name: "first", LAST.name: "last"}
            first = self._layout.take(5)
            # The window's start and end; the last time before the next switch; the next window's
            # likely width; and 0 once the window has ended.
            self._start, self._end, self._clear, self._stride, self._open = (
                f"rows[{row}]" for row in range(first, first + 5)
            )

    @property
    def follows_state(self) -> bool:
        """Whether a switch's time depends on the state, and so must be sought at every step."""
        return not all(map(self.is_stateless, self._switches))

    @property
    def at_switch(self) -> str:
        """The kernel's text for the lanes whose step has just ended at a switch."""
        return f"(closes & (instant > {self._clear}))"

    def movement(self, held_roots: Sequence[Expr]) -> Expr:
        return movement(held_roots, self.is_timed)

    def write_opening(
        self,
        writer: Writer,
        state: Mapping[str, str],
        excess: Expr = ZERO,
        growth: float = 4.0,
        restart: float = 0.0,
        kept: Mapping[str, Expr] | None = None,
        beyond: float = 0.0,
    ) -> None:
        """Set `now` and `span`, the time to the window's end, or to `beyond` samples past the next.

        Lanes that need a new window get one, and are `renewed`. It is halved until `excess`, an
        expression of its two ends, is at most 1. The next is at most `growth` times as wide, and
        after a switch it starts at the share `restart` of a sample. `kept` rows get their values.
        """
        writer.write("span = left = rows[LEFT]")
        if beyond:
            writer.write(f"span = fma(rows[DT], {beyond}, left)")
        if not self.is_used:
            writer.write("now = fma(rows[SAMPLE], rows[DT], -left)")
            return
        writer.assign({"numerator": NUMERATOR, "denominator": DENOMINATOR}, {})
        writer.write(f"""
            target = rows[SAMPLE] * numerator / denominator
            now = target - left
            renewed = ({self._open} == 0.0) & (rows[DT] > 0.0)
        """)
        with writer.by_vector(["renewed"]):
            writer.write(f"start = {self._start}")
            writer.write(f"searching = renewed & ~(start < {self._clear})")
            with writer.block("if lane_set(searching):"):
                self._write_search(writer, state)
                self._write_holding(writer, state)
                if restart and not self.follows_state:
                    first_width = f"{restart} * minimum(first - start, rows[DT])"
                    writer.write(f"{self._stride} = where(searched, {first_width}, {self._stride})")
            writer.write(f"width = room = {self._clear} - start")
            if excess is not ZERO or kept or restart:
                self._write_narrowing(writer, state, excess, growth, kept or {})
            writer.write(f"""
                beyond = fma({self._clear} + rows[DT], {4 * _RESOLUTION}, {self._clear})
                end = where(width < room, start + width, beyond)
                {self._end} = where(renewed, end, {self._end})
                {self._open} = where(renewed, 1.0, {self._open})
            """)
        writer.write(f"""
            to_end = maximum({self._end} - now, 0.0)
            span = minimum(span, to_end)
        """)

    def _write_holding(self, writer: Writer, state: Mapping[str, str]) -> None:
        """Lanes that have `searched` work out what is steady up to their next switch."""
        values = {f"held[{i}]": as_number(node) for i, node in enumerate(self._held)}
        rows = [self._layout.symbols[held.name] for held in self._held.values()]

        def write_row(i: int) -> None:
            writer.write(f"{rows[i]} = where(searched, held[{i}], {rows[i]})")

        writer.write(f"held = blank_rows(rows, {len(values)})")
        writer.assign_each(values, {**state, "t": "(0.5 * (start + first))"})
        writer.write_each(range(len(rows)), write_row)

    def _write_search(self, writer: Writer, state: Mapping[str, str]) -> None:
        """Stride on until a switch may lie in the way, then bisect. `first` ends just before it."""
        reach = 1.0 if self.follows_state else 1e6  # in samples
        writer.write("""
            searched, first, stride = searching, start, rows[DT]
            factor = zeros_like(start) + 2.0
        """)
        with writer.block("while lane_set(searching):"):
            writer.write("last = first + stride")
            writer.test_each("blocked", may_switch(self._switches), state)
            writer.write(f"""
                first = where(searching & ~blocked, last, first)
                factor = where(blocked, 0.5, factor)
                fine = ~(stride > {_RESOLUTION} * (last + rows[DT]))
                searching = searching & ~fine & (first < fma(rows[DT], {0.999 * reach}, start))
                stride = stride * factor
            """)
        writer.write(f"{self._clear} = where(searched, first, {self._clear})")

    def _write_narrowing(
        self,
        writer: Writer,
        state: Mapping[str, str],
        excess: Expr,
        growth: float,
        kept: Mapping[str, Expr],
    ) -> None:
        writer.write(f"""
            first, trying = start, renewed
            finest = {_RESOLUTION} * (start + rows[DT])
            likely = where({self._stride} > 0.0, maximum({self._stride}, finest), room)
            width = minimum(likely, room)
        """)
        with writer.block("while lane_set(trying):"):
            writer.write("last = first + width")
            values = {f"kept{index}": value for index, value in enumerate(kept.values())}
            writer.assign(values | {"excess": excess}, state)
            for value, row in zip(values, kept, strict=True):
                writer.write(f"{row} = where(trying, {value}, {row})")
            writer.write(f"""
                wider = width * maximum(minimum(0.8 / sqrt(excess), {growth}), 1.0)
                wider = where(width < room, wider, maximum(wider, {self._stride}))
                trying_before, trying = trying, trying & ~(excess <= 1.0) & (width > finest)
                {self._stride} = where(trying_before & ~trying, wider, {self._stride})
                width = where(trying, 0.5 * width, width)
            """)

    def before_switch(self, time: str) -> str:
        """The kernel's text for a time, kept on this side of a switch that is not held."""
        if not self.follows_state:
            return time
        return f"minimum({time}, {self._clear} - {_RESOLUTION} * target)"

    def write_instant(self, writer: Writer, moved: str, whole: str, passes: bool = False) -> None:
        """After a step of `moved`, set `left` and `instant`. In `whole` lanes it was the span."""
        if not self.is_used:
            writer.write(f"left = left - {moved}")
            return
        if passes:
            writer.write(f"closes, instant = {whole} & ~(span < to_end), {self._end}")
            writer.write(f"left = left - {moved}")
            return
        writer.write(f"""
            arrives = {whole} & ~(span < left)
            closes = {whole} & ~arrives
            instant = where(arrives, target, where(closes, {self._end}, now + {moved}))
            instant = maximum(instant, {self._start})
            left = where(arrives, 0.0, maximum(left - {moved}, 1e-300))
        """)

    def write_closing(self, writer: Writer, upset: str | None = None) -> None:
        """End the windows that have run out. Lanes that are `upset` also forget their switch."""
        if not self.is_used:
            return
        if self.follows_state:
            upset = "(rows[DT] > 0.0)"
        if upset:
            writer.write(f"{self._clear} = where({upset}, 0.0, {self._clear})")
            writer.write(f"closes = closes | {upset}")
        writer.write(f"""
            {self._start} = where(closes, instant, {self._start})
            {self._open} = where(closes, 0.0, {self._open})
        """)
