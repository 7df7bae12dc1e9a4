"""The part of an exact pass that goes a lane at a time: to and from the queues.

An entry is the time at which it is due, and for a shadow also the value that it brings. The pass
sees a queue as three rows of its agenda, in its own precision and by its own clock.
"""

import math
from typing import Any

from hpcevo.kernels.lane_memory import lane_reals, lane_wholes, prefetch, reals_at
from hpcevo.kernels.lanes import first_lane, where
from hpcevo.kernels.queues import HEAD, TAIL

CLOCK = 0  # the agenda's first row: the time of the event in hand
DUE, BRINGS, POSTED = range(3)  # of a queue: its first entry, and the value of its last
_AHEAD = 128  # bytes; the CPU cannot foresee so many queues by itself


def post(
    rows: Any, agenda: Any, origin: Any, queue: int, width: int, slot: int, lag: int, lanes: Any
) -> None:
    """Add an entry in these `lanes`, which must have room. The clock shows 0 at `origin`."""
    while lanes:
        lane = first_lane(lanes)
        cell, own = lane_wholes(rows, lane), lane_reals(agenda, lane)
        tail, now = cell[queue + TAIL], lane_reals(origin, lane)[0] + float(own[CLOCK])
        reals_at(tail)[0] = now + lane_reals(rows, lane)[lag]
        if width > 1:
            reals_at(tail)[1] = float(own[slot + POSTED])
        cell[queue + TAIL], lanes = tail + 8 * width, lanes & (lanes - 1)
        prefetch(tail + _AHEAD)


def show(
    rows: Any, agenda: Any, origin: Any, queue: int, width: int, slot: int, drop: int, lanes: Any
) -> None:
    """In these `lanes`, `drop` so many entries, and put the first of the rest on the agenda."""
    while lanes:
        lane = first_lane(lanes)
        cell, own = lane_wholes(rows, lane), lane_reals(agenda, lane)
        cell[queue + HEAD] = head = cell[queue + HEAD] + 8 * width * drop
        due = reals_at(head)[0] - lane_reals(origin, lane)[0]
        own[slot + DUE] = where(head < cell[queue + TAIL], due, math.inf)
        if width > 1:
            own[slot + BRINGS] = reals_at(head)[1]
        lanes = lanes & (lanes - 1)
        prefetch(head + _AHEAD)
