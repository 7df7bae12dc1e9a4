"""How many reactions an exact cell will fire, from the total rate along its ODE's path."""

from dataclasses import replace

import numpy as np

from hpcevo.circuits import Model
from hpcevo.circuits.expression import ZERO, apply, substitute, symbol, total
from hpcevo.solvers.averaging import Averaged, as_equations
from hpcevo.solvers.base import Cells
from hpcevo.solvers.ode import Ode

_EVENTS = "#events"  # no circuit can have this name


class _Rough(Ode):
    watches_kinks = False

    def step_limits(self, expected: np.ndarray) -> np.ndarray:
        return np.full(len(expected), 1e6)


class EventCounter:
    def __init__(self, circuit: Model, revision: int) -> None:
        averaged = Averaged(as_equations(circuit, roughly=True), roughly=True)
        present = {name: apply("max", symbol(name), 0) for name in circuit.species}
        slopes = dict(zip(circuit.species, averaged.drift(), strict=True))
        slopes[_EVENTS] = total(map(averaged.mean, averaged.rates))  # per unit of omega
        equations = replace(
            circuit,
            species={**circuit.species, _EVENTS: ZERO},
            promoters={},
            reactions=(),
            rate_rules={name: substitute(slope, present) for name, slope in slopes.items()},
            events=tuple(
                event
                for event in circuit.events
                if not any(
                    circuit.expand(f).symbols & circuit.promoters.keys() for f in event.formulas
                )
            ),
        )
        self._ode = _Rough(equations, revision, tolerance=1e-3)

    def count(self, cells: Cells, t_end: float) -> np.ndarray:
        """NaN where the ODE fails."""
        table = np.column_stack(list(cells.values.values()))
        _, first, inverse = np.unique(table, axis=0, return_index=True, return_inverse=True)
        outputs, _ = self._ode.solve(cells[first], t_end, 2, [_EVENTS])
        return outputs[_EVENTS][inverse.ravel(), -1] * cells.values["omega"]
