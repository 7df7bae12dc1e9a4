"""Phase portraits: a genotype's fixed points, its cycles and, in a plane, its nullclines."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from hpcevo.analysis.oscillation import trace
from hpcevo.bifurcation.boundary import level_curve
from hpcevo.bifurcation.cycles import PHASES, Cycle, lies_on, loop_of
from hpcevo.bifurcation.field import Field
from hpcevo.bifurcation.scan import cycle_variables, fixed_point_variables, stop_variables
from hpcevo.bifurcation.survey import survey
from hpcevo.circuits import Model
from hpcevo.circuits.expression import evaluate
from hpcevo.errors import InputError

_GRID = 300
_LISTS = ("fixed_point", "cycle", "stop", "vertex")  # to which each cell adds its own


def portraits(
    circuit: Model,
    values: Mapping[str, float],
    cells: Mapping[str, Sequence[float]],
    t_end: float,
) -> xr.Dataset:
    """`fixed_cell`, `cycle_cell` and `nullcline_cell` say whose each entry is."""
    genotypes = [dict(zip(cells, row, strict=True)) for row in zip(*cells.values(), strict=True)]
    first, *others = ({**values, **genotype} for genotype in genotypes or [{}])
    fields = [Field(circuit, first)]
    fields += [Field(circuit, other, independent=fields[0].names) for other in others]
    if any(field.names != fields[0].names for field in fields):
        raise InputError("These cells differ in their conservation laws. Give each its own step.")
    parts = [_portrait(field, cell, t_end) for cell, field in enumerate(fields)]
    joined = (
        xr.concat([part[[n for n in part if dim in part[n].dims]] for part in parts], dim)
        for dim in _LISTS
    )
    data = xr.merge(joined, compat="equals").assign_coords(cell=np.arange(len(parts)))
    return data.assign_attrs(analysis="portrait")


def _portrait(field: Field, cell: int, t_end: float) -> xr.Dataset:
    found = survey(field, [0.0], t_end)
    cycles: list[Cycle] = []
    for cycle in found.cycles:
        if not any(lies_on([old, old], cycle) for old in cycles):
            cycles.append(cycle)
    loops = [loop_of(cycle).states for cycle in cycles]
    orbits = np.reshape(
        [field.amounts(loop, 0) for loop in loops], (-1, PHASES, len(field.species))
    )
    curves = []
    if len(field.names) == 2:
        approach = trace(*field.flow(field.start(0), 0, 1), found.horizon)[0].T
        seen = np.vstack([approach, *loops, *(point.y[:-1] for point in found.fixed_points)])
        curves = _nullclines(field, seen)
    lengths = list(map(len, curves))
    variables = {
        **fixed_point_variables(field, found.fixed_points),
        "fixed_cell": ("fixed_point", np.full(len(found.fixed_points), cell)),
        **cycle_variables(field, cycles),
        "cycle_cell": ("cycle", np.full(len(cycles), cell)),
        "orbit": (("cycle", "phase", "species"), orbits),
        "nullcline": (("vertex", "axis"), np.vstack([np.empty((0, len(field.names))), *curves])),
        "nullcline_axis": ("vertex", np.repeat(np.arange(len(curves)), lengths)),
        "nullcline_cell": ("vertex", np.full(sum(lengths), cell)),
        **stop_variables([replace(stop, value=cell) for stop in found.stops]),
    }
    return xr.Dataset(variables, {"species": list(field.species), "axis": list(field.names)})


def _nullclines(field: Field, seen: np.ndarray) -> list[np.ndarray]:
    """Over three times the range of the states `seen`, as noise carries a path beyond them."""
    low = 3 * np.minimum(np.nanmin(seen, axis=0), 0)
    size = 3 * np.maximum(np.nanmax(seen, axis=0), field.scale) - low

    def state(places: np.ndarray) -> np.ndarray:
        even = (places + 0.01) / _GRID
        return low + size * np.where(low < 0, even, even**3)  # finest at low concentrations

    values = field.values(state(np.indices((_GRID, _GRID)).T), 0)
    slopes = (evaluate(slope, values) + np.zeros((_GRID, _GRID)) for slope in field.drift)
    return [field.units * state(level_curve(slope)) for slope in slopes]
