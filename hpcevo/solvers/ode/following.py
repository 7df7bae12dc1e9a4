"""Write how the ODE's shadows follow the history, so that the methods need know nothing of delays.

Within a step a shadow is the quartic through five values of its source's past. Its rate is that
quartic's slope, which both methods integrate exactly. Where the delay is shorter than the step,
some of that past is yet to come. The shadow is then its source plus a quartic for the difference
between the two, which is taken from the last step continued, and checked afterwards.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from hpcevo.circuits.expression import TIME, ZERO, Expr, derivative, substitute, symbol, total
from hpcevo.kernels.codegen import Writer
from hpcevo.kernels.recording import CURVE_ROWS
from hpcevo.kernels.rows import Layout
from hpcevo.solvers.history import History

ORDER = 5
_SHARES = (0.0, 0.125, 0.25, 0.5, 0.75, 1.0)  # of a step; the second only checks the quartic
_FIT = (  # its coefficients from u to u^4, from the rises of the last four values over the first
    (16.0, -12.0, 16 / 3, -1.0),
    (-208 / 3, 76.0, -112 / 3, 22 / 3),
    (96.0, -128.0, 224 / 3, -16.0),
    (-128 / 3, 64.0, -128 / 3, 32 / 3),
)
_DOUBT = 3.0  # tolerances by which a shadow may be off; the history itself is no better
_NEGLIGIBLE = 1e-6  # of its source's peak
_CURVE_SLACK = 50.0  # a very stiff curve is off by about a 57th of its last coefficient
_NOW = symbol("#now")  # the step's start


class Following:
    """`variables` has the species first, and their largest sizes lie from the row `peaks` on."""

    def __init__(
        self, history: History, layout: Layout, variables: tuple[str, ...], peaks: dict[str, Expr]
    ) -> None:
        self._history, self._variables, self._layout, self._peaks = (
            history,
            variables,
            layout,
            peaks,
        )
        # For each shadow: 1 if it is tied to its source, the four terms of its slope, and how far
        # the quartic is from the value that checks it.
        self._rows = [
            [layout.take_for(f"#follows{k}_{index}") for index in range(6)]
            for k in range(len(history.delayed))
        ]
        self._lags = history.lags  # in terms of the state at their own time
        if history:
            layout.symbols |= {_NOW.name: "now", "#inverse": "inverse_step"}

    def with_slopes(self, drift: list[Expr]) -> list[Expr]:
        slopes = dict(zip(self._variables, drift, strict=False))
        share = (TIME - _NOW) * symbol("#inverse")
        for k, each in enumerate(self._history.delayed):
            tied, a, b, c, d = (symbol(f"#follows{k}_{index}") for index in range(5))
            own = a + share * (b + share * (c + share * d))
            slopes[each.shadow] = own + tied * slopes.get(each.source, ZERO)
        self._history.lags = [_foreseen(lag, slopes) for lag in self._lags]
        return list(slopes.values())

    def _value(self, name: str) -> str:
        return f"rows[VARIABLES + {self._variables.index(name)}]"

    def write_opening(self, writer: Writer) -> None:
        """Shorten the step `h` if need be, and set each shadow's value and slope for it."""
        history = self._history
        history.write_opening(writer)
        writer.write("inverse_step = zeros_like(h)")
        writer.write(f"seen = blank_rows(rows, {len(_SHARES) * len(self._rows)})")
        for k in range(len(self._rows)):
            history.write_start(writer, k)
            history.write_value(writer, f"seen[{len(_SHARES) * k}]", f"earliest{k}")
        history.write_shortening(writer)
        writer.write("inverse_step = where(h > 0.0, 1.0 / h, 0.0)")
        writer.define("SHARES", _SHARES, "float")
        for k in range(len(self._rows)):
            self._write_values(writer, k)
            self._write_fit(writer, k)

    def _write_values(self, writer: Writer, k: int) -> None:
        history, seen = self._history, f"seen[{len(_SHARES) * k} + point]"
        history.write_rewinding(writer, k)
        writer.write(f"tied = ~(now - earliest{k} > slack)")
        with writer.block(f"for point in range(1, {len(_SHARES)}):"):
            history.write_lag(writer, k, "h * SHARES[point]")
            writer.write("then = (now + ahead_by) - lag\ntied = tied | (then > now + slack)")
            history.write_looking(writer, k, "then")
            history.write_value(writer, seen, "then")
        with writer.block("if lane_set(tied & living):"):
            history.write_looking(writer, k, "(now + rows[DT])")
            with writer.block(f"for point in range({len(_SHARES)}):"):
                history.write_value(writer, "continued", "(now + h * SHARES[point])")
                writer.write(f"{seen} = where(tied, {seen} - continued, {seen})")

    def _write_fit(self, writer: Writer, k: int) -> None:
        each, (tied, *slope, misfit) = self._history.delayed[k], self._rows[k]
        first, check, *others = (f"seen[{len(_SHARES) * k + i}]" for i in range(len(_SHARES)))
        for index, value in enumerate(others):
            writer.write(f"rise{index} = {value} - {first}")
        for power, (row, weights) in enumerate(zip(slope, _FIT, strict=True), 1):
            writer.write(f"rows[{row}] = ({_sum(weights)}) * ({power:.1f} * inverse_step)")
        at_check = (_SHARES[1] ** np.arange(1, 5) @ np.array(_FIT)).tolist()
        writer.write(f"""
            rows[{misfit}] = fabs({_sum(at_check)} - ({check} - {first}))
            rows[{tied}] = where(tied, 1.0, 0.0)
            {self._value(each.shadow)} = {first} + where(tied, {self._value(each.source)}, 0.0)
        """)

    def _terms(self, name: str, curves: int) -> list[str]:
        """A source's polynomial in the share of the step, before the step is accepted."""
        if name not in self._peaks:  # only events change it
            return [self._value(name)]
        first = curves + 1 + CURVE_ROWS * self._variables.index(name)
        a, b, c, d = (f"rows[{row}]" for row in range(first, first + CURVE_ROWS))
        return [self._value(name), f"({b} - {a})", f"({c} - {b})", f"({d} - {c})", f"(-{d})"]

    def write_errors(self, writer: Writer, trials: int, curves: int, tolerance: float) -> None:
        """Raise the step's `error` by that of each shadow. Its `curves` must be drawn."""
        for k, each in enumerate(self._history.delayed):
            tied, *_, misfit = self._rows[k]
            end = f"rows[{trials + self._variables.index(each.shadow)}]"
            *lower, value = self._terms(each.source, curves)
            for term in reversed(lower):
                value = f"fma({value}, part, {term})"
            peak = self._peaks.get(each.source)
            scale = self._layout.symbols[peak.name] if peak else f"fabs({self._value(each.source)})"
            self._history.write_lag(writer, k, "h")
            writer.write(f"""
                part = (h - lag) * inverse_step
                missed = where((rows[{tied}] != 0.0) & (part > 0.0), fabs({value} - {end}), 0.0)
                size = fma({scale}, {_NEGLIGIBLE}, fabs({end}) + fabs({self._value(each.shadow)}))
                allowed = fma(size, {0.5 * _DOUBT * tolerance!r}, 1e-290)
                error = maximum(error, minimum(maximum(missed, rows[{misfit}]) / allowed, 1e4))
            """)
            if self._lags[k] is not self._history.lags[k]:
                ends = {name: f"rows[{row}]" for row, name in enumerate(self._peaks, trials)}
                writer.assign({"true_lag": self._lags[k]}, ends | {"t": "(now + h)"})
                writer.write(f"""
                    allowed = fma(h, {_DOUBT * tolerance!r}, fma(lag, 1e-13, slack))
                    missed = fabs(maximum(true_lag, 0.0) - lag)
                    error = maximum(error, minimum(missed / allowed, 1e4))
                """)

    def write_curve_errors(self, writer: Writer, curves: int, noise: int, tolerance: float) -> None:
        """A stiff step can end right, and yet be off on the way, which a shadow would show.

        The rows from `noise` on have what rounding adds to each species.
        """
        for name in dict.fromkeys(each.source for each in self._history.delayed):
            if peak := self._peaks.get(name):
                value, rise, *_, highest = self._terms(name, curves)
                scale, rounding = (
                    self._layout.symbols[peak.name],
                    noise + self._variables.index(name),
                )
                writer.write(f"""
                    size = fma({scale}, {_NEGLIGIBLE}, fabs({value}) + fabs({rise}) + 1e-290)
                    allowed = fma(size, {tolerance!r}, 10.0 * rows[{rounding}]) * {_CURVE_SLACK}
                    error = maximum(error, minimum(fabs({highest}) / allowed, 1e4))
                """)

    def write_recording(self, writer: Writer, curves: int) -> None:
        length = f"rows[{curves}]"
        self._history.write_recording(writer, "moves", length, lambda n: self._terms(n, curves))


def _foreseen(lag: Expr, slopes: Mapping[str, Expr]) -> Expr:
    """A delay that reads species, with each as its Taylor series about the step's start."""
    series = {}
    for name in lag.symbols & slopes.keys():
        series[name] = change = symbol(name)
        for power in range(1, ORDER):
            read = [other for other in slopes if other in change.symbols]
            change = derivative(change, "t") + total(
                derivative(change, n) * slopes[n] for n in read
            )
            term = substitute(change, {"t": _NOW}) / math.factorial(power)
            series[name] += term * (TIME - _NOW) ** power
    return substitute(lag, series)


def _sum(weights: Sequence[float]) -> str:
    return " + ".join(f"({weight!r}) * rise{index}" for index, weight in enumerate(weights))
