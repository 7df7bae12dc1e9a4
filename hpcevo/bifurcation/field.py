"""A circuit's ODE in its independent species, with exact derivatives."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from hpcevo.analysis.oscillation import noiseless_cells
from hpcevo.bifurcation.conservation import conservation
from hpcevo.bifurcation.units import natural_units
from hpcevo.circuits import Model
from hpcevo.circuits.expression import (
    ZERO,
    Expr,
    derivative,
    evaluate,
    substitute,
    symbol,
    total,
)
from hpcevo.circuits.features import Feature, features_of
from hpcevo.errors import InputError
from hpcevo.kernels.formula import compile_formulas
from hpcevo.solvers.averaging import Averaged
from hpcevo.solvers.base import Cells
from hpcevo.solvers.ode import Ode

_SPEED, _NOTHING = "#speed", "#nothing"  # no circuit can have these names


class Field:
    """dx/dt = f(x, p), where p is one parameter within `bounds`, or none.

    A conservation law or a product that only piles up would make every Jacobian singular. So x
    leaves out the species that conserved totals fix, and those that no rate reads.

    x is in the circuit's own `units`, so nothing that works on it sees those of the user.
    """

    def __init__(
        self,
        circuit: Model,
        values: Mapping[str, float],
        parameter: str = _NOTHING,
        bounds: tuple[float, float] = (0.0, 0.0),
        independent: Sequence[str] = (),
    ) -> None:
        """`independent` names species to keep in x, where a conservation law leaves a choice."""
        self.circuit, self.parameter, self.bounds = circuit, parameter, bounds
        self.constants = {**circuit.parameters, **values}
        drift = _autonomous_drift(circuit)
        self.species = tuple(drift)
        self._initial = {
            name: self._constant(f"start {name}", values[name])
            if name in values
            else substitute(circuit.expand(circuit.species[name]), {"t": ZERO})
            for name in drift
        }
        low, high = np.abs(bounds)
        middle = np.sqrt(low * high) if bounds[0] > 0 else (low + high) / 2
        typical = {**self.constants, parameter: middle}
        starts = {name: float(evaluate(start, typical)) for name, start in self._initial.items()}
        units, self.time_unit = natural_units(drift, starts, typical)

        probes = self._probes(units)
        zeros = np.zeros_like(probes[parameter])
        slopes = np.array([evaluate(slope, probes) + zeros for slope in drift.values()]).T
        free, links = conservation(slopes / units, [name in independent for name in drift])
        self.names, self.units = tuple(self.species[index] for index in free), units[free]
        self._links = links * units  # how much each species changes with each x
        self._amounts = self._in_terms_of_x()
        self.drift = [
            substitute(drift[name], self._amounts) * self._constant(f"per {name}", 1 / unit)
            for name, unit in zip(self.names, self.units, strict=True)
        ]
        signed = any(self._goes_negative(name, drift[name], probes) for name in drift)
        self._counted = np.array([not (signed and name in circuit.rate_rules) for name in drift])
        self.scale = np.ones(len(self.names))  # of each x; a survey sets it

    def _constant(self, name: str, value: float) -> Expr:
        """As a symbol, so that one compiled kernel serves every value."""
        self.constants[f"#{name}"] = value
        return symbol(f"#{name}")

    def _probes(self, units: np.ndarray) -> dict[str, Any]:
        """Values of all symbols at many positive states."""
        random, count = np.random.default_rng(0), 20 * len(units) + 100
        amounts = units[:, None] * 10 ** random.uniform(-3, 3, (len(units), count))
        states = dict(zip(self.species, amounts, strict=True))
        return {**self.constants, **states, self.parameter: random.uniform(*self.bounds, count)}

    def _goes_negative(self, name: str, slope: Expr, probes: dict[str, Any]) -> bool:
        """Rate rules may describe concentrations, or quantities of either sign."""
        at_zero = evaluate(slope, probes | {name: 0.0})
        return bool(np.any(at_zero < 0) or np.any(evaluate(self._initial[name], probes) < 0))

    def _in_terms_of_x(self) -> dict[str, Expr]:
        free = {
            name: symbol(name) * self._constant(f"unit {name}", unit)
            for name, unit in zip(self.names, self.units, strict=True)
        }
        fixed = {
            name: self._initial[name]
            + total(
                (free[other] - self._initial[other]) * self._constant(f"{name} by {other}", link)
                for other, link in zip(self.names, links / self.units, strict=True)
                if link
            )
            for name, links in zip(self.species, self._links.T, strict=True)
            if name not in free
        }
        return free | fixed

    @cached_property
    def _formula(self) -> Any:
        inputs = (*self.names, self.parameter)
        rows = [[slope, *(derivative(slope, name) for name in inputs)] for slope in self.drift]
        return compile_formulas([entry for row in rows for entry in row], inputs, self.constants)

    def __call__(self, x: np.ndarray, p: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """f, df/dx and df/dp at one state or at an array of them."""
        count = len(self.names)
        inputs = np.full((x.size // count, count + 1), p, float)
        inputs[:, :count] = x.reshape(-1, count)
        table = np.array([self._formula(row) for row in inputs]).reshape(*x.shape, count + 2)
        return table[..., 0], table[..., 1:-1], table[..., -1]

    def values(self, x: np.ndarray, p: float | np.ndarray) -> dict[str, Any]:
        states = dict(zip(self.names, np.moveaxis(x, -1, 0), strict=True))
        return {**self.constants, **states, self.parameter: p}

    def start(self, p: float) -> np.ndarray:
        values = {**self.constants, self.parameter: p}
        return np.array([evaluate(self._initial[name], values) for name in self.names]) / self.units

    def amounts(self, x: np.ndarray, p: float) -> np.ndarray:
        """All of `species` in the user's units, along the last axis."""
        values = self.values(x, p)
        columns = (evaluate(self._amounts[name], values) for name in self.species)
        return np.stack(np.broadcast_arrays(*columns), axis=-1)

    def is_physical(self, x: np.ndarray, p: float) -> bool:
        """Whether no amount is negative by more than rounding, at a state or along a path."""
        sizes = self.scale + np.abs(np.atleast_2d(x)).max(axis=0)
        enough = self.amounts(x, p) >= -1e-8 * sizes @ np.abs(self._links)
        return bool(enough[..., self._counted].all())

    def parameter_scale(self, p: float) -> float:
        """A change of p that counts as large. It shrinks near 0, for intervals of many decades."""
        width = self.bounds[1] - self.bounds[0] or 1.0
        least = 1e-2 if self.bounds[0] <= 0 else 1e-9
        return min(width, 3 * abs(p) + least * width)

    @cached_property
    def _equations(self) -> Model:
        rules = {n: slope * symbol(_SPEED) for n, slope in zip(self.names, self.drift, strict=True)}
        species = dict.fromkeys(self.names, ZERO)
        return replace(self.circuit, species=species, promoters={}, reactions=(), rate_rules=rules)

    def flow(self, x: np.ndarray, p: float | np.ndarray, speed: float) -> tuple[Ode, Cells]:
        """A solver and its cells that start from `x`. A negative speed reverses time."""
        # In reversed time most paths blow up, and a stiff method would labour on them in vain.
        solver = Ode(self._equations, stiff=speed > 0)
        return solver, noiseless_cells(self.values(x, p) | {_SPEED: speed})


def _without_sinks(drift: dict[str, Expr]) -> dict[str, Expr]:
    while True:
        read = frozenset().union(*(slope.symbols for slope in drift.values()))
        kept = {name: slope for name, slope in drift.items() if name in read}
        if len(kept) in (0, len(drift)):
            return drift
        drift = kept


def _autonomous_drift(circuit: Model) -> dict[str, Expr]:
    instead = "use task=simulate, or give two intervals for the boundary of the oscillating region"
    if circuit.events:
        raise InputError(
            "This circuit has events, and a scan or portrait cannot follow their jumps. "
            f"Remove the events from its file, {instead}."
        )
    if {Feature.DELAYED_REACTIONS, Feature.PAST_VALUES} & features_of(circuit).keys():
        raise InputError(
            "This circuit has a delay, and a scan or portrait cannot follow its past. Give two "
            "intervals for the boundary of the oscillating region, or use task=simulate."
        )
    drift = _without_sinks(dict(zip(circuit.species, Averaged(circuit).drift(), strict=True)))
    if forced := [name for name, slope in drift.items() if "t" in slope.symbols]:
        raise InputError(
            f"The rate of {forced[0]} reads the time t, so the circuit has no fixed points to "
            "follow. Replace t by a parameter in its file, and hold the input there with params. "
            f"Or {instead}."
        )
    return drift
