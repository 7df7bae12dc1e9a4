"""Every public function. They run the same tasks as the command line, in memory but for `run`.

Each imports what it needs when it is called, so that loading a circuit loads no solver.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from inspect import cleandoc
from pathlib import Path
from string import Template
from typing import TYPE_CHECKING, Any, TypeVar

from hpcevo import circuits
from hpcevo.circuits import Circuit as Circuit
from hpcevo.cluster import ClusterSettings, connect
from hpcevo.errors import HpcevoError as HpcevoError
from hpcevo.errors import InputError
from hpcevo.report.progress import call_progress
from hpcevo.settings.bifurcation import paired_intervals
from hpcevo.settings.cells import variable_names
from hpcevo.settings.step import DEFAULT_SEED, Step
from hpcevo.settings.tables import as_columns, as_list
from hpcevo.solvers import NOISELESS
from hpcevo.tasks.findings import announcements
from hpcevo.tasks.steps import build_step
from hpcevo.values import as_bool

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from hpcevo.tasks.common import Context

CircuitLike = Circuit | str | os.PathLike[str] | Mapping[str, Any]
Cluster = str | Mapping[str, Any]
Table = Any  # a mapping, a list of them, a structured array, or a table of pandas or xarray
Numbers = Mapping[str, float] | Table | None
Forcing = Mapping[str, Mapping[str, float] | str] | None
FitnessLike = str | Callable[["xr.Dataset"], Any]

# Text that several docstrings share. `_documented` puts each entry in place of its $name.
_SHARED_TEXT = {
    "circuit": """
        circuit : Circuit, str, path or mapping
            A loaded circuit, or anything that `load_circuit` reads.
        """,
    "cells": """
        cells : mapping or table, default None
            The cells' own values of parameters, or of `omega`, as in `{"r0": [3, 4], "r1": 0}`.
            A list has one value for each cell, and all lists must be equally long. A single
            number holds for every cell. None gives one cell, with the circuit's values. A table,
            such as a DataFrame or a list of mappings, has one row for each cell.
        """,
    "solver_and_seed": """
        solver : str, default "ssa"
            How a cell is simulated: `"ssa"` (exactly), `"langevin"` (with approximate noise) or
            `"ode"` (without noise).
        seed : int, default 0
            The number from which all randomness is derived. The same seed gives the same result.
        """,
    "fitness": """
        fitness : str or function, default "oscillation"
            How a cell is scored: `"oscillation"`, `"period"`, `"entrainment"`, `"bistability"`, or
            a function of your own or its import path.
            Such a function takes time courses as `simulate` returns them, and
            gives one number for each cell. Higher is fitter. A masked, missing or infinite number
            marks its cell as failed.
        """,
    "params_and_initial": """
        params : mapping or table of one row, default None
            Values of parameters in place of the circuit's, in the circuit's units. They hold for
            every cell that has no value of its own.
        initial : mapping or table of one row, default None
            Initial values of species in place of the circuit's. They are concentrations, or
            amounts for an SBML model.
        """,
    "forcing": """
        forcing : mapping, default None
            Parameters that follow the time. `{"k": {"period": 24, "length": 12, "factor": 2}}`
            doubles `k` during the first 12 of every 24 units of time. An expression of `t`, as in
            `{"k": "k * (1 + sin(2 * pi * t / 24))"}`, is read in the parameter's place; in it,
            `k` is the cell's own value. Initial values are not forced.
        """,
    "cluster": """
        cluster : str or mapping, default "serial"
            Where cells run: `"serial"` (this process, one core), `"local"` (this machine's
            cores), `"slurm"` (this Slurm job's cores) or `"auto"` (`"slurm"` inside a job, else
            `"local"`). A mapping such as `{"kind": "local", "workers": 4}` may also limit the
            cores (`workers`) and the cells sent to one at a time (`batch`), or give the `address`
            of a running Ray, with the kind `"existing"`.
        """,
    "assay": """
        **assay
            Any of the assay keywords below.

        Assay keywords
        --------------
        Each replaces the value in the circuit's own assay. A default named here applies only if
        the circuit gives none. Time and concentration are in the circuit's units. `segment` and
        the keywords from `frequency_width` to `power_floor` serve the oscillation fitness alone.

        calibrate : bool, default None
            Whether to work out each keyword that neither you nor the circuit's file gives, from
            the cycle that the circuit has without noise. They are printed.
        species : str
            The species, definition or promoter that is scored.
        t_end : float, in units of time
            When a simulation ends. It begins at 0, and only its second half is scored. If it is no
            multiple of `dt`, the last sample comes before it, and a warning says when.
        dt : float, in units of time
            The time between two samples.
        omega : float, in molecules per unit of concentration
            The system size, Ω. A smaller one means more noise. It is 1 by default for an SBML
            model, and under the ODE solver. In `simulate` and `evaluate` it may be a list with one
            value for each cell. In `landscape` a list makes it an axis of the grid.
        molecules : float, in molecules
            In place of `omega`: how many the assayed species has at its peak, without noise.
        segment : int, in samples
            The length of the pieces whose spectra are averaged. The spectrum resolves frequencies
            from 1 / (`segment` · `dt`) to 1 / (2 · `dt`).
        target_frequency : float, in cycles per unit of time
            The frequency that is selected for.
        target_period : float, in units of time
            In place of `target_frequency`: the period that is selected for.
        target_phase : float, in units of time
            For the entrainment fitness: how long after dawn the assayed species should peak.
        frequency_width : float, in cycles per unit of time, default 1
            How far the spectrum's peak must miss the target to halve the fitness.
        half_power : float, in concentration² · time, default 1
            The height of the peak that earns half the full fitness.
        power_floor : float, in concentration² · time, default 0.0001
            A lower peak counts as no oscillation, and gives a fitness of 0.
        langevin_above : float, in the unit of omega, default None
            Cells whose Ω is at least this are simulated by the Langevin solver instead of exactly.
        ode_above : float, in the unit of omega, default None
            Cells whose Ω is at least this are simulated by the ODE solver, without noise.
        """,
    "evolution_and_population": """
        evolution : Dataset or DataTree
            What `evolve` returns, or a step of a stored run, as in `open_run(folder)["evolution"]`.
        population : int, default 0
            Which population, counted from 0.
        """,
    "generation": """
        generation : int, default None
            Which generation, counted from 0. None means the last finished one.
        """,
}
_Function = TypeVar("_Function", bound=Callable[..., Any])


def _documented(function: _Function) -> _Function:
    """Write the shared text into a function's docstring, so that `help` shows all of it."""
    if function.__doc__:  # python -OO drops docstrings
        shared = {name: cleandoc(text) for name, text in _SHARED_TEXT.items()}
        function.__doc__ = Template(cleandoc(function.__doc__)).substitute(shared)
    return function


def load_circuit(source: CircuitLike, *, infer_reactions: bool = False) -> Circuit:
    """Read a circuit.

    Parameters
    ----------
    source : Circuit, str, path or mapping
        The name of a built-in circuit (`"titration"`, `"titration_printed"` or `"repressilator"`),
        or the path of a YAML file, an SBML file, a COMBINE archive (`.omex`) or an Antimony file
        (`.ant`). It may also be a mapping with the sections of a YAML file, Antimony text, or a
        loaded circuit. Antimony needs the extra `hpcevo[antimony]`.
    infer_reactions : bool, default False
        Whether to turn rate rules into reactions, so that a model written as ODEs can be noisy.
        A term that one species loses and another gains becomes one reaction. The ODE stays the
        same, but the noise depends on this reading, so print the circuit to see it.

    Returns
    -------
    A `Circuit`. Printing it shows every rate law as it will be simulated.
    """
    return circuits.load_circuit(source, as_bool(infer_reactions, "infer_reactions"))


@_documented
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

    A model that came as SBML keeps its ids, notes and annotations. In SBML each state of a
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

    config = {"task": "export", "circuit": circuit, "assay": assay}
    return save(build_step(None, config | _values(params, initial, forcing)).check(), path)


@_documented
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
    shared = {"solver": solver, "seed": seed, **_values(params, initial, forcing)}
    step = _listing(circuit, cells, replicates, assay, shared).check()
    with _context(step, cluster) as context:
        return _result(step, step.task.module.paths_of(step, context))


@_documented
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
    $cluster
    $assay

    Returns
    -------
    A Dataset over (cell, replicate). Beside `fitness`, it has the frequency and height of the
    spectrum's highest peak, `peak_frequency` and `peak_power`, which are NaN unless the fitness
    is `"oscillation"`. `status` is 0 where a cell succeeded, `solver` says which solver it had,
    and `steps` counts its reaction events or time steps.
    """
    shared = {"solver": solver, "seed": seed, **_values(params, initial, forcing)}
    step = _listing(circuit, cells, replicates, assay, shared | {"fitness": fitness})
    with _context(step.check(scored=True), cluster) as context:
        return _result(step, step.task.module.scores_of(step, context))


@_documented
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
        They are the numbers that one would type, so `sel(a=0.3)` finds its point.
    replicates : int, default 1
        The number of cells at each point, each with fresh noise.
    $solver_and_seed
    $fitness
    $params_and_initial
    $forcing
    $cluster
    $assay

    Returns
    -------
    A Dataset with the arrays of `evaluate`, over the grid's parameters and `replicate`.
    """
    circuit = load_circuit(circuit)
    grid = as_columns(grid, "grid", variable_names(circuit))
    _move_omega_list(assay, grid)
    config = {"task": "landscape", "landscape": {"grid": grid, "replicates": replicates}}
    shared = {"solver": solver, "seed": seed, **_values(params, initial, forcing)}
    step = build_step(
        None, {**config, **shared, "circuit": circuit, "assay": assay, "fitness": fitness}
    )
    with _context(step.check(), cluster) as context:
        step.task.module.run(step, context)
        return _result(step, context.group.read())


@_documented
def evolve(
    circuit: CircuitLike,
    genes: Mapping[str, Any] | Sequence[str] | str | None = None,
    starts: Sequence[Mapping[str, float]] | Table | str | os.PathLike[str] | None = None,
    *,
    sigma: float | None = None,
    generations: int = 50,
    cells: int = 100,
    selection: str = "truncation",
    selected_fraction: float = 0.1,
    elite: bool | None = None,
    replicates: int = 1,
    trajectories: str = "best",
    solver: str = "ssa",
    seed: int = DEFAULT_SEED,
    fitness: FitnessLike = "oscillation",
    params: Numbers = None,
    initial: Numbers = None,
    forcing: Forcing = None,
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
        A list of names or patterns, as in `["vs", "k*"]`, or `"all"`, makes genes that mutate in
        powers of ten. Patterns and `"all"` take every positive parameter but compartment sizes.
    starts : list of mappings, table, str or path, default None
        The parameter values from which populations begin, as in `[{"r0": 1}, {"r0": 2}]`, or a
        table or CSV file with one start in each row. A start may also set parameters that are not
        genes. Those that it omits keep their values from `params` or the circuit. None gives one
        start, with those values.
    sigma : float, default None
        The `sigma` of genes that have none of their own. For a list of names, None means 0.02.
    generations : int, default 50
        The number of generations. Generation 0 consists of mutated copies of the start.
    cells : int, default 100
        The number of cells in a population.
    selection : str, default "truncation"
        How parents are chosen. The only scheme is `"truncation"`: the fittest cells survive, and
        each new cell is a mutated copy of one of them, picked at random.
    selected_fraction : float, default 0.1
        The share of the cells that survives, above 0 and at most 1. Their number is rounded down.
    elite : bool, default None
        Whether each generation has one unmutated copy of the last one's fittest cell. None means
        yes for the period fitness, whose peak is narrower than a mutation, and otherwise no.
    replicates : int, default 1
        The number of populations from each start.
    trajectories : str, default "best"
        Which cells' time courses of the assayed species are kept: `"none"`, `"best"` (each
        generation's fittest) or `"all"`.
    $solver_and_seed
    $fitness
    $params_and_initial
    $forcing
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
        "elite": elite,
        "starts": starts,
        "generations": generations,
        "cells": cells,
        "selection": selection,
        "selected_fraction": selected_fraction,
        "replicates": replicates,
    }
    config = {"task": "evolve", "evolution": evolution, "store": {"trajectories": trajectories}}
    shared = {"solver": solver, "seed": seed, **_values(params, initial, forcing)}
    step = build_step(
        None, {**config, **shared, "circuit": circuit, "assay": assay, "fitness": fitness}
    )
    with _context(step.check(), cluster) as context:
        step.task.module.run(step, context)
        return _result(step, context.group.read().load())


@_documented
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
    section = {"intervals": paired_intervals(parameter, interval), "points": points}
    config = {
        "task": "bifurcation",
        "solver": NOISELESS.name,
        "bifurcation": section,
        "assay": assay,
    }
    shared = _values(params, initial, forcing)
    step = build_step(None, {**config, **shared, "circuit": circuit}).check()
    step.task.module.check(step)
    return _result(step, step.task.module.analyse(step))


@_documented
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


@_documented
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


@_documented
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


@_documented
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


@_documented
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


def _values(params: Numbers, initial: Numbers, forcing: Forcing) -> dict[str, Any]:
    return {"params": params, "initial": initial, "forcing": forcing}


def _listing(
    circuit: CircuitLike, cells: Any, replicates: int, assay: dict[str, Any], shared: dict[str, Any]
) -> Step:
    circuit = load_circuit(circuit)
    cells = as_columns(cells, "cells", variable_names(circuit))
    _move_omega_list(assay, cells)
    config = {"task": "simulate", "simulate": {"cells": cells, "replicates": replicates}}
    return build_step(None, {**config, **shared, "circuit": circuit, "assay": assay})


def _move_omega_list(assay: dict[str, Any], varied: dict[str, Any]) -> None:
    if "omega" in varied and assay.get("omega") is not None:
        raise InputError("omega is given twice, as a keyword and for each cell. Keep one.")
    if (listed := as_list(assay.get("omega"))) is not None:
        varied["omega"] = listed
        del assay["omega"]


def _result(step: Step, data: xr.Dataset) -> xr.Dataset:
    from hpcevo.report.plotting import made_by

    return made_by(step, data)


@contextmanager
def _context(step: Step, cluster: Cluster) -> Iterator[Context]:
    from hpcevo.engine.measurement import Measurement
    from hpcevo.tasks.cautions import warn_before
    from hpcevo.tasks.common import Context

    settings = ClusterSettings.of(cluster)
    Measurement.of(step).check_solvers()
    for text in announcements([step]):
        print(text)
    warn_before(step)
    with connect(settings) as executor, call_progress(step.name) as report:
        yield Context(executor, batch=settings.batch, report=report)
