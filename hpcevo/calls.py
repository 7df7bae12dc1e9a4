"""How a public function's arguments become a step, and that runs in memory.

Solvers and xarray are imported only once a step runs.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from hpcevo.circuits import Model
from hpcevo.circuits.load import CircuitLike
from hpcevo.cluster import ClusterSettings, connect
from hpcevo.errors import InputError
from hpcevo.planning.findings import announcements
from hpcevo.planning.steps import build_step
from hpcevo.report.progress import call_progress
from hpcevo.settings.assay import load_model
from hpcevo.settings.cells import variable_names
from hpcevo.settings.step import Step
from hpcevo.settings.tables import as_columns, as_list

if TYPE_CHECKING:
    import xarray as xr

    from hpcevo.running.context import Context

Cluster = str | Mapping[str, Any]


def step_from(
    task: str, circuit: Any, params: Any, initial: Any, forcing: Any, assay: Any, **keys: Any
) -> Step:
    values = {"params": params, "initial": initial, "forcing": forcing}
    return build_step(None, {"task": task, "circuit": circuit, "assay": assay, **values, **keys})


def with_columns(
    circuit: CircuitLike, table: Any, key: str, assay: dict[str, Any], params: Any
) -> tuple[Model, dict[str, Any]]:
    """The circuit, loaded, and the table's columns. A list of omegas moves there from `assay`."""
    circuit = load_model(circuit)
    new = params if isinstance(params, Mapping) else ()  # a forcing may declare some of them
    varied = as_columns(table, key, [*variable_names(circuit), *new])
    if "omega" in varied and assay.get("omega") is not None:
        raise InputError("omega is given twice, as a keyword and for each cell. Keep one.")
    if (listed := as_list(assay.get("omega"))) is not None:
        varied["omega"] = listed
        del assay["omega"]
    return circuit, varied


def run_in_memory(step: Step, cluster: Cluster) -> xr.Dataset:
    from hpcevo.tasks.base import task_of

    def work(step: Step, context: Context) -> xr.Dataset:
        task_of(step).run(context)
        return context.group.read().load()

    if getattr(step.check().options, "objectives", None):
        from hpcevo.planning.parts import with_parts

        step = step.options.check_parts(with_parts(step) if step.fitness.is_users else step)
    return run_scored(step, cluster, work)


def run_scored(
    step: Step, cluster: Cluster, work: Callable[[Step, Context], xr.Dataset]
) -> xr.Dataset:
    """A user's function sees only real cells. If it returns named parts, the work begins anew."""
    from hpcevo.fitness.base import UnknownParts
    from hpcevo.store.group import StepGroup

    with context_for(step, cluster) as context:
        try:
            return as_result(step, work(step, context))
        except UnknownParts as found:
            step = replace(step, fitness=step.fitness.with_parts(found.args[1]))
        context.executor.abandon()
        context = replace(context, group=StepGroup.in_memory())
        return as_result(step.options.check_parts(step), work(step, context))


def as_result(step: Step, data: xr.Dataset) -> xr.Dataset:
    from hpcevo.report.plotting import made_by

    return made_by(step, data)


@contextmanager
def context_for(step: Step, cluster: Cluster) -> Iterator[Context]:
    from hpcevo.engine.measurement import Measurement
    from hpcevo.running.cautions import warn_before
    from hpcevo.running.context import Context

    settings = ClusterSettings.of(cluster)
    Measurement.of(step).check_solvers()
    for text in announcements([step]):
        print(text)
    warn_before(step)
    with connect(settings) as executor, call_progress(step.name) as report:
        yield Context(executor, batch=settings.batch, report=report)
