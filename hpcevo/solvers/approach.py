"""Shorten a Langevin step near a trigger's threshold, or near a kink of a rate.

A step's length is settled before its noise is drawn, so that the choice favours no path.
"""

import math
from collections.abc import Sequence

from hpcevo.circuits.expression import TIME, ZERO, Expr, any_of, apply, substitute, symbol
from hpcevo.kernels.codegen import Writer
from hpcevo.kernels.rows import Layout
from hpcevo.solvers.averaging import Averaged, Direction
from hpcevo.solvers.crossings import Crossings, may_turn
from hpcevo.solvers.events import Events
from hpcevo.solvers.kinks import Kinks
from hpcevo.solvers.windows import Windows

_DEVIATIONS = 3.5  # of a step's noise; a path strays further once in 2,000 steps
_LEAD = 1.5  # times the step's drift, which may grow within it
# In molecules squared. A walk of such steps crosses a level as often as a count of molecules does.
_LEAST_VARIANCE = 2 / math.pi
_DOUBT, _DOUBT_IN_MOLECULES = 1e-4, 0.1  # by which a step over a kink may put a species off
_LOWEST, _HIGHEST, _LATER = "#lowest", "#highest", symbol("#later")


class Approach:
    """It reads the kernel's x, f, w and j: the state, the drift, and each source of noise."""

    def __init__(
        self, averaged: Averaged, layout: Layout, windows: Windows, events: Events, applies: bool
    ) -> None:
        triggers = events.held_triggers if applies else ()
        self.crossings = Crossings(list(averaged.circuit.species), triggers)
        self._kinks = Kinks(averaged, windows, applies)
        if self:
            self._allowed = f"rows[{layout.take()}]"  # 0, or the most after a shortened step

    def __bool__(self) -> bool:
        return bool(self.crossings or self._kinks)

    def write_shortening(self, writer: Writer, jumps: Sequence[Direction]) -> None:
        """Halve `h` until it is safe, or as short as is useful."""
        followed = self.crossings.piece.followed
        writer.write(f"""
            usual, tiny = h, 1e-14 * (now + rows[DT])
            h = where({self._allowed} > 0.0, minimum(h, {self._allowed}), h)
            near = h < 0.0
        """)
        for i in followed.values():
            writer.write(f"noise{i} = zeros_like(h)  # its variance in a unit of time")
            for k, jump in enumerate(jumps):
                if jump[i] is not ZERO:
                    size = f"({jump[i].value!r})" if jump[i].op == "number" else f"j{k}_{i}"
                    writer.write(
                        f"noise{i} = fma(maximum(w{k}, 0.0) * molecule, {size} * {size}, noise{i})"
                    )
        writer.write("shrinks = rows[DT] > 0.0")
        with writer.block("while lane_set(shrinks):"):
            writer.write("shorter = h")
            if self.crossings:
                self._write_thresholds(writer)
            if self._kinks:
                self._write_kinks(writer)
            writer.write("""
                shrinks = shrinks & (shorter < h) & (h > tiny)
                h = where(shrinks, shorter, h)
            """)
        writer.write(f"{self._allowed} = where(h < usual, 2.0 * h, 0.0)")

    def _write_thresholds(self, writer: Writer) -> None:
        ranges, followed = {TIME: (TIME, _LATER)}, self.crossings.piece.followed
        writer.keep({_LATER.name: "(now + h)"})
        for name, i in followed.items():
            writer.write(f"""
                drifts, strays = {_LEAD} * h * f{i}, {_DEVIATIONS} * sqrt(noise{i} * h)
                low{i} = maximum(x{i} + minimum(drifts, 0.0) - strays, 0.0)
                high{i} = x{i} + maximum(drifts, 0.0) + strays
            """)
            ranges[symbol(name)] = symbol(f"{_LOWEST}{i}"), symbol(f"{_HIGHEST}{i}")
            writer.keep({f"{_LOWEST}{i}": f"low{i}", f"{_HIGHEST}{i}": f"high{i}"})

        def write_nearing(trigger: Expr) -> None:
            noise = " + ".join(f"noise{i}" for n, i in followed.items() if n in trigger.symbols)
            writer.test("reaches", may_turn(trigger, ranges), {TIME.name: "now"})
            writer.write(f"""
                least = {_LEAST_VARIANCE} * molecule * molecule / ({noise})
                shorter = where(reaches, minimum(shorter, maximum(0.5 * h, least)), shorter)
                near = near | reaches
            """)

        writer.write("near = h < 0.0")
        writer.write_each(self.crossings.triggers, write_nearing)

    def _write_kinks(self, writer: Writer) -> None:
        def drifting(i: int, share: str) -> str:
            return f"maximum(fma({share} * h, {_LEAD} * f{i}, x{i}), 0.0)"

        self._kinks.write_doubts(writer, drifting)
        for i in self._kinks.changed:
            allowed = f"fma(x{i}, {_DOUBT}, {_DOUBT_IN_MOLECULES} * molecule)"
            writer.write(f"shorter = where(doubt{i} > {allowed}, 0.5 * h, shorter)")

    def write_cut(self, writer: Writer, ends: Sequence[str]) -> list[str]:
        """End the step in a band that it would pass, or at a threshold that came as a surprise.

        `ends` has the text for each species at the step's end, and so has the result. The time
        alone turns a trigger at a moment that is found exactly.
        """

        def straight(i: int, share: str) -> str:
            inside = f"fma({share}, maximum(end{i}, 0.0) - x{i}, x{i})"
            return f"where({share} < 1.0, {inside}, maximum(end{i}, 0.0))"

        for i, end in enumerate(ends):
            writer.write(f"end{i} = {end}")
        later = {t: substitute(t, {TIME.name: _LATER}) for t in self.crossings.triggers}
        in_time = any_of(apply("!=", *pair) for pair in later.items() if pair[0] is not pair[1])
        here = {name: f"x{i}" for name, i in self.crossings.piece.followed.items()}
        writer.test_each("in_time", in_time, here | {TIME.name: "now"})
        self.crossings.write_search(writer, straight, "h > 0.0", locates="in_time | ~near")
        writer.write("h = h * share")
        return [f"where(share < 1.0, {straight(i, 'share')}, end{i})" for i in range(len(ends))]
