"""Tell from a table's names and numbers what each of its columns stands for."""

import re
from collections.abc import Mapping
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from hpcevo.circuits import Model
from hpcevo.errors import InputError, suggest
from hpcevo.fitting.data import KINDS, MEANS, SNAPSHOTS, TRACES
from hpcevo.readers.numbers import is_missing, is_number, meanings
from hpcevo.readers.sheets import Row, as_cell
from hpcevo.readers.table import Table, folded
from hpcevo.readers.text import file_error
from hpcevo.settings.tables import as_list
from hpcevo.values import as_choice, as_mapping

FEWEST = 5  # samples of a trace, and cells of a snapshot
_UNIT = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]\s*$")
_SECONDS = {r"s|secs?|seconds?": 1, r"min|mins|minutes?": 60, r"h|hrs?|hours?": 3600}
_SECONDS |= {r"d|days?": 86400}
# Folded names, the surer ones first.
_TIME = (rf"time(point)?s?({'|'.join(_SECONDS)})?\d*", r"t|zeit|temps|hours?|minutes?|days?|[cz]t")
_CELL = (r"(cell|track|trace)(id|no|nr|number|index|label|name)?", r"id")
_COUNT = (r"n?cells|n|(num|number|no)(of)?cells|cellcount",)
_DEVIATION = r"(sd|std|std?dev|sigma|standarddeviation)|(sem|se|stderr|standarderror)"
_NO_CELL = re.compile(
    r"(frame|slice|index|row|no|nr|id|date|unnamed|#|mean|average|avg|median|total|sum|background"
    rf"|bg|blank|temp|temperature|{_DEVIATION})"
)


def is_header(row: Row, below: Row) -> bool:
    """Whether it names a column of times. Cells may be numbered, but `time,0,15,30` is a row."""
    times = [c for c, name in enumerate(row.cells) if re.fullmatch("|".join(_TIME), _bare(name))]
    numbers = list(filter(is_number, row.cells))
    if not times or not is_number(below.cell(times[0])) or not all(map(str.isdecimal, numbers)):
        return False
    steps = set(np.diff([float(number) for number in numbers]))
    return 1 in steps or len(steps) > 1 if numbers else sum(map(bool, row.cells)) > 1


def _bare(name: str) -> str:
    """A name without its unit, case and punctuation."""
    return folded(_UNIT.sub("", name) or name)


def seconds_in(unit: str) -> int | None:
    return next((size for names, size in _SECONDS.items() if re.fullmatch(names, unit)), None)


class Columns:
    """Columns are known by their numbers, since names may be repeated."""

    def __init__(self, table: Table, circuit: Model, keys: Mapping[str, Any]) -> None:
        self.table, self.circuit, self.keys, self.names = table, circuit, keys, table.names
        self.used: dict[int, str] = {}  # what each column is read as
        self.remarks: list[str] = []
        for name, wanted in as_mapping(keys.get("select"), "fit.select").items():
            self._select(self._named(name, "fit.select")[0], wanted)
        self.times = self._role("time", _TIME)
        self.cell = found if len(found := self._role("cell", _CELL)) == 1 else []
        self.condition = self._role("condition", ("conditions?",))[:1]
        self.labels = {*self.times, *self.cell, *self.condition}
        self.numeric = [
            column
            for column in range(len(self.names))
            if column not in self.labels and _holds_numbers(self.table.cells(column))
        ]

    def _refusal(self, problem: str, row: Row | None = None) -> InputError:
        return file_error(self.table.source, row.line if row else None, problem)

    def _named(self, name: Any, key: str) -> list[int]:
        """The columns of this name or pattern, or else of this name but for its unit and case."""
        name, columns = as_cell(name), list(enumerate(self.names))
        found = (
            [c for c, own in columns if own == name]
            or [c for c, own in columns if "*" in name and fnmatchcase(own, name)]
            or [c for c, own in columns if _bare(own) == _bare(name)]
        )
        if not found:
            raise self._refusal(f"{key}: no column is {name!r:.60}. {suggest(name, self.names)}")
        return found

    def _role(self, key: str, patterns: tuple[str, ...]) -> list[int]:
        if key in self.keys:
            return self._named(self.keys[key], f"fit.{key}")
        for pattern in patterns:
            found = [
                column
                for column, name in enumerate(self.names)
                if re.fullmatch(pattern, _bare(name)) and name not in self.circuit.outputs
            ]
            if len({re.sub(r"[\d\W]", "", self.names[c]).casefold() for c in found}) > 1:
                listed = " and ".join(repr(self.names[column]) for column in found[:2])
                raise self._refusal(f"Both {listed} may give the {key}. Choose with fit.{key}.")
            if found:
                return found
        return []

    def _select(self, column: int, wanted: Any) -> None:
        texts = list(map(as_cell, as_list(wanted) or [wanted]))
        numbers = {number for text in texts for number in meanings(text, ".")}
        cells = self.table.cells(column)
        matches = {cell for cell in set(cells) if cell in texts or numbers & {*meanings(cell)}}
        if not matches:
            raise self._refusal(
                f"fit.select: no row has {self.names[column]} = {', '.join(texts):.60}. "
                f"{suggest('', dict.fromkeys(cells))}"
            )
        rows = [row for row in self.table.rows if row.cell(column) in matches]
        self.remarks.append(f"fit.select keeps {len(rows):,} of {len(cells):,} rows.")
        self.table, self.used[column] = replace(self.table, rows=rows), "selected on"

    def _deviation_of(self, column: int, alone: bool) -> tuple[int, bool] | None:
        """Its column of deviations, and whether they are standard errors."""
        stem = re.escape(re.sub("^mean|mean$", "", _bare(self.names[column])))
        patterns = [f"{stem}(?:{_DEVIATION})", f"(?:{_DEVIATION}){stem}", *[_DEVIATION] * alone]
        found = [
            (other, bool(match[2]))
            for pattern in patterns
            for other in self.numeric
            if self.names[other] not in self.circuit.outputs
            and (match := re.fullmatch(pattern, _bare(self.names[other])))
        ]
        # Outputs such as m and M differ only in case.
        found.sort(key=lambda pair: (self.names[column] not in self.names[pair[0]], pair[1]))
        return found[0] if found and found[0][0] != column else None

    def _outputs(self) -> dict[int, str]:
        """The output that each measured column is of."""
        observe, outputs = self.keys.get("observe"), self.circuit.choices(self.circuit.outputs)
        if isinstance(observe, Mapping):
            return {
                column: as_choice(output, "fit.observe", outputs)
                for name, output in observe.items()
                for column in self._named(name, "fit.observe")
            }
        listed = outputs if observe is None else as_list(observe) or [observe]
        wanted, found = [as_choice(name, "fit.observe", outputs) for name in listed], {}
        for column, name in enumerate(self.names):
            plain = re.sub(r"(?i)^mean[ _.]|[ _.]mean$", "", _UNIT.sub("", name))
            plain = plain if plain in outputs else re.sub(r"[ _.]\d+$", "", plain)  # as in P.1
            alike = [o for o in outputs if o == plain] or [
                o for o in outputs if folded(o) == folded(plain)
            ]
            if len(alike) == 1 and alike[0] in wanted and column not in self.labels:
                found[column] = alike[0]
        if observe is not None and len(wanted) == 1 and not found:
            found = dict.fromkeys(self._unnamed_cells(), wanted[0])
        if not found or (observe is not None and set(wanted) - {*found.values()}):
            example = self.names[self.numeric[-1]] if self.numeric else "COLUMN"
            raise self._refusal(
                f"Its columns ({', '.join(self.names):.200}) are not named for the outputs "
                f"({', '.join(wanted):.200}). Say what was measured, as in fit.observe="
                f"{wanted[-1]}, or 'fit.observe={{{example}: {wanted[-1]}}}' for one column."
            )
        return found

    def _unnamed_cells(self) -> list[int]:
        """The columns that may be measurements. Where cells are numbered, only those."""
        taken = {*self.used, *self._counts()}
        columns = [c for c in self.numeric if c not in taken]
        stems = {c: re.sub(r"\d+", "", _bare(self.names[c])) for c in columns}
        kept = [c for c in columns if self.names[c] and not _NO_CELL.fullmatch(stems[c])]
        kept = [c for c in kept if not re.search(rf"(?i)[ _.]({_DEVIATION})$", self.names[c])]
        if len(numbered := [c for c in kept if re.search(r"\d", self.names[c])]) > 2:
            kept = [c for c in kept if stems[c] in {stems[other] for other in numbered}]
        return kept or [c for c in columns if stems[c] in ("mean", "average")]

    def _kind(self, outputs: Mapping[int, str]) -> str:
        if "kind" in self.keys:
            return as_choice(self.keys["kind"], "fit.kind", KINDS)
        if not self.times:
            return SNAPSHOTS
        if any(self._deviation_of(column, len(outputs) == 1) for column in outputs):
            return MEANS
        times = [cell for cell in self.table.cells(self.times[0]) if cell]
        if self.condition:
            pairs = zip(*map(self.table.cells, (self.times[0], *self.condition)), strict=True)
            times = [f"{time} {condition}" for time, condition in pairs if time]
        if len(set(times)) > len(times) / 2 and len(set(outputs.values())) < len(outputs):
            return TRACES
        if self.cell and len(set(self.table.cells(self.cell[0]))) * FEWEST <= len(times):
            self.remarks.append("If cells of one name are not the same, set fit.kind=snapshots.")
            return TRACES
        if len(set(times)) <= len(times) / 2:
            return SNAPSHOTS
        name = self.names[next(iter(outputs))]
        raise self._refusal(
            "It has one value a time, which may be a mean or one cell's. For means, add the "
            f"columns {name}_sd and cells. For one cell, set fit.kind=traces."
        )

    def _counts(self) -> list[int]:
        """The unused columns that may give a number of cells."""
        named = [c for c in self.numeric if re.fullmatch(_COUNT[0], _bare(self.names[c]))]
        return [c for c in named if c not in self.used]

    def _unit_of_time(self, column: int) -> str:
        name = self.names[column]
        return match[1] if (match := _UNIT.search(name)) else folded(name).removeprefix("time")


def _holds_numbers(cells: list[str]) -> bool:
    """A stray word among numbers is refused later, and does not make their column a label."""
    filled = [cell for cell in cells if not is_missing(cell)][:200]
    return sum(map(is_number, filled)) > len(filled) / 2
