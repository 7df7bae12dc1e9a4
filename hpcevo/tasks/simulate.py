"""task=simulate: the paths of a list of cells."""

import math
from collections.abc import Mapping
from functools import partial
from itertools import product
from statistics import fmean, stdev
from typing import Any

import numpy as np
import xarray as xr

from hpcevo.analysis.rhythm import of_path
from hpcevo.engine.estimate import Cost, estimate
from hpcevo.engine.measurement import Measurement
from hpcevo.errors import InputError
from hpcevo.fitness.assay import Assay
from hpcevo.fitness.base import labelled
from hpcevo.running.context import Context
from hpcevo.running.picking import fittest_cells, own_values
from hpcevo.running.scoring import evenly, listed_cells, score_all, score_variables
from hpcevo.settings.cells import Simulation
from hpcevo.settings.step import Source, Step
from hpcevo.tasks.base import Overview, Own, Row, Task
from hpcevo.values import unused_names

_MOST_BYTES = 8e9
_MOST_MEASURED = 200  # replicates of a cell, for the closing table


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
        """What each cell did after its transient, to help choose an assay."""
        step, rows = self.step, []
        species = list(data.data_vars)[: len(step.circuit.species)]
        shown = [data.attrs["species"]] if step.assay.species else species
        for cell, condition in product(range(data.sizes["cell"]), step.ensemble.conditions or [""]):
            own: Row = {Own(key): values[cell] for key, values in self.options.cells.items()}
            for name in shown:
                paths = data[name].sel(condition=condition) if condition else data[name]
                row = own | ({"condition": condition} if condition else {}) | {"species": name}
                count = _MOST_MEASURED if step.is_noisy else 1
                rows.append(row | _measured(paths[cell, :count].to_numpy(), step.assay))
        return rows

    def overview(self, data: xr.Dataset) -> Overview:
        paths = data[data.attrs["species"]]
        first = paths.isel(cell=0, replicate=0, condition=0, missing_dims="ignore")
        return first, paths.mean("time").rename(f"mean {paths.name}")


def _measured(paths: np.ndarray, assay: Assay) -> Row:
    """The first replicate's measures, and if there are more, those of them all."""
    first, *others = seen = [of_path(path, assay.dt, assay.discarded) for path in paths]
    row: Row = {"mean": paths[0, assay.discarded :].mean(), "amplitude": first.amplitude}
    row |= {"period": first.period, "frequency": 1 / first.period}
    if others:
        periods = [each.period for each in seen if not each.reason]
        row["mean of all"] = paths[:, assay.discarded :].mean()
        row["mean period"] = fmean(periods) if periods else math.nan
        row["period sd"] = stdev(periods) if len(periods) > 1 else math.nan
        row["rhythmic"] = f"{len(periods)} of {len(seen)}"
    return row | ({"no period": first.reason} if first.reason else {})


def _measurement(step: Step) -> tuple[Measurement, int]:
    """The measurement, and the bytes that its paths take."""
    measurement = Measurement.of(step, scored=False, keep="everything")
    size = 8 * len(measurement.kept) * math.prod((*step.options.shape, *measurement.path_shape))
    if size > _MOST_BYTES:
        raise InputError(
            f"These paths would take {size / 1e9:,.0f} GB; the limit is {_MOST_BYTES / 1e9:.0f}. "
            "Raise assay.dt, or simulate fewer cells at a time."
        )
    return measurement, size


def paths_of(step: Step, context: Context) -> xr.Dataset:
    (measurement, _), shape = _measurement(step), step.options.shape
    scores, paths = score_all(measurement, partial(listed_cells, step), math.prod(shape), context)
    shaped = paths.reshape(len(paths), *shape, *measurement.path_shape)
    named, conditions = dict(zip(measurement.kept, shaped, strict=True)), step.ensemble.conditions
    variables = score_variables(scores.reshape(shape), ("cell", "replicate"))
    context.tally.warn()
    data = labelled(named, _per_cell(step), measurement.species, step.assay, list(conditions))
    return data.assign(status=variables["status"], solver=variables["solver"])


def scores_of(step: Step, context: Context) -> xr.Dataset:
    """The same cells under the same noise, scored where they are simulated."""
    shape = step.options.shape
    scores, _ = score_all(
        Measurement.of(step), partial(listed_cells, step), math.prod(shape), context
    )
    context.tally.warn()
    variables = score_variables(scores.reshape(shape), ("cell", "replicate"))
    axes = {"cell": np.arange(shape[0]), "replicate": np.arange(shape[1]), **step.ensemble.labels}
    per_cell = _per_cell(step)
    called = unused_names(per_cell, {*variables, *axes})
    labels = {called[name]: (tuple(axes)[: v.ndim], v) for name, v in per_cell.items()}
    return xr.Dataset(variables, axes | labels)


def _per_cell(step: Step) -> dict[str, np.ndarray]:
    """The values that cells had. Those that were drawn, or set by a condition, have more axes."""
    shape, measurement = step.options.shape, Measurement.of(step)
    values = {"omega": np.full(shape[0], step.assay.omega)}
    values |= step.options.values_at(np.arange(shape[0]))
    if step.ensemble.varied:
        members = measurement.members_of(listed_cells(step, np.arange(math.prod(shape)))).values
        shape += measurement.path_shape[:-1]
        values |= {name: members[name].reshape(shape) for name in step.ensemble.varied}
    return values
