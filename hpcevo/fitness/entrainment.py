"""A clock that keeps a steady phase against the forcing.

One path cannot show that. A blind circuit with the right period keeps its phase too, and so does
one that has no clock and only follows the light. So each cell also has three controls without
noise: under the forcing, under the forcing half a day later, and with no forcing.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from hpcevo.circuits import Model
from hpcevo.circuits.forcing import Forcing, delayed, forced, formulas_of
from hpcevo.errors import InputError
from hpcevo.fitness.assay import Assay, option
from hpcevo.fitness.base import Arrays, Fitness, Paths
from hpcevo.fitness.released import Released
from hpcevo.fitness.target import Target
from hpcevo.rhythms.free_run import has_part_beyond, is_driven
from hpcevo.rhythms.scored import LAST_BY_BEATS, scored
from hpcevo.solvers import NOISELESS, solver_for

if TYPE_CHECKING:
    from hpcevo.solvers.base import Cells

_HALVING = 1 / 12  # of a day: the miss of the target phase that halves the fitness
_DAILY = 0.1  # a rhythm with less of its variance at the day's frequency is no daily one
_UNLOCKED = 0.1  # the most that a clock gets for a slow drift alone, which is the slope from afar


@dataclass(frozen=True)
class Daily(Target):
    target_phase: float | None = option(None, least=0)


@dataclass(frozen=True)
class Entrainment(Fitness):
    circuits: tuple[Model, ...] = ()  # of the controls
    released: Released | None = None  # in place of the last, if the circuit has its own input
    initial: Mapping[str, float] = field(default_factory=dict)

    options = Daily
    needs = ("species", "t_end", "dt", "target_frequency")
    arrays = shown = ("phase", "locking", "free_period")
    follows_forcing = True
    periods = 24

    def fitted(
        self, circuit: Model, forcing: Forcing, initial: Mapping[str, float], assay: Assay
    ) -> Fitness:
        if not any("t" in f.symbols for f in formulas_of(forcing, circuit).values()):
            return self
        frequency = Daily.of(assay).target_frequency or 1  # without one, `needs` refuses the step
        later = delayed(forcing, circuit, 0.5 / frequency)
        circuits = forced(circuit, forcing), forced(circuit, later), circuit
        has_input = is_driven(circuit) or has_part_beyond(circuit, forcing)
        released = Released.of(circuit, forcing, 1 / frequency) if has_input else None
        return replace(self, circuits=circuits, released=released, initial=initial)

    def check(self, assay: Assay) -> None:
        if not self.circuits:
            raise InputError(
                f"fitness={self.name} needs a forcing that changes with time, such as "
                "'forcing.NAME={period:24,length:12,factor:2}' for a parameter NAME."
            )
        own = Daily.of(assay)
        own.require_cycles(assay, self.name)
        if (own.target_phase or 0) * own.target_frequency > 1:
            raise InputError(
                f"assay.target_phase={own.target_phase:g} is a time after dawn. Choose from 0 "
                f"to {1 / own.target_frequency:g}."
            )
        solver_for(self.circuits[0], NOISELESS.name)

    def score(self, paths: Paths) -> Arrays:
        assay, own = paths.assay, Daily.of(paths.assay)
        day = 1 / own.target_frequency
        cells, solve = self._noiseless(paths), partial(self._solved, paths)
        lit, shifted = (solve(circuit, cells, assay.samples) for circuit in self.circuits[:2])
        waves = _daily_waves(paths.assayed, assay)
        turns = _direction(waves)
        mean = turns.mean(axis=1)
        drift = _direction((turns[:, 1:] * turns[:, :-1].conj()).mean(axis=1))
        variance = paths.assayed[:, assay.discarded :].var(axis=1)
        daily = 2 * (abs(waves) ** 2).mean(axis=1) / np.where(variance > 0, variance, np.inf)
        locking = abs(mean) * np.minimum(daily / _DAILY, 1)
        steady = (_UNLOCKED * (1 + drift.real) / 2 + (1 - _UNLOCKED) * locking**2) * (locking > 0)

        # Half a day later the peaks of an entrained clock are opposite, and a blind one's the same.
        first, second = (_direction(_daily_waves(path, assay)) for path in (lit, shifted))
        follows = (abs(first - second) ** 2).mean(axis=1) / 4

        if self.released and paths.revision > LAST_BY_BEATS:
            lasts, period = self.released.rhythms(cells, assay, solve).T
        else:
            dark = solve(self.circuits[2], cells, assay.samples)[:, assay.discarded :]
            free = (scored(path, paths.revision) for path in dark)
            lasts, period = np.array([(seen.persistence, seen.period) for seen in free]).T

        phase = np.angle(mean) / (2 * np.pi) % 1 * day
        fitness = steady * follows * lasts
        if own.target_phase is not None:
            miss = ((phase - own.target_phase) / day + 0.5) % 1 - 0.5
            # A phase that drifts is no phase, and must not hide the slope towards locking.
            weight = locking**2
            fitness *= weight / (1 + (miss / _HALVING) ** 2) + (1 - weight) * _UNLOCKED / 4
        return {
            "fitness": fitness,
            "phase": np.where(locking > 0, phase, np.nan),
            "locking": locking,
            "free_period": period * assay.dt,
        }

    def averaged(self, name: str, values: np.ndarray, assay: Assay) -> np.ndarray:
        if name != "phase":
            return super().averaged(name, values, assay)
        turn = 2 * np.pi * Daily.of(assay).target_frequency  # phases lie on a circle
        mean = super().averaged(name, np.exp(1j * turn * values), assay)
        return np.angle(mean) % (2 * np.pi) / turn

    def advice_if_flat(self, assay: Assay, all_zero: bool) -> str:
        if not all_zero:
            return ""
        return f"{assay.species} must oscillate without the forcing, and respond to it."

    def _solved(self, paths: Paths, circuit: Model, cells: "Cells", samples: int) -> np.ndarray:
        ode = solver_for(circuit, NOISELESS.name, paths.revision)
        return ode.solve(cells, paths.assay.dt, samples, [paths.species])[0][paths.species]

    def _noiseless(self, paths: Paths) -> "Cells":
        from hpcevo.solvers.base import Cells  # loads LLVM

        count = len(paths.assayed)
        values = paths.values | {name: np.full(count, v) for name, v in self.initial.items()}
        return Cells(values, np.zeros((count, 4), np.uint64))


def _daily_waves(paths: np.ndarray, assay: Assay) -> np.ndarray:
    """Over (cell, whole scored day), the wave of one day. Its angle is the time of its peak."""
    days = assay.times * Daily.of(assay).target_frequency
    bounds = np.arange(np.ceil(days[assay.discarded] - 1e-6), np.floor(days[-1] + 1e-6) + 1)
    edges = np.searchsorted(days, bounds - 1e-6)
    waves = np.empty((len(paths), len(edges) - 1), complex)
    for index in range(len(edges) - 1):
        part = slice(edges[index], edges[index + 1])
        x = paths[:, part] - paths[:, part].mean(axis=1, keepdims=True)
        waves[:, index] = (x * np.exp(2j * np.pi * days[part])).mean(axis=1)
    return waves


def _direction(z: np.ndarray) -> np.ndarray:
    return z / np.where(abs(z) > 0, abs(z), 1)
