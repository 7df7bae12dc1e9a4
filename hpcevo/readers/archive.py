"""COMBINE archives (.omex). The model is read in memory, and nothing is unpacked to disk."""

import posixpath
import re
import zipfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import unquote
from xml.parsers import expat

from hpcevo.errors import InputError
from hpcevo.readers.text import MAX_BYTES, as_text, file_error

SUFFIXES = (".omex", ".zip", ".sedx", ".sbex")
MAX_ARCHIVE_BYTES = 200_000_000
MAX_MEMBERS = 10_000
_XML = (".xml", ".sbml")
_MANIFEST = "manifest.xml"
# Python bounds what one read unpacks for these two alone.
_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
_SBML_START = re.compile(rb"[^<]*(<\?[^>]*>\s*|<!--(?>.*?-->)\s*)*<(\w+:)?sbml[\s>]", re.DOTALL)
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError)


def read_model(path: Path, max_bytes: int) -> tuple[str, str]:
    """The text of the archive's SBML model, and what messages call it."""
    with _opened(path) as archive:
        member = _model(archive, path)
        return _text(archive, member, path, max_bytes), f"{path}/{member.filename}"


def read_beside(path: Path, max_bytes: int, name: str, location: str) -> tuple[str, str]:
    """A `ReadBeside` among the archive's files."""
    folder = posixpath.dirname(_plain(name.removeprefix(f"{path}/")))
    with _opened(path) as archive:
        members = _members(archive, path)
        member = members.get(_member(_plain(posixpath.join(folder, location)), members))
        if member is None:
            raise InputError("The archive has no such file.")
        return _text(archive, member, path, max_bytes), f"{path}/{member.filename}"


@contextmanager
def _opened(path: Path) -> Iterator[zipfile.ZipFile]:
    try:
        if path.stat().st_size > MAX_ARCHIVE_BYTES:
            limit = f"{MAX_ARCHIVE_BYTES / 1e6:g} MB"
            raise file_error(path, None, f"It is larger than the limit of {limit}. Unpack it.")
        with zipfile.ZipFile(path) as archive:
            yield archive
    except InputError:
        raise
    except (*_DAMAGE, ValueError) as error:
        problem = f"It is no readable COMBINE archive ({error!s:.100}). Download it again."
        raise file_error(path, None, problem) from None


def _text(archive: zipfile.ZipFile, member: zipfile.ZipInfo, path: Path, max_bytes: int) -> str:
    name = f"{path}/{member.filename}"
    if member.compress_type not in _METHODS or member.flag_bits & 1:
        raise file_error(name, None, "It is encrypted, or packed in an unusual way. Unpack it.")
    with archive.open(member) as file:
        return as_text(file.read(max_bytes + 1), name, max_bytes)


def _plain(location: str) -> str:
    return posixpath.normpath(location.strip().replace("\\", "/")).lstrip("/")


def _members(archive: zipfile.ZipFile, path: Path) -> dict[str, zipfile.ZipInfo]:
    if len(archive.infolist()) > MAX_MEMBERS:
        raise file_error(path, None, f"It holds more than the limit of {MAX_MEMBERS:,} files.")
    return {
        _plain(member.filename): member
        for member in archive.infolist()
        if not member.is_dir() and not member.filename.startswith("__MACOSX/")
    }


def _model(archive: zipfile.ZipFile, path: Path) -> zipfile.ZipInfo:
    members = _members(archive, path)
    # An archive that was unpacked and zipped again often has its files within a folder.
    manifests = sorted((n for n in members if posixpath.basename(n).lower() == _MANIFEST), key=len)
    formats: dict[str, str] = {}
    masters = []
    if manifests:
        folder = posixpath.dirname(manifests[0])
        for entry in _entries(_text(archive, members[manifests[0]], path, MAX_BYTES), path):
            name = _member(_plain(posixpath.join(folder, _plain(entry["location"]))), members)
            formats[name] = formats.get(name, "") + entry.get("format", "").lower()
            if entry.get("master", "").strip().lower() in ("true", "1"):
                masters.append(name)
    # A manifest may call a model plain XML or leave it out, so a file's own start counts too.
    listed = [name for name in formats if "sbml" in formats[name]]
    found = [name for name, member in members.items() if _is_sbml(archive, member)]
    names = (
        [name for name in dict.fromkeys(masters) if name in listed or name in found]
        or listed
        or [name for name in found if name in formats]
        or [name for name in found if name.lower().endswith(_XML)]
        or found
        or [name for name in members if name.lower().endswith(_XML) and not manifests]
    )
    if not names:
        raise file_error(path, None, "It holds no SBML model. Only those can be read.")
    if len(names) > 1:
        problem = f"It holds several models: {', '.join(names):.300}. Unpack it, and give one."
        raise file_error(path, None, problem)
    if names[0] not in members:
        problem = f"Its manifest lists {names[0]!r:.100}, which it lacks. Download it again."
        raise file_error(path, None, problem)
    return members[names[0]]


def _member(location: str, members: Collection[str]) -> str:
    """A location may be written as a URL, or in another case than its file's name."""
    for name in (location, unquote(location)):
        if name in members:
            return name
    return next((name for name in members if name.lower() == unquote(location).lower()), location)


def _is_sbml(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bool:
    if member.compress_type not in _METHODS:
        return False
    try:
        with archive.open(member) as file:
            return bool(_SBML_START.match(file.read(20_000).replace(b"\0", b"")))  # or UTF-16
    except _DAMAGE:  # in another file than the model, that does no harm
        return False


def _entries(manifest: str, path: Path) -> list[dict[str, str]]:
    entries: list[dict[str, str]] = []

    def refuse_entity(*_: object) -> None:
        raise file_error(f"{path}/{_MANIFEST}", None, "XML entities are not supported.")

    parser = expat.ParserCreate()
    parser.StartElementHandler = lambda _, attributes: entries.append(attributes)
    parser.EntityDeclHandler = refuse_entity
    try:
        parser.Parse(manifest.lstrip(), True)
    except expat.ExpatError as error:
        problem = "This is not valid XML. Unpack the archive, and give its model's file."
        raise file_error(f"{path}/{_MANIFEST}", error.lineno, problem) from None
    return [entry for entry in entries if "location" in entry]
