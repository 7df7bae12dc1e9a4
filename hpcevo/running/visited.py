"""The landscape under an evolution from silence, as far as its populations went."""

from typing import Any

import numpy as np
import xarray as xr

from hpcevo.analysis.terrain import coordinates, values_at
from hpcevo.engine.measurement import Measurement, make_cells
from hpcevo.evolution.results import fittest_genotypes
from hpcevo.running.context import Context
from hpcevo.running.scoring import score_cells
from hpcevo.settings.step import Step
from hpcevo.solvers.streams import stream_keys

_ATTRIBUTE = "visited"
_POINTS, _REPLICATES = 16, 8  # on each side


def keep_visited_landscape(step: Step, context: Context) -> None:
    """The edge's own grid was laid out before the populations moved. Score what it lacks."""
    edge = step.findings.get("edge", {})
    if not step.task.evolves or "low" not in edge.get("axis", {}):
        return
    data, name = context.group.read_sparingly(), edge["gene"]
    if data.attrs.get(_ATTRIBUTE, {}).get("generations") == step.options.generations:
        return
    gene, path = step.options.genes[name], fittest_genotypes(data).sel(parameter=name)
    low, high = edge["axis"]["low"], edge["axis"]["high"]
    sides = (low, min(float(path.min()), low)), (high, max(float(path.max()), high))
    ends = coordinates(sides, gene)
    places = [np.linspace(near, far, _POINTS + 1)[1:] for near, far in ends if near != far]
    values = np.sort(values_at(np.ravel(places), gene))
    kept: dict[str, Any] = {"generations": step.options.generations, "values": values.tolist()}
    if len(values):
        column = np.repeat(values, _REPLICATES if step.is_noisy else 1)
        own = {n: np.full(len(column), v) for n, v in edge["start"].items()} | {name: column}
        keys = stream_keys(step.seed, f"{step.stream} visited", "simulation", range(len(column)))
        quiet = Context(context.executor, batch=context.batch)
        scores, _ = score_cells(Measurement.of(step), make_cells(step, own, keys), quiet)
        kept["fitness"] = [None if np.isnan(each) else each for each in scores["fitness"].tolist()]
    context.group.annotate(**{_ATTRIBUTE: kept})


def with_visited(fitness: xr.DataArray, evolution: xr.Dataset) -> xr.DataArray:
    """A landscape over (gene, replicate), with what an evolution kept beyond its ends."""
    kept, gene = evolution.attrs.get(_ATTRIBUTE, {}), fitness.dims[0]
    if not kept.get("values"):
        return fitness
    scores = np.array(kept["fitness"], float).reshape(len(kept["values"]), -1)
    labels = {gene: kept["values"], "replicate": np.arange(scores.shape[1])}
    more, own = xr.DataArray(scores, labels, fitness.dims), fitness[gene]
    more = more[(more[gene] < own.min()) | (more[gene] > own.max())]
    return xr.concat([fitness, more], gene, join="outer")
