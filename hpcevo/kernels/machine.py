"""Run cells through a kernel's lanes. A finished lane takes the next cell; none waits for another.

A cell's whole state is one vector, so it can be put down at any moment and taken up again in
another lane, kernel width or process with the same result.
"""

import math
import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hpcevo.circuits.expression import Expr
from hpcevo.kernels import cache
from hpcevo.kernels.lane_memory import fence, lane_wholes, opaque, reals_at, rows_at, wholes_at
from hpcevo.kernels.lanes import call_kernel, first_lane, lane_set, where
from hpcevo.kernels.queues import release
from hpcevo.kernels.recording import record_passed, record_reached
from hpcevo.kernels.rows import DT, LEFT, LIMIT, QUEUE_ROWS, SAMPLE, STATUS, STEPS, VARIABLES
from hpcevo.kernels.status import Status

_PASSES = 20_000  # of a kernel between two looks at the time, and at Ctrl-C
_WORTH_COMPILING = 5e9  # work of about a second. Not a time, so that every start decides alike
LANES = 0  # `_run` is compiled for each width


@dataclass
class _Loaded:
    """The widths that a process has of a program, and the work that it has done with them."""

    widths: set[int] = field(default_factory=set)
    work: float = 0.0  # steps, times the rows of a state


@dataclass(frozen=True)
class Program:
    """Source whose `advance` moves each lane on and returns those that arrived or failed."""

    source: str
    rows: int
    constants: tuple[Expr, ...]  # worked out once a cell, into the last rows
    widths: tuple[int, ...]  # widest first
    # If its steps may pass samples: the row with the step's length, which CURVE_ROWS a variable
    # follow. At the share u of the step, the variable is end + (1 - u) (a + u (b + u (c + u d))).
    curves: int = 0
    queues: tuple[int, ...] = ()  # the first row of each
    slim: tuple[int, ...] = ()  # further widths, of less than a register. They are a little quicker
    _loaded: _Loaded = field(default_factory=_Loaded, init=False, compare=False, repr=False)

    def _worth_using(self, cells: int) -> list[int]:
        """The widths. A narrower one is not compiled until the wider ones have worked a while."""
        loaded = sorted(self._loaded.widths, reverse=True)
        has_room = loaded and loaded[0] >= min(cells, self.widths[0])
        is_early = self._loaded.work < _WORTH_COMPILING
        return loaded if has_room and is_early else [*self.widths, *self.slim]

    def kernel(self, width: int) -> cache.Kernel:
        return cache.load(self.source.replace("LANES = 0", f"LANES = {width}"))

    def advance(
        self,
        states: np.ndarray,
        paths: np.ndarray,
        recorded: np.ndarray,
        seconds: float = math.inf,
        while_full: bool = False,
    ) -> None:
        """Fill `paths` (cell, recorded variable, sample) until all are done or time is up.

        With `while_full`, stop when lanes begin to idle, since the caller has more cells.
        """
        assert states.flags.c_contiguous and paths.flags.c_contiguous
        assert states.shape[1] == self.rows and recorded.dtype == np.int64
        deadline, full = None, nearly_full(self.widths[0])
        queues = np.array(self.queues, np.int64)
        while len(waiting := np.flatnonzero(running(states, paths.shape[2]))):
            widths, steps = self._worth_using(len(waiting)), states[waiting, STEPS]
            width = min((w for w in widths if w >= len(waiting)), default=widths[0])
            enough = max((w for w in widths if w < width), default=0)
            if while_full:
                enough = nearly_full(width)
            address, run = self.kernel(width).address, cache.compiled(_run, LANES=width).call
            self._loaded.widths.add(width)
            if deadline is None:  # compiling is not counted, and some progress is always made
                deadline, enough = time.monotonic() + seconds, min(enough, len(waiting) - 1)
            elif time.monotonic() > deadline or (while_full and len(waiting) <= full):
                return
            lanes, occupants = aligned_zeros(self.rows, width), np.zeros((3, width), np.int64)
            run(
                *(address, self.rows, paths.shape[2], self.curves, enough),
                *(array.ctypes.data for array in (lanes, occupants, states, paths)),
                *(recorded.ctypes.data, len(recorded), waiting.ctypes.data, len(waiting)),
                *(queues.ctypes.data, len(queues)),
            )
            taken = states[waiting, STEPS] - steps  # an idle lane costs as much as a busy one
            self._loaded.work += self.rows * max(taken.sum(), width * taken.max())


def nearly_full(width: int) -> int:
    return width * 7 // 8


def running(states: np.ndarray, samples: int) -> np.ndarray:
    return (states[:, STATUS] == Status.SUCCESS) & (states[:, SAMPLE] < samples)


def aligned_zeros(rows: int, width: int) -> np.ndarray:
    """A row that straddles cache lines takes twice as long to load."""
    memory = np.zeros(rows * width + 8)
    start = -memory.ctypes.data % 64 // 8
    return memory[start : start + rows * width].reshape(rows, width)


def _run(
    kernel: int,
    rows: int,
    samples: int,
    curves: int,
    enough: int,
    lanes_at: int,
    occupants_at: int,
    states_at: int,
    paths_at: int,
    recorded_at: int,
    columns: int,
    waiting_at: int,
    count: int,
    queues_at: int,
    queues: int,
) -> None:
    """Advance the `count` waiting cells until only `enough` are left, or for _PASSES passes.

    `occupants_at` has three rows: each lane's cell, the address of that cell's path, and a spare.
    """
    lanes, states, waiting = reals_at(lanes_at), reals_at(states_at), wholes_at(waiting_at)
    cell_in, path_in = wholes_at(occupants_at), wholes_at(occupants_at + 8 * LANES)
    own, width = rows_at(lanes_at, LANES), LANES
    busy, vacant, started, unfinished = 0, (1 << width) - 1, 0, count
    for _ in range(_PASSES):
        while (vacant != 0) & (started < count):
            lane = first_lane(vacant)
            cell_in[lane] = cell = waiting[started]
            path_in[lane] = paths_at + 8 * cell * columns * samples
            for row in range(rows):
                lanes[row * width + lane] = states[cell * rows + row]
            busy, vacant, started = busy | 1 << lane, vacant & (vacant - 1), started + 1

        ended = call_kernel(kernel, lanes_at) & busy
        if ended != 0:
            if curves:
                record_passed(own, occupants_at, wholes_at(recorded_at), columns, samples, curves)
            record_reached(own, occupants_at, wholes_at(recorded_at), columns, samples)
            ended = lane_set((own[STATUS] != 0.0) | ~(own[SAMPLE] < float(samples))) & busy
        while ended:
            lane, bit = first_lane(ended), ended & -ended
            for row in range(rows):
                states[cell_in[lane] * rows + row] = lanes[row * width + lane]
            lanes[LEFT * width + lane] = lanes[DT * width + lane] = 0.0  # which marks it as empty
            for index in range(queues):
                queue = wholes_at(queues_at)[index]
                _leave_queue(own, lane, states_at + 8 * cell_in[lane] * rows, queue, samples)
            ended, busy, vacant, unfinished = ended ^ bit, busy ^ bit, vacant | bit, unfinished - 1
        if unfinished <= enough:
            break

    for lane in range(width):
        if busy >> lane & 1:
            for row in range(rows):
                states[cell_in[lane] * rows + row] = lanes[row * width + lane]


_STEP_LIMIT, _QUEUE_FULL = float(Status.STEP_LIMIT), float(Status.QUEUE_FULL)


def _leave_queue(own: Any, lane: int, state_at: int, queue: int, samples: int) -> None:
    """An empty lane must not reach its last cell's queue, and a finished cell needs none."""
    for row in range(QUEUE_ROWS):
        lane_wholes(own, lane)[queue + row] = 0
    state = reals_at(state_at)
    if (state[SAMPLE] >= float(samples)) | (state[STATUS] == _QUEUE_FULL):
        release(wholes_at(state_at), queue)


def finish_pass(rows: Any, left: Any, steps: Any, status: Any) -> Any:
    """Store what a kernel's pass leaves, and return the lanes that `_run` must attend to."""
    status = where((status == 0.0) & (steps > rows[LIMIT]), _STEP_LIMIT, status)
    rows[LEFT], rows[STEPS], rows[STATUS] = left, steps, status
    return lane_set(~(left > 0.0) | (status != 0.0))


def set_aside(mask: Any, rows: Any, saved: Any) -> None:
    """Make the lanes in `mask` sit out a pass. `saved` needs VARIABLES rows."""
    for row in range(opaque(VARIABLES)):
        saved[row] = rows[row]
        fence()  # or LLVM would make this loop a call of memcpy
    rows[LEFT] = where(mask, 0.0, rows[LEFT])


def take_back(mask: Any, rows: Any, saved: Any) -> None:
    for row in range(opaque(VARIABLES)):
        rows[row] = where(mask, saved[row], rows[row])
