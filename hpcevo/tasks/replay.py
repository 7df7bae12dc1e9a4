"""task=replay: a stored cell's full trajectory and spectrum again, from its key."""

import math
from dataclasses import asdict

import numpy as np
import xarray as xr

from hpcevo.engine.estimate import Cost, estimate
from hpcevo.engine.trial import SCORE_ATTRIBUTES, Trial
from hpcevo.errors import InputError, warn
from hpcevo.fitness.oscillation import spectrum
from hpcevo.settings.step import Source, Step
from hpcevo.solvers.status import SOLVERS, Status
from hpcevo.tasks.common import Context, Row, score_all, score_variables
from hpcevo.tasks.sources import stored_cells


def _place(step: Step, source: Source) -> tuple[dict[str, int], np.ndarray]:
    """The cell that is asked for, by name and as a flat index."""
    data, asked = source.data, {k: v for k, v in asdict(step.options).items() if v is not None}
    evolution = source.step.task == "evolve"
    dims = ("population", "generation", "cell") if evolution else ("point", "replicate")
    shape = data["fitness"].shape if evolution else (-1, data.sizes["replicate"])
    fitness = data["fitness"].to_numpy().reshape(shape)
    eligible = data["status"].to_numpy().reshape(shape) >= 0
    index = dict(zip(dims, np.indices(fitness.shape, sparse=True), strict=True))
    for name, value in asked.items():
        if name not in dims:
            raise InputError(f"replay.{name} does not apply here. Use {', '.join(dims)}.")
        if value >= (size := index[name].size):
            raise InputError(f"replay.{name}={value} is not stored. Choose from 0 to {size - 1}.")
        eligible &= index[name] == value
    if evolution:
        done = data["generations_done"].to_numpy()[:, None, None]
        eligible &= index["generation"] < done
        if "generation" not in asked:
            eligible &= index["generation"] == done - 1
        if "cell" not in asked:
            eligible &= index["cell"] == data["fittest"].to_numpy()[..., None]
    if not len(candidates := np.flatnonzero(eligible)):
        raise InputError("That cell is not finished yet. Choose an earlier one, or resume the run.")
    flat = candidates[[np.nan_to_num(fitness.ravel()[candidates], nan=-np.inf).argmax()]]
    return dict(zip(dims, map(int, np.unravel_index(flat[0], fitness.shape)), strict=True)), flat


def cost(step: Step, stored: xr.Dataset | None) -> Cost:
    assert step.source is not None
    cell = stored_cells(step.source, _place(step, step.source)[1])
    return estimate(Trial.of(step.source.step), cell, int(stored is None))


def run(step: Step, context: Context) -> None:
    assert step.source is not None
    if context.group.exists:
        return
    original, (place, flat) = step.source.step, _place(step, step.source)
    trial, cell = Trial.of(original, keep="everything"), stored_cells(step.source, flat)
    scores, paths = score_all(trial, cell.__getitem__, 1, context)
    scored = score_variables(scores.reshape(()), ())
    data = trial.label(dict(zip(trial.kept, paths[:, None], strict=True)), {}).squeeze(drop=True)
    outputs = dict(zip(trial.kept, map(str, data.data_vars), strict=True))
    taken = {*scored, "stored_fitness", "power", "frequency"}.intersection(data.data_vars)
    data = data.rename({name: f"{name}_" for name in taken}).assign(scored)
    data["stored_fitness"] = step.source.data["fitness"].to_numpy().ravel()[flat[0]]
    if original.scores_oscillation:
        frequency, power = spectrum(paths[trial.kept.index(trial.species)], original.assay)
        data["power"] = xr.DataArray(power[0], {"frequency": frequency})
    outputs = {name: label + "_" * (label in taken) for name, label in outputs.items()}
    values = {name: float(cell.values[name][0]) for name in original.options.varied}
    data.attrs = {"species": outputs[trial.species], "place": place, "values": values}
    if not np.array_equal(data["fitness"], data["stored_fitness"], equal_nan=True):
        warn(
            "The replayed fitness is not the stored one. A cell repeats to the bit only on the "
            "CPU type and with the versions that ran it; the source's attributes name them."
        )
    context.group.create(data)


def summary(step: Step, data: xr.Dataset) -> list[Row]:
    row = dict(data.attrs["place"])
    taken = {"step", "stored_fitness", *row, *SCORE_ATTRIBUTES}
    row |= {name + "_" * (name in taken): value for name, value in data.attrs["values"].items()}
    row |= {
        "solver": SOLVERS[int(data["solver"])],
        "status": Status(int(data["status"])).name.lower(),
    }
    for name in ("peak_frequency", "fitness", "stored_fitness"):
        if not math.isnan(value := float(data[name])):
            row[name] = value
    return [row]
