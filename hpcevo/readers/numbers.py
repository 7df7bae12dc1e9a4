"""Numbers as people write them, with either decimal mark and with thousands grouped."""

import re
from collections.abc import Collection

_NUMBER = {  # by decimal mark; the other mark, a space or an apostrophe may group thousands
    mark: re.compile(
        rf"[-+]?(([0-9]+|[1-9][0-9]{{0,2}}([{group} '’][0-9]{{3}})+)([{mark}][0-9]*)?"
        rf"|[{mark}][0-9]+)([eE][-+]?[0-9]+)?"
    )
    for mark, group in (".,", ",.")
}
_MISSING = re.compile(r"|nan?|n/a|none|null|[-–—.?]+|#n/a", re.IGNORECASE)


class StoredNumber(str):
    """The text of a number that was stored as one, so that its decimal mark is in no doubt."""


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in _NUMBER.values())


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def meanings(cell: str, mark: str | None = None) -> list[float]:
    """What the cell may stand for, in rising order. Unless `mark` decides, 1,250 has two values."""
    readings = _readings(cell)
    return sorted({readings[mark]} if mark in readings else set(readings.values()))


def decimal_mark(cells: Collection[str], may_be_comma: bool) -> str | None:
    """The mark that settles numbers such as 1.234, if the cells show one."""
    shown = {mark for found in map(_readings, cells) if len(found) == 1 for mark in found}
    if shown:
        return shown.pop() if len(shown) == 1 else None
    return None if may_be_comma or any("," in cell for cell in cells) else "."


def _readings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark that makes it a number."""
    if isinstance(cell, StoredNumber):
        return dict.fromkeys(_NUMBER, float(cell))
    return {
        mark: float(re.sub(rf"[^-+0-9eE{mark}]", "", cell).replace(",", "."))
        for mark, pattern in _NUMBER.items()
        if pattern.fullmatch(cell)
    }
