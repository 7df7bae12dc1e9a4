"""A plain function as a fitness: finding it, and calling it."""

import pkgutil
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hpcevo.errors import HpcevoError, InputError
from hpcevo.fitness.assay import Assay
from hpcevo.fitness.base import Arrays, Fitness, Paths, labelled
from hpcevo.fitness.own_files import forget_if_edited


@dataclass(frozen=True)
class PlainFunction(Fitness):
    function: Callable[[Any], Any] | None  # None if `name` is its import path
    alternatives: tuple[str, ...] = ()  # to offer if that path leads nowhere

    reads_everything = True
    arrays = ("peak_frequency", "peak_power")  # always NaN, but released results have them

    @property
    def is_users(self) -> bool:
        return "." in self.name or ":" in self.name  # no name in the table has these

    def check(self, assay: Assay) -> None:
        if self.function is None:
            _search_working_folder()
            forget_if_edited(self.name)
        self._loaded()

    def score(self, paths: Paths) -> Arrays:
        copies = {name: path[:, None].copy() for name, path in paths.outputs.items()}
        batch = labelled(copies, paths.values, paths.species, paths.assay)
        function, cells = self._loaded(), batch.sizes["cell"]
        try:
            result = function(batch)
        except Exception as error:
            raise HpcevoError(
                f"The fitness {self.name} raised {type(error).__name__}: {error}"
            ) from error
        try:
            scores = _as_numbers(_in_order(result))
        except (TypeError, ValueError) as error:
            raise InputError(
                f"The fitness {self.name} must return one number for each cell, but returned a "
                f"{type(result).__name__} that cannot be read so ({error!s:.100})."
            ) from None
        if scores.shape not in ((cells,), (cells, 1)):
            raise InputError(
                f"The fitness {self.name} must return one number for each of its {cells} "
                f"cells, but returned shape {scores.shape}. Reduce over 'time' only."
            )
        return {"fitness": scores.reshape(cells)}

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


def _in_order(scores: Any) -> Any:
    """Scores that are labelled by cell go by those labels, as the function may have sorted them."""
    import pandas as pd
    import xarray as xr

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
