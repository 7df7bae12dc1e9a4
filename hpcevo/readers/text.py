"""The one place where a user's file becomes text."""

import codecs
import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hpcevo.errors import InputError

FilePath = str | os.PathLike[str]
Place = tuple[str | int, ...]  # the keys and indices that lead to a value
# From a file's name and a relative path in it, the text and the name of the file that this means.
ReadBeside = Callable[[str, str], tuple[str, str]]

MAX_BYTES = 2_000_000
_MARKS = {  # UTF-32's mark starts with UTF-16's, so it is tried first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")
# What pasting from a paper or a web page leaves behind: odd spaces, and marks with no width.
_INVISIBLE = {
    **dict.fromkeys(map(ord, "\u00a0\u2007\u2009\u202f\u3000"), " "),
    **dict.fromkeys(map(ord, "\ufeff\u00ad\u200b\u200e\u200f\u2060"), ""),
}


@dataclass(frozen=True)
class Parsed:
    """A file's content as plain data, and the lines that its parts came from."""

    content: Any
    lines: dict[Place, int]

    def line(self, place: Place) -> int | None:
        """The line of `place`, or of the nearest thing around it."""
        while place and place not in self.lines:
            place = place[:-1]
        return self.lines.get(place)


class FileError(InputError):
    """Made by `file_error`. It keeps its parts, so that a translation's line can be put right."""

    line: int | None
    problem: str


def file_error(path: FilePath, line: int | None, problem: object) -> FileError:
    error = FileError(f"{path}{f', line {line}' if line else ''}: {problem}")
    error.line, error.problem = line, str(problem)
    return error


def read_text(path: FilePath, max_bytes: int = MAX_BYTES) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or Windows-1252, with plain line ends."""
    return as_text(read_bytes(path, max_bytes), path, max_bytes)


def read_beside(folder: Path, max_bytes: int, name: str, location: str) -> tuple[str, str]:
    """A `ReadBeside` that never leaves the folder, also not by a link."""
    try:
        path = (Path(name).parent / location).resolve()
        is_inside = path.is_relative_to(folder.resolve())
        exists = is_inside and path.is_file()
    except (OSError, ValueError, RuntimeError):
        is_inside, exists = True, False
    if not exists:
        raise InputError("There is no such file." if is_inside else "It lies outside its folder.")
    return read_text(path, max_bytes), str(path)


def read_bytes(path: FilePath, max_bytes: int) -> bytes:
    try:
        with Path(path).expanduser().open("rb") as file:
            data = file.read(max_bytes + 1)
    except (OSError, ValueError, RuntimeError) as error:
        cause = getattr(error, "strerror", error)
        raise file_error(path, None, f"Cannot read it ({cause}). Check the path.") from None
    _check_size(data, path, max_bytes)
    return data


def _check_size(data: bytes, path: FilePath, max_bytes: int) -> None:
    if len(data) > max_bytes:
        raise file_error(path, None, f"It is larger than the limit of {max_bytes / 1e6:g} MB.")


def as_text(data: bytes, path: FilePath, max_bytes: int) -> str:
    """The text of bytes that were read from `path`."""
    _check_size(data, path, max_bytes)
    if data.startswith((b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0")):
        raise file_error(
            path, None, "It is an archive or a workbook. Unpack it, or save it as plain text."
        )
    text = _decode(data)
    if text is None or "\0" in text:
        problem = "It is not text in a known encoding, or has a NUL character. Save it as UTF-8."
        raise file_error(path, None, problem)
    text = re.sub(r"\r\r?\n|\r", "\n", text).translate(_INVISIBLE).removesuffix("\x1a")
    fenced = re.fullmatch(r"```\w*(\n.*\n)```", text.rstrip(), re.DOTALL)  # pasted from Markdown
    return fenced[1] if fenced else text


def _decode(data: bytes) -> str | None:
    for encoding in _encodings(data):
        try:
            return data.decode(encoding)
        except (UnicodeError, LookupError):
            continue
    return None


def _encodings(data: bytes) -> list[str]:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return [encoding]
    if data.count(0) > len(data) / 10:  # UTF-16 with no mark: ASCII leaves every other byte empty
        return ["utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"]
    # Editors change a file's encoding and leave its declaration, so valid UTF-8 outranks that.
    declared = [name.decode() for name in _DECLARED.findall(data[:200])]
    return ["utf-8", *(name for name in declared if "utf" not in name.lower()), "cp1252"]
