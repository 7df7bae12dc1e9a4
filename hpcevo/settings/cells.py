"""Which cells to simulate: a list of them, or a grid."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hpcevo.circuits import Model
from hpcevo.errors import InputError
from hpcevo.settings.options import Options
from hpcevo.settings.step import Step
from hpcevo.settings.tables import as_columns, as_list, equally_long, spelt_out
from hpcevo.spacing import same_but_for_rounding, spaced
from hpcevo.values import as_choice, as_float, as_int, as_mapping

MAX_CELLS = 10**8
SCALES = ("linear", "log10")
_AXIS_KEYS = ("low", "high", "points", "scale")


def parameter_value(name: str, value: Any, key: str, entry: int | None = None) -> float:
    place = f"{key}.{name}" if entry is None else f"{key}.{name}[{entry}]"
    return as_float(value, place, above=0 if name == "omega" else -math.inf)


def variable_names(circuit: Model) -> list[str]:
    """What may differ from cell to cell."""
    return circuit.choices([*circuit.parameters, "omega"])


def variable_parameters(content: Any, key: str, circuit: Model) -> dict[str, Any]:
    """A mapping or table over what may differ from cell to cell."""
    columns = as_columns(content, key, variable_names(circuit))
    circuit.refuse_derived(columns, key)
    return as_mapping(columns, key, variable_names(circuit))


def _listed(name: str, values: list[Any], key: str) -> tuple[float, ...]:
    if not values or as_list(values[0]) is not None:
        raise InputError(f"{key}.{name} must be a number or a flat list of numbers.")
    if len(values) == 1:
        return (parameter_value(name, values[0], key),)
    return tuple(parameter_value(name, value, key, entry) for entry, value in enumerate(values))


@dataclass(frozen=True)
class Simulation(Options):
    cells: Mapping[str, tuple[float, ...]]  # of equal lengths
    replicates: int

    @classmethod
    def parse(cls, content: Any, circuit: Model) -> "Simulation":
        given = as_mapping(content, "simulate", ("cells", "replicates", "step"))
        named = variable_parameters(given.get("cells"), "cells", circuit)
        columns, count = equally_long(named, "cells")
        return cls(
            {name: _listed(name, values, "cells") for name, values in columns.items()},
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

    def first_values(self, step: Step) -> dict[str, np.ndarray]:
        return self.values_at(np.arange(self.shape[0]))


@dataclass(frozen=True)
class Landscape(Options):
    grid: Mapping[str, tuple[float, ...]]
    replicates: int
    discrete: tuple[str, ...] = ()  # the axes whose values are categories

    @classmethod
    def parse(cls, content: Any, circuit: Model) -> "Landscape":
        given = as_mapping(content, "landscape", ("grid", "replicates", "step", "discrete"))
        axes = variable_parameters(given.get("grid"), "landscape.grid", circuit)
        if not axes:
            example = circuit.example_parameter
            raise InputError(
                "A landscape needs a grid, such as "
                f"'landscape.grid.{example}={{low: 1, high: 2, points: 21}}', or source=RUN."
            )
        discrete = []
        for name, axis in axes.items():
            if isinstance(axis, Mapping) and set(axis) == {"values"}:
                axes[name] = axis["values"]
                discrete.append(name)
            elif name in given.get("discrete", ()) and not isinstance(axis, Mapping):
                discrete.append(name)  # as a store or a source says
        landscape = cls(
            {name: _axis(name, axis) for name, axis in axes.items()},
            as_int(given.get("replicates", 1), "landscape.replicates", least=1),
            tuple(discrete),
        )
        if (cells := math.prod(landscape.shape)) > MAX_CELLS:
            raise InputError(f"The landscape has {cells:,} cells; the limit is {MAX_CELLS:,}.")
        return landscape

    def with_values_of(self, stored: "Landscape") -> "Landscape":
        """Older stores have 0.30000000000000004 for 0.3, and their cells repeat only with that."""
        kept = {
            name: values
            for name, values in stored.grid.items()
            if same_but_for_rounding(values, self.grid.get(name, ()))
        }
        return replace(self, grid={**self.grid, **kept})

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

    def first_values(self, step: Step) -> dict[str, np.ndarray]:
        """A sample of a large grid, at points that follow none of its rows."""
        points = math.prod(self.shape[:-1])
        spread = (np.arange(4096) * 0.6180339887 % 1 * points).astype(int)
        return self.values_at(np.unique(spread))


def _axis(name: str, axis: Any) -> tuple[float, ...]:
    key = f"landscape.grid.{name}"
    if not isinstance(axis := spelt_out(axis, _AXIS_KEYS), Mapping):
        listed = as_list(axis)
        values = _listed(name, [axis] if listed is None else listed, "landscape.grid")
        if len(set(values)) < len(values):
            raise InputError(f"{key} lists a value twice. Use landscape.replicates for repeats.")
        return values
    given = as_mapping(axis, key, _AXIS_KEYS)
    linear = as_choice(given.get("scale", "linear"), f"{key}.scale", SCALES) == "linear"
    low = as_float(
        given.get("low"), f"{key}.low", above=-math.inf if linear and name != "omega" else 0
    )
    high = as_float(given.get("high"), f"{key}.high", above=low)
    points = as_int(given.get("points"), f"{key}.points", least=1, most=10**6)
    values = spaced(low, high, points, logarithmic=not linear)
    if len(set(values)) < points:
        raise InputError(f"{key} is too narrow for {points} different values. Widen it.")
    return values
