"""Turn pieces of a kernel that differ only in their numbers into one loop over tables.

The time that LLVM takes grows faster than a kernel's length, so a circuit's 200 events must not be
written out one by one.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from textwrap import indent

_NUMBER = re.compile(r"(?<![\w.])(\d+(?:\.\d+)?(?:e[+-]\d+)?)")


def rolled(pieces: Iterable[str], table_of: Callable[[Sequence[str], str], str]) -> list[str]:
    """The same work, in another order. `table_of` gets numbers and their type, and names them."""
    shapes: dict[tuple[object, ...], list[list[str]]] = {}
    for piece in pieces:
        parts = _NUMBER.split(piece)  # text and numbers in turn
        shape = *parts[::2], *(number.isdigit() for number in parts[1::2])
        shapes.setdefault(shape, []).append(parts)
    loops = []
    for alike in shapes.values():
        body = ""
        for column in zip(*alike, strict=True):
            if len(set(column)) == 1:
                body += column[0]
            else:
                body += f"{table_of(column, 'int' if column[0].isdigit() else 'float')}[piece]"
        header = f"for piece in range(opaque({len(alike)})):\n"
        loops.append(header + indent(body, "    ") if len(alike) > 1 else body)
    return loops
