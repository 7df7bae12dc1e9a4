"""task=map: where noise speeds up evolution, over distance, size of mutation and molecules."""

from dataclasses import replace

import numpy as np
import xarray as xr

from hpcevo.analysis.noise_map import ranked_genes, typical_speed_ups
from hpcevo.engine.estimate import Cost, estimate, together
from hpcevo.engine.measurement import Measurement
from hpcevo.evolution.resampled import NoiseMap
from hpcevo.kernels.status import Status
from hpcevo.running.context import Context
from hpcevo.running.map_checks import check_map
from hpcevo.running.mapping import AXES, blank_map, course_of, fill_map, findings_of
from hpcevo.running.survey import MOST_NOISELESS_POINTS, MOST_NOISY_POINTS, REPLICATES
from hpcevo.tasks import TASKS
from hpcevo.tasks.base import Overview, Row, Task

_RESAMPLING = 0.02, 0.06  # seconds for each cell of a population, with noise and without it
_CHECKED_GENERATIONS = 40  # roughly
_FILLING = 0.7  # of the work, and the checks are the rest
_COLUMNS = {
    "noisy_median": "noisy median",
    "ode_median": "ODE median",
    "speed_up": "speed-up",
    "speed_up_low": "95% low",
    "speed_up_high": "95% high",
    "verdict": "verdict",
    "solver": "solver",
}


class MapTask(Task[NoiseMap]):
    def cost(self, stored: xr.Dataset | None) -> Cost:
        """One gene's trial stands for all."""
        options, evolution = self.options, self.options.evolution
        data = blank_map(self.step) if stored is None else stored
        pending = data["status"].to_numpy() == Status.PENDING
        name, finding = next(item for item in findings_of(self.step).items() if "edge" in item[1])
        checks = options.checks - len(data.attrs.get("checks", ()))
        real = checks * evolution.replicates * evolution.cells * _CHECKED_GENERATIONS
        costs, races = [], len(options.distances) * len(options.sigmas) * evolution.cells
        for level in (None, *range(len(options.molecules))):
            course = course_of(self.step, name, finding, level)
            genes = int((pending.any(axis=1) if level is None else pending[:, level]).sum())
            each = MOST_NOISELESS_POINTS if level is None else MOST_NOISY_POINTS * REPLICATES // 2
            cells = genes * each + real // (len(options.molecules) + 1)
            sample = course.cells(np.linspace(0, max(options.distances), 16), 1)
            costs.append(estimate(Measurement.of(course.step), sample, int(cells)))
            costs.append(Cost(genes * races * _RESAMPLING[level is None]))
        return together(costs)

    def run(self, context: Context) -> None:
        if not context.group.exists:
            context.group.create(blank_map(self.step))

        def reporting(first: float, last: float) -> Context:
            return replace(context, report=lambda s: context.report(first + (last - first) * s))

        fill_map(self.step, reporting(0, _FILLING))
        check_map(self.step, TASKS["evolve"], reporting(_FILLING, 1))

    def summary(self, data: xr.Dataset) -> list[Row]:
        points = data[list(_COLUMNS)].to_dataframe(AXES).rename(columns=_COLUMNS)
        return list(points.reset_index().to_dict("records"))

    def overview(self, data: xr.Dataset) -> Overview:
        typical = typical_speed_ups(data).sel(gene=ranked_genes(data)).rename("typical speed-up")
        return typical.max("gene"), typical.max("molecules").rename("best speed-up")
