"""task=replay: a stored cell's full trajectory and spectrum again, from its key."""

import numpy as np
import xarray as xr

from hpcevo.engine.estimate import Cost, estimate
from hpcevo.engine.measurement import Measurement
from hpcevo.errors import warn
from hpcevo.kernels.status import Status
from hpcevo.running.context import Context
from hpcevo.running.picking import chosen_cell
from hpcevo.running.rescoring import differ, took_same_paths
from hpcevo.running.scoring import score_cells, score_variables
from hpcevo.settings.inspection import Replay
from hpcevo.solvers import BY_CODE
from hpcevo.tasks.base import Own, Row, Task, by_condition
from hpcevo.values import unused_names


class ReplayTask(Task[Replay]):
    def cost(self, stored: xr.Dataset | None) -> Cost:
        cell = self.source.cells(chosen_cell(self.source, self.options)[1])
        return estimate(Measurement.of(self.source.step), cell, int(stored is None))

    def run(self, context: Context) -> None:
        if context.group.exists:
            return
        original, (place, flat) = self.source.step, chosen_cell(self.source, self.options)
        measurement, cell = Measurement.of(original, keep="everything"), self.source.cells(flat)
        scores, paths = score_cells(measurement, cell, context)
        outputs = dict(zip(measurement.kept, paths[:, 0], strict=True))
        results = score_variables(scores.reshape(()), ())
        results["stored_fitness"] = self.source.data["fitness"].to_numpy().ravel()[flat[0]]
        first = outputs[measurement.species].reshape(-1, original.assay.samples)[0]
        results |= original.fitness.details(first, original.assay)
        dims, ensemble = measurement.members.dims, original.ensemble
        taken = {"time", "cell", "replicate", "power", "frequency", "generations_done"}
        called = unused_names(outputs, {*taken, *results, *dims})
        variables = {called[name]: ((*dims, "time"), path) for name, path in outputs.items()}
        data = xr.Dataset(variables | results, {"time": original.assay.times} | ensemble.labels)
        members = measurement.members_of(cell).values
        for name, label in unused_names(ensemble.varied, {*taken, *data.variables}).items():
            data.coords[label] = tuple(dims), members[name].reshape([*dims.values()])
        values = {name: float(cell.values[name][0]) for name in original.options.varied}
        data.attrs = {
            "species": called[measurement.species],
            "place": place,
            "values": values,
        }
        if not np.array_equal(data["fitness"], data["stored_fitness"], equal_nan=True):
            cause = self._cause(flat, scores, data["stored_fitness"].to_numpy())
            warn(f"The replayed fitness is not the stored one. {cause}")
        context.group.create(data)

    def _cause(self, flat: np.ndarray, scores: np.ndarray, stored: np.ndarray) -> str:
        source, fitness = self.source, self.step.fitness
        same_path = took_same_paths(source, flat, scores)[0]
        if source.made_here or (same_path and differ(source, stored, scores["fitness"])[0]):
            if not fitness.is_users:
                return "The source was made by another release of hpcevo."
            return (
                f"fitness={fitness.name}, or something that it uses, has changed since the source "
                "was run. Or else it is random, or depends on the other cells."
            )
        return (
            "A cell repeats to the bit only on the CPU type and with the versions that ran it; "
            "the source's attributes name them."
        )

    def summary(self, data: xr.Dataset) -> list[Row]:
        row = dict(data.attrs["place"])
        row |= {Own(name): value for name, value in data.attrs["values"].items()}
        row |= {
            "solver": BY_CODE[int(data["solver"])].name,
            "status": Status(int(data["status"])).name.lower(),
        }
        for name in (*self.step.fitness.shown, "fitness", "stored_fitness"):
            if name in data and data[name].notnull().any():
                row |= by_condition(name, data[name].values.ravel().tolist(), self.step)
        return [row]
