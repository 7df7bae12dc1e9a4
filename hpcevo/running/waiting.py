"""How long populations without noise wait to oscillate, which is often far beyond a run's end."""

import numpy as np
import xarray as xr

from hpcevo.analysis.arrival import Arrivals
from hpcevo.analysis.resampling import LEEWAY
from hpcevo.analysis.terrain import coordinates
from hpcevo.evolution.resampled import can_resample
from hpcevo.running.context import Context, on_a_worker
from hpcevo.running.survey import Course, oscillating_values, races_on, survey
from hpcevo.settings.step import Step

_ATTRIBUTE = "waiting"


def keep_waiting_times(step: Step, context: Context) -> None:
    """Resample a finished evolution of one gene from silence, and keep the arrivals with it."""
    if step.is_noisy or not step.task.evolves or "edge" not in step.findings:
        return
    (name, gene), *others = step.options.genes.items()
    is_gradual = gene.sigma > 0 and gene.probability > 0
    if others or not is_gradual or not can_resample(step.options):
        return
    if _ATTRIBUTE in context.group.attrs:
        return
    edge = step.findings["edge"]
    kept: list[dict[str, list[int]]] = []
    starts = step.options.full_starts(step.defaults)
    for start in starts:
        # The edge was found from the first start, and holds only for those that are like it.
        is_like_first = start | {name: 0} == starts[0] | {name: 0}
        if not is_like_first or (start[name] > edge["edge"]) != (starts[0][name] > edge["edge"]):
            kept.append({})
            continue
        distance = float(np.ptp(coordinates([start[name], edge["edge"]], gene)))
        course = Course(step, edge["edge"], start[name], [distance], [gene.sigma], start)
        lasting = on_a_worker(context, oscillating_values, course)
        arrivals, _ = races_on(course, survey(course, context), lasting, context)[0, 0]
        kept.append({key: getattr(arrivals, key).tolist() for key in ("generation", "arrived")})
    context.group.annotate(**{_ATTRIBUTE: kept})


def waiting_times(data: xr.Dataset, start: int) -> Arrivals | None:
    if _ATTRIBUTE not in data.attrs or not (kept := data.attrs[_ATTRIBUTE][start]):
        return None
    return Arrivals(np.array(kept["generation"]), np.array(kept["arrived"]), leeway=LEEWAY)
