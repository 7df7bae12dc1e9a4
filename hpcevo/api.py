"""Every public function. They run the same tasks as the command line, in memory.

Each imports what it needs when it is called, so that loading a circuit loads no solver.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from hpcevo import circuits
from hpcevo.circuits import Circuit as Circuit
from hpcevo.cluster import ClusterSettings, connect
from hpcevo.errors import HpcevoError as HpcevoError
from hpcevo.errors import InputError
from hpcevo.settings.step import DEFAULT_SEED, Step
from hpcevo.solvers import NOISELESS
from hpcevo.tasks.steps import build_step
from hpcevo.values import as_mapping

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

    from hpcevo.tasks.common import Context

CircuitLike = Circuit | str | os.PathLike[str]
Cluster = str | Mapping[str, Any]
Numbers = Mapping[str, float] | None
FitnessLike = str | Callable[["xr.Dataset"], Any]


def load_circuit(source: CircuitLike) -> Circuit:
    """Read a built-in circuit by its name, or a YAML or SBML file by its path."""
    return circuits.load_circuit(source)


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
        return step.task.module.paths_of(step, context)


def evaluate(
    circuit: CircuitLike,
    cells: Mapping[str, Any] | None = None,
    *,
    solver: str = "ssa",
    replicates: int = 1,
    seed: int = DEFAULT_SEED,
    fitness: FitnessLike = "oscillation",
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
        return step.task.module.scores_of(step, context)


def landscape(
    circuit: CircuitLike,
    grid: Mapping[str, Any],
    *,
    solver: str = "ssa",
    replicates: int = 1,
    seed: int = DEFAULT_SEED,
    fitness: FitnessLike = "oscillation",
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
        step.task.module.run(step, context)
        return context.group.read()


def evolve(
    circuit: CircuitLike,
    genes: Mapping[str, Any] | None = None,
    starts: Sequence[Mapping[str, float]] | str | os.PathLike[str] | None = None,
    *,
    generations: int = 50,
    cells: int = 100,
    selection: str = "truncation",
    selected_fraction: float = 0.1,
    replicates: int = 1,
    trajectories: str = "best",
    solver: str = "ssa",
    seed: int = DEFAULT_SEED,
    fitness: FitnessLike = "oscillation",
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
        "selection": selection,
        "selected_fraction": selected_fraction,
        "replicates": replicates,
    }
    config = {"task": "evolve", "evolution": evolution, "store": {"trajectories": trajectories}}
    shared = {"solver": solver, "seed": seed, "params": params, "initial": initial}
    step = build_step(
        None, {**config, **shared, "circuit": circuit, "assay": assay, "fitness": fitness}
    )
    with _context(step.check(), cluster) as context:
        step.task.module.run(step, context)
        return context.group.read().load()


def bifurcations(
    circuit: CircuitLike,
    parameter: str | Sequence[str] = (),
    interval: Sequence[float] | Sequence[Sequence[float]] = (),
    *,
    params: Numbers = None,
    initial: Numbers = None,
    points: int = 61,
    **assay: Any,
) -> xr.Dataset:
    """The bifurcations of the circuit's ODE: `value` and `kind` over `point`, and their branches.

    Two parameters, with an interval each, give the `boundary` of the oscillating region, from a
    grid of `points` a side. None gives the phase portrait. Where the analysis is incomplete, a
    warning says so, as do `stopped_at` and `stopped_because`.
    """
    names, ranges = ([parameter], [interval]) if np.ndim(parameter) == 0 else (parameter, interval)
    if not np.iterable(ranges) or not len(names) == len(set(names)) == len(ranges):
        raise InputError(
            'Give each parameter once, with its interval: ("a", (0, 1)) for one, or '
            '(["a", "b"], [(0, 1), (2, 3)]) for two.'
        )
    section = {"intervals": dict(zip(names, ranges, strict=True)), "points": points}
    config = {
        "task": "bifurcation",
        "solver": NOISELESS.name,
        "bifurcation": section,
        "assay": assay,
    }
    step = build_step(None, {**config, "circuit": circuit, "params": params, "initial": initial})
    step.task.module.check(step)
    return step.task.module.analyse(step)


def open_run(folder: str | os.PathLike[str]) -> xr.DataTree:
    """A stored run, with one child for each step. Trajectories are read when they are used."""
    from hpcevo.store import run

    return run.open_run(folder)


def open_sweep(folder: str | os.PathLike[str], trajectories: bool = False) -> xr.DataTree:
    """All jobs of a sweep, as `open_run` gives one, with a leading dimension for each swept key.

    What a job lacks is NaN. Evolutions' `trajectory` arrays are large, and only read on request.
    """
    from hpcevo.store import sweep

    return sweep.open_sweep(folder, trajectories)


def lineage(
    evolution: xr.Dataset | xr.DataTree,
    population: int = 0,
    generation: int | None = None,
    cell: int | None = None,
) -> xr.Dataset:
    """A cell and its ancestors, over `generation`. By default, the last generation's fittest."""
    from hpcevo.analysis import lineage as descent

    return descent.lineage(evolution, population, generation, cell)


def common_ancestor(
    evolution: xr.Dataset | xr.DataTree, population: int = 0, generation: int | None = None
) -> tuple[int, int] | None:
    """The (generation, cell) of the last cell from which all of a generation descends.

    None if its lines are still apart in generation 0. By default, for the last generation.
    """
    from hpcevo.analysis import lineage as descent

    return descent.common_ancestor(evolution, population, generation)


def newick(
    evolution: xr.Dataset | xr.DataTree, population: int = 0, generation: int | None = None
) -> str:
    """The family tree of a generation's cells, by default the last, in Newick format.

    Cell 7 of generation 12 is `g12c7`, and lengths are in generations. The root, `start`, is the
    genotype that generation 0 mutates from. Ancestors at which no lines part are left out.
    """
    from hpcevo.analysis import lineage as descent

    return descent.newick(evolution, population, generation)


def plot_lineage(
    evolution: xr.Dataset | xr.DataTree,
    population: int = 0,
    gene: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """One gene, by default the first, in every cell and in the ancestors of the last fittest.

    Without an `ax`, it draws on pyplot's current one.
    """
    from hpcevo.figures import lineage as drawing

    return drawing.plot_lineage(evolution, population, gene, ax)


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
    from hpcevo.engine.measurement import Measurement
    from hpcevo.tasks.common import Context

    settings = ClusterSettings.of(cluster)
    Measurement.of(step).check_solvers()
    with connect(settings) as executor:
        yield Context(executor, batch=settings.batch)
