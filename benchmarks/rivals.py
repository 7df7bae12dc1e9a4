"""Other simulators, each set up for a circuit in the way that suits it best.

A rival is a function from a number of cells to their paths of the assayed species. Each builder
returns its variants by name; the benchmark keeps the fastest.
"""

import itertools
import logging
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hpcevo.circuits import Model
from hpcevo.circuits.expression import ZERO, Expr, evaluate, nodes, number, substitute, symbol
from hpcevo.circuits.syntax import write_expression
from hpcevo.fitness.assay import Assay
from hpcevo.kernels.factoring import gather_constants
from hpcevo.solvers.averaging import Averaged

Rival = Callable[[int], np.ndarray]
_seeds = itertools.count(1)


class Channel(NamedTuple):
    reactants: list[str]
    products: list[str]
    propensity: Expr
    constant: float | None  # if it is mass action


def channels(circuit: Model) -> tuple[dict[str, int], list[Channel]]:
    """Initial counts and reactions in molecules, with a species for each promoter state."""
    omega = circuit.assay["omega"]
    known = {name: number(value) for name, value in circuit.parameters.items()}
    starts = {name: circuit.expand(start) for name, start in circuit.species.items()}
    counts = {name: round(substitute(start, known).value * omega) for name, start in starts.items()}
    known |= {name: symbol(name) / omega for name in circuit.species}
    for name, sites in circuit.promoters.items():
        counts |= {f"{name}_{state}": int(state == 0) for state in range(sites + 1)}
    found = []
    for reaction, rate in zip(circuit.reactions, Averaged(circuit).rates, strict=True):
        if not reaction.mass_action and not rate.symbols & circuit.promoters.keys():
            rate = circuit.expand(reaction.law)  # without hpcevo's guard against 0 / 0
        promoter = next((name for name in circuit.promoters if name in rate.symbols), None)
        for state in range(circuit.promoters.get(promoter, 0) + 1):
            law = substitute(rate, known | {promoter: number(state)}) * omega
            if law is ZERO:
                continue
            taken, made = (
                [name for name in side if name != promoter]
                for side in (reaction.reactants, reaction.products)
            )
            taken, made = (
                [name for name in names for _ in range(int(side[name]))]
                for names, side in ((taken, reaction.reactants), (made, reaction.products))
            )
            if promoter:
                taken.append(f"{promoter}_{state}")
                made.append(f"{promoter}_{state + int(reaction.change(promoter))}")
                law *= symbol(taken[-1])
            law = gather_constants(law, lambda node: not node.symbols)
            simple = sorted(law.symbols) == sorted(taken) and all(
                node.op in ("*", "number", "symbol") for node in nodes([law])
            )
            constant = float(evaluate(law, dict.fromkeys(taken, 1.0))) if simple else None
            found.append(Channel(taken, made, law, constant))
    return counts, found


def _decimal(law: Expr) -> str:
    """Whole powers as products, which every rival computes faster, and no integer literals."""
    if law.op == "number":
        return np.format_float_positional(law.value, trim="0")
    if law.op == "**" and not law.args[1].value.is_integer():
        return f"({_decimal(law.args[0])}^{_decimal(law.args[1])})"
    if law.op == "**":
        return "(" + "*".join([_decimal(law.args[0])] * int(law.args[1].value)) + ")"
    return law.name or f"({_decimal(law.args[0])}{law.op}{_decimal(law.args[1])})"


def rebop(circuit: Model) -> dict[str, Rival]:
    import rebop

    assay, (counts, reactions), model = (
        Assay.of(circuit.assay),
        channels(circuit),
        rebop.Gillespie(),
    )
    for reactants, products, law, constant in reactions:
        model.add_reaction(_decimal(law) if constant is None else constant, reactants, products)

    def variant(sparse: bool) -> Rival:
        def one() -> np.ndarray:
            options = {"sparse": sparse, "rng": next(_seeds), "var_names": [assay.species]}
            return model.run(counts, assay.t_end, assay.samples - 1, **options)[assay.species]

        return lambda cells: np.array([one() for _ in range(cells)]) / assay.omega

    return {"sparse": variant(True), "dense": variant(False)}


def gillespy2(circuit: Model) -> dict[str, Rival]:
    import gillespy2

    logging.getLogger("GillesPy2").setLevel(logging.ERROR)
    os.environ["PATH"] += os.pathsep + str(Path(sys.executable).parent)  # where it finds SCons
    assay, (counts, reactions), model = (
        Assay.of(circuit.assay),
        channels(circuit),
        gillespy2.Model(),
    )
    model.add_species([gillespy2.Species(name, n, mode="discrete") for name, n in counts.items()])
    for index, (reactants, products, law, _) in enumerate(reactions):
        sides = dict.fromkeys(reactants, 1), dict.fromkeys(products, 1)
        model.add_reaction(
            gillespy2.Reaction(f"reaction{index}", *sides, propensity_function=_decimal(law))
        )
    model.timespan(np.linspace(0, assay.t_end, assay.samples))
    solver = gillespy2.SSACSolver(model, variable=False)

    def run(cells: int) -> np.ndarray:
        results = solver.run(number_of_trajectories=cells, seed=next(_seeds))
        return np.array([result[assay.species] for result in results]) / assay.omega

    return {"C++": run}


def _roadrunner(amounts: dict[str, float], laws: list[tuple[list[str], list[str], str]]):
    import libsbml
    import roadrunner

    document = libsbml.SBMLDocument(2, 4)
    model = document.createModel()
    compartment = model.createCompartment()
    compartment.setId("cell")
    compartment.setSize(1)
    for name, amount in amounts.items():
        species = model.createSpecies()
        species.setId(name)
        species.setCompartment("cell")
        species.setInitialAmount(amount)
        species.setHasOnlySubstanceUnits(True)
    for index, (reactants, products, law) in enumerate(laws):
        reaction = model.createReaction()
        reaction.setId(f"reaction{index}")
        reaction.setReversible(False)
        for name in reactants:
            reaction.createReactant().setSpecies(name)
        for name in products:
            reaction.createProduct().setSpecies(name)
        reaction.createKineticLaw().setMath(libsbml.parseL3Formula(law))
    return roadrunner.RoadRunner(libsbml.writeSBMLToString(document))


def roadrunner(circuit: Model) -> dict[str, Rival]:
    assay, (counts, reactions) = Assay.of(circuit.assay), channels(circuit)
    model = _roadrunner(
        counts, [(r.reactants, r.products, _decimal(r.propensity)) for r in reactions]
    )
    model.setIntegrator("gillespie")
    model.integrator.variable_step_size = False
    model.integrator.seed = next(_seeds)

    def one() -> np.ndarray:
        model.reset()
        return np.array(model.simulate(0, assay.t_end, assay.samples, [assay.species]))[:, 0]

    return {"gillespie": lambda cells: np.array([one() for _ in range(cells)]) / assay.omega}


NOISY = {"rebop": rebop, "GillesPy2": gillespy2, "libRoadRunner": roadrunner}
_TOLERANCES = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7)


def _slopes(circuit: Model, varied: str) -> list[str]:
    fixed = {name: number(value) for name, value in circuit.parameters.items() if name != varied}
    return [write_expression(substitute(slope, fixed)) for slope in Averaged(circuit).drift()]


def roadrunner_ode(circuit: Model, varied: str, values: np.ndarray) -> dict[str, Rival]:
    assay, start = Assay.of(circuit.assay), {n: v.value for n, v in circuit.species.items()}
    laws = [
        ([], [name], slope) for name, slope in zip(start, _slopes(circuit, varied), strict=True)
    ]

    def variant(tolerance: float, stiff: bool) -> Rival:
        model = _roadrunner(start | {varied: 0.0}, laws)
        model.integrator.relative_tolerance, model.integrator.stiff = tolerance, stiff
        model.integrator.absolute_tolerance = tolerance / 100

        def one(value: float) -> np.ndarray:
            model.reset()
            model[varied] = value
            return np.array(model.simulate(0, assay.t_end, assay.samples, [assay.species]))[:, 0]

        return lambda cells: np.array([one(value) for value in values[:cells]])

    options = itertools.product(_TOLERANCES, (False, True))
    return {f"{'BDF' if stiff else 'Adams'} {tol:g}": variant(tol, stiff) for tol, stiff in options}


def scipy_ode(circuit: Model, varied: str, values: np.ndarray) -> dict[str, Rival]:
    import numba
    from scipy.integrate import odeint

    assay, names, namespace = Assay.of(circuit.assay), list(circuit.species), {}
    slopes = ", ".join(_slopes(circuit, varied)).replace("^", "**")
    exec(f"def f(x, t, {varied}):\n    {', '.join(names)} = x\n    return {slopes}", namespace)
    function, times = numba.njit(namespace["f"]), np.linspace(0, assay.t_end, assay.samples)
    start, column = [value.value for value in circuit.species.values()], names.index(assay.species)

    def variant(tolerance: float) -> Rival:
        options = {"rtol": tolerance, "atol": tolerance / 100}
        return lambda cells: np.array(
            [odeint(function, start, times, (v,), **options)[:, column] for v in values[:cells]]
        )

    return {f"LSODA {tolerance:g}": variant(tolerance) for tolerance in _TOLERANCES}


SMOOTH = {"libRoadRunner": roadrunner_ode, "SciPy": scipy_ode}
