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
from hpcevo.kernels.lanes import call_kernel, first_lane, lane_set, where
from hpcevo.kernels.rows import DT, LEFT, LIMIT, SAMPLE, STATUS, STEPS, VARIABLES
from hpcevo.kernels.status import Status

_PASSES = 20_000  # of a kernel between two looks at the clock, and at Ctrl-C


@dataclass(frozen=True)
class Program:
    """Source whose `advance` moves each lane on and returns those that arrived or failed."""

    source: str
    rows: int
    constants: tuple[Expr, ...]  # worked out once a cell, into the last rows
    widths: tuple[int, ...]  # widest first

    def kernel(self, width: int) -> Any:
        return cache.load(self.source.replace("LANES = 0", f"LANES = {width}")).advance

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
        deadline, full = None, nearly_full(self.widths[0])
        while len(waiting := np.flatnonzero(running(states, paths.shape[2]))):
            fitting = [w for w in self.widths if w >= len(waiting)] or self.widths[:1]
            width = fitting[-1]
            enough = max((w for w in self.widths if w < width), default=0)
            if while_full:
                enough = nearly_full(width)
            address = self.kernel(width).address
            if deadline is None:  # compiling is not counted, and some progress is always made
                deadline, enough = time.monotonic() + seconds, min(enough, len(waiting) - 1)
            elif time.monotonic() > deadline or (while_full and len(waiting) <= full):
                return
            lanes = aligned_zeros(self.rows, width)
            _run(address, lanes, states, paths, VARIABLES + recorded, waiting, enough)


def nearly_full(width: int) -> int:
    return width * 7 // 8


def running(states: np.ndarray, samples: int) -> np.ndarray:
    return (states[:, STATUS] == Status.SUCCESS) & (states[:, SAMPLE] < samples)


def aligned_zeros(rows: int, width: int) -> np.ndarray:
    """A row that straddles cache lines takes twice as long to load."""
    memory = np.zeros(rows * width + 8)
    start = -memory.ctypes.data % 64 // 8
    return memory[start : start + rows * width].reshape(rows, width)


@cache.compiled
def _run(
    kernel: int,
    lanes: np.ndarray,
    states: np.ndarray,
    paths: np.ndarray,
    recorded: np.ndarray,
    waiting: np.ndarray,
    enough: int,
) -> None:
    """Advance the `waiting` cells until only `enough` are left, or for _PASSES passes."""
    rows, width = lanes.shape
    samples, pointer = paths.shape[2], lanes.ctypes.data
    cell_in = np.zeros(width, np.int64)
    busy, vacant, started, unfinished = 0, (1 << width) - 1, 0, len(waiting)
    for _ in range(_PASSES):
        while vacant and started < len(waiting):
            lane = first_lane(vacant)
            cell_in[lane] = waiting[started]
            for row in range(rows):
                lanes[row, lane] = states[cell_in[lane], row]
            busy, vacant, started = busy | 1 << lane, vacant & (vacant - 1), started + 1

        due = call_kernel(kernel, pointer) & busy
        while due:
            lane = np.uint64(first_lane(due))  # unsigned indices skip the wrap-around test
            bit = due & -due
            due ^= bit
            cell, sample = np.uint64(cell_in[lane]), lanes[SAMPLE, lane]
            if lanes[STATUS, lane] == 0.0:
                for index in range(len(recorded)):
                    value = lanes[np.uint64(recorded[index]), lane]
                    paths[cell, index, np.uint64(np.int64(sample))] = value
                lanes[SAMPLE, lane] = sample + 1.0
                if sample + 1.0 < samples:
                    lanes[LEFT, lane] = lanes[DT, lane]
                    continue
            for row in range(rows):
                states[cell, row] = lanes[row, lane]
            lanes[LEFT, lane] = lanes[DT, lane] = 0.0  # which marks the lane as empty
            busy, vacant = busy ^ bit, vacant | bit
            unfinished -= 1
        if unfinished <= enough:
            break

    for position in range(width):
        if busy >> position & 1:
            for row in range(rows):
                states[cell_in[position], row] = lanes[row, position]


_STEP_LIMIT = float(Status.STEP_LIMIT)


@cache.inline
def finish_pass(rows: Any, left: Any, steps: Any, status: Any) -> Any:
    """Store what a kernel's pass leaves, and return the lanes that `_run` must attend to."""
    status = where((status == 0.0) & (steps > rows[LIMIT]), _STEP_LIMIT, status)
    rows[LEFT], rows[STEPS], rows[STATUS] = left, steps, status
    return lane_set(~(left > 0.0) | (status != 0.0))
