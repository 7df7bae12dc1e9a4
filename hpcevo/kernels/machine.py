"""Run cells through a kernel's lanes. A finished lane takes the next cell; none waits for another.

A cell's whole state is one vector, so it can be put down at any moment and taken up again in
another lane, kernel width or process with the same result.
"""

import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcevo.circuits.expression import Expr
from hpcevo.kernels import cache
from hpcevo.kernels.lane_memory import opaque, reals_at, rows_at, wholes_at
from hpcevo.kernels.lanes import call_kernel, first_lane, lane_set, where
from hpcevo.kernels.rows import DT, LEFT, LIMIT, SAMPLE, STATUS, STEPS, VARIABLES
from hpcevo.kernels.status import Status

_PASSES = 20_000  # of a kernel between two looks at the clock, and at Ctrl-C
CURVE_ROWS = 4
LANES = 0  # `_run` is compiled for each width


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
        while len(waiting := np.flatnonzero(running(states, paths.shape[2]))):
            fitting = [w for w in self.widths if w >= len(waiting)] or self.widths[:1]
            width = fitting[-1]
            enough = max((w for w in self.widths if w < width), default=0)
            if while_full:
                enough = nearly_full(width)
            address, run = self.kernel(width).address, cache.compiled(_run, LANES=width).call
            if deadline is None:  # compiling is not counted, and some progress is always made
                deadline, enough = time.monotonic() + seconds, min(enough, len(waiting) - 1)
            elif time.monotonic() > deadline or (while_full and len(waiting) <= full):
                return
            lanes, occupants = aligned_zeros(self.rows, width), np.zeros(width, np.int64)
            run(
                *(address, self.rows, paths.shape[2], self.curves, enough),
                *(array.ctypes.data for array in (lanes, occupants, states, paths)),
                *(recorded.ctypes.data, len(recorded), waiting.ctypes.data, len(waiting)),
            )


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
) -> None:
    """Advance the `count` waiting cells until only `enough` are left, or for _PASSES passes."""
    lanes, states, paths = reals_at(lanes_at), reals_at(states_at), reals_at(paths_at)
    cell_in, recorded, waiting = (
        wholes_at(occupants_at),
        wholes_at(recorded_at),
        wholes_at(waiting_at),
    )
    width = LANES
    busy, vacant, started, unfinished = 0, (1 << width) - 1, 0, count
    for _ in range(_PASSES):
        while (vacant != 0) & (started < count):
            lane = first_lane(vacant)
            cell_in[lane] = cell = waiting[started]
            for row in range(rows):
                lanes[row * width + lane] = states[cell * rows + row]
            busy, vacant, started = busy | 1 << lane, vacant & (vacant - 1), started + 1

        due = call_kernel(kernel, lanes_at) & busy
        if due != 0:
            due = due & ~_record(lanes_at, busy, samples, curves, cell_in, recorded, columns, paths)
        while due:
            lane, bit = first_lane(due), due & -due
            due, cell = due ^ bit, cell_in[lane]
            own, path = reals_at(lanes_at + 8 * lane), cell * columns * samples
            sample, good = int(own[SAMPLE * width]), own[STATUS * width] == 0.0
            if curves:
                sample = _interpolate(own, width, curves, recorded, columns, paths, path, samples)
            if good & (sample < samples) & ~(own[LEFT * width] > 0.0):
                for column in range(columns):
                    value = own[(VARIABLES + recorded[column]) * width]
                    paths[path + column * samples + sample] = value
                sample, own[LEFT * width] = sample + 1, own[DT * width]
            own[SAMPLE * width] = sample
            if good & (sample < samples):
                continue
            for row in range(rows):
                states[cell * rows + row] = own[row * width]
            own[LEFT * width] = own[DT * width] = 0.0  # which marks the lane as empty
            busy, vacant, unfinished = busy ^ bit, vacant | bit, unfinished - 1
        if unfinished <= enough:
            break

    for lane in range(width):
        if busy >> lane & 1:
            for row in range(rows):
                states[cell_in[lane] * rows + row] = lanes[row * width + lane]


def _record(
    lanes_at: int,
    busy: int,
    samples: int,
    curves: int,
    cell_in: Any,
    recorded: Any,
    columns: int,
    paths: Any,
) -> int:
    """The usual case, for all lanes at once: a cell stands at a sample, and goes on to the next."""
    if curves:
        return 0
    rows, lanes = rows_at(lanes_at, LANES), reals_at(lanes_at)
    onward = rows[SAMPLE] + 1.0
    usual = (
        ~(rows[LEFT] > 0.0) & (rows[STATUS] == 0.0) & (onward < float(samples)) & (rows[DT] > 0.0)
    )
    for column in range(columns):
        waiting, values = lane_set(usual) & busy, (VARIABLES + recorded[column]) * LANES
        while waiting:
            lane, waiting = first_lane(waiting), waiting & (waiting - 1)
            place = (cell_in[lane] * columns + column) * samples + int(lanes[SAMPLE * LANES + lane])
            paths[place] = lanes[values + lane]
    rows[SAMPLE], rows[LEFT] = (
        where(usual, onward, rows[SAMPLE]),
        where(usual, rows[DT], rows[LEFT]),
    )
    return lane_set(usual)


def _interpolate(
    own: Any,
    width: int,
    curves: int,
    recorded: Any,
    columns: int,
    paths: Any,
    path: int,
    samples: int,
) -> int:
    """Record the samples that a lane's step has passed. Returns the one that it now heads for."""
    sample, left = int(own[SAMPLE * width]), own[LEFT * width]
    while (left < 0.0) & (sample < samples):
        back = -left / own[curves * width]  # as a share of the step
        on = 1.0 - back
        for column in range(columns):
            curve = (curves + 1 + CURVE_ROWS * recorded[column]) * width
            bend = own[curve + width] + on * (own[curve + 2 * width] + on * own[curve + 3 * width])
            end = own[(VARIABLES + recorded[column]) * width]
            paths[path + column * samples + sample] = end + back * (own[curve] + on * bend)
        sample, left = sample + 1, left + own[DT * width]
    own[LEFT * width] = left
    return sample


_STEP_LIMIT = float(Status.STEP_LIMIT)


def finish_pass(rows: Any, left: Any, steps: Any, status: Any) -> Any:
    """Store what a kernel's pass leaves, and return the lanes that `_run` must attend to."""
    status = where((status == 0.0) & (steps > rows[LIMIT]), _STEP_LIMIT, status)
    rows[LEFT], rows[STEPS], rows[STATUS] = left, steps, status
    return lane_set(~(left > 0.0) | (status != 0.0))


def set_aside(mask: Any, rows: Any, saved: Any) -> None:
    """Make the lanes in `mask` sit out a pass. `saved` needs VARIABLES rows."""
    for row in range(opaque(VARIABLES)):
        saved[row] = rows[row]
    rows[LEFT] = where(mask, 0.0, rows[LEFT])


def take_back(mask: Any, rows: Any, saved: Any) -> None:
    for row in range(opaque(VARIABLES)):
        rows[row] = where(mask, saved[row], rows[row])
