"""A plain function as a fitness: finding it, and calling it."""

import pkgutil
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from hpcevo.errors import HpcevoError, InputError
from hpcevo.fitness.assay import Assay
from hpcevo.fitness.base import Arrays, Fitness, Paths, UnknownParts, labelled
from hpcevo.fitness.own_files import forget_if_edited
from hpcevo.values import unused_names

_ALWAYS = ("peak_frequency", "peak_power")  # mostly NaN, but released results have them
_TAKEN = """solver status steps genotype parent fittest trajectory generations_done population start
generation cell parameter replicate repeat time condition condition_fitness""".split()  # noqa: SIM905


@dataclass(frozen=True)
class PlainFunction(Fitness):
    function: Callable[[Any], Any] | None  # None if `name` is its import path
    alternatives: tuple[str, ...] = ()  # to offer if that path leads nowhere
    returned: tuple[str, ...] = ()  # the variables of its Dataset, if it returns one

    reads_everything = True

    @property
    def parts(self) -> tuple[str, ...]:
        return self.returned

    def with_parts(self, parts: Sequence[str]) -> Fitness:
        return replace(self, returned=tuple(map(str, parts)))

    @property
    def objectives(self) -> tuple[str, ...]:
        return tuple(n for n in unused_names(self.returned, _TAKEN).values() if n != "fitness")

    @property
    def shown(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.objectives

    @property
    def arrays(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(dict.fromkeys([*_ALWAYS, *self.objectives]))

    @property
    def is_users(self) -> bool:
        return "." in self.name or ":" in self.name  # no name in the table has these

    def check(self, assay: Assay) -> None:
        if self.function is None:
            _search_working_folder()
            forget_if_edited(self.name)
        self._loaded()

    def score(self, paths: Paths) -> Arrays:
        shape = (-1, paths.repeats, *([len(paths.conditions)] if paths.conditions else []))
        copies = {n: p.reshape(*shape, p.shape[1]).copy() for n, p in paths.outputs.items()}
        values = {name: v.reshape(shape) for name, v in paths.values.items()}
        values = {
            n: v if n in paths.varied else v.reshape(len(v), -1)[:, 0] for n, v in values.items()
        }
        batch = labelled(copies, values, paths.species, paths.assay, paths.conditions)
        function, sizes = (
            self._loaded(),
            {str(d): batch.sizes[d] for d in batch[batch.attrs["species"]].dims},
        )
        try:
            result = function(batch)
        except Exception as error:
            raise HpcevoError(
                f"The fitness {self.name} raised {type(error).__name__}: {error}"
            ) from error
        del sizes["time"]
        names = tuple(map(str, getattr(result, "data_vars", ())))
        if set(names) != set(self.returned):
            raise UnknownParts(
                f"The fitness {self.name} must always return the same variables, but gave "
                f"{', '.join(names) or 'none'} after {', '.join(self.returned) or 'none'}.",
                names,
            )
        if not names:
            return {"fitness": self._for_each(result, sizes, paths.conditions)}
        parts = {
            called: self._for_each(result[name], sizes, paths.conditions)
            for name, called in unused_names(self.returned, _TAKEN).items()
        }
        return {"fitness": next(iter(parts.values()))} | parts

    def _for_each(
        self, result: Any, sizes: dict[str, int], conditions: Sequence[str]
    ) -> np.ndarray:
        """A number for each cell. One for a whole genotype, or a condition, holds for all in it."""
        try:
            scores = _as_numbers(_in_order(result, conditions, list(sizes)))
        except (TypeError, ValueError, KeyError) as error:
            raise InputError(
                f"The fitness {self.name} must return one number for each cell, but returned a "
                f"{type(result).__name__} that cannot be read so ({error!s:.100})."
            ) from None
        shape, cells = tuple(sizes.values()), sizes["cell"]
        if scores.ndim == 2 and scores.shape[1] == len(conditions) != sizes["replicate"]:
            scores = scores[:, None]
        lengths = (*scores.shape, 1, 1)[: len(shape)]
        fits = all(length in (1, whole) for length, whole in zip(lengths, shape, strict=False))
        if not (fits and scores.shape[:1] == (cells,) and scores.ndim <= len(shape)):
            raise InputError(
                f"The fitness {self.name} must return one number for each of its {cells} "
                f"cells, but returned shape {scores.shape}. Reduce over 'time' only."
            )
        return np.broadcast_to(scores.reshape(lengths), shape).ravel()

    def _loaded(self) -> Callable[[Any], Any]:
        if self.function is not None:
            return self.function
        _search_working_folder()
        try:
            function = pkgutil.resolve_name(self.name)
        except Exception as error:  # importing runs the user's module, which may raise anything
            problem = f"{type(error).__name__}: {error}"
        else:
            if callable(function):
                return function
            problem = "it is not a function"
        raise InputError(
            f"Cannot load fitness={self.name} ({problem}). Use "
            f"{', '.join(map(repr, self.alternatives))}, or an import path such as "
            "my_module.my_function."
        )


def _search_working_folder() -> None:
    if (here := str(Path.cwd())) not in sys.path:
        sys.path.append(here)


def _in_order(scores: Any, conditions: Sequence[str], dims: list[str]) -> Any:
    """Scores that are labelled by cell go by those labels, as the function may have sorted them."""
    import pandas as pd
    import xarray as xr

    if isinstance(scores, xr.DataArray) and "cell" in scores.dims and {*scores.dims} <= {*dims}:
        if "condition" in scores.indexes:
            scores = scores.sel(condition=list(conditions))
        lacking = [dim for dim in dims if dim not in scores.dims]
        scores = scores.drop_vars(lacking, errors="ignore").expand_dims(lacking).transpose(*dims)
    if isinstance(scores, xr.DataArray) and "cell" in scores.indexes:
        return scores if scores.indexes["cell"].is_monotonic_increasing else scores.sortby("cell")
    if isinstance(scores, pd.Series | pd.DataFrame) and "cell" in scores.index.names:
        return scores.sort_index(level="cell")
    return scores


def _as_numbers(scores: Any) -> np.ndarray:
    """Floats, with NaN for each score that is masked, missing or not real."""
    import pandas as pd

    if isinstance(scores, list | tuple):  # each entry may have a mask of its own
        return np.array([_as_numbers(score) for score in scores], float)
    values = np.asarray(scores)
    missing = pd.isna(values)
    if np.ma.isMaskedArray(scores):
        missing = missing | np.ma.getmaskarray(scores)
    numbers = np.where(missing, np.nan, values.astype(object)).astype(complex)
    return np.where(numbers.imag == 0, numbers.real, np.nan)
