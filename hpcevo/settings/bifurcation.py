"""The settings of a bifurcation analysis: which parameters vary, and how far."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcevo.circuits import Circuit
from hpcevo.errors import InputError
from hpcevo.settings.cells import Simulation
from hpcevo.settings.options import Options
from hpcevo.values import as_float, as_int, as_mapping

_TAKEN = ("boundary", "oscillating", "parameter", "stop", "vertex")  # in a boundary's result


@dataclass(frozen=True)
class Bifurcation(Options):
    """One interval gives a scan, two a boundary, and none the phase portrait of each cell."""

    intervals: Mapping[str, tuple[float, float]]
    points: int  # along each side of a boundary's grid
    cells: Mapping[str, tuple[float, ...]]

    @classmethod
    def parse(cls, content: Any, circuit: Circuit) -> "Bifurcation":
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
        if len(intervals) == 2 and (taken := intervals.keys() & _TAKEN):
            raise InputError(f"A boundary has its own '{taken.pop()}'. Rename that parameter.")
        return cls(
            {name: _interval(name, interval) for name, interval in intervals.items()},
            as_int(given.get("points", 61), "bifurcation.points", least=2, most=1000),
            cells,
        )


def _interval(name: str, content: Any) -> tuple[float, float]:
    if np.asarray(content, object).shape != (2,):
        raise InputError(f"The interval of {name} must be [low, high], not {content!r:.60}.")
    low = as_float(content[0], f"The low end of {name}'s interval")
    return low, as_float(content[1], f"The high end of {name}'s interval", above=low)
