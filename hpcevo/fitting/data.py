"""Measurements, in one form whatever their file looked like."""

import base64
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hpcevo.errors import InputError

MEANS, SNAPSHOTS, TRACES = KINDS = "means", "snapshots", "traces"


@dataclass(frozen=True, eq=False)
class Data:
    """A row is one time of one cell, or of one group of cells. NaN marks a gap."""

    kind: str
    outputs: tuple[str, ...]  # of the circuit, one for each column of `values`
    conditions: tuple[str, ...]  # none, if all rows are of the same
    rows: np.ndarray  # time, cell, condition, values and, for means, their deviations

    @classmethod
    def of(cls, record: Mapping[str, Any]) -> "Data":
        try:
            numbers = np.frombuffer(zlib.decompress(base64.b64decode(record["rows"])), "<f8")
            rows = numbers.reshape(record["width"], -1).T
            return cls(record["kind"], tuple(record["outputs"]), tuple(record["conditions"]), rows)
        except (KeyError, TypeError, ValueError, zlib.error):
            raise InputError("fit.data must be the path of a table, or a DataFrame.") from None

    def record(self) -> dict[str, Any]:
        """Short enough for a run's settings, which then need the file no more."""
        packed = zlib.compress(self.rows.T.astype("<f8").tobytes(), 1)
        names = {"kind": self.kind, "outputs": [*self.outputs], "conditions": [*self.conditions]}
        return names | {"width": self.rows.shape[1], "rows": base64.b64encode(packed).decode()}

    @property
    def time(self) -> np.ndarray:
        """In the circuit's unit. NaN for snapshots that have none."""
        return self.rows[:, 0]

    @property
    def cell(self) -> np.ndarray:
        """For traces, the number of each row's. For means, how many cells a row stands for."""
        return self.rows[:, 1].astype(int)

    @property
    def condition(self) -> np.ndarray:
        return self.rows[:, 2].astype(int)

    @property
    def values(self) -> np.ndarray:
        return self.rows[:, 3 : 3 + len(self.outputs)]

    @property
    def deviations(self) -> np.ndarray:
        return self.rows[:, 3 + len(self.outputs) :]

    @property
    def cells(self) -> int:
        """The most that were measured together: in a mean, at one time, or in one condition."""
        if self.kind == MEANS:
            return int(self.cell.max())
        if self.kind == TRACES:
            return max(len(np.unique(part.cell)) for part in self.by_condition())
        times = (np.nan_to_num(part.time) for part in self.by_condition())
        return max(int(np.unique(own, return_counts=True)[1].max()) for own in times)

    def by_condition(self) -> list["Data"]:
        return [
            replace(self, rows=self.rows[self.condition == c]) for c in np.unique(self.condition)
        ]

    def in_order(self, conditions: Sequence[str]) -> "Data":
        """With its conditions numbered as these are."""
        if len(conditions) < 2:
            return self
        rows = self.rows.copy()
        rows[:, 2] = np.array([conditions.index(name) for name in self.conditions])[self.condition]
        return replace(self, conditions=tuple(conditions), rows=rows)

    def at(self, time: np.ndarray) -> "Data":
        """The same values, at other times."""
        return replace(self, rows=np.column_stack([time, self.rows[:, 1:]]))

    def from_own_starts(self) -> "Data":
        """Traces, each with its first sample at time 0."""
        first = np.full(self.cell.max() + 1, np.inf)
        np.minimum.at(first, self.cell, self.time)
        return self.at(self.time - first[self.cell])
