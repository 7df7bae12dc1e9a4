"""Copy samples from a kernel's lanes into their cells' paths, for all lanes at once."""

from typing import Any

from hpcevo.kernels.lane_math import MANTISSA
from hpcevo.kernels.lane_memory import rows_at, scatter
from hpcevo.kernels.lanes import as_bits, lane_set, where
from hpcevo.kernels.rows import DT, LEFT, SAMPLE, STATUS, VARIABLES

CURVE_ROWS = 4
LANES = 0  # set by the caller's compilation


def record_reached(rows: Any, occupants_at: int, recorded: Any, columns: int, samples: int) -> None:
    """A cell that stands at a sample records it, and heads for the next."""
    due = ~(rows[LEFT] > 0.0) & (rows[STATUS] == 0.0) & _has_room(rows, samples)
    if lane_set(due):
        for column in range(columns):
            _store(rows, occupants_at, due, column * samples, rows[VARIABLES + recorded[column]])
        rows[SAMPLE] = where(due, rows[SAMPLE] + 1.0, rows[SAMPLE])
        rows[LEFT] = where(due, rows[DT], rows[LEFT])


def record_passed(
    rows: Any, occupants_at: int, recorded: Any, columns: int, samples: int, curves: int
) -> None:
    """The samples that a step has passed lie on its curves, which `Program.curves` describes."""
    due = (rows[LEFT] < 0.0) & _has_room(rows, samples)
    while lane_set(due):
        back = -rows[LEFT] / rows[curves]  # as a share of the step
        on = 1.0 - back
        for column in range(columns):
            curve = curves + 1 + CURVE_ROWS * recorded[column]
            bend = rows[curve + 1] + on * (rows[curve + 2] + on * rows[curve + 3])
            value = rows[VARIABLES + recorded[column]] + back * (rows[curve] + on * bend)
            _store(rows, occupants_at, due, column * samples, value)
        rows[SAMPLE] = where(due, rows[SAMPLE] + 1.0, rows[SAMPLE])
        rows[LEFT] = where(due, rows[LEFT] + rows[DT], rows[LEFT])
        due = (rows[LEFT] < 0.0) & _has_room(rows, samples)


def _has_room(rows: Any, samples: int) -> Any:
    return (rows[SAMPLE] < float(samples)) & (rows[DT] > 0.0)


def _store(rows: Any, occupants_at: int, due: Any, offset: int, values: Any) -> None:
    """Lanes that are not `due` write to a spare place, which is quicker than to skip them."""
    path, spare = as_bits(rows_at(occupants_at, LANES)[1]), occupants_at + 16 * LANES
    sample = as_bits(rows[SAMPLE] + 2.0**52) & MANTISSA  # as a whole number
    scatter(where(due, path + ((sample + offset) << 3), spare), values)
