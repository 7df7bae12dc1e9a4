"""Starting genotypes from a CSV file, as spreadsheets save them."""

import csv
import io
import logging
import math
import re
import unicodedata
from typing import NamedTuple

from hpcevo.readers.text import FilePath, file_error, read_text

MAX_STARTS = 10_000
MAX_COLUMNS = 1000
_DELIMITERS = ";\t,| "
_NAME = re.compile(r"[^\W\d]\w*")
_REMARK = re.compile(r"(?!(nan?|n/a|inf|infinity|none|null)$)[^\W\d].*", re.I | re.S)
_NUMBER = {  # by decimal mark; the other mark, a space or an apostrophe may group thousands
    mark: re.compile(
        rf"[-+]?(([0-9]+|[1-9][0-9]{{0,2}}([{group} '’][0-9]{{3}})+)([{mark}][0-9]*)?"
        rf"|[{mark}][0-9]+)([eE][-+]?[0-9]+)?"
    )
    for mark, group in (".,", ",.")
}


class _Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def numeric(self) -> list[bool]:
        return [bool(_readings(cell)) for cell in self.cells if cell]


class _Table(NamedTuple):
    delimiter: str
    header: _Row
    rows: list[_Row]

    @property
    def plausibility(self) -> tuple[bool, int, int]:
        names = [cell for cell in self.header.cells if cell]
        numeric = sum(all(row.numeric) for row in self.rows[:100])
        return all(map(_NAME.fullmatch, names)), numeric, min(len(names), len(self.rows[0].cells))


def read_starts(path: FilePath) -> list[dict[str, float]]:
    """One start for each row of numbers, keyed by the row of names above them."""
    text = unicodedata.normalize("NFC", read_text(path)).replace("−", "-")
    if text.count("\n") > 10 * MAX_STARTS:
        raise file_error(path, None, f"It is too long; the limit is {MAX_STARTS:,} starts.")
    tables = [table for delimiter in _DELIMITERS if (table := _split(text, delimiter))]
    if not tables:
        raise file_error(
            path, None, "It needs a row of gene names, and below it a row of numbers per start."
        )
    table = max(tables, key=lambda table: table.plausibility)
    if len(table.rows) > MAX_STARTS:
        raise file_error(path, None, f"It has more than the limit of {MAX_STARTS:,} starts.")
    if len(table.header.cells) > MAX_COLUMNS:
        raise file_error(path, None, f"It has more than the limit of {MAX_COLUMNS:,} columns.")
    _check_header(table.header, path)
    table = _without_remarks(table, path)
    mark = _decimal_mark(table)
    return [_start(row, table.header, mark, path) for row in table.rows]


def _split(text: str, delimiter: str) -> _Table | None:
    """The table, if this is its delimiter. Titles above the header and comments are dropped."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [_Row(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error:
        return None
    rows = [row for row in rows if any(row.cells) and not re.match(r"#(\s|$)", row.cells[0])]
    first = next((i for i, row in enumerate(rows) if all(row.numeric)), len(rows) - 1)
    for index in reversed(range(first)):
        if not any(rows[index].numeric):
            return _Table(delimiter, rows[index], rows[index + 1 :])
    return None


def _check_header(header: _Row, path: FilePath) -> None:
    seen = set()
    for name in filter(None, header.cells):
        if not _NAME.fullmatch(name):
            problem = f"{name!r:.60} is no name. The row above the numbers must name the genes."
            raise file_error(path, header.line, problem)
        if name in seen:
            raise file_error(path, header.line, f"Two columns are named {name!r:.60}. Keep one.")
        seen.add(name)


def _without_remarks(table: _Table, path: FilePath) -> _Table:
    """Blank the named columns that hold nothing but words, and say so."""
    for column, name in enumerate(table.header.cells):
        cells = [cell for row in table.rows for cell in row.cells[column : column + 1] if cell]
        others = sum(map(bool, table.header.cells)) - 1
        if name and others and cells and all(map(_REMARK.fullmatch, cells)):
            logging.getLogger(__name__).warning(
                "%s: the column '%s' holds words, not numbers, and is left out.", path, name
            )
            for row in (table.header, *table.rows):
                row.cells[column : column + 1] = [""]
    return table


def _readings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark that makes it a number."""
    return {
        mark: float(re.sub(rf"[^-+0-9eE{mark}]", "", cell).replace(",", "."))
        for mark, pattern in _NUMBER.items()
        if pattern.fullmatch(cell)
    }


def _decimal_mark(table: _Table) -> str | None:
    """The mark that settles numbers such as 1.234, if the file shows one."""
    cells = {cell for row in table.rows for cell in row.cells}
    shown = {mark for found in map(_readings, cells) if len(found) == 1 for mark in found}
    if shown:
        return shown.pop() if len(shown) == 1 else None
    may_be_continental = table.delimiter in ";\t" and len(table.header.cells) > 1
    return None if may_be_continental or any("," in cell for cell in cells) else "."


def _start(row: _Row, header: _Row, mark: str | None, path: FilePath) -> dict[str, float]:
    start = {}
    for column in range(max(len(row.cells), len(header.cells))):
        name, cell = ("".join(each.cells[column : column + 1]) for each in (header, row))
        if not name and not cell:
            continue
        readings = _readings(cell)
        values = sorted({readings[mark]} if mark in readings else set(readings.values()))
        if not name:
            problem = (
                f"{cell!r:.40} is in column {column + 1}, which has no name on line {header.line}. "
                "Name or remove the column. With decimal commas, separate columns by semicolons."
            )
        elif not cell:
            problem = f"There is no value for {name:.60}. Fill it in."
        elif not values or not math.isfinite(values[-1]):
            problem = f"{name:.60} must be a finite number, not {cell!r:.40}."
        elif len(values) > 1:
            problem = (
                f"{cell!r:.40} for {name:.60} may mean {values[0]:g} or {values[1]:g}. "
                "Write it with no thousands separator, or with a fourth decimal."
            )
        else:
            start[name] = values[0]
            continue
        raise file_error(path, row.line, problem)
    return start
