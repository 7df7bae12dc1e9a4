"""Read the measurements in a table, and say what was understood."""

import os
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hpcevo.circuits import Model
from hpcevo.errors import InputError, warn
from hpcevo.fitting.columns import FEWEST, Columns, is_header, seconds_in
from hpcevo.fitting.data import MEANS, SNAPSHOTS, TRACES, Data
from hpcevo.readers.sheets import Row, as_cell
from hpcevo.readers.table import Table, read_table, without_summaries
from hpcevo.values import as_float, as_int, counted

LAYOUT_KEYS = ("kind", "observe", "time", "cell", "cells", "condition", "select", "time_unit")
MAX_BYTES, MAX_VALUES = 20_000_000, 150_000
_MOST_TIMES = 40  # of snapshots


def read_data(source: Any, circuit: Model, **keys: Any) -> tuple[Data, str]:
    """From a path or a DataFrame, and the LAYOUT_KEYS. Also gives what to tell the user."""
    observe = keys.get("observe")
    named = [*observe] if isinstance(observe, Mapping) else []
    expected = ["time", *circuit.outputs, *map(str, named), str(keys.get("time", "time"))]
    if isinstance(source, str | os.PathLike):
        table = read_table(source, expected, MAX_BYTES, is_header)
    else:
        table = _of_frame(source, expected)
    layout = _Layout(table, circuit, keys)
    data = layout.data()
    return data, layout.described(data)


def _of_frame(frame: Any, expected: list[str]) -> Table:
    if not hasattr(frame, "itertuples") or frame.empty:
        raise InputError("fit.data must be the path of a table, or a DataFrame that has rows.")
    if frame.size > 10 * MAX_VALUES:
        raise InputError(f"fit.data has over {10 * MAX_VALUES:,} entries. Keep fewer.")
    if any(frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    rows = [Row(line, tuple(map(as_cell, row))) for line, row in enumerate(cells, 1)]
    header = Row(0, tuple(map(as_cell, frame.columns)))
    return without_summaries(Table("fit.data", header, rows), expected)


class _Layout(Columns):
    """Reads the columns as their roles ask."""

    def _numbers(self, column: int) -> np.ndarray:
        return np.array(self.table.numbers([column], gaps=True))[:, 0]

    def _time(self, column: int) -> np.ndarray:
        """In the circuit's unit."""
        unit, own = self._unit_of_time(column), self.circuit.sbml.units.get("t", "")
        size, own_size = seconds_in(unit.strip().casefold()), seconds_in(own)
        if "time_unit" not in self.keys and size and own_size and size != own_size:
            raise self._refusal(
                f"Its times are in {unit}, and the circuit's in {own}. Set "
                f"fit.time_unit={size / own_size:.6g}, or 1 if the circuit's unit is wrong."
            )
        if "time_unit" not in self.keys and size and not own_size and column == self.times[0]:
            self.remarks.append(f"The circuit's time is taken to be in {unit}: see fit.time_unit.")
        self.used[column] = "time"
        factor = as_float(self.keys.get("time_unit", 1), "fit.time_unit", above=0)
        return self._numbers(column) * factor

    def data(self) -> Data:
        outputs = self._outputs()
        kind, names = self._kind(outputs), tuple(dict.fromkeys(outputs.values()))
        if kind != SNAPSHOTS and not self.times:
            raise self._refusal(f"It needs times, as it holds {kind}. Name theirs with fit.time.")
        is_wide = len(names) < len(outputs)
        may_be_wide = kind == TRACES or self.keys.get("kind") == SNAPSHOTS
        if is_wide and (not may_be_wide or len(names) > 1 or self.cell):
            raise self._ambiguous(outputs)
        if len(outputs) * len(self.table.rows) > 10 * MAX_VALUES:
            raise self._too_many()
        self.used |= outputs
        times = {column: self._time(column) for column in self.times}
        blocks, conditions = [], self._groups(self.condition, "condition")
        for number, columns in enumerate([[c] for c in outputs] if is_wide else [[*outputs]]):
            values = np.column_stack([self._numbers(column) for column in columns])
            # Where each cell has its own column of times, that stands before it.
            before = [time for column, time in times.items() if column < columns[0]]
            time = (before or [*times.values()][:1] or [np.full(len(values), np.nan)])[-1]
            seen = np.isfinite(values).any(axis=1)
            if times and (untimed := np.flatnonzero(seen & np.isnan(time))).size:
                problem = "There is no time. Fill it in, or remove the row."
                raise self._refusal(problem, self.table.rows[untimed[0]])
            condition, cell = self._numbered(conditions, seen), np.zeros(len(values))
            if kind == MEANS:
                cell, deviations = self._errors(columns, values)
                values = np.hstack([values, deviations])
            elif kind == TRACES:  # cells of two conditions may have the same name
                cell = number + self._numbered(self._groups(self.cell, "cell"), seen)
                cell = cell * (condition.max() + 1) + condition
            blocks.append(np.column_stack([time, cell, condition, values])[seen])
        rows = np.concatenate(blocks)
        rows = rows[np.lexsort(rows.T[[0, 1, 2] if kind == TRACES else [0, 2]])]
        named = tuple(dict.fromkeys(filter(None, conditions)))
        return self._checked(Data(kind, names, named, rows))

    def _ambiguous(self, outputs: Mapping[int, str]) -> InputError:
        output = Counter(outputs.values()).most_common(1)[0][0]
        names = [self.names[column] for column, own in outputs.items() if own == output]
        return self._refusal(
            f"Several columns may be {output}: {', '.join(names):.200}. Choose one by a name "
            f"that no other has, as in 'fit.observe={{{names[1]}: {output}}}'. If each is a cell, "
            "set fit.kind, and name their times with fit.time."
        )

    def _too_many(self) -> InputError:
        return self._refusal(f"It has over the limit of {MAX_VALUES:,} values. Keep fewer.")

    def _groups(self, columns: list[int], role: str) -> list[str]:
        """Each row's label in the column that has this role, if there is one."""
        self.used |= dict.fromkeys(columns, role)
        return self.table.cells(columns[0]) if columns else []

    def _numbered(self, labels: list[str], seen: np.ndarray) -> np.ndarray:
        if labels and (blank := [row for row in np.flatnonzero(seen) if not labels[row]]):
            problem = "The name of its cell or condition is missing. Fill it in, in every row."
            raise self._refusal(problem, self.table.rows[blank[0]])
        numbers = {label: n for n, label in enumerate(dict.fromkeys(filter(None, labels)))}
        return np.array([numbers.get(label, 0) for label in labels] or 0 * seen, float)

    def _errors(self, columns: list[int], values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of means: each row's number of cells, and their deviations."""
        found = []
        for column in columns:
            if not (pair := self._deviation_of(column, len(columns) == 1)):
                name = self.names[column]
                raise self._refusal(f"Means need deviations. Add a column {name}_sd.")
            found.append(pair)
            self.used[pair[0]] = f"{'error' if pair[1] else 'deviation'} of {self.used[column]}"
        counts = self._counts()
        cells = np.full(len(values), float(as_int(self.keys.get("cells", 1), "fit.cells", least=1)))
        if counts and "cells" not in self.keys:
            self.used[counts[0]], cells = "cells", self._numbers(counts[0])
        elif "cells" not in self.keys and not all(is_error for _, is_error in found):
            raise self._refusal(
                "It does not say how many cells each mean is of. Add a column cells, or set "
                "fit.cells. If the deviations are those of the means themselves, that is 1."
            )
        deviations = np.column_stack([self._numbers(column) for column, _ in found])
        good = (deviations >= 0) & ((cells >= 1) & (cells % 1 == 0))[:, None]
        if (bad := np.flatnonzero((np.isfinite(values) & ~good).any(axis=1))).size:
            problem = "A mean needs a deviation of 0 or more, and a whole number of cells."
            raise self._refusal(problem, self.table.rows[bad[0]])
        root = np.sqrt(cells.clip(1))[:, None]
        return cells, deviations * np.where([is_error for _, is_error in found], root, 1)

    def _checked(self, data: Data) -> Data:
        if np.isfinite(data.values).sum() > MAX_VALUES:
            raise self._too_many()
        place = data.rows[:, [0, 2] if data.kind == MEANS else [0, 1, 2]]
        if data.kind != SNAPSHOTS and (twice := (place[1:] == place[:-1]).all(axis=1)).any():
            raise self._refusal(
                f"The time {data.time[1:][twice][0]:g} comes twice in the same {data.kind[:-1]}. "
                "Name the column that tells cells apart with fit.cell, keep one group of rows "
                "with 'fit.select={COLUMN: VALUE}', or set fit.kind=snapshots."
            )
        if data.kind == TRACES:
            lengths = np.array([np.bincount(data.cell, np.isfinite(v)) for v in data.values.T])
            if (short := (lengths.min(axis=0) < FEWEST) & lengths.any(axis=0)).any():
                self.remarks.append(f"{counted(short.sum(), 'trace')} too short to use.")
            data = replace(data, rows=data.rows[~short[data.cell]])
        parts = data.by_condition()
        has_all = all(np.isfinite(part.values).any(axis=0).all() for part in parts)
        if not has_all or len(parts) < max(len(data.conditions), 1):
            least = f"a trace of {FEWEST} values" if data.kind == TRACES else "values"
            where = ", in each condition" if data.conditions else ""
            raise self._refusal(f"It needs {least} for each of {', '.join(data.outputs)}{where}.")
        sizes = np.unique(np.nan_to_num(data.rows[:, [0, 2]]), axis=0, return_counts=True)[1]
        if data.kind == SNAPSHOTS and (sizes.min() < FEWEST or len(sizes) > _MOST_TIMES):
            raise self._refusal(
                f"Snapshots may be of up to {_MOST_TIMES} times, with at least {FEWEST} cells "
                f"each. These are of {len(sizes)}, and one has {counted(sizes.min(), 'cell')}. "
                "Round the times, or choose some with fit.select. If the rows follow single "
                "cells, name their column with fit.cell."
            )
        return data

    def described(self, data: Data) -> str:
        times = np.unique(data.time)
        cells = {MEANS: data.cells, SNAPSHOTS: len(data.rows), TRACES: len(np.unique(data.cell))}
        when = f", at {counted(len(times), 'time')} from {times[0]:g} to {times[-1]:g}"
        when = when if len(times) > 1 else f", at time {times[0]:g}" if self.times else ""
        roles = {
            role: [c for c in self.used if self.used[c] == role] for role in self.used.values()
        }
        used = "; ".join(f"{self._listed(columns)} ({role})" for role, columns in roles.items())
        others = [
            c for c in range(len(self.names)) if c not in self.used and any(self.table.cells(c))
        ]
        for column in others:
            groups = set(self.table.cells(column)) - {""}
            if column not in (*self.numeric, *self.cell) and 1 < len(groups) <= len(data.rows) / 20:
                warn(
                    f"{self.table.source}: rows of all {self._listed([column])} are pooled. "
                    f"To fit some, set 'fit.select={{{self.names[column]}: {min(groups):.40}}}'."
                )
        lines = [
            f"{self.table.source} holds {data.kind} of {counted(cells[data.kind], 'cell')}{when}.",
            f"Columns used: {used}. Left out: {self._listed(others) or 'none'}.",
            *self.remarks,
        ]
        return "\n  ".join(lines)

    def _listed(self, columns: list[int]) -> str:
        names = [repr(self.names[c][:40]) if self.names[c] else f"column {c + 1}" for c in columns]
        return (
            ", ".join(names) if len(names) < 9 else f"{len(names)} from {names[0]} to {names[-1]}"
        )
