"""Write how a Langevin step gets its shadows, and what its delayed reactions deliver.

A counter's noise is drawn when its reaction fires. Its shadow passes on the very same amounts a
delay later, so nothing is lost or made on the way. Where a step ends inside a piece of the history,
the share that has arrived is drawn from the Brownian bridge, since a straight line has less noise.
"""

from collections.abc import Sequence

from hpcevo.circuits.expression import ONE, ZERO, Expr, substitute, symbol, total
from hpcevo.kernels.codegen import Writer
from hpcevo.kernels.rows import Layout
from hpcevo.solvers.averaging import Direction
from hpcevo.solvers.history import History

ORDER = 2
_FIRST, _RISE, _VARIANCE, _RATE = range(FIELDS := 4)  # of a piece; the last two for a counter
HEAD_START = 1e4  # molecules in a counter at time 0, which keep its noise away from the stop at 0


class Arrivals:
    """It reads the kernel's x, f, w and j: the state, the drift, and each source of noise."""

    def __init__(self, history: History, layout: Layout, species: Sequence[str]) -> None:
        self._history, self._species = history, species
        self._index = {name: index for index, name in enumerate(species)}
        self._counters = {k: each for k, each in enumerate(history.delayed) if each.gains}
        layout.symbols |= {f"#arriving{k}": f"arriving{k}" for k in self._counters}

    def expected(self, name: str) -> Expr:
        """The rate at which this species is due to arrive, which serves to choose the step."""
        counters = self._counters.items()
        return total(symbol(f"#arriving{k}") * each.gains.get(name, 0) for k, each in counters)

    def undelayed(self, drift: Sequence[Expr]) -> list[Expr]:
        """The drift if every delay were 0. Its time scales are those of the feedback loops."""
        present = {each.shadow: symbol(each.source) for each in self._history.delayed}
        slopes = dict(zip(self._species, drift, strict=True))
        for each in self._counters.values():
            for name, gain in each.gains.items():
                slopes[name] += slopes[each.source] * gain
            slopes[each.source] = ZERO
        return [substitute(slope, present) for slope in slopes.values()]

    def write_opening(self, writer: Writer) -> None:
        self._history.write_opening(writer)
        for k in range(len(self._history.delayed)):
            self._history.write_start(writer, k)
            if k in self._counters:
                writer.write(f"arriving{k} = {self._history.field(_RATE)}")

    def write_looking(self, writer: Writer, jumps: Sequence[Direction]) -> list[Direction]:
        """Once `h` is settled. Returns the `jumps`, and then those of the bridges.

        Shadow k will rise by `known{k}`, and by the share `own{k}` of its source's step.
        """
        history = self._history
        more: list[Direction] = []
        for k, each in enumerate(history.delayed):
            source, shadow = self._index[each.source], self._index[each.shadow]
            first, rise = history.field(_FIRST), history.field(_RISE)
            history.write_rewinding(writer, k)
            history.write_lag(writer, k, "h")
            writer.write("then, tied = (now + h) - lag, (h > lag + slack) | ~(lag > slack)")
            history.write_looking(writer, k, "then")
            writer.write(f"""
                own{k} = where(tied & (h > lag), (h - lag) / h, 0.0)
                part = minimum(maximum({history.share_at("then")}, 0.0), 1.0)
            """)
            if not each.gains:
                writer.write(f"shown = fma({rise}, part, {first})")
            else:
                spread = "zeros_like(h)"
                for n, jump in enumerate(jumps):
                    if (j := jump[source]) is not ZERO:
                        size = f"({j.value!r})" if j.op == "number" else f"j{n}_{source}"
                        spread = f"fma(maximum(w{n}, 0.0), {size} * {size}, {spread})"
                writer.write(f"""
                    spread{k} = {spread}
                    past = minimum({history.share_at(f"earliest{k}")}, part)
                    anchor, past = where(past < 0.0, {first}, x{shadow}), maximum(past, 0.0)
                    onward = where(past < 1.0, (part - past) / (1.0 - past), 1.0)
                    shown = fma(onward, ({first} + {rise}) - anchor, anchor)
                    bridge = {history.field(_VARIANCE)} * onward * (1.0 - part) / h
                    bridge = where(tied, spread{k} * own{k} * (1.0 - own{k}), bridge)
                    w{len(jumps) + len(more)} = where(h > 0.0, bridge, 0.0)
                """)
                more.append(tuple(ONE if name == each.shadow else ZERO for name in self._species))
            writer.write(f"known{k} = where(tied, x{source}, shown) - x{shadow}")
        return [*jumps, *more]

    def write_ends(self, writer: Writer, ends: Sequence[str], name: str) -> list[str]:
        """The kernel's text for each species after the step, given that without the delays."""
        if not self._history:
            return list(ends)
        for i, end in enumerate(ends):
            writer.write(f"{name}{i} = {end}")
        for k, each in sorted(enumerate(self._history.delayed), key=lambda pair: not pair[1].gains):
            i, s = self._index[each.source], self._index[each.shadow]
            step = f"maximum({name}{i}, 0.0) - x{i}"
            writer.write(f"{name}{s} = fma(own{k}, {step}, {name}{s} + known{k})")
            for gained, gain in each.gains.items():
                value = f"{name}{self._index[gained]}"
                unexpected = f"fma(-h, arriving{k}, {name}{s} - x{s})"
                writer.write(f"{value} = fma({unexpected}, {gain!r}, {value})")
        return [f"{name}{i}" for i in range(len(ends))]

    def write_recording(self, writer: Writer, ends: Sequence[str]) -> None:
        spreads = {each.source: f"spread{k}" for k, each in self._counters.items()}

        def fields(name: str) -> list[str]:
            i = self._index[name]
            line = [f"x{i}", f"maximum({ends[i]}, 0.0) - x{i}"]
            return [*line, f"{spreads[name]} * h", f"f{i}"] if name in spreads else line

        self._history.write_recording(writer, "living", "h", fields)
