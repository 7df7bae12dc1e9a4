"""The ODE with promoters averaged: Dormand-Prince across lanes, and LSODA for stiff cells."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from hpcevo.circuits import Circuit
from hpcevo.circuits.expression import ZERO, Expr, apply, substitute, symbol, total
from hpcevo.kernels.codegen import Writer
from hpcevo.kernels.factoring import gather_constants
from hpcevo.kernels.formula import Formula
from hpcevo.kernels.machine import Program
from hpcevo.kernels.rows import DT, LEFT, SAMPLE, STATUS, VARIABLES
from hpcevo.kernels.status import Status
from hpcevo.solvers import runge_kutta
from hpcevo.solvers.averaging import Averaged
from hpcevo.solvers.base import Cells, Solver
from hpcevo.solvers.runge_kutta import NEGLIGIBLE

TOLERANCE = 1e-7  # relative, for each step
_STIFF_STEPS = 500_000  # about what LSODA costs, with its calls through Python
_LSODA_CALLS = 5_000_000


class Ode(Solver):
    def __init__(self, circuit: Circuit, tolerance: float = TOLERANCE) -> None:
        super().__init__(circuit)
        self.tolerance = tolerance
        self.averaged = Averaged(circuit)
        self.variables = tuple(circuit.species)
        self.drift = self.averaged.drift()
        self.program = self._write()

    def observable(self, name: str) -> Expr:
        return self.averaged.observable(name)

    def step_limits(self, expected: np.ndarray) -> np.ndarray:
        return 5 * expected + _STIFF_STEPS

    def _write(self) -> Program:
        count = len(self.variables)
        writer = Writer(self.variables)
        values = {name: f"x{index}" for index, name in enumerate(self.variables)}
        writer.write(f"""
            trials, slopes = VARIABLES + {count}, VARIABLES + {2 * count}
            proposal = VARIABLES + {9 * count + 1}
            left, steps = rows[LEFT], rows[STEPS]
            fresh = (steps == 0.0) & (left > 0.0)  # such a lane lacks its first slope
            wanted = where(fresh, 1e-3 * left, rows[proposal])
            h = minimum(wanted, left)  # steps end on the sample times
            now = fma(rows[SAMPLE], rows[DT], -left)
        """)
        with writer.block("for stage in range(0 if lane_set(fresh) else 1, 7):"):
            writer.write("time = fma(h, NODES[stage], now)")
            # A loop or a branch written out for each species would be slow to compile.
            writer.write(f"""
                for i in range({count}):
                    rows[trials + i] = stage_value(rows, VARIABLES + i, slopes + 7 * i, stage, h)
                renew = fresh | (zeros_like(left) < float(stage))
            """)
            for i in range(count):
                writer.write(f"x{i} = rows[trials + {i}]")
            slopes = {
                f"f{i}": gather_constants(slope, writer.is_constant)
                for i, slope in enumerate(self.drift)
            }
            writer.assign(slopes, values | {"t": "time"})
            for i in range(count):
                row = f"rows[slopes + {7 * i} + stage]"
                writer.write(f"{row} = where(renew, f{i}, {row})")
        writer.write(f"""
            tiny = 1e-14 * (now + rows[DT])
            kept, factor = conclude_step(rows, VARIABLES, {count}, h, {self.tolerance!r}, tiny)
            rows[proposal] = maximum(where(kept & (h < wanted), wanted, h * factor), tiny)
            status = where(~kept & (h <= tiny), {Status.NOT_FINITE:.1f}, 0.0)
            return finish_pass(rows, where(kept, left - h, left), steps + 1.0, status)
        """)
        vectors = (4, 1) if count <= 8 else (1,)
        return writer.program("The averaged ODE", 9 * count + 2, vectors, [runge_kutta])

    @cached_property
    def _slopes(self) -> Formula:
        return Formula(self.drift, self.variables)

    def _recover(
        self, states: np.ndarray, paths: np.ndarray, recorded: np.ndarray, cells: Cells
    ) -> None:
        """An explicit method runs out of steps on a stiff cell, so LSODA starts that one over."""
        for index in np.flatnonzero(states[:, STATUS] == Status.STEP_LIMIT):
            cell, dt = cells[index : index + 1], states[index, DT]
            count = len(self.variables)
            start = self.start(cell, dt, np.zeros(1))[0, VARIABLES : VARIABLES + count]
            scale = states[index, VARIABLES + 9 * count] or 1.0
            path, status = _lsoda(
                self._slopes.bind(self.constants(cell)),
                start,
                np.arange(paths.shape[2]) * dt,
                self.tolerance / 10,
                scale,
            )
            states[index, STATUS] = status
            if status == Status.SUCCESS:
                paths[index], states[index, SAMPLE] = path.T[recorded], paths.shape[2]


def _lsoda(
    slopes: Callable[[np.ndarray, float], np.ndarray],
    start: np.ndarray,
    times: Sequence[float] | np.ndarray,
    tolerance: float,
    scale: float,
) -> tuple[np.ndarray, Status]:
    from scipy.integrate import ODEintWarning, odeint

    calls = iter(range(_LSODA_CALLS))

    def counted(x: np.ndarray, t: float) -> np.ndarray:
        return slopes(x, t) if next(calls, None) is not None else np.full_like(x, np.nan)

    with warnings.catch_warnings(record=True) as failures:
        warnings.simplefilter("always", ODEintWarning)
        atol = tolerance * NEGLIGIBLE * scale
        path = odeint(counted, start, times, rtol=tolerance, atol=atol, mxstep=_LSODA_CALLS)
    if failures or next(calls, None) is None:
        return path, Status.STEP_LIMIT
    return path, Status.SUCCESS if np.isfinite(path).all() else Status.NOT_FINITE


class _Rough(Ode):
    """For an integral that need only be roughly right, over one interval, at little cost."""

    def step_limits(self, expected: np.ndarray) -> np.ndarray:
        return np.full(len(expected), 50_000)

    def _recover(
        self, states: np.ndarray, paths: np.ndarray, recorded: np.ndarray, cells: Cells
    ) -> None:
        """A stiff cell that got some way is taken to go on at its mean rate so far."""
        share = 1 - states[:, LEFT] / states[:, DT]
        far = (states[:, STATUS] == Status.STEP_LIMIT) & (share > 0.01)
        paths[far, :, 1] = states[far][:, VARIABLES + recorded] / share[far, None]
        states[far, STATUS] = Status.SUCCESS
        super()._recover(states, paths, recorded, cells)


class EventCounter:
    """How many reactions a cell will fire, from the total rate along its ODE's path."""

    _EVENTS = "#events"  # no circuit can have this name

    def __init__(self, circuit: Circuit, averaged: Averaged) -> None:
        present = {name: apply("max", symbol(name), 0) for name in circuit.species}
        slopes = dict(zip(circuit.species, averaged.drift(), strict=True))
        slopes[self._EVENTS] = total(map(averaged.mean, averaged.rates))  # per unit of omega
        equations = replace(
            circuit,
            species={**circuit.species, self._EVENTS: ZERO},
            promoters={},
            reactions=(),
            rate_rules={name: substitute(slope, present) for name, slope in slopes.items()},
        )
        self._ode = _Rough(equations, tolerance=1e-3)

    def count(self, cells: Cells, t_end: float) -> np.ndarray:
        """NaN where the ODE fails."""
        table = np.column_stack(list(cells.values.values()))
        _, first, inverse = np.unique(table, axis=0, return_index=True, return_inverse=True)
        outputs, _ = self._ode.solve(cells[first], t_end, 2, [self._EVENTS])
        return outputs[self._EVENTS][inverse.ravel(), -1] * cells.values["omega"]
