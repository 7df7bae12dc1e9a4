"""Find things in a cell's history, a lane at a time.

The history is a queue with one piece of `width` numbers for each step. A piece lasts until the
next one starts. A *cursor* is a row that holds, as its bits, a piece's distance from the head.
"""

import math
from typing import Any

from hpcevo.kernels.lane_memory import lane_reals, lane_wholes, reals_at
from hpcevo.kernels.lanes import as_bits, as_real, first_lane, lane_set, where
from hpcevo.kernels.queues import HEAD, TAIL

# A piece's first numbers: its start; 1 over its step's length; and how many more delays it takes
# to smooth out what happened at its start. The coefficients of each source follow.
START, INVERSE, ROUGHNESS, COEFFICIENTS = range(4)
_MOST_SPANNED = 4  # pieces that one step may look back on, so that it misses nothing in them


def fetch(
    rows: Any, lanes: Any, queue: int, width: int, cursor: int, first: int, count: int, out: int
) -> None:
    """Move the cursor to the piece at the time in row `out`, and copy that piece to there.

    Of its coefficients, only `count` from the `first` are copied.
    """
    rest = lane_set(lanes)
    while rest:
        cell, own = lane_wholes(rows, first_lane(rest)), lane_reals(rows, first_lane(rest))
        head, last, time = cell[queue + HEAD], cell[queue + TAIL] - 8 * width, own[out]
        place = head + cell[cursor]
        while place < last:
            if not reals_at(place)[width + START] <= time:
                break
            place = place + 8 * width
        while (place > head) & (reals_at(place)[START] > time):
            place = place - 8 * width
        cell[cursor] = place - head
        for index in range(COEFFICIENTS):
            own[out + index] = reals_at(place)[index]
        for index in range(count):
            own[out + COEFFICIENTS + index] = reals_at(place)[first + index]
        rest = rest & (rest - 1)


def next_stop(rows: Any, lanes: Any, queue: int, width: int, cursor: int, out: int) -> None:
    """Put in row `out` the time up to which a step may look back from the cursor's piece."""
    rest = lane_set(lanes)
    while rest:
        cell, stop = lane_wholes(rows, first_lane(rest)), math.inf
        place = cell[queue + HEAD] + cell[cursor]
        for spanned in range(1, _MOST_SPANNED + 1):
            place = place + 8 * width
            if place == cell[queue + TAIL]:
                break
            if (reals_at(place)[ROUGHNESS] > 0.0) | (spanned == _MOST_SPANNED):
                stop = reals_at(place)[START]
                break
        lane_reals(rows, first_lane(rest))[out] = stop
        rest = rest & (rest - 1)


def forget(rows: Any, lanes: Any, queue: int, cursors: int, count: int) -> None:
    """Drop the pieces that lie before all `count` cursors."""
    behind = where(lanes, as_bits(rows[cursors]), 0)
    for row in range(cursors + 1, cursors + count):
        behind = where(as_bits(rows[row]) < behind, as_bits(rows[row]), behind)
    for row in range(cursors, cursors + count):
        rows[row] = as_real(as_bits(rows[row]) - behind)
    rows[queue + HEAD] = as_real(as_bits(rows[queue + HEAD]) + behind)
