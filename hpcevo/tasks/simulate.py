"""task=simulate: the paths of a list of cells."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hpcevo.analysis.rhythm import of_path
from hpcevo.engine.estimate import Cost, estimate
from hpcevo.engine.measurement import Measurement
from hpcevo.errors import InputError
from hpcevo.fitness.base import labelled
from hpcevo.running.context import Context
from hpcevo.running.picking import fittest_cells, own_values
from hpcevo.running.scoring import evenly, listed_cells, score_all, score_variables
from hpcevo.settings.cells import Simulation
from hpcevo.settings.step import Source, Step
from hpcevo.tasks.base import Overview, Own, Row, Task
from hpcevo.values import unused_names

_MOST_BYTES = 8e9


class SimulateTask(Task[Simulation]):
    @classmethod
    def start_from(cls, source: Source, asked: Mapping[str, Any]) -> dict[str, Any]:
        """The source's fittest cells, under fresh noise."""
        cells = own_values(source, fittest_cells(source), asked)
        return {"simulate": {"cells": {name: [cell[name] for cell in cells] for name in cells[0]}}}

    def cost(self, stored: xr.Dataset | None) -> Cost:
        (measurement, size), count = _measurement(self.step), math.prod(self.options.shape)
        sample = listed_cells(self.step, evenly([range(count)]))
        return estimate(measurement, sample, count if stored is None else 0, disk=size)

    def run(self, context: Context) -> None:
        if not context.group.exists:
            context.group.create(paths_of(self.step, context))

    def summary(self, data: xr.Dataset) -> list[Row]:
        """What each cell's first replicate did after its transient, to help choose an assay."""
        shown = (
            [data.attrs["species"]]
            if self.step.assay.species
            else list(data.data_vars)[: len(self.step.circuit.species)]
        )
        rows = []
        for cell in range(data.sizes["cell"]):
            for name in shown:
                path = data[name][cell, 0].to_numpy()
                seen = of_path(path, self.step.assay.dt, self.step.assay.discarded)
                rows.append(
                    {Own(key): values[cell] for key, values in self.options.cells.items()}
                    | {"species": name, "mean": path[self.step.assay.discarded :].mean()}
                    | {"amplitude": seen.amplitude, "period": seen.period}
                    | {"frequency": 1 / seen.period}
                    | ({"no period": seen.reason} if seen.reason else {})
                )
        return rows

    def overview(self, data: xr.Dataset) -> Overview:
        paths = data[data.attrs["species"]]
        return paths.isel(cell=0, replicate=0), paths.mean("time").rename(f"mean {paths.name}")


def _measurement(step: Step) -> tuple[Measurement, int]:
    """The measurement, and the bytes that its paths take."""
    measurement = Measurement.of(step, scored=False, keep="everything")
    size = 8 * len(measurement.kept) * math.prod(step.options.shape) * step.assay.samples
    if size > _MOST_BYTES:
        raise InputError(
            f"These paths would take {size / 1e9:,.0f} GB; the limit is {_MOST_BYTES / 1e9:.0f}. "
            "Raise assay.dt, or simulate fewer cells at a time."
        )
    return measurement, size


def paths_of(step: Step, context: Context) -> xr.Dataset:
    (measurement, _), shape = _measurement(step), step.options.shape
    scores, paths = score_all(measurement, partial(listed_cells, step), math.prod(shape), context)
    named = dict(zip(measurement.kept, paths.reshape(len(paths), *shape, -1), strict=True))
    per_cell = _per_cell(step)
    variables = score_variables(scores.reshape(shape), ("cell", "replicate"))
    context.tally.warn()
    return labelled(named, per_cell, measurement.species, step.assay).assign(
        status=variables["status"], solver=variables["solver"]
    )


def scores_of(step: Step, context: Context) -> xr.Dataset:
    """The same cells under the same noise, scored where they are simulated."""
    shape = step.options.shape
    scores, _ = score_all(
        Measurement.of(step), partial(listed_cells, step), math.prod(shape), context
    )
    context.tally.warn()
    variables = score_variables(scores.reshape(shape), ("cell", "replicate"))
    coordinates = {"cell": np.arange(shape[0]), "replicate": np.arange(shape[1])}
    per_cell = _per_cell(step)
    called = unused_names(per_cell, {*variables, *coordinates})
    labels = {called[name]: ("cell", values) for name, values in per_cell.items()}
    return xr.Dataset(variables, coordinates | labels)


def _per_cell(step: Step) -> dict[str, np.ndarray]:
    count = step.options.shape[0]
    return {"omega": np.full(count, step.assay.omega)} | step.options.values_at(np.arange(count))
