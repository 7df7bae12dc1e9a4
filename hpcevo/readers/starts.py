"""Starting genotypes from a table, without its columns of labels, dates and row numbers."""

import re
from collections.abc import Collection
from difflib import get_close_matches
from typing import Any

from hpcevo.errors import warn
from hpcevo.readers.numbers import is_missing, is_number
from hpcevo.readers.sheets import Row, as_cell
from hpcevo.readers.table import Table, folded, note, read_table, without_summaries
from hpcevo.readers.text import FilePath, file_error

MAX_STARTS = 10_000
# Numbers under any other unknown name may be those of a misspelt parameter.
_LABEL = re.compile(
    r"(start|strain|sample|clone|colony|mutant|genotype|cell|population|replicate|rep|run|trial"
    r"|experiment|batch|plate|well|group|condition|row|line|label|name|date|day|year|timestamp)?"
    r"(id|no|nr|num|number|index|idx|name|label|code|date|#)?|unnamed\d+",
    re.IGNORECASE,
)
_WORD = re.compile(r"(?!(nan?|n/a|inf|infinity|none|null)$)[^\W\d].*", re.IGNORECASE | re.DOTALL)


def read_starts(path: FilePath, parameters: Collection[str]) -> list[dict[str, float]]:
    """One start for each row. Numbers under an unknown name are kept, for the caller to refuse."""
    table = read_table(path, parameters)
    if len(table.rows) > MAX_STARTS:
        raise file_error(path, None, f"It has more than the limit of {MAX_STARTS:,} starts.")
    columns: dict[str, int] = {}
    for column in _value_columns(table, parameters):
        name = _parameter(table, column, parameters)
        if columns.setdefault(name, column) != column:
            problem = f"Two columns are named {name!r:.60}. Keep one."
            raise file_error(table.source, table.header.line, problem)
    return [dict(zip(columns, row, strict=True)) for row in table.numbers([*columns.values()])]


def without_labels(frame: Any, key: str, parameters: Collection[str] | None = None) -> Any:
    """A DataFrame without the rows and columns that a file of it would lose.

    Where the parameters are not yet known, any column with a number in it may be one.
    """
    if parameters is None:
        parameters = [name for name, cells in frame.items() if any(map(is_number, map(str, cells)))]
        parameters = [name for name in parameters if isinstance(name, str)]
    if frame.empty or not any(name in parameters for name in frame.columns):
        return frame
    header = Row(0, ("", *map(as_cell, frame.columns)))
    rows = [Row(line, tuple(map(as_cell, row))) for line, row in enumerate(frame.itertuples(), 1)]
    table = without_summaries(Table(key, header, rows), parameters)
    kept = [
        column - 1
        for column, name in enumerate(header.cells[1:], 1)
        if name in parameters or not _is_left_out(table, column, parameters)
    ]
    return frame.iloc[[row.line - 1 for row in table.rows], kept]


def _value_columns(table: Table, parameters: Collection[str]) -> list[int]:
    filled = [c for c, name in enumerate(table.names) if name or any(table.cells(c))]
    if not (columns := [c for c in filled if not _is_left_out(table, c, parameters)]):
        problem = "No column has a parameter's name, and numbers below it."
        raise file_error(table.source, table.header.line, problem)
    return columns


def _is_left_out(table: Table, column: int, parameters: Collection[str]) -> bool:
    """Whether the column holds no values of a parameter, which is then reported."""
    name, cells = table.header.cell(column), [cell for cell in table.cells(column) if cell]
    numbers = list(filter(is_number, cells))
    if name in parameters:
        is_label = bool(cells) and all(map(_WORD.fullmatch, cells))
    elif not name:
        is_index = not any(table.header.cells[:column]) and all(map(str.isdigit, numbers))
        is_label = is_index or (column < len(table.header.cells) and not numbers)
    elif _LABEL.fullmatch(folded(name)):
        is_label = True
    elif folded(name.partition("(")[0].partition("[")[0]) in map(folded, parameters):
        is_label = all(map(_WORD.fullmatch, cells))
    elif _are_dates_or_row_numbers(cells, column):
        is_label = not get_close_matches(name.casefold(), list(map(str.casefold, parameters)))
    else:
        is_label = not numbers or not all(is_number(cell) or is_missing(cell) for cell in cells)
    if is_label:
        report = warn if name and numbers else note
        called = f"the column {name!r:.60}" if name else f"column {column + 1}"
        report(f"{table.source}: {called} holds labels, not a parameter's values, and is left out.")
    return is_label


def _are_dates_or_row_numbers(cells: list[str], column: int) -> bool:
    counts = [[str(first + row) for row in range(len(cells))] for first in (0, 1)]
    is_index = column == 0 and len(cells) > 1 and cells in counts
    return is_index or all(re.fullmatch(r"20\d\d[01]\d[0-3]\d", cell) for cell in cells)


def _parameter(table: Table, column: int, parameters: Collection[str]) -> str:
    """The parameter that the column is named for, in whatever case."""
    if not (name := table.header.cell(column)):
        row = next(row for row in table.rows if row.cell(column))
        problem = (
            f"{row.cell(column)!r:.40} is in column {column + 1}, which has no name on line "
            f"{table.header.line}. Name or remove the column. With decimal commas, separate "
            "columns by semicolons."
        )
        raise file_error(table.source, row.line, problem)
    alike = [parameter for parameter in parameters if folded(parameter) == folded(name)]
    if name in parameters or len(alike) != 1:
        return name
    warn(f"{table.source}: the column {name!r} is read as the parameter {alike[0]}.")
    return alike[0]
