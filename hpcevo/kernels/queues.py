"""Queues of numbers, each a cell's own, that grow and shrink with what is under way.

A queue is one block from `malloc`, and four rows that hold addresses as their bits. Blocks exist
only between `restore` and `collect`, so at other times a cell's state holds no address.
"""

import ctypes
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hpcevo.kernels.lane_math import MANTISSA
from hpcevo.kernels.lane_memory import (
    address_of,
    blank_rows,
    call_libc,
    gather,
    lane_reals,
    lane_wholes,
    reals_at,
    scatter,
)
from hpcevo.kernels.lanes import as_bits, as_real, first_lane, lane_set, where
from hpcevo.kernels.rows import DT, QUEUE_ROWS

HEAD, TAIL, END, BLOCK = range(QUEUE_ROWS)  # the first number, past the last, past the room
MOST_QUEUED = 4_000_000  # numbers in one queue
_TWO_TO_52 = 0x4330000000000000

_libc = ctypes.CDLL(None)
_libc.malloc.restype, _libc.malloc.argtypes = ctypes.c_int64, [ctypes.c_int64]
_libc.free.restype, _libc.free.argtypes = None, [ctypes.c_int64]


def length(rows: Any, queue: int) -> Any:
    """How many numbers each lane's queue holds."""
    count = (as_bits(rows[queue + TAIL]) - as_bits(rows[queue + HEAD])) >> 3
    return as_real(count | _TWO_TO_52) - 2.0**52


def make_room(rows: Any, queue: int, count: int, mask: Any) -> Any:
    """For `count` more numbers. Returns the lanes that would pass the limit, which get none."""
    mask = mask & (rows[DT] > 0.0)
    fits = mask & ~(length(rows, queue) > float(MOST_QUEUED - count))
    crowded = lane_set(fits & _lacks_room(rows, queue, count))
    while crowded:
        _move(lane_wholes(rows, first_lane(crowded)), queue, count)
        crowded = crowded & (crowded - 1)
    return mask & (~fits | _lacks_room(rows, queue, count))


def extend(rows: Any, queue: int, count: int, mask: Any) -> Any:
    """Add `count` places at the end, to be written. Returns the lanes that are full instead."""
    full = make_room(rows, queue, count, mask)
    _shift(rows, queue + TAIL, count, mask & ~full)
    return full


def append(rows: Any, queue: int, count: int, mask: Any, values: Any) -> Any:
    """Add the first `count` rows of `values`. Returns the lanes that are full instead."""
    full = make_room(rows, queue, count, mask)
    lanes = lane_set(mask & ~full & (rows[DT] > 0.0))
    while lanes:
        cell, own = lane_wholes(rows, first_lane(lanes)), lane_reals(values, first_lane(lanes))
        tail = cell[queue + TAIL]
        for index in range(count):
            reals_at(tail)[index] = own[index]
        cell[queue + TAIL], lanes = tail + 8 * count, lanes & (lanes - 1)
    return full


def shorten(rows: Any, queue: int, count: int, mask: Any) -> None:
    """Forget the last `count` numbers."""
    _shift(rows, queue + TAIL, -count, mask)


def drop(rows: Any, queue: int, count: int, mask: Any) -> None:
    """Forget the first `count` numbers."""
    _shift(rows, queue + HEAD, count, mask)


def read(rows: Any, queue: int, place: Any, otherwise: Any) -> Any:
    """Each lane's number at its `place` from the head, or `otherwise` where it has none there."""
    held = _holds(rows, queue, place)
    return where(
        held, gather(where(held, _address(rows, queue, place), address_of(rows))), otherwise
    )


def write(rows: Any, queue: int, place: Any, mask: Any, values: Any) -> None:
    """Set each lane's number at its `place`, if it has one there."""
    spare, held = address_of(blank_rows(rows, 1)), mask & _holds(rows, queue, place)
    scatter(where(held, _address(rows, queue, place), spare), values)


def release(cell: Any, queue: Any) -> None:
    """Empty the queue of one cell, whose rows are given as whole numbers."""
    call_libc("free", cell[queue + BLOCK])
    cell[queue + HEAD] = cell[queue + TAIL] = cell[queue + END] = cell[queue + BLOCK] = 0


def _holds(rows: Any, queue: int, place: Any) -> Any:
    return (place >= 0.0) & (place < length(rows, queue))


def _address(rows: Any, queue: int, place: Any) -> Any:
    return as_bits(rows[queue + HEAD]) + ((as_bits(place + 2.0**52) & MANTISSA) << 3)


def _shift(rows: Any, row: int, count: int, mask: Any) -> None:
    rows[row] = where(mask & (rows[DT] > 0.0), as_real(as_bits(rows[row]) + 8 * count), rows[row])


def _lacks_room(rows: Any, queue: int, count: int) -> Any:
    return as_bits(rows[queue + TAIL]) + 8 * count > as_bits(rows[queue + END])


def _move(cell: Any, queue: int, count: int) -> None:
    """Into a new block, which it half fills. So a number is moved twice on average."""
    size = cell[queue + TAIL] - cell[queue + HEAD]
    room = 2 * (size + 8 * count) + 1024
    block = call_libc("malloc", room)
    if block:
        call_libc("memmove", block, cell[queue + HEAD], size)
        release(cell, queue)
        cell[queue + HEAD] = cell[queue + BLOCK] = block
        cell[queue + TAIL], cell[queue + END] = block + size, block + room


def held_by(state: np.ndarray, queues: Sequence[int]) -> int:
    """How many numbers `collect` took from this cell."""
    return sum(int(state.view(np.int64)[queue + TAIL]) // 8 for queue in queues)


def restore(states: np.ndarray, queues: Sequence[int], contents: Mapping[int, np.ndarray]) -> None:
    """Give the cells back what `collect` took."""
    wholes = states.view(np.int64)
    for cell in np.flatnonzero(wholes[:, [queue + TAIL for queue in queues]].any(axis=1)).tolist():
        numbers = np.ascontiguousarray(contents[cell])
        source = numbers.ctypes.data
        for queue in queues:
            if size := int(wholes[cell, queue + TAIL]):
                if not (block := _libc.malloc(size)):
                    raise MemoryError
                ctypes.memmove(block, source, size)
                wholes[cell, queue : queue + QUEUE_ROWS] = block, block + size, block + size, block
                source += size


def collect(states: np.ndarray, queues: Sequence[int], wanted: np.ndarray) -> dict[int, np.ndarray]:
    """Free every block. Returns the contents of the `wanted` cells, which keep their lengths."""
    wholes, contents = states.view(np.int64), {}
    for cell in np.flatnonzero(wholes[:, [queue + BLOCK for queue in queues]].any(axis=1)).tolist():
        parts = []
        for queue in queues:
            head, tail, _, block = wholes[cell, queue : queue + QUEUE_ROWS].tolist()
            size = tail - head if wanted[cell] else 0
            parts.append(ctypes.string_at(head, size))
            wholes[cell, queue : queue + QUEUE_ROWS] = 0, size, 0, 0
            _libc.free(block)
        if wanted[cell]:
            contents[cell] = np.frombuffer(b"".join(parts))
    return contents
