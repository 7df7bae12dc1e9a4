"""Which cells to simulate: a list of them, or a grid."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcevo.circuits import Circuit
from hpcevo.errors import InputError
from hpcevo.settings.options import Options
from hpcevo.settings.step import Step
from hpcevo.values import as_choice, as_float, as_int, as_mapping

MAX_CELLS = 10**8
SCALES = ("linear", "log10")


def parameter_value(name: str, value: Any, key: str) -> float:
    return as_float(value, f"{key}.{name}", above=0 if name == "omega" else -math.inf)


def variable_parameters(content: Any, key: str, circuit: Circuit) -> dict[str, Any]:
    """A mapping over what may differ from cell to cell."""
    circuit._refuse_derived(content, key)
    return as_mapping(content, key, [*circuit.parameters, "omega"])


def _listed(name: str, values: Any, key: str) -> tuple[float, ...]:
    listed = np.atleast_1d(np.asarray(values, object))
    if listed.ndim > 1 or not len(listed):
        raise InputError(f"{key}.{name} must be a number or a flat list of numbers.")
    return tuple(parameter_value(name, value, key) for value in listed)


@dataclass(frozen=True)
class Simulation(Options):
    cells: Mapping[str, tuple[float, ...]]  # of equal lengths
    replicates: int

    @classmethod
    def parse(cls, content: Any, circuit: Circuit) -> "Simulation":
        given = as_mapping(content, "simulate", ("cells", "replicates"))
        named = variable_parameters(given.get("cells"), "cells", circuit)
        cells = {name: _listed(name, values, "cells") for name, values in named.items()}
        lengths = {name: len(cells[name]) for name in cells if np.ndim(named[name])}
        if len(set(lengths.values())) > 1:
            found = ", ".join(f"{name} has {length}" for name, length in lengths.items())
            raise InputError(f"The lists in cells must be equally long, one entry a cell: {found}.")
        count = max(lengths.values(), default=1)
        return cls(
            {name: values * (count // len(values)) for name, values in cells.items()},
            as_int(given.get("replicates", 1), "replicates", least=1, most=MAX_CELLS // count),
        )

    @property
    def varied(self) -> tuple[str, ...]:
        return tuple(self.cells)

    @property
    def shape(self) -> tuple[int, ...]:
        return max(map(len, self.cells.values()), default=1), self.replicates

    def values_at(self, points: np.ndarray) -> dict[str, np.ndarray]:
        return {name: np.array(values)[points] for name, values in self.cells.items()}


@dataclass(frozen=True)
class Landscape(Options):
    grid: Mapping[str, tuple[float, ...]]
    replicates: int

    @classmethod
    def parse(cls, content: Any, circuit: Circuit) -> "Landscape":
        given = as_mapping(content, "landscape", ("grid", "replicates", "step"))
        axes = variable_parameters(given.get("grid"), "landscape.grid", circuit)
        if not axes:
            example = next(iter(circuit.parameters), "omega")
            raise InputError(
                "A landscape needs a grid, such as "
                f"'landscape.grid.{example}={{low: 1, high: 2, points: 21}}', or source=RUN."
            )
        landscape = cls(
            {name: _axis(name, axis) for name, axis in axes.items()},
            as_int(given.get("replicates", 1), "landscape.replicates", least=1),
        )
        if (cells := math.prod(landscape.shape)) > MAX_CELLS:
            raise InputError(f"The landscape has {cells:,} cells; the limit is {MAX_CELLS:,}.")
        return landscape

    def check(self, step: Step) -> None:
        """The grid's parameters become dimensions beside the arrays."""
        taken = {"replicate", "fitness", "solver", "status", "steps", *step.fitness.arrays}
        if clashes := taken.intersection(self.grid):
            raise InputError(f"A landscape has its own '{min(clashes)}'. Rename that parameter.")

    @property
    def varied(self) -> tuple[str, ...]:
        return tuple(self.grid)

    @property
    def shape(self) -> tuple[int, ...]:
        return *map(len, self.grid.values()), self.replicates

    def values_at(self, points: np.ndarray) -> dict[str, np.ndarray]:
        indices = np.unravel_index(points, self.shape[:-1])
        return {
            name: np.array(self.grid[name])[i] for name, i in zip(self.grid, indices, strict=True)
        }


def _axis(name: str, axis: Any) -> tuple[float, ...]:
    key = f"landscape.grid.{name}"
    if not isinstance(axis, Mapping):
        values = _listed(name, axis, "landscape.grid")
        if len(set(values)) < len(values):
            raise InputError(f"{key} lists a value twice. Use landscape.replicates for repeats.")
        return values
    given = as_mapping(axis, key, ("low", "high", "points", "scale"))
    linear = as_choice(given.get("scale", "linear"), f"{key}.scale", SCALES) == "linear"
    low = as_float(
        given.get("low"), f"{key}.low", above=-math.inf if linear and name != "omega" else 0
    )
    high = as_float(given.get("high"), f"{key}.high", above=low)
    points = as_int(given.get("points"), f"{key}.points", least=1, most=10**6)
    return tuple((np.linspace if linear else np.geomspace)(low, high, points).tolist())
