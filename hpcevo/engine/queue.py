"""The cells that wait for one solver. It works on arrays, so a cell costs the driver no Python."""

import numpy as np

STEPS_LEFT, COHORT, CELL = range(3)  # the columns of an entry


class CellQueue:
    """Lowest rank first, and then the most steps left."""

    def __init__(self) -> None:
        self._ranks: dict[int, list[np.ndarray]] = {}  # sorted where a rank has a single array
        self._count = 0

    def __len__(self) -> int:
        return self._count

    def add(self, rank: int, cohort: int, cells: np.ndarray, steps_left: np.ndarray) -> None:
        entries = np.empty((len(cells), 3))
        entries[:, STEPS_LEFT], entries[:, COHORT], entries[:, CELL] = steps_left, cohort, cells
        self._ranks.setdefault(rank, []).append(_longest_first(entries))
        self._count += len(cells)

    def first(self, count: int) -> np.ndarray:
        """The next entries, or all if there are fewer. They stay in the queue."""
        found = []
        for rank in sorted(self._ranks):
            parts = self._ranks[rank]
            if len(parts) > 1:
                parts[:] = [_longest_first(np.concatenate(parts))]
            found.append(parts[0][:count])
            if not (count := count - len(found[-1])):
                break
        return np.concatenate(found)

    def drop(self, count: int) -> None:
        """Remove so many of the entries that `first` has just given."""
        self._count -= count
        while count:
            rank = min(self._ranks)
            (entries,) = self._ranks.pop(rank)
            if count < len(entries):
                self._ranks[rank] = [entries[count:]]
            count -= min(count, len(entries))


def _longest_first(entries: np.ndarray) -> np.ndarray:
    return entries[np.argsort(-entries[:, STEPS_LEFT], kind="stable")]
