"""A cycle as a periodic, piecewise polynomial that meets the ODE at Gauss points.

Unlike shooting, this copes with unstable cycles, stiff ones and canards. Time runs from 0 to 1.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import expm
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from hpcevo.bifurcation.continuation import Station, System
from hpcevo.bifurcation.field import Field

_PIECES, _DEGREE = 60, 4
_LAST = 1e-8
EVEN_MESH = np.linspace(0, 1, _PIECES + 1)
_NODES = np.linspace(0, 1, _DEGREE + 1)
_TO_POWERS = np.linalg.inv(np.vander(_NODES, increasing=True))
_GAUSS = (np.polynomial.legendre.leggauss(_DEGREE)[0] + 1) / 2
_POWERS = np.vander(_GAUSS, _DEGREE + 1, increasing=True)
_VALUES = _POWERS @ _TO_POWERS
_SLOPES = _POWERS[:, :-1] * np.arange(1, _DEGREE + 1) @ _TO_POWERS[1:]
# The nodes of each piece. Its last is the first of the next.
_MEMBERS = (_DEGREE * np.arange(_PIECES)[:, None] + np.arange(_DEGREE + 1)) % (_PIECES * _DEGREE)


def node_times(mesh: np.ndarray) -> np.ndarray:
    return (mesh[:-1, None] + np.diff(mesh)[:, None] * _NODES[:-1]).ravel()


class Orbit(System):
    """The unknowns are the states at the nodes, the log of the period, and the parameter."""

    def __init__(self, field: Field, mesh: np.ndarray, shape: np.ndarray, p: float) -> None:
        """`shape` holds states at the nodes. It sets the scales, and fixes the phase."""
        self.field, self.mesh, self.widths = field, mesh, np.diff(mesh)
        self.scale = np.abs(shape).max(axis=0) + 1e-3 * field.scale
        self._shares = np.repeat(self.widths / _DEGREE, _DEGREE)
        by_node = np.sqrt(self._shares)[:, None] / self.scale
        self.weights = np.append(by_node, [0.3, 1 / field.parameter_scale(p)])
        self._shape = shape.ravel()
        phase = ((np.roll(shape, -1, axis=0) - np.roll(shape, 1, axis=0)) / self.scale**2).ravel()
        self._phase = phase / (np.abs(phase).max() or 1.0)

    def states(self, y: np.ndarray) -> np.ndarray:
        return y[:-2].reshape(_PIECES * _DEGREE, -1)

    def at(self, y: np.ndarray, times: np.ndarray) -> np.ndarray:
        piece = np.minimum(np.searchsorted(self.mesh, times, side="right") - 1, _PIECES - 1)
        local = (times - self.mesh[piece]) / self.widths[piece]
        basis = np.vander(local, _DEGREE + 1, increasing=True) @ _TO_POWERS
        return np.einsum("tj,tjn->tn", basis, self.states(y)[_MEMBERS[piece]])

    def mean(self, y: np.ndarray) -> np.ndarray:
        return self._shares @ self.states(y)

    def amplitude(self, y: np.ndarray) -> float:
        """The root mean square distance from the mean, relative to the concentrations."""
        return self.norm(np.append(self.states(y) - self.mean(y), [0, 0]))

    def longest_step(self, y: np.ndarray) -> float:
        return min(0.1, 0.6 * self.amplitude(y))  # never through a Hopf point and back out

    def linearise(self, y: np.ndarray, row: np.ndarray) -> tuple[np.ndarray, Callable[..., Any]]:
        pieces, size, count = self.states(y)[_MEMBERS], len(y), len(self.scale)
        slope, jacobian, by_parameter = self.field(_VALUES @ pieces, y[-1])
        spans = np.exp(y[-2]) * self.widths[:, None, None]
        residual = np.append(_SLOPES @ pieces - spans * slope, self._phase @ (y[:-2] - self._shape))
        small = _LAST / np.abs(row / self.weights).max()
        # Over (piece, Gauss point, equation, node, species).
        blocks = _SLOPES[:, None, :, None] * np.eye(count)[:, None, :] - (
            _VALUES[:, None, :, None] * (spans[..., None] * jacobian)[:, :, :, None, :]
        )
        inner, every = np.arange(size - 2), np.arange(size)
        unknowns = (count * _MEMBERS[:, :, None] + np.arange(count))[:, None, None]
        parts: list[tuple[Any, Any, Any]] = [
            (blocks, inner.reshape(_PIECES, _DEGREE, count, 1, 1), unknowns),
            (-(spans * slope).ravel(), inner, size - 2),
            (-(spans * by_parameter).ravel(), inner, size - 1),
            # Tiny, so that pivoting leaves these two full rows for last and the factors sparse.
            (_LAST * self._phase, size - 2, inner),
            (small * row, size - 1, every),
        ]
        data, rows, columns = (
            np.concatenate([array.ravel() for array in arrays])
            for arrays in zip(*(np.broadcast_arrays(*part) for part in parts), strict=True)
        )
        if not np.isfinite(data).all():
            raise np.linalg.LinAlgError
        factors = splu(csc_array((data, (rows, columns)), (size, size)), permc_spec="NATURAL")
        scaling = np.append(np.ones(size - 2), [_LAST, small])
        return residual, lambda right: factors.solve(scaling * right)

    def better_mesh(self, y: np.ndarray) -> np.ndarray:
        """One that spreads the error evenly, as jumps of the highest derivative estimate it."""
        highest = _TO_POWERS[-1] @ (self.states(y) / self.scale)[_MEMBERS]
        highest /= self.widths[:, None] ** _DEGREE
        jumps = np.linalg.norm(np.roll(highest, -1, axis=0) - highest, axis=1)
        jumps /= self.widths + np.roll(self.widths, -1)
        density = (jumps + np.roll(jumps, 1)) ** (1 / (_DEGREE + 1))
        density += 0.1 * density @ self.widths + 1e-300
        effort = np.append(0, np.cumsum(density * self.widths))
        return np.interp(EVEN_MESH, effort / effort[-1], self.mesh)

    def _on(self, mesh: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.append(self.at(y, node_times(mesh)), y[-2:])

    def adopt(self, other: Station[Orbit]) -> np.ndarray:
        return other.system._on(self.mesh, other.y)

    def recentred(self, y: np.ndarray, tangent: np.ndarray) -> Station[Orbit]:
        mesh = self.better_mesh(y)
        y, tangent = map(partial(self._on, mesh), (y, tangent))
        system = Orbit(self.field, mesh, self.states(y), y[-1])
        return Station(system, y, tangent / system.norm(tangent))

    def growth(self, y: np.ndarray) -> float:
        """The log of the largest Floquet multiplier across the cycle: negative if it is stable."""
        count, edges = len(self.scale), node_times(self.mesh)
        # Two exponentials a step are of fourth order and, unlike collocation, damp stiff modes.
        offset = np.sqrt(3) / 6
        times = edges + self._shares * np.array([[0.5 - offset], [0.5 + offset]])
        jacobians = self.field(self.at(y, times.ravel()), y[-1])[1].reshape(2, -1, count, count)
        early, late = jacobians * (np.exp(y[-2]) * self._shares)[:, None, None]
        if count == 2:  # Liouville's formula
            return float(np.trace(early + late, axis1=1, axis2=2).sum() / 2)
        middle, skew = (early + late) / 4, offset * (late - early)
        steps = expm(middle + skew) @ expm(middle - skew) * self.scale / self.scale[:, None]
        # Dropping the direction of the flow at every step removes the multiplier that is always 1.
        flow = self.field(self.states(y), y[-1])[0] / self.scale
        across = np.linalg.qr(flow[:, :, None], mode="complete").Q[:, :, 1:]
        product, total = np.eye(count - 1), 0.0
        for step in np.roll(across, -1, axis=0).mT @ steps @ across:
            product = step @ product
            size = np.abs(product).max() + 1e-300
            product, total = product / size, total + np.log(size)
        return float(total + np.log(np.abs(np.linalg.eigvals(product)).max() + 1e-300))
