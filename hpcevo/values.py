"""Checks of single values, shared by circuit files, settings and function arguments."""

import math
import sys
from collections.abc import Collection, Container, Mapping
from typing import Any

from hpcevo.errors import InputError, suggest


def as_float(value: Any, key: str, *, least: float = -math.inf, above: float = -math.inf) -> float:
    np = sys.modules.get("numpy")  # slow to import, and without it no value is of its types
    if np and np.ma.isMaskedArray(value) and np.ma.is_masked(value):
        raise InputError(f"{key} must be a finite number, but is masked.")
    if getattr(value, "ndim", None) == 0 and hasattr(value, "values"):  # xarray's
        value = value.item()
    not_real = (bool, np.complexfloating) if np else bool
    try:
        result = math.nan if isinstance(value, not_real) else float(value)
    except (TypeError, ValueError, OverflowError):
        result = math.nan
    if not math.isfinite(result):
        raise InputError(f"{key} must be a finite number, not {value!r:.60}.")
    if result < least:
        raise InputError(f"{key} must be at least {least:g}, not {result:g}.")
    if result <= above:
        raise InputError(f"{key} must be more than {above:g}, not {result:g}.")
    return result


def as_int(value: Any, key: str, *, least: int = 0, most: float = math.inf) -> int:
    """A whole number, which may be written as `1e3`."""
    result = as_float(value, key, least=least)
    if not result.is_integer():
        raise InputError(f"{key} must be a whole number, not {result:g}.")
    if result > most:
        raise InputError(f"{key} must be at most {most:,.0f}, not {result:g}.")
    return int(value if hasattr(value, "__index__") else result)


def as_bool(value: Any, key: str) -> bool:
    np = sys.modules.get("numpy")
    if not isinstance(value, (bool, np.bool_) if np else bool):
        raise InputError(f"{key} must be true or false, not {value!r:.60}.")
    return bool(value)


def as_choice(value: Any, key: str, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value.strip() not in choices:
        raise InputError(f"Unknown {key} {value!r:.60}. {suggest(value, choices)}")
    return value.strip()


def as_mapping(value: Any, key: str, known: Collection[str] | None = None) -> dict[str, Any]:
    """A mapping, with only `known` keys if those are given. Nothing counts as an empty one."""
    if value is None:
        return {}
    if not isinstance(value, Mapping):
        raise InputError(f"{key} must be a mapping such as {{name: value}}, not {value!r:.60}.")
    mapping = {str(name).strip(): item for name, item in value.items()}
    if len(mapping) < len(value):
        raise InputError(f"{key} has two names that differ only in spaces. Remove one.")
    for name in mapping:
        if known is not None and name not in known:
            raise InputError(f"Unknown name {name!r:.60} in {key}. {suggest(name, known)}")
    return mapping


def unused_name(name: str, taken: Container[Any]) -> str:
    """The name, with underscores added if a result already has something of that name."""
    while name in taken:
        name += "_"
    return name


def unused_names(names: Collection[str], taken: Collection[Any]) -> dict[str, str]:
    """What a result calls each of a user's names. Only those that are `taken` change."""
    called, used = {}, {*taken, *names}
    for name in dict.fromkeys(names):
        called[name] = unused_name(name, used) if name in taken else name
        used.add(called[name])
    return called


def counted(count: int, noun: str) -> str:
    """As in "1 core" and "2 cores"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def rounded(value: float, digits: int = 3) -> float:
    """A number that one could type."""
    return float(f"{value:.{digits}g}")
