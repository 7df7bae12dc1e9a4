"""A circuit's ODE in its independent species, with exact derivatives."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import qr

from hpcevo.analysis.oscillation import noiseless_cells
from hpcevo.circuits import Circuit
from hpcevo.circuits.expression import (
    ZERO,
    Expr,
    derivative,
    evaluate,
    number,
    substitute,
    symbol,
    total,
)
from hpcevo.errors import InputError
from hpcevo.kernels.formula import Formula
from hpcevo.solvers.averaging import Averaged
from hpcevo.solvers.base import Cells
from hpcevo.solvers.ode import Ode

_SPEED, _NOTHING = "#speed", "#nothing"  # no circuit can have these names


class Field:
    """dx/dt = f(x, p), where p is one parameter within `bounds`, or none.

    A conservation law or a product that only piles up would make every Jacobian singular. So x
    leaves out the species that conserved totals fix, and those that no rate reads.
    """

    def __init__(
        self,
        circuit: Circuit,
        values: Mapping[str, float],
        parameter: str = _NOTHING,
        bounds: tuple[float, float] = (0.0, 0.0),
    ) -> None:
        self.circuit, self.parameter, self.bounds = circuit, parameter, bounds
        self.constants = {**circuit.parameters, **values}
        drift = _without_sinks(dict(zip(circuit.species, Averaged(circuit).drift(), strict=True)))
        if any("t" in slope.symbols for slope in drift.values()):
            raise InputError(
                "A rate of this circuit reads the time t, so it has no fixed points to follow. "
                "Replace t by a parameter, or use task=simulate."
            )
        self._initial = {
            name: number(values[name])
            if name in values
            else substitute(circuit._expand(circuit.species[name]), {"t": ZERO})
            for name in drift
        }
        self.species = tuple(drift)
        self.names, self._amounts = self._conservation(drift)
        self.drift = [substitute(drift[name], self._amounts) for name in self.names]
        signed = any(self._goes_negative(name, drift[name]) for name in drift)
        self._counted = np.array([not (signed and name in circuit.rate_rules) for name in drift])
        self.scale = np.ones(len(self.names))  # of each species; a survey sets it

    @cached_property
    def _probes(self) -> dict[str, Any]:
        """Values of all symbols at many positive states."""
        random, count = np.random.default_rng(0), 20 * len(self.species) + 100
        states = {name: 10 ** random.uniform(-3, 3, count) for name in self.species}
        return {**self.constants, **states, self.parameter: random.uniform(*self.bounds, count)}

    def _goes_negative(self, name: str, slope: Expr) -> bool:
        """Rate rules may describe concentrations, or quantities of either sign."""
        at_zero = evaluate(slope, self._probes | {name: 0.0})
        return bool(np.any(at_zero < 0) or np.any(evaluate(self._initial[name], self._probes) < 0))

    def _conservation(self, drift: dict[str, Expr]) -> tuple[tuple[str, ...], dict[str, Expr]]:
        """The independent species, and every species in terms of them.

        The laws come from samples of the drift, as stoichiometry would miss those of rate rules.
        """
        zeros = np.zeros_like(self._probes[self.parameter])
        slopes = np.array([evaluate(slope, self._probes) + zeros for slope in drift.values()])
        slopes = slopes[:, np.isfinite(slopes).all(axis=0) & slopes.any(axis=0)].T
        if not slopes.size:
            raise InputError("Nothing changes in this circuit's ODE. Check its rates and params.")
        sizes = np.abs(slopes).mean(axis=0) + 1e-300
        slopes = slopes / sizes
        slopes /= np.abs(slopes).max(axis=1, keepdims=True)
        rank = np.linalg.matrix_rank(slopes, rtol=1e-11)
        free = np.sort(qr(slopes, mode="r", pivoting=True)[1][:rank])
        links = np.linalg.lstsq(slopes[:, free], slopes)[0]
        links = np.where(np.abs(links) < 1e-9, 0, links) * sizes / sizes[free, None]
        names = tuple(self.species[index] for index in free)
        changes = [symbol(name) - self._initial[name] for name in names]
        amounts = {
            name: self._initial[name]
            + total(change * float(f"{n:.10g}") for change, n in zip(changes, link, strict=True))
            for name, link in zip(self.species, links.T, strict=True)
        }
        return names, amounts | {name: symbol(name) for name in names}

    @cached_property
    def _formula(self) -> Any:
        inputs = (*self.names, self.parameter)
        rows = [[slope, *(derivative(slope, name) for name in inputs)] for slope in self.drift]
        return Formula([entry for row in rows for entry in row], inputs).bind(self.constants)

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
        return np.array([evaluate(self._initial[name], values) for name in self.names], float)

    def amounts(self, x: np.ndarray, p: float) -> np.ndarray:
        """All of `species`, along the last axis."""
        values = self.values(x, p)
        columns = (evaluate(self._amounts[name], values) for name in self.species)
        return np.stack(np.broadcast_arrays(*columns), axis=-1)

    def is_physical(self, x: np.ndarray, p: float) -> bool:
        return bool((self.amounts(x, p)[..., self._counted] >= -1e-8 * self.scale.max()).all())

    def parameter_scale(self, p: float) -> float:
        """A change of p that counts as large. It shrinks near 0, for intervals of many decades."""
        width = self.bounds[1] - self.bounds[0] or 1.0
        least = 1e-2 if self.bounds[0] <= 0 else 1e-9
        return min(width, 3 * abs(p) + least * width)

    @cached_property
    def _equations(self) -> Circuit:
        rules = {n: slope * symbol(_SPEED) for n, slope in zip(self.names, self.drift, strict=True)}
        species = dict.fromkeys(self.names, ZERO)
        return replace(self.circuit, species=species, promoters={}, reactions=(), rate_rules=rules)

    def flow(self, x: np.ndarray, p: float | np.ndarray, speed: float) -> tuple[Ode, Cells]:
        """A solver and its cells that start from `x`. A negative speed reverses time."""
        solver = (Ode if speed > 0 else _Explicit)(self._equations)
        return solver, noiseless_cells(self.values(x, p) | {_SPEED: speed})


class _Explicit(Ode):
    """In reversed time most paths blow up, and a stiff method would labour on them in vain."""

    def _recover(self, *_: Any) -> None:
        pass


def _without_sinks(drift: dict[str, Expr]) -> dict[str, Expr]:
    while True:
        read = frozenset().union(*(slope.symbols for slope in drift.values()))
        kept = {name: slope for name, slope in drift.items() if name in read}
        if len(kept) in (0, len(drift)):
            return drift
        drift = kept
