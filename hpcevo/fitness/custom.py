"""A user's own fitness: finding it, and calling it."""

import pkgutil
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from hpcevo.errors import HpcevoError, InputError

OSCILLATION = "oscillation"
Fitness = str | Callable[[Any], Any]


def name_of(fitness: Fitness) -> str:
    if isinstance(fitness, str):
        return fitness
    named = fitness if hasattr(fitness, "__qualname__") else type(fitness)
    return f"{named.__module__}.{named.__qualname__}"


def resolve(fitness: Fitness) -> Callable[[Any], Any]:
    """The function itself, from its import path if need be. The working folder is searched too."""
    if callable(fitness):
        return fitness
    if (here := str(Path.cwd())) not in sys.path:
        sys.path.append(here)
    path = "hpcevo.fitness.bistability" if fitness == "bistability" else str(fitness)
    try:
        function = pkgutil.resolve_name(path)
    except Exception as error:  # importing runs the user's module, which may raise anything
        problem = f"{type(error).__name__}: {error}"
    else:
        if callable(function):
            return function
        problem = "it is not a function"
    raise InputError(
        f"Cannot load fitness={fitness} ({problem}). Use '{OSCILLATION}', 'bistability', or an "
        "import path such as my_module.my_function."
    )


def score(fitness: Fitness, paths: Any) -> np.ndarray:
    function, cells = resolve(fitness), paths.sizes["cell"]
    try:
        scores = np.asarray(function(paths), float)
    except Exception as error:
        raise HpcevoError(
            f"The fitness {name_of(fitness)} raised {type(error).__name__}: {error}"
        ) from error
    if scores.shape not in ((cells,), (cells, 1)):
        raise InputError(
            f"The fitness {name_of(fitness)} must return one number for each of its {cells} "
            f"cells, but returned shape {scores.shape}. Reduce over 'time' only."
        )
    return scores.reshape(cells)
