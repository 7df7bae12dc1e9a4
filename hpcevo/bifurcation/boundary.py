"""The edge of the oscillating region in a plane of two parameters.

It is traced with the test that says whether a cell oscillates, so it holds whichever kind of
bifurcation ends the oscillation, and a population crosses it just when it is said to arrive.
"""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from contourpy import contour_generator

from hpcevo.analysis.oscillation import oscillates
from hpcevo.bifurcation.continuation import Stop
from hpcevo.bifurcation.scan import stop_variables
from hpcevo.circuits import Model
from hpcevo.rhythms.free_run import warn_if_driven
from hpcevo.spacing import spaced
from hpcevo.values import unused_names

_HALVINGS = 7


def boundary(
    circuit: Model,
    values: Mapping[str, float],
    intervals: Mapping[str, tuple[float, float]],
    points: int,
    t_end: float,
) -> xr.Dataset:
    """Test a grid of `points` a side, then bisect each edge whose two ends differ."""
    warn_if_driven(circuit)
    names = list(intervals)
    low, high = np.array(list(intervals.values())).T
    spacing = (high - low) / (points - 1)
    stops: list[Stop] = []

    def test(places: np.ndarray) -> np.ndarray:
        genotypes = low + places * spacing
        verdicts = oscillates(
            circuit, {**values, **dict(zip(names, genotypes.T, strict=True))}, t_end
        )
        stops.extend(
            Stop(first, f"the ODE fails at {names[1]} = {second:.6g}")
            for first, second in genotypes[np.isnan(verdicts)]
        )
        return verdicts

    grid = test(np.indices((points, points)).reshape(2, -1).T).reshape(points, points)
    vertices = level_curve(grid.T - 0.5)
    if (real := np.isfinite(vertices[:, 0])).any():
        near, far = np.floor(vertices[real].round(6)), np.ceil(vertices[real].round(6))
        at_near = grid[tuple(near.astype(int).T)]
        for _ in range(_HALVINGS):
            middle = (near + far) / 2
            alike = (test(middle) == at_near)[:, None]
            near, far = np.where(alike, middle, near), np.where(alike, far, middle)
        vertices[real] = (near + far) / 2
    outline = {"boundary": (("vertex", "parameter"), low + vertices * spacing)}
    others = outline | stop_variables(stops)
    called = unused_names(names, {"oscillating", "vertex", "parameter", "stop", *others})
    axes = {called[name]: np.array(spaced(*ends, points)) for name, ends in intervals.items()}
    variables = {"oscillating": (list(axes), grid), **others}
    attributes = {"analysis": "boundary", "parameter": names[0]}
    return xr.Dataset(variables, {**axes, "parameter": names}, attributes)


def level_curve(heights: np.ndarray) -> np.ndarray:
    """The (column, row) places where `heights` is 0. A row of NaN parts two pieces."""
    generator = contour_generator(z=heights, line_type="ChunkCombinedNan", corner_mask=False)
    vertices = generator.lines(0)[0][0]
    return np.empty((0, 2)) if vertices is None else np.array(vertices, float)
