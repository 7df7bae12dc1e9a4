"""Plan the factorisation of a sparse matrix once for all cells.

Every lane must do the same, so there is no pivoting: the order on the diagonal is chosen to keep
the factors sparse (Markowitz's rule). That also makes it independent of units. A bad pivot only
spoils one step, which is then taken again, shorter.
"""

from collections.abc import Iterable
from dataclasses import dataclass

Entry = tuple[int, int]  # row and column


@dataclass(frozen=True)
class Elimination:
    """Entries are numbered: the diagonal first, then the given ones, then those that fill in."""

    places: dict[Entry, int]
    # A row for each entry below a pivot: (entry, its row, the pivot, end of its `updates`).
    lower: list[tuple[int, int, int, int]]
    updates: list[tuple[int, int]]  # (entry that changes, entry in the pivot's row)
    pivots: list[tuple[int, int, int]]  # in order: (pivot, end of its `lower`, end of its `upper`)
    upper: list[tuple[int, int]]  # (entry, its column)


def plan_elimination(count: int, entries: Iterable[Entry]) -> Elimination:
    places = {(i, i): i for i in range(count)}
    right: dict[int, set[int]] = {i: set() for i in range(count)}  # of the rows that remain
    below: dict[int, set[int]] = {i: set() for i in range(count)}

    def place(row: int, column: int) -> int:
        if row != column:
            right[row].add(column)
            below[column].add(row)
        return places.setdefault((row, column), len(places))

    for entry in entries:
        place(*entry)
    plan = Elimination(places, [], [], [], [])
    while right:
        pivot = min(right, key=lambda i: len(right[i]) * len(below[i]))
        columns, rows = sorted(right.pop(pivot)), sorted(below.pop(pivot))
        for column in columns:
            below[column].discard(pivot)
            plan.upper.append((places[pivot, column], column))
        for row in rows:
            right[row].discard(pivot)
            plan.updates.extend((place(row, column), places[pivot, column]) for column in columns)
            plan.lower.append((places[row, pivot], row, pivot, len(plan.updates)))
        plan.pivots.append((pivot, len(plan.lower), len(plan.upper)))
    return plan
