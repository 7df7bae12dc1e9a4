"""The table in a CSV file or a workbook, without its titles, comments and totals.

Whatever is left out is reported: with a warning if it could be data, and else in the log.
"""

import logging
import math
import re
import statistics
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

from hpcevo.errors import warn
from hpcevo.readers.numbers import decimal_mark, is_missing, is_number, meanings
from hpcevo.readers.sheets import Row, Sheet, read_sheets
from hpcevo.readers.text import MAX_BYTES, FilePath, file_error

MAX_COLUMNS = 10_000
# At the head of a row, these words always mark a summary.
_SUMMARY = re.compile(
    r"(grand|sub|overall|column)?(totals?|sum|mean|average|avg)"
    r"|sd|sem|std|std?dev|stderr|standard(deviation|error)"
)
# Elsewhere, and for min or max, which may name a real row, the numbers must agree as well.
_STATISTICS: dict[str, Callable[[list[float]], float]] = {
    **dict.fromkeys(("total", "sum"), sum),
    **dict.fromkeys(("mean", "average"), statistics.mean),
    **dict.fromkeys(("min", "minimum"), min),
    **dict.fromkeys(("max", "maximum"), max),
    **dict.fromkeys(("count", "n"), len),
    "median": statistics.median,
}


@dataclass(frozen=True)
class Table:
    source: str  # what messages call it
    header: Row
    rows: list[Row]
    may_have_decimal_commas: bool = False

    @property
    def names(self) -> tuple[str, ...]:
        """A name for each column, which is empty where the header has none."""
        width = max(len(row.cells) for row in (self.header, *self.rows))
        return tuple(map(self.header.cell, range(width)))

    def cells(self, column: int) -> list[str]:
        return [row.cell(column) for row in self.rows]

    def numbers(self, columns: Sequence[int], gaps: bool = False) -> list[list[float]]:
        """Each row's values in these columns. With `gaps`, a missing one is NaN."""
        cells = [cell for column in columns for cell in self.cells(column)]
        mark = decimal_mark(cells, self.may_have_decimal_commas)
        return [[self._number(row, column, mark, gaps) for column in columns] for row in self.rows]

    def _number(self, row: Row, column: int, mark: str | None, gaps: bool) -> float:
        name, cell = self.header.cell(column), row.cell(column)
        values = meanings(cell, mark)
        if gaps and is_missing(cell):
            return math.nan
        if not cell:
            problem = f"There is no value for {name:.60}. Fill it in, or remove the row."
        elif not values or not all(map(math.isfinite, values)):
            problem = (
                f"{name:.60} must be a finite number, not {cell!r:.40}. Correct it, or remove "
                "the row if it holds units, a note or the names of a second table."
            )
        elif len(values) > 1:
            problem = (
                f"{cell!r:.40} for {name:.60} may mean {values[0]:g} or {values[1]:g}. "
                "Write it with no thousands separator, or with a fourth decimal."
            )
        else:
            return values[0]
        raise file_error(self.source, row.line, problem)


def read_table(path: FilePath, expected: Collection[str] = (), max_bytes: int = MAX_BYTES) -> Table:
    """`expected` has names that columns of numbers may have. They tell the header from a title."""
    wanted = set(map(folded, expected))
    found = [
        (sheet, header)
        for sheet in read_sheets(path, max_bytes)
        if (header := _header(sheet.rows, wanted))
    ]
    if not found:
        raise file_error(path, None, "It needs a row of names, and below it rows of numbers.")
    sheet, header = max(found, key=lambda pair: _fit(pair[1], _below(pair[1], pair[0]), wanted))
    if len(header.cells) > MAX_COLUMNS:
        raise file_error(path, None, f"It has more than the limit of {MAX_COLUMNS:,} columns.")
    if others := [repr(other.name) for other, _ in found if other.name != sheet.name]:
        warn(f"{path}: the sheet {sheet.name!r} is read, and not {', '.join(others):.200}.")
    source = f"{path}, sheet {sheet.name!r}" if sheet.name else str(path)
    rows = _data(sheet.rows, header, source)
    may_be_continental = sheet.delimiter in (";", "\t") and len(header.cells) > 1
    return without_summaries(Table(source, header, rows, may_be_continental), expected)


def folded(name: str) -> str:
    """What is left of a name without its case, spaces and punctuation."""
    return re.sub(r"^#(?=.)|[\s_.:-]", "", name.casefold())


def note(message: str) -> None:
    logging.getLogger(__name__).warning(message)


def _is_comment(row: Row) -> bool:
    return bool(re.match(r"#(\s|$)", row.cells[0]))


def _has_number(row: Row) -> bool:
    return any(map(is_number, row.cells))


def _below(header: Row, sheet: Sheet) -> list[Row]:
    return [row for row in sheet.rows if row.line > header.line and not _is_comment(row)][:100]


def _fit(header: Row, rows: list[Row], wanted: set[str]) -> tuple[int, bool, int]:
    """The numbers under wanted names, whether there is such a name, and those under any name."""
    named = [column for column, name in enumerate(header.cells) if name]
    known = [column for column in named if folded(header.cells[column]) in wanted]

    def count(columns: list[int]) -> int:
        return sum(is_number(row.cell(column)) for row in rows for column in columns)

    return count(known), bool(known), count(named)


def _header(rows: list[Row], wanted: set[str]) -> Row | None:
    """The first row of names with a number right under a wanted one, or else the most like that."""
    plain = [row for row in rows if not _is_comment(row)]
    pairs = list(zip(plain, plain[1:], strict=False))
    for row, below in zip(rows, rows[1:], strict=False):
        if _is_comment(row) and not _is_comment(below) and (names := _uncommented(row, below)):
            pairs.append((names, below))  # as NumPy writes a header
    fits = {row: _fit(row, [below], wanted) for row, below in pairs if not _has_number(row)}
    best = (
        next((row for row, fit in fits.items() if fit[0]), None)
        or next((row for row, fit in fits.items() if fit[1]), None)
        or max(fits, key=fits.__getitem__, default=None)
    )
    if best is None or not any(fits[best]):
        return None
    return min((row for row in fits if _names(row) == _names(best)), key=lambda row: row.line)


def _uncommented(row: Row, below: Row) -> Row | None:
    """A lone # may also stand over a column of row numbers."""
    first, *rest = row.cells
    if first != "#":
        return Row(row.line, (first[1:].strip(), *rest))
    if len(row.cells) == len(below.cells):
        return row if rest else None
    return Row(row.line, tuple(rest))


def _names(row: Row) -> list[str]:
    """Its cells, without a leading # or blanks at the end."""
    return "\0".join(row.cells).rstrip("\0").removeprefix("#\0").lstrip("# ").split("\0")


def _data(rows: list[Row], header: Row, source: str) -> list[Row]:
    """The rows under the header, and under each repeat of it."""
    data, titles, doubtful, names = [], [], [], _names(header)
    for row, below in zip(rows, [*rows[1:], None], strict=True):
        if breaks := sum(cell.count("\n") for cell in row.cells):
            warn(
                f"{source}: lines {row.line} to {row.line + breaks} are one row, as they are "
                "within quotes. If they should be several, remove the stray quote."
            )
        if row.line >= header.line and _names(row) == names:
            continue
        if row.line < header.line or _is_comment(row):
            could_be_data = any(is_number(cell.lstrip("# ")) for cell in row.cells)
            (doubtful if could_be_data else titles).append(row)
        elif _is_heading(row, header, below):
            doubtful.append(row)
        else:
            data.append(row)
    if titles:
        note(f"{source}: left out as titles or comments: {_listed(titles)}.")
    if doubtful:
        warn(f"{source}: left out as titles or comments: {_listed(doubtful)}.")
    return data


def _is_heading(row: Row, header: Row, below: Row | None) -> bool:
    """Words alone on their line. With blank cells beside them, they may label missing values."""
    first, *rest = row.cells
    if any(rest) or not first[0].isalpha() or is_missing(first):
        return False
    return len(row.cells) == 1 < len(header.cells) or bool(
        below and _names(below) == _names(header)
    )


def _listed(rows: list[Row]) -> str:
    shown = [f"line {row.line} ({' '.join(row.cells).strip()!r:.40})" for row in rows[:5]]
    return ", ".join(shown) + (f" and {len(rows) - 5} more" if len(rows) > 5 else "")


def without_summaries(table: Table, expected: Collection[str]) -> Table:
    """Leave out rows such as Total and Mean."""
    wanted = set(map(folded, expected))
    columns = [c for c, name in enumerate(table.header.cells) if folded(name) in wanted]
    data: list[Row] = []
    summaries: list[Row] = []
    for row in table.rows:
        (summaries if _is_summary(row, data, columns) else data).append(row)
    if not data:
        raise file_error(table.source, None, "It has no row of numbers but totals and the like.")
    if summaries:
        warn(
            f"{table.source}: left out as a summary of other rows: {_listed(summaries)}. "
            "To keep such a row, give it another label."
        )
    return replace(table, rows=data)


def _is_summary(row: Row, above: list[Row], columns: list[int]) -> bool:
    words = {
        column: folded(cell.partition("(")[0])
        for column, cell in enumerate(row.cells)
        if not is_number(cell) and not is_missing(cell)
    }
    numeric = [column for column in columns if is_number(row.cell(column))]
    leads = words and min(words) < min(numeric, default=math.inf)
    if leads and _SUMMARY.fullmatch(words[min(words)]):
        return True
    return bool(numeric) and any(
        all(_agrees(_STATISTICS[word], row, above, column) for column in numeric)
        for word in words.values()
        if word in _STATISTICS
    )


def _agrees(
    statistic: Callable[[list[float]], float], row: Row, above: list[Row], column: int
) -> bool:
    values = [found[0] for other in above if (found := meanings(other.cell(column)))]
    stated = meanings(row.cell(column))[0]
    return len(values) > 1 and math.isclose(statistic(values), stated, rel_tol=0.005)
