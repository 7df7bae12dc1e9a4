"""The Python functions. They run the same tasks as the command line, in memory."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import xarray as xr

from hpcevo.circuits import Circuit
from hpcevo.cluster import ClusterSettings, connect
from hpcevo.engine.trial import Trial
from hpcevo.errors import InputError
from hpcevo.settings.step import DEFAULT_SEED, Step, build_step
from hpcevo.tasks import evolve as evolve_task
from hpcevo.tasks import landscape as landscape_task
from hpcevo.tasks import simulate as simulate_task
from hpcevo.tasks.common import Context
from hpcevo.values import as_mapping

CircuitLike = Circuit | str | os.PathLike[str]
Cluster = str | Mapping[str, Any]
Numbers = Mapping[str, float] | None
Fitness = str | Callable[[xr.Dataset], Any]


def simulate(
    circuit: CircuitLike,
    cells: Mapping[str, Any] | None = None,
    *,
    solver: str = "ssa",
    replicates: int = 1,
    seed: int = DEFAULT_SEED,
    params: Numbers = None,
    initial: Numbers = None,
    cluster: Cluster = "serial",
    **assay: Any,
) -> xr.Dataset:
    """The path of each species, as count / omega, over (cell, replicate, time).

    `cells` maps parameters to scalars or equally long lists, one entry a cell. Further keywords
    replace keys of the circuit's assay, such as `t_end`, `dt` and `omega`, which may be a list.
    """
    shared = {"solver": solver, "seed": seed, "params": params, "initial": initial}
    step = _listing(circuit, cells, replicates, assay, shared).check()
    with _context(step, cluster) as context:
        return simulate_task.paths_of(step, context)


def evaluate(
    circuit: CircuitLike,
    cells: Mapping[str, Any] | None = None,
    *,
    solver: str = "ssa",
    replicates: int = 1,
    seed: int = DEFAULT_SEED,
    fitness: Fitness = "oscillation",
    params: Numbers = None,
    initial: Numbers = None,
    cluster: Cluster = "serial",
    **assay: Any,
) -> xr.Dataset:
    """`fitness`, `peak_frequency`, `peak_power` and `status` over (cell, replicate).

    These are the scores of the paths that `simulate` gives for the same arguments.
    """
    shared = {"solver": solver, "seed": seed, "params": params, "initial": initial}
    step = _listing(circuit, cells, replicates, assay, shared | {"fitness": fitness})
    with _context(step.check(scored=True), cluster) as context:
        return simulate_task.scores_of(step, context)


def landscape(
    circuit: CircuitLike,
    grid: Mapping[str, Any],
    *,
    solver: str = "ssa",
    replicates: int = 1,
    seed: int = DEFAULT_SEED,
    fitness: Fitness = "oscillation",
    params: Numbers = None,
    initial: Numbers = None,
    cluster: Cluster = "serial",
    **assay: Any,
) -> xr.Dataset:
    """As `evaluate`, over the grid's parameters and `replicate`.

    Each axis of `grid` is a list of values, or a mapping of `low`, `high`, `points` and `scale`.
    """
    grid = as_mapping(grid, "grid")
    _move_omega_list(assay, grid)
    config = {"task": "landscape", "landscape": {"grid": grid, "replicates": replicates}}
    shared = {"solver": solver, "seed": seed, "params": params, "initial": initial}
    step = build_step(
        None, {**config, **shared, "circuit": circuit, "assay": assay, "fitness": fitness}
    )
    with _context(step.check(), cluster) as context:
        landscape_task.run(step, context)
        return context.group.read()


def evolve(
    circuit: CircuitLike,
    genes: Mapping[str, Any] | None = None,
    starts: Sequence[Mapping[str, float]] | str | os.PathLike[str] | None = None,
    *,
    generations: int = 50,
    cells: int = 100,
    selected_fraction: float = 0.1,
    replicates: int = 1,
    trajectories: str = "best",
    solver: str = "ssa",
    seed: int = DEFAULT_SEED,
    fitness: Fitness = "oscillation",
    params: Numbers = None,
    initial: Numbers = None,
    cluster: Cluster = "serial",
    **assay: Any,
) -> xr.Dataset:
    """Evolve `replicates` populations from each start. Returns what a store's group would hold.

    `genes` maps parameters to `{"sigma": ..., "scale": ..., "min": ..., "max": ...}`. `starts` is
    a list of mappings or a CSV file, and by default the circuit's own values.
    """
    evolution = {
        "genes": genes,
        "starts": starts,
        "generations": generations,
        "cells": cells,
        "selected_fraction": selected_fraction,
        "replicates": replicates,
    }
    config = {"task": "evolve", "evolution": evolution, "store": {"trajectories": trajectories}}
    shared = {"solver": solver, "seed": seed, "params": params, "initial": initial}
    step = build_step(
        None, {**config, **shared, "circuit": circuit, "assay": assay, "fitness": fitness}
    )
    with _context(step.check(), cluster) as context:
        evolve_task.run(step, context)
        return context.group.read().load()


def _listing(
    circuit: CircuitLike, cells: Any, replicates: int, assay: dict[str, Any], shared: dict[str, Any]
) -> Step:
    cells = as_mapping(cells, "cells")
    _move_omega_list(assay, cells)
    config = {"task": "simulate", "simulate": {"cells": cells, "replicates": replicates}}
    return build_step(None, {**config, **shared, "circuit": circuit, "assay": assay})


def _move_omega_list(assay: dict[str, Any], varied: dict[str, Any]) -> None:
    if "omega" in varied and assay.get("omega") is not None:
        raise InputError("omega is given twice, as a keyword and for each cell. Keep one.")
    if np.ndim(assay.get("omega", 0)):
        varied["omega"] = assay.pop("omega")


@contextmanager
def _context(step: Step, cluster: Cluster) -> Iterator[Context]:
    settings = ClusterSettings.of(cluster)
    Trial.of(step).check_solvers()
    with connect(settings) as executor:
        yield Context(executor, batch=settings.batch)
