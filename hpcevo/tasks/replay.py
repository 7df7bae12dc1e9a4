"""task=replay: a stored cell's full trajectory and spectrum again, from its key."""

import math

import numpy as np
import xarray as xr

from hpcevo.engine.estimate import Cost, estimate
from hpcevo.engine.measurement import Measurement
from hpcevo.engine.scores import names_of, unscored
from hpcevo.errors import warn
from hpcevo.kernels.status import Status
from hpcevo.settings.step import Step
from hpcevo.solvers import BY_CODE
from hpcevo.tasks.common import Context, Row, score_cells, score_variables
from hpcevo.tasks.sources import chosen_cell, stored_cells
from hpcevo.values import unused_name


def cost(step: Step, stored: xr.Dataset | None) -> Cost:
    assert step.source is not None
    cell = stored_cells(step.source, chosen_cell(step.source, step.options)[1])
    return estimate(Measurement.of(step.source.step), cell, int(stored is None))


def run(step: Step, context: Context) -> None:
    assert step.source is not None
    if context.group.exists:
        return
    original, (place, flat) = step.source.step, chosen_cell(step.source, step.options)
    measurement, cell = Measurement.of(original, keep="everything"), stored_cells(step.source, flat)
    scores, paths = score_cells(measurement, cell, context)
    outputs = dict(zip(measurement.kept, paths[:, 0], strict=True))
    results = score_variables(scores.reshape(()), ())
    results["stored_fitness"] = step.source.data["fitness"].to_numpy().ravel()[flat[0]]
    results |= original.fitness.details(outputs[measurement.species], original.assay)
    taken = {*results, "time", "cell", "replicate", "power", "frequency"}
    variables = {unused_name(name, taken): ("time", path) for name, path in outputs.items()}
    data = xr.Dataset(variables | results, {"time": original.assay.times})
    values = {name: float(cell.values[name][0]) for name in original.options.varied}
    data.attrs = {
        "species": unused_name(measurement.species, taken),
        "place": place,
        "values": values,
    }
    if not np.array_equal(data["fitness"], data["stored_fitness"], equal_nan=True):
        warn(
            "The replayed fitness is not the stored one. A cell repeats to the bit only on the "
            "CPU type and with the versions that ran it; the source's attributes name them."
        )
    context.group.create(data)


def summary(step: Step, data: xr.Dataset) -> list[Row]:
    row = dict(data.attrs["place"])
    taken = {"step", "stored_fitness", *row, *names_of(unscored(step.fitness.arrays))}
    row |= {unused_name(name, taken): value for name, value in data.attrs["values"].items()}
    row |= {
        "solver": BY_CODE[int(data["solver"])].name,
        "status": Status(int(data["status"])).name.lower(),
    }
    for name in (*step.fitness.shown, "fitness", "stored_fitness"):
        if not math.isnan(value := float(data[name])):
            row[name] = value
    return [row]
