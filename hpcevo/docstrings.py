"""The descriptions of parameters that several public functions have."""

from collections.abc import Callable
from inspect import cleandoc
from string import Template
from typing import Any, TypeVar

# `documented` puts each entry in place of its $name.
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
            marks its cell as failed. If it returns a Dataset, the variables beside `fitness` are
            stored too.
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
            `k` is the cell's own value. Initial values are not forced. A name in `params` that
            only a forcing reads is a new parameter.
        """,
    "differences": """
        conditions : mapping, default None
            By name, parameter values and perhaps a `forcing`, as in `{"cold": {"T": 18}, "warm":
            {"T": 32}}`. Each cell is simulated in all, and results gain a dimension `condition`.
            `fitness` is combined over them, and `condition_fitness` has each.
        spread : mapping, default None
            By parameter, a coefficient of variation, as in `{"k": 0.2}`. Each simulated cell draws
            its own log-normal value, whose mean is the one that it would otherwise have.
        division : mapping, default None
            Makes cells grow and divide, as in `{"period": 30, "cv": 0.1, "keep": ["gene"]}`. Each
            molecule stays with a chance of a half, but for promoters and the species in `keep`.
            Outputs are per volume. Under the ODE it is dilution.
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
        combine : str, default None
            With `"min"`, fitness is that of the worst of the `conditions`, and else their `"mean"`.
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


def documented(function: _Function) -> _Function:
    """Write the shared text into a function's docstring, so that `help` shows all of it."""
    if function.__doc__:  # python -OO drops docstrings
        shared = {name: cleandoc(text) for name, text in _SHARED_TEXT.items()}
        function.__doc__ = Template(cleandoc(function.__doc__)).substitute(shared)
    return function
