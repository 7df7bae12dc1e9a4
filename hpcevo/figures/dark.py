"""Shade the dark behind a time course."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from hpcevo.circuits.expression import Expr, evaluate
from hpcevo.circuits.forcing import LightCycle, formulas_of
from hpcevo.figures.style import label
from hpcevo.settings.step import Step

_POINTS = 20_000  # across a panel, which is far finer than its pixels
_MOST_NIGHTS = 200  # more would run together


def shade_dark(ax: Axes, step: Step, own: Mapping[str, float], end: float) -> None:
    """Shade from time 0 to `end`, with a label for the legend. `own` has the cell's own values."""
    edges = np.linspace(0, end, _POINTS + 1)
    values = {**step.defaults, **own, "t": (edges[1:] + edges[:-1]) / 2}
    for name in step.circuit.reset_parameters:  # their values are not known ahead
        values.pop(name, None)
    if (found := _dark_times(step, values)) is None:
        return
    text, dark = found
    switches = np.flatnonzero(np.diff(dark, prepend=False, append=False))
    nights = edges[switches].reshape(-1, 2)
    if 0 < len(nights) <= _MOST_NIGHTS:
        ax.broken_barh(
            [(start, stop - start) for start, stop in nights],
            (0, 1),
            transform=ax.get_xaxis_transform(),
            facecolor="0.9",
            zorder=0,
            label=text,
        )


def _dark_times(step: Step, values: Mapping[str, object]) -> tuple[str, np.ndarray] | None:
    """The legend's text and when it is dark, by the forcing or else the circuit's definitions."""
    cycles = {
        name: np.broadcast_to(evaluate(entry.lit, values), _POINTS) == 0
        for name, entry in step.forcing.items()
        if isinstance(entry, LightCycle)
    }
    if cycles:
        name, dark = next(iter(cycles.items()))
        shared = all(np.array_equal(dark, other) for other in cycles.values())
        return "dark" if shared else f"dark for {label(name)}", dark
    # An expression does not say which level is the light, so the legend names what is shaded.
    inputs = formulas_of(step.forcing, step.unforced) if step.forcing else step.circuit.expanded
    for name, formula in inputs.items():
        if (low := _when_low(formula, values)) is not None:
            return f"{label(name)} low", low
    return None


def _when_low(formula: Expr, values: Mapping[str, object]) -> np.ndarray | None:
    """None unless the formula is on or off by the time alone."""
    if "t" not in formula.symbols or not formula.symbols <= values.keys():
        return None
    levels = evaluate(formula, values)
    return levels == levels.min() if len(np.unique(levels)) == 2 else None
