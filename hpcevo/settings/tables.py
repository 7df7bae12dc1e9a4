"""Tables and lists as NumPy, pandas and xarray hold them, read without importing the last two."""

import sys
from collections.abc import Collection, Iterable, Mapping, Set
from typing import Any

import numpy as np

from hpcevo.errors import InputError
from hpcevo.values import as_mapping

# These label hpcevo's own results. They are no parameter, though SBML models often have a `cell`.
_OWN_LABELS = ("cell", "replicate", "population", "generation", "start", "time", "parameter")


def as_columns(content: Any, key: str, known: Collection[str]) -> dict[str, Any]:
    """A mapping, or any table, by the names in it. Their values are as yet unchecked."""
    columns = _columns(content, key, known)
    if columns is None:
        return as_mapping(content, key)
    names = [str(name).strip() for name, _ in columns]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{key} has {twice[0]!r:.60} twice. Keep one.")
    return dict(zip(names, (values for _, values in columns), strict=True))


def as_row(content: Any, key: str, known: Collection[str]) -> dict[str, Any]:
    """One value for each name, from a mapping or a table of one row."""
    row = as_columns(content, key, known)
    for name, column in row.items():
        if (values := as_list(column)) is not None:
            if len(values) != 1:
                raise InputError(f"{key}.{name} must be one number, but has {len(values)}.")
            row[name] = values[0]
    return row


def as_rows(content: Any, key: str, known: Collection[str]) -> list[dict[str, Any]]:
    """Each row of a table. Those of a list need not have the same names."""
    if isinstance(content, list | tuple):
        return [as_row(row, key, known) for row in content]
    columns, count = equally_long(as_columns(content, key, known), key)
    return [{name: values[row] for name, values in columns.items()} for row in range(count)]


def equally_long(columns: Mapping[str, Any], key: str) -> tuple[dict[str, list[Any]], int]:
    """The columns as lists, and their length. A single value holds for every row."""
    lists = {name: v for name, column in columns.items() if (v := as_list(column)) is not None}
    for name, values in lists.items():
        if not values:
            raise InputError(f"{key}.{name} is empty. Give a number or a flat list of numbers.")
    if len(lengths := {len(values) for values in lists.values()}) > 1:
        found = ", ".join(f"{name} has {len(values)}" for name, values in lists.items())
        raise InputError(f"The lists in {key} must be equally long: {found}.")
    count = max(lengths, default=1)
    return {name: lists.get(name) or [columns[name]] * count for name in columns}, count


def as_list(content: Any) -> list[Any] | None:
    """The entries of anything like a list, masked ones included. None for a single value."""
    if isinstance(content, str | bytes | Mapping) or getattr(content, "ndim", 1) == 0:
        return None
    if np.ma.isMaskedArray(content):
        return list(content)
    if _is(content, "pandas", "Interval"):
        return [content.left, content.right]
    if _is(content, "pandas", "DataFrame"):
        return [row for _, row in content.iterrows()]
    if hasattr(content, "__array__"):
        return list(np.asarray(content, object))
    return list(content) if isinstance(content, Iterable) and not isinstance(content, Set) else None


def is_table_of(content: Any, names: Collection[str]) -> bool:
    """Whether it is a mapping or table that has one of these names, across or down."""
    if _is(content, "pandas", "DataFrame"):
        return _names_any([*content.columns, *content.index], names)
    if isinstance(content, Mapping):
        return _names_any(content, names)
    fields = getattr(getattr(content, "dtype", None), "names", None)
    return _names_any(fields or dict(_by_label(content, names) or ()), names)


def spelt_out(content: Any, keys: Collection[str]) -> Any:
    """A table's row or column as a mapping, if it is labelled with such `keys` as low and high."""
    entries = _by_label(content) or []
    return dict(entries) if any(label in keys for label, _ in entries) else content


def _is(content: Any, package: str, kind: str) -> bool:
    """Nothing can be of a type whose package was never imported."""
    return isinstance(content, getattr(sys.modules.get(package), kind, ()))


def _columns(content: Any, key: str, known: Collection[str]) -> list[tuple[Any, Any]] | None:
    """None if the content is no table."""
    if _is(content, "pandas", "DataFrame"):
        if not _names_any(content.columns, known) and _names_any(content.index, known):
            content = content.T
        return [*content.items(), *_labels(content, known)]
    if _is(content, "xarray", "Dataset"):
        return [*content.data_vars.items(), *_labels(content, known)]
    if _is(content, "pandas", "Series") or _is(content, "xarray", "DataArray"):
        entries = _by_label(content, known)
        if entries is None or (content.name in known and not _names_any(dict(entries), known)):
            if content.name is None:
                raise InputError(
                    f"{key} does not say whose values it holds. Give {{name: values}}."
                )
            entries = [(content.name, content)]
        names = dict(entries)
        return [*entries, *(pair for pair in _labels(content, known) if pair[0] not in names)]
    if isinstance(content, np.ndarray | np.void) and content.dtype.names:
        return [(name, content[name]) for name in content.dtype.names]
    if isinstance(content, list | tuple) and content and all(map(_is_row, content)):
        rows = as_rows(content, key, known)
        names = dict.fromkeys(name for row in rows for name in row)
        return [(name, [row.get(name) for row in rows]) for name in names]
    return None


def _is_row(content: Any) -> bool:
    return isinstance(content, Mapping | np.void | np.ma.mvoid) or _by_label(content) is not None


def _names_any(labels: Iterable[Any], known: Collection[str]) -> bool:
    return any(isinstance(label, str) and label.strip() in known for label in labels)


def _by_label(content: Any, known: Collection[str] = ()) -> list[tuple[str, Any]] | None:
    """The parts of a Series or DataArray along an axis that has text for labels."""
    if _is(content, "pandas", "Series") and _is_text(content.index):
        return list(content.items())
    if _is(content, "xarray", "DataArray"):
        axes = [dim for dim in content.dims if _is_text(content[dim].values)]
        if axes:
            axis = max(axes, key=lambda dim: _names_any(content[dim].values, known))
            return [(str(name), content[{axis: i}]) for i, name in enumerate(content[axis].values)]
        if content.ndim == 0 and "parameter" in content.coords:  # one gene of a genotype
            return [(str(content["parameter"].item()), content)]
    return None


def _is_text(labels: Collection[Any]) -> bool:
    return len(labels) > 0 and all(isinstance(label, str) for label in labels)


def _labels(table: Any, known: Collection[str]) -> list[tuple[Any, Any]]:
    """An index or coordinate that is named for a parameter gives its values. Others only label."""
    if _is(table, "xarray", "Dataset") or _is(table, "xarray", "DataArray"):
        labels = dict(table.coords)
    else:
        labels = {n: table.index.get_level_values(i) for i, n in enumerate(table.index.names)}
    return [(n, values) for n, values in labels.items() if n in known and n not in _OWN_LABELS]
