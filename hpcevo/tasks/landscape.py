"""task=landscape: fitness over a grid, saved as it comes."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hpcevo.circuits.syntax import write_number
from hpcevo.engine.estimate import Cost, estimate
from hpcevo.engine.measurement import Measurement
from hpcevo.engine.scores import attributes_of, dims_of, names_of
from hpcevo.evolution.results import fittest_genotypes
from hpcevo.kernels.status import Status
from hpcevo.running.context import Context
from hpcevo.running.picking import is_rescored
from hpcevo.running.scoring import Filing, evenly, listed_cells, score_ranges
from hpcevo.running.tally import STRAY
from hpcevo.settings.cells import Landscape
from hpcevo.settings.step import Source, Step
from hpcevo.solvers.base import Cells
from hpcevo.store.background import BackgroundWriter
from hpcevo.store.files import BLOCK, in_blocks
from hpcevo.store.landscape import (
    FileSaver,
    cells_in_file,
    check_finished,
    file_edges,
    pending_ranges,
    save_scores,
)
from hpcevo.tasks.base import Overview, Row, Task
from hpcevo.values import unused_names

_OF_SOURCE = ("source_population", "source_generation", "source_gene")
_SAVING = 0.002  # of the time. A save costs about the same, however little it adds
_MOST_DRAWN = 400_000  # points, about as many as a figure has dots


class LandscapeTask(Task[Landscape]):
    def cost(self, stored: xr.Dataset | None) -> Cost:
        if stored is None and is_rescored(self.step):
            stored = self.source.data
        pending = (
            [range(math.prod(self.options.shape))] if stored is None else pending_ranges(stored)
        )
        measurement, count = Measurement.of(self.step), sum(map(len, pending))
        disk = count * measurement.blank_scores(0).itemsize
        return estimate(measurement, listed_cells(self.step, evenly(pending)), count, disk=disk)

    def run(self, context: Context) -> None:
        group, cells = context.group, math.prod(self.options.shape)
        if group.exists:
            data = group.read(lazy=True)
        else:
            group.create(data := _dataset(self.step), in_file=cells_in_file(cells))
        for _, status in in_blocks(data["status"]):
            context.tally.add_statuses(status[status != Status.PENDING])
        # Workers get the step, and need none of its source's data.
        cells_at = partial(listed_cells, replace(self.step, source=None))
        measurement, saver = Measurement.of(self.step), FileSaver.of(group)
        filing = Filing(file_edges(group), saver) if saver else None
        by_workers = False
        with BackgroundWriter(partial(save_scores, group), _SAVING) as writer:
            for finished in score_ranges(
                measurement, cells_at, pending_ranges(data), context, filing
            ):
                for scored in finished:
                    if len(scored.scores):
                        writer.add((scored.cells.start, scored.scores), scored.scores.nbytes)
                    by_workers |= len(scored.cells) > len(scored.scores)
                writer.tick()
        if by_workers:
            check_finished(group)
        context.tally.warn(STRAY)

    def summary(self, data: xr.Dataset) -> list[Row]:
        along = _best_along_first(data["fitness"])
        if along.isnull().all():
            return [{"cells": data["fitness"].size, "best fitness": math.nan}]
        mean = data["fitness"][[int(np.nanargmax(along))]].mean("replicate")
        best = mean.isel(mean.argmax(...))
        at = {name: float(best[axis]) for name, axis in _axes(self.step).items()}
        place: Row = {f"at {name}": value for name, value in at.items()}
        place |= {f"at {name}": write_number(at[name]) for name in self.options.discrete}
        return [{"cells": data["fitness"].size, "best fitness": float(best), **place}]

    def overview(self, data: xr.Dataset) -> Overview:
        along = _best_along_first(data["fitness"]).rename("best fitness")
        return along, along.max()

    def to_draw(self, data: xr.Dataset) -> xr.Dataset:
        """Of a very fine grid, only every second point along an axis, or every third, or fewer."""
        axes = [
            axis for name, axis in _axes(self.step).items() if name not in self.options.discrete
        ]
        every = dict.fromkeys(axes, 1)

        def points(axis: str) -> int:
            return math.ceil(data.sizes[axis] / every[axis])

        while math.prod(map(points, axes)) > _MOST_DRAWN and points(max(axes, key=points)) > 100:
            every[max(axes, key=points)] += 1
        return data.isel({axis: slice(None, None, step) for axis, step in every.items()})


def _best_along_first(fitness: xr.DataArray) -> xr.DataArray:
    """The highest mean over replicates, at each value of the first parameter."""
    rows = max(BLOCK // math.prod(fitness.shape[1:]), 1)
    blocks = (fitness[first : first + rows] for first in range(0, len(fitness), rows))
    best = [block.mean("replicate").max(fitness.dims[1:-1]) for block in blocks]
    return xr.concat(best, fitness.dims[0])


def _first_scores(step: Step) -> dict[str, np.ndarray]:
    """Those of a source that only needs rescoring, or else blanks that take no memory."""
    blank, shape = Measurement.of(step).blank_scores(1), step.options.shape
    if step.source is None or not is_rescored(step):
        return {
            n: np.broadcast_to(blank[n], (*shape, *blank[n].shape[1:])) for n in names_of(blank)
        }
    scores = {name: step.source.data[name].to_numpy() for name in names_of(blank)}
    arrays = {name: scores[name].ravel() for name in step.fitness.arrays}
    fitness = np.asarray(step.fitness.rescore(arrays, step.assay), float)
    return scores | {"fitness": fitness.reshape(shape)}


def _axes(step: Step) -> dict[str, str]:
    """The dimension that each of the grid's parameters becomes."""
    taken = {"replicate", "source_path", *_OF_SOURCE, "generations_done"}
    scores = names_of(Measurement.of(step).blank_scores(0))
    return unused_names(step.options.grid, {*taken, *scores, *step.ensemble.labels})


def _dataset(step: Step) -> xr.Dataset:
    called = _axes(step)
    axes = {called[name]: np.array(values) for name, values in step.options.grid.items()}
    axes["replicate"] = np.arange(step.options.replicates)
    blank = Measurement.of(step).blank_scores(0)
    variables = {
        name: (dims_of(blank, name, tuple(axes)), values, attributes_of(name))
        for name, values in _first_scores(step).items()
    }
    data = xr.Dataset(variables, axes | step.ensemble.labels)
    for name in step.options.discrete:
        data[called[name]].attrs["discrete"] = 1
    if step.source is not None and step.source.step.task.evolves:
        paths = fittest_genotypes(step.source.data).to_numpy()
        genes = [called.get(name, name) for name in step.source.step.options.genes]
        data["source_path"] = xr.DataArray(paths, {"source_gene": genes}, _OF_SOURCE)
    elif step.source is not None and "source_path" in step.source.data:
        data["source_path"] = step.source.data["source_path"]
    return data


class StoredLandscape(Source):
    def finished(self) -> np.ndarray:
        return np.flatnonzero(self.data["status"] != Status.PENDING)

    def cells(self, flat: np.ndarray) -> Cells:
        return listed_cells(self.step, flat)

    def places(self) -> dict[str, int]:
        *grid, replicates = self.step.options.shape
        return {"point": math.prod(grid), "replicate": replicates}

    def bequest(self) -> dict[str, Any]:
        record = self.step.record()
        return {key: record[key] for key in ("stream", "kernel", "landscape")}
