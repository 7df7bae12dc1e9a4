"""A CSV file or an Excel workbook as rows of cells, which may or may not make a table."""

import csv
import io
import math
import unicodedata
import warnings
import zipfile
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hpcevo.errors import InputError
from hpcevo.readers.numbers import StoredNumber
from hpcevo.readers.text import FilePath, as_text, file_error, read_bytes

MAX_ROWS = 100_000
MAX_CELLS = 5_000_000
_DELIMITERS = ";\t,| "  # the first that fits wins, so one column may have decimal commas
_MOST_UNPACKED = 200_000_000


@dataclass(frozen=True)
class Row:
    line: int
    cells: tuple[str, ...]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Sheet:
    rows: list[Row]  # none of them blank
    name: str = ""  # in a workbook
    delimiter: str = ""  # in a CSV file


def read_sheets(path: FilePath, max_bytes: int) -> list[Sheet]:
    """A workbook's visible sheets, or else the text as each delimiter would split it."""
    data = read_bytes(path, max_bytes)
    if data.startswith(b"PK") and Path(path).suffix.lower() in (".xlsx", ".xlsm"):
        return _workbook(data, path)
    text = _plain(as_text(data, path, max_bytes))
    if text.count("\n") > MAX_ROWS:
        raise file_error(path, None, f"It has more than the limit of {MAX_ROWS:,} lines.")
    sheets = []
    for delimiter in _DELIMITERS:
        with suppress(csv.Error):
            sheets.append(Sheet(_split(text, delimiter), delimiter=delimiter))
    return sheets


def as_cell(value: Any) -> str:
    """A value from a workbook or a DataFrame."""
    if type(value) in (int, float) and math.isfinite(value):
        return StoredNumber(value)
    return "" if value is None else " ".join(_plain(str(value)).split())


def _plain(text: str) -> str:
    return unicodedata.normalize("NFC", text).replace("−", "-")


def _split(text: str, delimiter: str) -> list[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows, line = [], 1
    for cells in reader:
        if any(stripped := tuple(cell.strip() for cell in cells)):
            rows.append(Row(line, stripped))
        line = reader.line_num + 1
    if _has_row_numbers_of_r(rows, text.split("\n")):
        rows[0] = Row(rows[0].line, ("", *rows[0].cells))
    return rows


def _has_row_numbers_of_r(rows: list[Row], lines: list[str]) -> bool:
    """R's write.table starts each row with its number in quotes, and the header with no gap."""
    return len(rows) > 1 and all(
        len(row.cells) == len(rows[0].cells) + 1
        and row.cells[-1]
        and lines[row.line - 1].startswith(f'"{number}"')
        for number, row in enumerate(rows[1:], 1)
    )


def _workbook(data: bytes, path: FilePath) -> list[Sheet]:
    import openpyxl

    try:
        with zipfile.ZipFile(file := io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MOST_UNPACKED:
                raise _too_large(path)
        with (
            warnings.catch_warnings(action="ignore"),  # of styles and such, which go unread
            closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book,
        ):
            visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            return [Sheet(_rows(sheet, path), sheet.title) for sheet in visible]
    except InputError:
        raise
    except Exception as error:  # openpyxl has no kind of its own for a damaged file
        problem = f"It is no readable workbook ({error!s:.100}). Save it again, or as CSV."
        raise file_error(path, None, problem) from None


def _rows(sheet: Any, path: FilePath) -> list[Row]:
    sheet.reset_dimensions()  # some programs state too small a size, and rows would be lost
    rows, size = [], 0
    for line, values in enumerate(sheet.values, 1):
        if (size := size + 1 + len(values)) > MAX_CELLS:
            raise _too_large(path)
        if any(cells := tuple(map(as_cell, values))):
            rows.append(Row(line, cells))
    width = max((len(row.cells) for row in rows), default=0)
    if width * len(rows) > MAX_CELLS:
        raise _too_large(path)
    return [Row(row.line, tuple(map(row.cell, range(width)))) for row in rows]


def _too_large(path: FilePath) -> InputError:
    return file_error(path, None, "The workbook is too large. Save the table alone, as CSV.")
