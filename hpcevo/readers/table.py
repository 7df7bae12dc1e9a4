"""The table in a CSV file or a workbook, without its titles, comments and totals.

Whatever is left out is reported: with a warning if it could be data, and else in the log.
"""

import logging
import math
import re
import statistics
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from hpcevo.errors import warn
from hpcevo.readers.numbers import decimal_mark, is_missing, is_number, meanings
from hpcevo.readers.sheets import Row, Sheet, read_sheets
from hpcevo.readers.text import MAX_BYTES, FilePath, file_error

MAX_COLUMNS = 10_000
_SUMMARY = re.compile(  # a row's whole label
    r"(grand|sub|overall|column)?(totals?|sum|mean|median|average|avg)"
    r"|sd|sem|std|std?dev|stderr|standard(deviation|error)"
)
# These may also label a real row, as in "Total knockout", so the numbers decide.
_STATISTICS: dict[str, Callable[[list[float]], float]] = {
    r"\b((sub)?totals?|sum|summe|gesamt|somme|suma)\b": sum,
    r"\b(mean|average|avg|mittelwert|moyenne|promedio)\b": statistics.fmean,
    r"\bmedian\b": statistics.median,
    r"^min(imum)?$": min,
    r"^max(imum)?$": max,
    r"^count$": len,
}
_UNIT = re.compile(
    r"[-–—%]?|[(\[].*[)\]]|a\.?u\.?|AU|molecules|counts|copies"
    r"|((1?/|per )?([pnµμum]?(M|mol|g|l|L|s)|sec|min|h|hr|hours?|d|days?)(\^?-1)? ?){1,3}"
)


@dataclass(frozen=True)
class Table:
    source: str  # what messages call it
    header: Row
    rows: list[Row]
    may_have_decimal_commas: bool = False

    @property
    def names(self) -> tuple[str, ...]:
        """A name for each column, which is empty where the header has none."""
        width = max(len(_trimmed(row)) for row in (self.header, *self.rows))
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


def read_table(
    path: FilePath,
    expected: Collection[str] = (),
    max_bytes: int = MAX_BYTES,
    is_header: Callable[[Row, Row], bool] = lambda row, below: False,
) -> Table:
    """`expected` has names that columns of numbers may have. They tell the header from a title.

    A row that `is_header`, given the row below it, goes before any other. It may hold numbers.
    """
    wanted = set(map(folded, expected))
    sheets = read_sheets(path, max_bytes)
    sure = (
        (s, next((a for a, b in pairwise(s.rows[:100]) if is_header(a, b)), None)) for s in sheets
    )
    likely = ((sheet, _header(sheet.rows, wanted)) for sheet in sheets)
    found = [(s, header) for s, header in sure if header] or [(s, h) for s, h in likely if h]
    if not found:
        raise file_error(path, None, "It needs a row of names, and below it rows of numbers.")
    sheet, header = max(found, key=lambda pair: _fit(pair[1], _below(pair[1], pair[0]), wanted))
    if len(header.cells) > MAX_COLUMNS:
        raise file_error(path, None, f"It has more than the limit of {MAX_COLUMNS:,} columns.")
    if others := [repr(other.name) for other, _ in found if other.name != sheet.name]:
        warn(f"{path}: the sheet {sheet.name!r} is read, and not {', '.join(others):.200}.")
    source = f"{path}, sheet {sheet.name!r}" if sheet.name else str(path)
    rows = _data(sheet.rows, header, _units(sheet.rows, wanted), source)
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


def _units(rows: list[Row], wanted: set[str]) -> set[Row]:
    """Rows of nothing but units, right under a row of names."""
    return {
        row
        for above, row in pairwise(rows)
        if all(_UNIT.fullmatch(cell) and folded(cell) not in wanted for cell in row.cells)
        and len(_trimmed(above)) >= len(_trimmed(row))
        and not _has_number(above)
    }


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
    units = _units(rows, wanted)
    pairs = list(pairwise(row for row in rows if not _is_comment(row) and row not in units))
    for row, below in pairwise(rows):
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


def _trimmed(row: Row) -> tuple[str, ...]:
    """Its cells, without blank ones at the end."""
    return row.cells[: max((end for end, cell in enumerate(row.cells, 1) if cell), default=0)]


def _names(row: Row) -> list[str]:
    """Its cells as a header, which may start with #."""
    first, *rest = _trimmed(row) or ("",)
    return rest if first == "#" else [first.lstrip("# "), *rest]


def _data(rows: list[Row], header: Row, units: set[Row], source: str) -> list[Row]:
    """The rows under the header, and under each repeat of it."""
    titles: list[Row] = []
    doubtful: list[Row] = []
    data, names = [], _names(header)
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
        elif row in units:
            warn(f"{source}: {_listed([row])} is left out as units. No number is converted.")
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
    columns = [
        c for c, name in enumerate(table.header.cells) if not wanted or folded(name) in wanted
    ]
    above: dict[int, list[float]] = {column: [] for column in columns}
    data: list[Row] = []
    summaries, doubtful, block = [], [], 0
    for row in table.rows:
        values = {c: found[0] for c in columns if (found := meanings(row.cell(c)))}
        labels = {
            column: cell.partition("(")[0].strip().casefold().replace("_", " ")
            for column, cell in enumerate(row.cells)
            if not is_number(cell) and not is_missing(cell)
        }
        named = [
            statistic
            for words, statistic in _STATISTICS.items()
            if any(re.search(words, label) for label in labels.values())
        ]
        if _says_summary(labels, values) or any(
            _agrees(statistic, values, above, first) for statistic in named for first in (0, block)
        ):
            summaries.append(row)
            block = len(data)  # the next summary may be of the rows from here on
            continue
        data.append(row)
        if named:
            doubtful.append(row)
        for column, value in values.items():
            above[column].append(value)
    if not data:
        raise file_error(table.source, None, "It has no row of numbers but totals and the like.")
    if summaries:
        warn(
            f"{table.source}: left out as a summary of other rows: {_listed(summaries)}. "
            "To keep such a row, give it another label."
        )
    if doubtful:
        warn(f"{table.source}: kept, though labelled like a summary: {_listed(doubtful)}.")
    return replace(table, rows=data)


def _says_summary(labels: dict[int, str], values: dict[int, float]) -> bool:
    """By the row's first label. Behind the numbers, "average" may be a remark."""
    column, label = next(iter(labels.items()), (0, ""))
    is_remark = label == "average" and column > min(values, default=column)
    return bool(_SUMMARY.fullmatch(folded(label))) and not is_remark


def _agrees(
    statistic: Callable[[list[float]], float],
    values: dict[int, float],
    above: dict[int, list[float]],
    first: int,
) -> bool:
    """Whether each value is that statistic of its column from row `first` on, rounding aside."""
    return bool(values) and all(
        len(column := above[c][first:]) > 1 and math.isclose(statistic(column), value, rel_tol=0.03)
        for c, value in values.items()
    )
