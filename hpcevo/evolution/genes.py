"""Genes that are given by name, by pattern or as `all`."""

from collections.abc import Mapping
from fnmatch import fnmatchcase
from typing import Any

from hpcevo.circuits import Circuit
from hpcevo.errors import InputError
from hpcevo.settings.tables import as_list

DEFAULT_SIGMA = 0.02


def named_genes(content: Any, circuit: Circuit, params: Mapping[str, float]) -> list[str] | None:
    """The names that a list of names and patterns stands for. None if it is no such list."""
    if not isinstance(content, str) and hasattr(content, "to_numpy"):  # a table of sigmas
        content = content if getattr(content, "ndim", 2) == 1 else None
    entries = [content] if isinstance(content, str) else as_list(content)
    if not entries or not all(isinstance(entry, str) for entry in entries):
        return None
    values = {**circuit.parameters, **params}
    rates = [n for n, value in values.items() if value > 0 and n not in circuit._compartments]
    names = []
    for entry in map(str.strip, entries):
        if entry in values or not (entry == "all" or set(entry) & set("*?[")):
            names.append(entry)
        elif matches := [n for n in rates if entry == "all" or fnmatchcase(n, entry)]:
            names += matches
        else:
            raise InputError(
                f"'{entry:.60}' in evolution.genes matches no positive parameter. The circuit has "
                f"{', '.join(rates[:20]) or 'none'}{', ...' if len(rates) > 20 else ''}."
            )
    return list(dict.fromkeys(names))
