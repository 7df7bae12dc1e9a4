"""A user's experiment file, as the plain data that Hydra composes."""

import math
import re
from collections.abc import Iterator
from typing import Any

from hpcevo.readers.text import FilePath, Place, file_error, read_text
from hpcevo.readers.yaml_file import MAX_DEPTH, parse_yaml, with_spaces_after_keys

_INTEGER = re.compile(r"[-+]?[0-9]{1,100}(_[0-9]{3})*")
_REAL = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_WORDS = {"true": True, "false": False, ".inf": math.inf, "-.inf": -math.inf}
_SWITCH = {"yes": True, "on": True, "no": False, "off": False}
_SWITCH_KEYS = ("plot", "infer_reactions", "calibrate", "from_silence", "elite")
# A folder may be called 007, and a species True.
_TEXT_KEYS = ("circuit", "output", "source", "starts", "species", "genes", "step", "only", "stream")
_PARENT_KEYS = ("defaults", "experiment")


def read_experiment(path: FilePath) -> dict[str, Any]:
    """The file's mapping, with numbers (quoted or not), booleans and None in place of text."""
    file = parse_yaml(with_spaces_after_keys(read_text(path)), path)
    if not isinstance(file.content, dict):
        raise file_error(path, None, "An experiment is a mapping, such as 'task: evolve'.")
    content: dict[str, Any] = {}
    for place, names, value in _settings(file.content, (), ()):
        section = content
        for name in names[:-1]:
            if not isinstance(section := section.setdefault(name, {}), dict):
                break
        if not isinstance(section, dict) or names[-1] in section:
            problem = f"{'.'.join(names):.100} is also set by a key above. Keep one."
            raise file_error(path, file.line(place), problem)
        section[names[-1]] = value
    return _typed(content, "")


def _settings(
    keys: dict[str, Any], place: Place, outer: tuple[str, ...]
) -> Iterator[tuple[Place, tuple[str, ...], Any]]:
    """Each value, with its place and the names that lead to it. A key may be written as typed."""
    for key, value in keys.items():
        names = (*outer, *key.lstrip("+").split(".", MAX_DEPTH))
        if names[0] == "hydra" and outer[2:]:  # the keys of a sweep, for one, keep their dots
            yield (*place, key), (*outer, key), value
        elif isinstance(value, dict) and value:
            yield from _settings(value, (*place, key), names)
        else:
            yield (*place, key), names, value


def _typed(value: Any, key: str) -> Any:
    if isinstance(value, dict):
        return {name: _typed(item, name) for name, item in value.items()}
    if isinstance(value, list):
        return [_typed(item, key) for item in value]
    if value is None or key in (*_TEXT_KEYS, *_PARENT_KEYS):
        return value
    digits = value.replace("−", "-")
    if len(digits) < 200 and _INTEGER.fullmatch(digits):
        return int(digits)
    if _REAL.fullmatch(digits):
        return float(digits)
    return (_WORDS | _SWITCH if key in _SWITCH_KEYS else _WORDS).get(value.lower(), value)
