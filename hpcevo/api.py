"""Every public function. They run the same tasks as the command line, in memory but for `run`.

Each imports what it needs when it is called, so that loading a circuit loads no solver.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpcevo.calls import (
    Cluster,
    as_result,
    context_for,
    run_in_memory,
    run_scored,
    step_from,
    with_columns,
)
from hpcevo.circuits.load import CircuitLike
from hpcevo.circuits.model import Circuit as Circuit
from hpcevo.docstrings import documented
from hpcevo.errors import HpcevoError as HpcevoError
from hpcevo.settings.assay import load_model
from hpcevo.settings.bifurcation import paired_intervals
from hpcevo.settings.step import DEFAULT_SEED
from hpcevo.solvers import NOISELESS
from hpcevo.values import as_bool

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Table = Any  # a mapping, a list of them, a structured array, or a table of pandas or xarray
Numbers = Mapping[str, float] | Table | None
Forcing = Mapping[str, Mapping[str, float] | str] | None
FitnessLike = str | Callable[["xr.Dataset"], Any]


def load_circuit(source: CircuitLike, *, infer_reactions: bool = False) -> Circuit:
    """Read a circuit.

    Parameters
    ----------
    source : Circuit, str, path or mapping
        The name of a built-in circuit (`"titration"`, `"titration_printed"`, `"repressilator"` or
        `"network3"`), or the path of a YAML file, an SBML file, a COMBINE archive (`.omex`) or an
        Antimony file (`.ant`). It may also be a mapping with the sections of a YAML file, Antimony
        text, or a loaded circuit. Antimony needs the extra `hpcevo[antimony]`.
    infer_reactions : bool, default False
        Whether to turn rate rules into reactions, so that a model written as ODEs can be noisy.
        A term that one species loses and another gains becomes one reaction. The ODE stays the
        same, but the noise depends on this reading, so print the circuit to see it.

    Returns
    -------
    A `Circuit`. Printing it shows every rate law as it will be simulated.
    """
    return load_model(source, as_bool(infer_reactions, "infer_reactions")).public()


@documented
def save_circuit(
    circuit: CircuitLike,
    path: str | os.PathLike[str],
    *,
    params: Numbers = None,
    initial: Numbers = None,
    forcing: Forcing = None,
    **assay: Any,
) -> Path:
    """Write a circuit as SBML or YAML, with the values that are given.

    A changed model gets an id of its own, and a note of what differs. The elements of a model
    that came as SBML keep their ids, notes and annotations. In SBML each state of a
    promoter is a species, of which a cell has one copy in all, so it needs the cell's `omega`.

    Parameters
    ----------
    $circuit
    path : str or path
        The file to write or replace. Its ending gives the format: `.xml` or `.sbml` for SBML, and
        `.yaml` or `.yml` for YAML.
    $params_and_initial
    $forcing
    $assay

    Returns
    -------
    The file's Path.
    """
    from hpcevo.tasks.export import save

    return save(step_from("export", circuit, params, initial, forcing, assay).check(), path)


@documented
def simulate(
    circuit: CircuitLike,
    cells: Mapping[str, Any] | Table | None = None,
    *,
    solver: str = "ssa",
    replicates: int = 1,
    seed: int = DEFAULT_SEED,
    params: Numbers = None,
    initial: Numbers = None,
    forcing: Forcing = None,
    conditions: Mapping[str, Mapping[str, Any]] | None = None,
    spread: Mapping[str, float] | None = None,
    division: Mapping[str, Any] | None = None,
    cluster: Cluster = "serial",
    **assay: Any,
) -> xr.Dataset:
    """Simulate cells, and return their time courses.

    Parameters
    ----------
    $circuit
    $cells
    replicates : int, default 1
        How many times each cell is simulated, each time with fresh noise.
    $solver_and_seed
    $params_and_initial
    $forcing
    $differences
    $cluster
    $assay

    Returns
    -------
    A Dataset with each species over (cell, replicate, time), as a concentration: its count
    divided by `omega`. It also holds each promoter's number of bound sites, and each of the
    circuit's definitions. For these the Langevin and ODE solvers give the mean over the
    promoters' states. `status` is 0 where a cell succeeded, and `solver` says which solver it
    had. An output named `time`, `cell`, `replicate`, `status` or `solver` gets a trailing `_`.
    A parameter that an event sets has a time course too. If `cells` gives its starting values,
    that coordinate gets a trailing `_`.
    """
    from hpcevo.tasks.simulate import paths_of

    circuit, cells = with_columns(circuit, cells, "cells", assay, params)
    keys = {"solver": solver, "seed": seed, "simulate": {"cells": cells, "replicates": replicates}}
    keys |= {"conditions": conditions, "spread": spread, "division": division}
    step = step_from("simulate", circuit, params, initial, forcing, assay, **keys)
    with context_for(step.check(), cluster) as context:
        return as_result(step, paths_of(step, context))


@documented
def evaluate(
    circuit: CircuitLike,
    cells: Mapping[str, Any] | Table | None = None,
    *,
    solver: str = "ssa",
    replicates: int = 1,
    seed: int = DEFAULT_SEED,
    fitness: FitnessLike = "oscillation",
    params: Numbers = None,
    initial: Numbers = None,
    forcing: Forcing = None,
    conditions: Mapping[str, Mapping[str, Any]] | None = None,
    spread: Mapping[str, float] | None = None,
    division: Mapping[str, Any] | None = None,
    cluster: Cluster = "serial",
    **assay: Any,
) -> xr.Dataset:
    """Simulate cells, and return their fitness.

    These are the scores of the very time courses that `simulate` gives for the same arguments.

    Parameters
    ----------
    $circuit
    $cells
    replicates : int, default 1
        How many times each cell is simulated and scored, each time with fresh noise.
    $solver_and_seed
    $fitness
    $params_and_initial
    $forcing
    $differences
    $cluster
    $assay

    Returns
    -------
    A Dataset over (cell, replicate). Beside `fitness`, it has that fitness's own measurements.
    For `"oscillation"` these are the frequency and height of the spectrum's highest peak,
    `peak_frequency` and `peak_power`. `status` is 0 where a cell succeeded, `solver` says which
    solver it had, and `steps` counts its reaction events or time steps.
    """
    from hpcevo.tasks.simulate import scores_of

    circuit, cells = with_columns(circuit, cells, "cells", assay, params)
    keys = {"solver": solver, "seed": seed, "simulate": {"cells": cells, "replicates": replicates}}
    keys |= {"conditions": conditions, "spread": spread, "division": division}
    step = step_from("simulate", circuit, params, initial, forcing, assay, fitness=fitness, **keys)
    return run_scored(step.check(scored=True), cluster, scores_of)


@documented
def landscape(
    circuit: CircuitLike,
    grid: Mapping[str, Any] | Table,
    *,
    solver: str = "ssa",
    replicates: int = 1,
    seed: int = DEFAULT_SEED,
    fitness: FitnessLike = "oscillation",
    params: Numbers = None,
    initial: Numbers = None,
    forcing: Forcing = None,
    conditions: Mapping[str, Mapping[str, Any]] | None = None,
    spread: Mapping[str, float] | None = None,
    division: Mapping[str, Any] | None = None,
    cluster: Cluster = "serial",
    **assay: Any,
) -> xr.Dataset:
    """Score cells at every point of a grid of parameter values.

    Parameters
    ----------
    $circuit
    grid : mapping or table
        An axis for each parameter that varies, or for `omega`, in that parameter's unit. An axis
        is a list of values, or a mapping such as `{"low": 1, "high": 5, "points": 21}`, which
        includes both ends. Its `scale` spaces the points: `"linear"` (default) or `"log10"`.
        They are the numbers that one would type, so `sel(a=0.3)` finds its point. An axis
        given as `{"values": [1, 2, 4]}` is discrete, and figures show its values as categories.
    replicates : int, default 1
        The number of cells at each point, each with fresh noise.
    $solver_and_seed
    $fitness
    $params_and_initial
    $forcing
    $differences
    $cluster
    $assay

    Returns
    -------
    A Dataset with the arrays of `evaluate`, over the grid's parameters and `replicate`.
    """
    circuit, grid = with_columns(circuit, grid, "grid", assay, params)
    keys = {"solver": solver, "seed": seed, "landscape": {"grid": grid, "replicates": replicates}}
    keys |= {"conditions": conditions, "spread": spread, "division": division}
    step = step_from("landscape", circuit, params, initial, forcing, assay, fitness=fitness, **keys)
    return run_in_memory(step, cluster)


@documented
def evolve(
    circuit: CircuitLike,
    genes: Mapping[str, Any] | Sequence[str] | str | None = None,
    starts: Sequence[Mapping[str, float]] | Table | str | os.PathLike[str] | None = None,
    *,
    sigma: float | None = None,
    probability: float | None = None,
    generations: int = 50,
    cells: int = 100,
    selection: str = "truncation",
    selected_fraction: float = 0.1,
    tournament_size: int = 2,
    strength: float | None = None,
    objectives: Mapping[str, str] | None = None,
    elite: bool | None = None,
    replicates: int = 1,
    repeats: int = 1,
    trajectories: str = "best",
    solver: str = "ssa",
    seed: int = DEFAULT_SEED,
    fitness: FitnessLike = "oscillation",
    params: Numbers = None,
    initial: Numbers = None,
    forcing: Forcing = None,
    conditions: Mapping[str, Mapping[str, Any]] | None = None,
    spread: Mapping[str, float] | None = None,
    division: Mapping[str, Any] | None = None,
    cluster: Cluster = "serial",
    **assay: Any,
) -> xr.Dataset:
    """Evolve populations: simulate and score each cell, select, mutate, and repeat.

    Parameters
    ----------
    $circuit
    genes : mapping, list of str or str, default None
        The parameters that mutate, as in `{"r0": {"sigma": 0.1}}`. At least one is needed, and
        `omega` may be one. `sigma` is the standard deviation of a mutation: in the parameter's
        unit if `scale` is `"linear"` (default), or in powers of ten if it is `"log10"`. A value
        that mutates beyond `min` or `max` is set to that bound. By default there is no `max`, and
        `min` is 0; for `omega` it is 1, and a parameter whose default is negative has none.
        A gene with `values` in place of these, as in `{"n": {"values": [1, 2, 4]}}`, is discrete:
        a mutation moves it to another of them, picked uniformly. Any gene may have a `probability`.
        A list of names or patterns, as in `["vs", "k*"]`, or `"all"`, makes genes that mutate in
        powers of ten. Patterns and `"all"` take every positive parameter but compartment sizes.
    starts : list of mappings, table, str or path, default None
        The parameter values from which populations begin, as in `[{"r0": 1}, {"r0": 2}]`, or a
        table or CSV file with one start in each row. A start may also set parameters that are not
        genes. Those that it omits keep their values from `params` or the circuit. None gives one
        start, with those values.
    sigma : float, default None
        The `sigma` of genes that have none of their own. For a list of names, None means 0.02.
    probability : float, default None
        The chance that a gene mutates in a birth, for genes that have no `probability` of their
        own. None means 1.
    generations : int, default 50
        The number of generations. Generation 0 consists of mutated copies of the start.
    cells : int, default 100
        The number of cells in a population.
    selection : str, default "truncation"
        How each new cell picks its parent. Under `"truncation"` it picks at random among the
        fittest cells. Under `"proportional"` (Wright-Fisher) a cell's chance is in proportion to
        its fitness, which must not be negative. Under `"tournament"` the parent is the fittest of
        a few cells, drawn at random. `"pareto"` keeps the best trade-offs among the `objectives`.
    selected_fraction : float, default 0.1
        Under truncation, the share of the cells that survives, above 0 and at most 1. Their number
        is rounded down.
    tournament_size : int, default 2
        The number of different cells in each tournament, from 1 to `cells`.
    strength : float, default None
        Under proportional selection, a cell's weight is 1 + strength * fitness, so a small value
        selects weakly. With None, the weight is the fitness.
    objectives : mapping, default None
        Under `"pareto"`, two or more of the fitness's stored variables, each with `"max"` or
        `"min"`.
    elite : bool, default None
        Whether each generation has one unmutated copy of the last one's fittest cell. None means
        yes for the period fitness, whose peak is narrower than a mutation, and otherwise no.
    replicates : int, default 1
        The number of populations from each start.
    repeats : int, default 1
        The number of cells that are simulated for each genotype. Their scores are averaged.
    trajectories : str, default "best"
        Which cells' time courses of the assayed species are kept: `"none"`, `"best"` (each
        generation's fittest) or `"all"`.
    $solver_and_seed
    $fitness
    $params_and_initial
    $forcing
    $differences
    $cluster
    $assay

    Returns
    -------
    A Dataset like an evolution step of a stored run. It has the arrays of `evaluate` and each
    cell's `parent` over (population, generation, cell), and `genotype` over those and
    `parameter`. `fittest` is the number of each generation's best cell, and `trajectory` holds
    the time courses that were kept. Nothing is saved to disk.
    """
    evolution = {
        "genes": genes,
        "sigma": sigma,
        "probability": probability,
        "elite": elite,
        "starts": starts,
        "generations": generations,
        "cells": cells,
        "selection": selection,
        "selected_fraction": selected_fraction,
        "tournament_size": tournament_size,
        "strength": strength,
        "objectives": objectives,
        "repeats": repeats,
        "replicates": replicates,
    }
    store = {"trajectories": trajectories}
    keys = {"solver": solver, "seed": seed, "evolution": evolution, "store": store}
    keys |= {"conditions": conditions, "spread": spread, "division": division}
    step = step_from("evolve", circuit, params, initial, forcing, assay, fitness=fitness, **keys)
    return run_in_memory(step, cluster)


@documented
def fit(
    circuit: CircuitLike,
    data: Table | str | os.PathLike[str],
    parameters: Mapping[str, Any] | Sequence[str] | Table | str | os.PathLike[str],
    *,
    kind: str | None = None,
    observe: str | Sequence[str] | Mapping[str, str] | None = None,
    time: str | None = None,
    cell: str | None = None,
    cells: int | None = None,
    condition: str | None = None,
    select: Mapping[str, Any] | None = None,
    time_unit: float | None = None,
    scale: Any = None,
    offset: Any = None,
    noise: Any = None,
    settle: float | None = None,
    simulations: int | None = None,
    events: float | None = None,
    solver: str = "ssa",
    seed: int = DEFAULT_SEED,
    params: Numbers = None,
    initial: Numbers = None,
    forcing: Forcing = None,
    conditions: Mapping[str, Mapping[str, Any]] | None = None,
    spread: Mapping[str, float] | None = None,
    division: Mapping[str, Any] | None = None,
    cluster: Cluster = "serial",
    **assay: Any,
) -> xr.Dataset:
    """Find the values of parameters that explain measured cells, and how well they are known.

    It prints what it understood of the data, and warns of what they leave open.

    Parameters
    ----------
    $circuit
    data : DataFrame, str or path
        The measurements, or their CSV or Excel file.
    parameters : list of str, mapping, table, str or path
        The unknowns. Names or patterns are sought within a factor of 100 of their values. Give
        other bounds as in `{"k": {"min": 1, "max": 5}}`, or in a table or CSV file with the
        columns `parameter`, `min` and `max`. `"spread.k"` stands for the spread of `k`.
    kind : str, default None
        `"means"`, `"snapshots"` or `"traces"`. None works it out from the table's layout.
    observe : str, list of str or mapping, default None
        The output that was measured, or a mapping from columns to outputs. None goes by names.
    time : str, default None
        The column of times, if its name does not show it.
    cell : str, default None
        Likewise, the column that says which cell's trace a row belongs to.
    cells : int, default None
        How many cells each mean is of, if no column says so.
    condition : str, default None
        The column that names each row's condition, if it is not called `condition`.
    select : mapping, default None
        Which rows to fit, by their values, as in `{"Time": 17}` or `{"strain": ["a", "b"]}`.
    time_unit : float, default None
        The data's unit of time, in the circuit's: 60 for hours and minutes. None means 1.
    scale : float, str or mapping, default None
        A measurement is `offset` + `scale` * output + `noise` * a standard normal number. Each is
        a number, `"unknown"`, bounds with `min` and `max`, or a mapping of these by output. None
        means 1.
    offset : float, str or mapping, default None
        None means 0.
    noise : float, str or mapping, default None
        It may also be a share of the signal, as in `"10%"`. None means 0, but `"unknown"` for
        traces, unless they are whole numbers and have no scale.
    settle : float, default None
        How long cells run before the data's time 0. None means twice the length of traces,
        `t_end` for snapshots without times, and otherwise 0.
    simulations : int, default None
        How many cells to simulate. None means 40,000 or more, as the data need.
    events : float, default None
        The most reaction events or time steps that one cell may take. None means ten million.
    $solver_and_seed
    $params_and_initial
    $forcing
    $differences
    $cluster
    $assay

    Returns
    -------
    A Dataset with the `posterior` over (draw, parameter), its `median`, and the ends of its 95%
    intervals, `low` and `high`. `misfit` is near 1 or below if the circuit explains the data. If
    it cannot, those four are NaN. `value` has one set of values that fit together, or else the
    closest. `observed` holds the data, and `predicted` cells simulated from the posterior.
    """
    from hpcevo.tasks.fit import answer_of

    section = {
        "data": data,
        "parameters": parameters,
        "kind": kind,
        "observe": observe,
        "time": time,
        "cell": cell,
        "cells": cells,
        "condition": condition,
        "select": select,
        "time_unit": time_unit,
        "scale": scale,
        "offset": offset,
        "noise": noise,
        "settle": settle,
        "simulations": simulations,
        "events": events,
    }
    keys = {"solver": solver, "seed": seed, "fit": section}
    keys |= {"conditions": conditions, "spread": spread, "division": division}
    step = step_from("fit", circuit, params, initial, forcing, assay, **keys)
    return as_result(step, answer_of(run_in_memory(step, cluster)))


@documented
def bifurcations(
    circuit: CircuitLike,
    parameter: str | Sequence[str] = (),
    interval: Sequence[float] | Sequence[Sequence[float]] | Table = (),
    *,
    params: Numbers = None,
    initial: Numbers = None,
    forcing: Forcing = None,
    points: int = 61,
    **assay: Any,
) -> xr.Dataset:
    """Find where the circuit's behaviour without noise changes, as when it begins to oscillate.

    Parameters
    ----------
    $circuit
    parameter : str or list of str, default ()
        What varies. One parameter gives the bifurcations along it, and two give the boundary of
        the oscillating region. With none, the result is a phase portrait.
    interval : pair, list of pairs or table, default ()
        The parameter's range as (low, high), in its own unit. For two parameters, a list of two,
        or a table or mapping that has their names.
    $params_and_initial
    forcing : mapping, default None
        As in `simulate`, but only a boundary takes one that changes with time.
    points : int, default 61
        The number of points along each side of the grid on which a boundary is sought.
    $assay

    Returns
    -------
    A Dataset. For one parameter it has each bifurcation's `value` and `kind` over `point`, and
    the branches of fixed points and cycles. For two it has `oscillating` over the grid, and the
    `boundary`; these need the assay's `t_end`. For none it has the fixed points and cycles.
    Where the analysis is incomplete, a warning says so, as do `stopped_at` and `stopped_because`.
    """
    from hpcevo.tasks.bifurcation import analyse, check

    section = {"intervals": paired_intervals(parameter, interval), "points": points}
    keys = {"solver": NOISELESS.name, "bifurcation": section}
    step = step_from("bifurcation", circuit, params, initial, forcing, assay, **keys).check()
    check(step)
    return as_result(step, analyse(step))


@documented
def run(
    experiment: str | os.PathLike[str] | None = None,
    keys: Mapping[str, Any] | None = None,
    *,
    output: str | os.PathLike[str] | None = None,
    cluster: Cluster = "serial",
) -> xr.DataTree:
    """Do what the command line does: run any task or experiment, and save it as it goes.

    The same call with the same `output` resumes, also after an interruption, and a finished run
    is only read. The command line's messages and tables go to `run.log` in that folder.

    Parameters
    ----------
    experiment : str or path, default None
        A bundled experiment, such as `"fig6"`, or the path of the YAML file of your own.
    keys : mapping, default None
        The command line's keys, as in `{"solver": "langevin", "evolution.generations": 20}`.
        Mappings may nest instead of having dots. `circuit` takes all that `load_circuit` does.
    output : str or path, default None
        The run's folder. None means a new one under `outputs/`.
    $cluster

    Returns
    -------
    The stored run, as `open_run` gives it.
    """
    from hpcevo.cli import call

    return open_run(call.run(experiment, keys, output, cluster))


def plot(
    result: xr.Dataset | xr.DataArray | xr.DataTree | str | os.PathLike[str],
    path: str | os.PathLike[str] | None = None,
) -> Figure:
    """Draw a result, as the command line would.

    Parameters
    ----------
    result : Dataset, DataArray, DataTree, str or path
        What any function here returns, a step of a stored run, or the folder of a run or sweep.
        A whole run gives its experiment's figure, or else its first step's. A selection from a
        result gets a plainer figure, from its data alone.
    path : str or path, default None
        A file to save the figure in, whose ending gives the format, such as `.png` or `.pdf`.

    Returns
    -------
    A matplotlib Figure, which a notebook shows. It is not one of pyplot's, and opens no window.
    """
    from hpcevo.report import plotting

    return plotting.plot(result, path)


def open_run(folder: str | os.PathLike[str]) -> xr.DataTree:
    """Read a run that `run` or the command line saved, and check it for damage.

    Parameters
    ----------
    folder : str or path
        The run's folder, which was its `output`.

    Returns
    -------
    A DataTree with one child for each step, as in `open_run(folder)["evolution"]`. Its
    attributes hold the run's settings. An evolution's time courses are read when first used.
    """
    from hpcevo.store import run

    return run.open_run(folder)


def open_sweep(folder: str | os.PathLike[str], trajectories: bool = False) -> xr.DataTree:
    """Read all the runs of a sweep as one.

    Parameters
    ----------
    folder : str or path
        The sweep's folder, which was its `output`.
    trajectories : bool, default False
        Whether to read the evolutions' time courses too. They are large, and all go into memory.

    Returns
    -------
    A DataTree like that of `open_run`, whose arrays have a leading dimension for each swept key.
    Results that a run does not have are NaN.
    """
    from hpcevo.store import sweep

    return sweep.open_sweep(folder, trajectories)


def rhythm(traces: xr.DataArray | xr.Dataset) -> xr.Dataset:
    """Measure the period and amplitude of time courses, simulated or measured.

    Parameters
    ----------
    traces : DataArray or Dataset
        Values with a dimension `time`, such as `simulate(...)["X"]`. All of each time course is
        used, so cut a transient off first, as with `.sel(time=slice(100, None))`. The times may be
        uneven, and NaN marks a gap. Dates and durations count in hours. The variables of a Dataset
        are measured along a new dimension, `variable`.

    Returns
    -------
    A Dataset over the other dimensions. `period` is the mean length of a cycle, and `period_cv`
    is the standard deviation of those lengths over their mean. `amplitude` is half the distance
    from trough to peak in a typical cycle, and `cycles` is their number. A time course without a
    rhythm has NaN and 0 cycles, and its `reason` says why.
    """
    from hpcevo.analysis.rhythm import rhythms

    return rhythms(traces)


@documented
def lineage(
    evolution: xr.Dataset | xr.DataTree,
    population: int = 0,
    generation: int | None = None,
    cell: int | None = None,
) -> xr.Dataset:
    """Trace a cell's ancestors back to generation 0.

    Parameters
    ----------
    $evolution_and_population
    $generation
    cell : int, default None
        Which cell of that generation, counted from 0. None means the fittest.

    Returns
    -------
    A Dataset with the `genotype`, `fitness` and other results of the cell and its ancestors,
    over `generation`.
    """
    from hpcevo.analysis import lineage as descent

    return descent.lineage(evolution, population, generation, cell)


@documented
def common_ancestor(
    evolution: xr.Dataset | xr.DataTree, population: int = 0, generation: int | None = None
) -> tuple[int, int] | None:
    """Find the most recent cell from which all the cells of a generation descend.

    Parameters
    ----------
    $evolution_and_population
    $generation

    Returns
    -------
    That ancestor's (generation, cell), or None if they descend from several cells of generation 0.
    """
    from hpcevo.analysis import lineage as descent

    return descent.common_ancestor(evolution, population, generation)


@documented
def newick(
    evolution: xr.Dataset | xr.DataTree, population: int = 0, generation: int | None = None
) -> str:
    """Write the family tree of a generation's cells in the Newick format, which tree viewers read.

    Parameters
    ----------
    $evolution_and_population
    $generation

    Returns
    -------
    The tree as text. Cell 7 of generation 12 is `g12c7`, and lengths are in generations. The root,
    `start`, is the genotype that generation 0 mutates from. Ancestors at which the tree does not
    branch are left out.
    """
    from hpcevo.analysis import lineage as descent

    return descent.newick(evolution, population, generation)


@documented
def plot_lineage(
    evolution: xr.Dataset | xr.DataTree,
    population: int = 0,
    gene: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot one gene in every cell, and highlight the ancestors of the last generation's fittest.

    Parameters
    ----------
    $evolution_and_population
    gene : str, default None
        Which gene. None means the first.
    ax : matplotlib Axes, default None
        Where to draw. None means pyplot's current axes.

    Returns
    -------
    The Axes.
    """
    from hpcevo.figures import lineage as drawing

    return drawing.plot_lineage(evolution, population, gene, ax)
