"""The files of a user's fitness, found by reading them and never by running them."""

import ast
import importlib
import os
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from contextlib import suppress
from importlib.util import find_spec, resolve_name
from pathlib import Path

Files = dict[Path, bytes]  # each by its place in a folder from which the fitness would work

_MOST_DATA = 10_000_000  # bytes of one file
_LOADED: dict[str, Files] = {}  # by import path


def files_as_loaded(path: str) -> Files:
    """Those of the function with this import path, even if they have been edited since."""
    return _LOADED[path] if path in _LOADED else files_named([path.replace(":", ".")])


def note_as_loaded(path: str, files: Files) -> None:
    """For a process that works for another, which read the files when its run began."""
    _LOADED[path] = files


def forget_if_edited(path: str) -> None:
    """A notebook would keep the old function, while new workers import the edited one."""
    files = files_named([path.replace(":", ".")])
    if _LOADED.setdefault(path, files) != files:
        for place in {*files, *_LOADED[path]}:
            if place.suffix == ".py":
                sys.modules.pop(".".join(place.with_suffix("").parts).removesuffix(".__init__"), 0)
        importlib.invalidate_caches()
        _LOADED[path] = files


def files_named(names: Iterable[str]) -> Files:
    """The user's modules and data files with these names, and those that the modules name."""
    files: Files = {}
    todo = [(name, Path(), Path()) for name in names]  # with the folder and place of who names it
    while todo:
        name, folder, within = todo.pop()
        data = [(Path(name), Path(name)), (folder / name, within / name)]
        for file, place in [*_modules(name), *(pair for pair in data if _is_data(*pair))]:
            if place not in files:
                with suppress(OSError, SyntaxError, ValueError):
                    files[place] = file.read_bytes()
                    if place.suffix == ".py":
                        named = _names_in(files[place], ".".join(place.parent.parts))
                        todo += [(other, file.parent, place.parent) for other in named]
    return files


def _is_data(file: Path, place: Path) -> bool:
    is_inside = not place.is_absolute() and ".." not in place.parts
    return is_inside and os.path.isfile(file) and file.stat().st_size <= _MOST_DATA  # noqa: PTH113


def _modules(name: str) -> Iterator[tuple[Path, Path]]:
    """The file and place of each package and module along a dotted name, unless it is installed."""
    parts = name.split(".")
    if not all(map(str.isidentifier, parts)) or parts[0] in ("hpcevo", "__main__"):
        return
    try:
        spec = find_spec(parts[0])  # for a name without dots, this runs nothing
    except (ImportError, ValueError):
        return
    tops = (spec.submodule_search_locations or [spec.origin or ""]) if spec else []
    installed = sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()
    for root in (Path(top).absolute().parent for top in tops if top):
        for count in range(1, len(parts) + 1):
            stem = Path(*parts[:count])
            for place in (stem / "__init__.py", stem.with_suffix(".py")):
                if not any(map(root.is_relative_to, installed)) and os.path.isfile(root / place):  # noqa: PTH113
                    yield root / place, place


def _names_in(code: bytes, package: str) -> Iterator[str]:
    """What it imports, and each piece of text that could name a file or a module."""
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and (package or not node.level):
            with suppress(ImportError):
                module = resolve_name("." * node.level + (node.module or ""), package)
                yield from (f"{module}.{alias.name}".removesuffix(".*") for alias in node.names)
        elif isinstance(node, ast.Constant | ast.BinOp) and (text := _text(node)):
            yield text


def _text(node: ast.AST) -> str:
    """A string, or the strings that end a path such as HERE / "data" / "target.csv"."""
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div):
        return str(Path(_text(node.left), _text(node.right)))
    if isinstance(node, ast.Call) and len(node.args) == 1:
        return _text(node.args[0])
    return node.value if isinstance(node, ast.Constant) and isinstance(node.value, str) else ""
