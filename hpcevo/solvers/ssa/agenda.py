"""The part of an exact pass that goes a lane at a time: to and from the queues.

An entry is the time at which it is due, and for a shadow also the value that it brings. The pass
sees a queue as three rows of its agenda, in its own precision and by its own clock.
"""

import math
from typing import Any

from hpcevo.kernels.lane_memory import lane_reals, lane_wholes, reals_at
from hpcevo.kernels.lanes import first_lane, where
from hpcevo.kernels.queues import HEAD, TAIL

CLOCK = 0  # the agenda's first row: the time of the event in hand
DUE, BRINGS, POSTED = range(3)  # of a queue: its first entry, and the value of its last


def attend(
    rows: Any,
    agenda: Any,
    origin: Any,
    queue: int,
    width: int,
    lag: int,
    slot: int,
    posting: Any,
    completing: Any,
    others: Any,
) -> None:
    """Add an entry in the lanes that are `posting`, and drop one in those that are `completing`.

    These and the `others` then get their first entry in the agenda's rows from `slot` on. `origin`
    has the time at which the clock shows 0. The queue must have room.
    """
    lanes = posting | completing | others
    while lanes:
        lane, bit = first_lane(lanes), lanes & -lanes
        cell, own = lane_wholes(rows, lane), lane_reals(agenda, lane)
        zero, entry = lane_reals(origin, lane)[0], reals_at(cell[queue + TAIL])
        # It is written in any case, since a branch would cost more.
        entry[0] = zero + float(own[CLOCK]) + lane_reals(rows, lane)[lag]
        if width > 1:
            entry[1] = float(own[slot + POSTED])
        cell[queue + TAIL] = tail = cell[queue + TAIL] + where(posting & bit != 0, 8 * width, 0)
        cell[queue + HEAD] = head = cell[queue + HEAD] + where(completing & bit != 0, 8 * width, 0)
        own[slot + DUE] = where(head < tail, reals_at(head)[0] - zero, math.inf)
        if width > 1:
            own[slot + BRINGS] = reals_at(head)[1]
        lanes = lanes ^ bit
