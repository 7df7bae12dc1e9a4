"""Hydra's overrides take ASCII names only, so a name such as β passes through in disguise."""

import re
import unicodedata
from typing import Any

_DISGUISED = re.compile(r"_U(0[0-9a-f]{5})_")


def disguised(text: str, also: str = "") -> str:
    """`also` is a pattern for more characters to disguise."""
    pattern = r"[^\W\x00-\x7f]" + (f"|{also}" if also else "")
    composed = unicodedata.normalize("NFC", text)
    return re.sub(pattern, lambda letter: f"_U{ord(letter[0]):06x}_", composed)


def revealed(value: Any) -> Any:
    """Text, or data that holds it, with its letters back. Keys that then agree are merged."""
    if isinstance(value, str):
        return _DISGUISED.sub(lambda code: chr(int(code[1], 16)), value)
    if isinstance(value, list):
        return [revealed(item) for item in value]
    if not isinstance(value, dict):
        return value
    plain: dict[Any, Any] = {}
    for key, item in value.items():
        name, item = revealed(key), revealed(item)
        both = isinstance(item, dict) and isinstance(plain.get(name), dict)
        plain[name] = plain[name] | item if both else item
    return plain
