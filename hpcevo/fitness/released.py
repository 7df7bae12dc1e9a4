"""The clock of a circuit that has an input of its own, such as a lamp, after the forcing ends.

Without the forcing, such a circuit would still follow its lamp. So its inputs in time are held
still. A lamp that is written as species looks like a clock, but only a clock keeps the phase that
the forcing gave it. Two runs show that, whose forcings are half a day apart.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from hpcevo.circuits import Model
from hpcevo.circuits.expression import TIME, apply, evaluate, symbol
from hpcevo.circuits.forcing import Forcing, delayed, forced
from hpcevo.fitness.assay import Assay
from hpcevo.rhythms.free_run import STOP, free_running, is_driven, reacting, stopping_times
from hpcevo.rhythms.scored import scored
from hpcevo.values import unused_name

if TYPE_CHECKING:
    from hpcevo.solvers.base import Cells

Solve = Callable[[Model, "Cells", int], np.ndarray]  # the assayed paths, of so many samples
_APART = 1e-3  # of their range: two runs that differ less are the same


@dataclass(frozen=True)
class Released:
    unforced: Model
    circuits: tuple[Model, ...]
    end: str  # their parameter for the time at which the forcing ends
    day: float

    @classmethod
    def of(cls, unforced: Model, forcing: Forcing, day: float) -> "Released":
        end = unused_name("end", {*unforced.parameters, *unforced.outputs})
        circuit = replace(unforced, parameters={**unforced.parameters, end: 0.0})
        is_on = apply("<", TIME, symbol(end))
        forcings = (
            {name: apply("if", is_on, f, symbol(name)) for name, f in formulas.items()}
            for formulas in (delayed(forcing, unforced, shift) for shift in (0, day / 2))
        )
        return cls(unforced, tuple(free_running(forced(circuit, f)) for f in forcings), end, day)

    def rhythms(self, cells: "Cells", assay: Assay, solve: Solve) -> np.ndarray:
        """Over cell and then these two: how well the rhythm lasts, and its period in samples."""

        def after(end: np.ndarray, stop: np.ndarray) -> np.ndarray:
            timed = replace(cells, values={**cells.values, self.end: end, STOP: stop})
            runs = (solve(circuit, timed, 2 * assay.samples) for circuit in self.circuits)
            return np.array([_kept(one, other, assay) for one, other in zip(*runs, strict=True)])

        def going_on() -> np.ndarray:
            return after(*(np.full(len(cells), assay.t_end * share) for share in (0.5, 3)))

        if not is_driven(self.unforced):
            return going_on()
        stops = (held.values[STOP] for held in stopping_times(self.unforced, cells, assay.t_end))
        first, second = (after(stop, stop) for stop in stops)
        nearer = abs(first[:, 1] * assay.dt - self.day) < abs(second[:, 1] * assay.dt - self.day)
        best = np.where(nearer[:, None], _better(first, second), _better(second, first))
        # Without its divisions, a clock would have another period.
        return _better(going_on(), best) if _may_divide(self.unforced) else best


def _may_divide(circuit: Model) -> bool:
    """Whether an event scales an amount. A dose adds to it, or sets it."""
    amounts = reacting(circuit)
    empty = defaultdict(lambda: 1.0, dict.fromkeys(amounts, 0.0))
    changes = [(n, circuit.expand(v)) for e in circuit.events for n, v in e.assignments.items()]
    return any(n in amounts & v.symbols and evaluate(v, empty) == 0 for n, v in changes)


def _better(preferred: np.ndarray, other: np.ndarray) -> np.ndarray:
    """For each cell the preferred rhythm, unless the other lasts clearly better."""
    return np.where(preferred[:, :1] > 0.8 * other[:, :1], preferred, other)


def _kept(first: np.ndarray, second: np.ndarray, assay: Assay) -> tuple[float, float]:
    """The persistence and the period at the end of two runs, if they stay out of step."""
    late = slice(assay.discarded - assay.samples, None)
    own, difference = scored(first[late]), (first - second)[late]
    if not np.ptp(first - second) > _APART * np.ptp(first):
        return 0.0, own.period  # it is blind
    # The two states of a switch stay apart too, but in their means.
    if difference.std() > max(_APART * np.ptp(first[late]), 2 * abs(difference.mean())):
        return min(own.persistence, scored(difference).persistence), own.period
    return 0.0, math.nan
