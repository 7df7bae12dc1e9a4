"""task=audit: simulate a sample of a run's cells exactly, and judge their stored fitness."""

import xarray as xr

from hpcevo.analysis.audit import sentence
from hpcevo.engine.estimate import Cost, estimate
from hpcevo.running.audit import audit, draw, exact_measurement
from hpcevo.running.context import Context
from hpcevo.running.rescoring import refuse_changed_fitness
from hpcevo.settings.inspection import Audit
from hpcevo.tasks.base import Row, Task


class AuditTask(Task[Audit]):
    def cost(self, stored: xr.Dataset | None) -> Cost:
        if stored is None and self.step.fitness.is_users:
            advice = "An audit would take that for a bias. Undo the change."
            refuse_changed_fitness(self.source, "the source was run", advice)
        cells = self.source.cells(draw(self.source, self.step.seed, self.options.cells))
        return estimate(
            exact_measurement(self.source.step), cells, len(cells) if stored is None else 0
        )

    def run(self, context: Context) -> None:
        if not context.group.exists:
            flat = draw(self.source, self.step.seed, self.options.cells)
            context.group.create(audit(self.source, flat, self.step.seed, context))

    def summary(self, data: xr.Dataset) -> list[Row]:
        return [{name.replace("_", " "): value for name, value in data.attrs.items()}]

    def notes(self, data: xr.Dataset) -> list[str]:
        return [sentence(data.attrs)]
