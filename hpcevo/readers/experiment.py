"""A user's experiment file, as the plain data that Hydra composes."""

import math
import re
from typing import Any

from hpcevo.readers.text import FilePath, file_error, read_text
from hpcevo.readers.yaml_file import parse_yaml

_INTEGER = re.compile(r"[-+]?[0-9]{1,100}(_[0-9]{3})*")
_REAL = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_WORDS = {"true": True, "false": False, ".inf": math.inf, "-.inf": -math.inf}
_SWITCH = {"yes": True, "on": True, "no": False, "off": False}
_SWITCH_KEYS = ("plot", "infer_reactions", "calibrate", "from_silence", "elite")
# A folder may be called 007, and a species True.
_TEXT_KEYS = ("circuit", "output", "source", "species", "step", "only", "defaults")


def read_experiment(path: FilePath) -> dict[str, Any]:
    """The file's mapping, with numbers (quoted or not), booleans and None in place of text."""
    content = parse_yaml(read_text(path), path).content
    if not isinstance(content, dict):
        raise file_error(path, None, "An experiment is a mapping, such as 'task: evolve'.")
    return _typed(content, "")


def _typed(value: Any, key: str) -> Any:
    if isinstance(value, dict):
        return {name: _typed(item, name) for name, item in value.items()}
    if isinstance(value, list):
        return [_typed(item, key) for item in value]
    if value is None or key in _TEXT_KEYS:
        return value
    digits = value.replace("−", "-")
    if len(digits) < 200 and _INTEGER.fullmatch(digits):
        return int(digits)
    if _REAL.fullmatch(digits):
        return float(digits)
    return (_WORDS | _SWITCH if key in _SWITCH_KEYS else _WORDS).get(value.lower(), value)
