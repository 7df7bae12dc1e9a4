"""The ODE, with promoters averaged. Each cell moves between an explicit and a stiff kernel."""

import time
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from hpcevo.circuits import Model
from hpcevo.circuits.expression import Expr, evaluate_all
from hpcevo.circuits.shadows import with_shadows
from hpcevo.kernels.machine import Program, running
from hpcevo.kernels.rows import DT, LEFT, LIMIT, SAMPLE, STATUS, STEPS, VARIABLES
from hpcevo.kernels.status import Status
from hpcevo.solvers import REVISION
from hpcevo.solvers.averaging import Averaged, as_equations
from hpcevo.solvers.base import Cells, Solver
from hpcevo.solvers.ode.explicit import write_explicit
from hpcevo.solvers.ode.frame import HANDED_OVER, Frame
from hpcevo.solvers.ode.stiff import write_stiff

TOLERANCE = 1e-7  # relative, for each step
_PATIENCE = 200  # steps that the other kernel would have done better, before the first change
_MOST_PATIENCE = 5000
_CHECK_EVERY = 50_000  # steps
_HOPELESS = 20  # times its limit that a cell would need at its present pace


class Ode(Solver):
    """Without `stiff`, a stiff cell only runs out of steps, and sooner."""

    watches_kinks = True

    def __init__(
        self,
        circuit: Model,
        revision: int = REVISION,
        tolerance: float = TOLERANCE,
        stiff: bool = True,
    ) -> None:
        super().__init__(circuit, revision)
        plain, self.delayed = with_shadows(as_equations(circuit))
        self.averaged, self._may_be_stiff = Averaged(plain), stiff
        self._frame = Frame(self.averaged, self.delayed, tolerance, revision, self.watches_kinks)
        self.variables = self._frame.variables
        self.program = write_explicit(self._frame)

    @cached_property
    def stiff_program(self) -> Program:
        return write_stiff(self._frame)

    def observable(self, name: str) -> Expr:
        return self.averaged.observable(name)

    def labelled_rates(self) -> Mapping[str, Expr]:
        return self.averaged.labelled_rates()

    def step_limits(self, expected: np.ndarray) -> np.ndarray:
        return 5 * expected + (1e7 if self._may_be_stiff else 5e5)

    def _prepare(self, states: np.ndarray, cells: Cells) -> None:
        frame = self._frame
        start = states[:, VARIABLES : VARIABLES + frame.count]
        states[:, frame.first_peak : frame.first_peak + frame.count] = np.abs(start)
        # An exponent that reads the state is taken at the start.
        values = self.constants(cells) | dict(zip(frame.species, start.T, strict=True))
        floors = evaluate_all(list(frame.floors.values()), values)
        for row, floor in enumerate(floors, frame.first_floor):
            states[:, row] = floor
        states[:, frame.patience] = _PATIENCE if self._may_be_stiff else np.inf
        states[:, frame.most_steps], states[:, LIMIT] = states[:, LIMIT], _CHECK_EVERY
        frame.events.prepare(states)

    def _run(
        self,
        states: np.ndarray,
        paths: np.ndarray,
        recorded: np.ndarray,
        cells: Cells,
        seconds: float,
        while_full: bool,
    ) -> None:
        samples, shared = paths.shape[2], self._frame.shared_rows
        deadline, stiff_states, interrupted = time.monotonic() + seconds, None, False
        while not interrupted and running(states, samples).any():
            for stiff in (False, True):
                unfinished = running(states, samples)
                chosen = unfinished & (states[:, self._frame.is_stiff] == stiff)
                if not chosen.any():
                    continue
                program, own = self.program, states
                if stiff:
                    program = self.stiff_program
                    if stiff_states is None:
                        stiff_states = np.zeros((len(states), program.rows))
                        self.set_constants(program, stiff_states, cells, states[0, DT])
                    own = stiff_states
                    own[:, :shared] = states[:, :shared]
                own[unfinished & ~chosen, STATUS] = HANDED_OVER  # so that they sit this one out
                program.advance(own, paths, recorded, deadline - time.monotonic(), while_full)
                interrupted |= bool(running(own, samples).any())
                own[unfinished & ~chosen, STATUS] = Status.SUCCESS
                states[chosen, :shared] = own[chosen, :shared]
                self._review(states, chosen, samples)
            interrupted |= time.monotonic() > deadline

    def _review(self, states: np.ndarray, chosen: np.ndarray, samples: int) -> None:
        """Let cells go on that stopped to change their kernel, or to have their pace checked."""
        frame, leaving = self._frame, states[:, STATUS] == HANDED_OVER
        if (checked := chosen & (states[:, STATUS] == Status.STEP_LIMIT)).any():
            now = states[:, SAMPLE] * states[:, DT] - states[:, LEFT]
            gained, ahead = now - states[:, frame.checked_at], (samples - 1) * states[:, DT] - now
            most = states[:, frame.most_steps]
            stalled = ahead * _CHECK_EVERY > _HOPELESS * most * gained
            stalled &= gained <= 0.1 * now  # steps may still be growing from a fast start
            untried = (states[:, frame.is_stiff] == 0) & (states[:, frame.patience] == _PATIENCE)
            goes_on = checked & (states[:, STEPS] < most) & (untried | ~stalled)
            leaving |= goes_on & stalled
            states[goes_on, STATUS] = Status.SUCCESS
            states[goes_on, LIMIT] += _CHECK_EVERY
            states[goes_on, frame.checked_at] = now[goes_on]
        if leaving.any():
            states[leaving, STATUS] = Status.SUCCESS
            states[leaving, frame.is_stiff] = 1 - states[leaving, frame.is_stiff]
            states[leaving, frame.evidence] = states[leaving, frame.has_slope] = 0
            patience = 1.3 * states[leaving, frame.patience]
            states[leaving, frame.patience] = np.minimum(patience, _MOST_PATIENCE)
