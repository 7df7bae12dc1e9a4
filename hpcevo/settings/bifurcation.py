"""The settings of a bifurcation analysis: which parameters vary, and how far."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from hpcevo.circuits import Model
from hpcevo.circuits.forcing import formulas_of
from hpcevo.errors import InputError
from hpcevo.settings.cells import Simulation
from hpcevo.settings.options import Options
from hpcevo.settings.step import Step
from hpcevo.settings.tables import as_columns, as_list, is_table_of, spelt_out
from hpcevo.values import as_float, as_int, as_mapping

_ENDS = ("low", "high")


@dataclass(frozen=True)
class Bifurcation(Options):
    """One interval gives a scan, two a boundary, and none the phase portrait of each cell."""

    intervals: Mapping[str, tuple[float, float]]
    points: int  # along each side of a boundary's grid
    cells: Mapping[str, tuple[float, ...]]

    @classmethod
    def parse(cls, content: Any, circuit: Model) -> "Bifurcation":
        given = as_mapping(content, "bifurcation", ("intervals", "points", "cells"))
        intervals = as_mapping(given.get("intervals"), "bifurcation.intervals", circuit.parameters)
        cells = Simulation.parse({"cells": given.get("cells")}, circuit).cells
        if len(intervals) > 2:
            raise InputError(
                f"bifurcation.intervals has {len(intervals)} parameters. Keep one for a scan, or "
                "two for the boundary of the oscillating region."
            )
        if intervals and cells:
            raise InputError(
                "bifurcation.cells asks for phase portraits and bifurcation.intervals for a scan. "
                "Keep one, and fix other parameters with params."
            )
        return cls(
            {name: _interval(name, interval) for name, interval in intervals.items()},
            as_int(given.get("points", 61), "bifurcation.points", least=2, most=1000),
            cells,
        )

    @property
    def varied(self) -> tuple[str, ...]:
        return *self.intervals, *self.cells

    def check(self, step: Step) -> None:
        if len(self.intervals) == 2:  # a boundary holds the inputs still
            return
        for name, formula in formulas_of(step.forcing, step.unforced).items():
            if "t" in formula.symbols:
                raise InputError(
                    f"Under forcing.{name} the circuit has no fixed points or cycles of its own to "
                    f"follow. Set forcing=null (None in Python), and params.{name} for constant "
                    "light or dark; or see the forced circuit with task=simulate."
                )


def paired_intervals(parameter: Any, interval: Any) -> dict[str, Any]:
    """The intervals by name, from `bifurcations`' arguments. A table's labels beat its order."""
    listed = as_list(parameter)
    names = [str(name) for name in ([parameter] if listed is None else listed)]
    if is_table_of(interval, names):
        columns = as_columns(interval, "interval", names)
        ranges: list[Any] | None = [columns.get(name) for name in names]
    elif listed is None:
        ranges = [interval]
    else:
        ranges = as_list(interval)
    if ranges is None or not len(names) == len(set(names)) == len(ranges):
        raise InputError(
            'Give each parameter once, with its interval: ("a", (0, 1)) for one, or '
            '(["a", "b"], [(0, 1), (2, 3)]) for two.'
        )
    return dict(zip(names, ranges, strict=True))


def _interval(name: str, content: Any) -> tuple[float, float]:
    if isinstance(content := spelt_out(content, _ENDS), Mapping) and set(content) == set(_ENDS):
        content = [content[end] for end in _ENDS]
    if (ends := as_list(content)) is None or len(ends) != 2:
        raise InputError(f"The interval of {name} must be [low, high], not {content!r:.60}.")
    low = as_float(ends[0], f"The low end of {name}'s interval")
    return low, as_float(ends[1], f"The high end of {name}'s interval", above=low)
