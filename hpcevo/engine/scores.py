"""What is stored of every scored cell."""

from functools import cache
from typing import Any

import numpy as np

from hpcevo.kernels.status import Status
from hpcevo.solvers import BY_CODE

_NO_SOLVER = -1  # of a cell that is pending
_NO_STEPS = -1  # likewise. It is no count, so that the store can tell a file that is out of date


BY_CONDITION = "condition_fitness"


@cache
def unscored(arrays: tuple[str, ...], conditions: int = 0) -> np.ndarray:
    """The record of a pending cell, under a fitness that adds these `arrays`.

    With conditions, each of those has a value for each.
    """
    own = [(name, "f8") for name in arrays]
    by_condition = [(name, "f8", conditions) for name in (BY_CONDITION, *arrays)]
    numbers = [("fitness", "f8"), *(by_condition if conditions else own)]
    fields: Any = [*numbers, ("solver", "i1"), ("status", "i1"), ("steps", "i8")]
    return np.array((*[np.nan] * len(numbers), _NO_SOLVER, Status.PENDING, _NO_STEPS), fields)


def dims_of(scores: np.ndarray, name: str, dims: tuple[str, ...]) -> tuple[str, ...]:
    """Those of one array, if the scores are over `dims`."""
    return (*dims, "condition") if scores.dtype[name].shape else dims


def names_of(scores: np.ndarray) -> tuple[str, ...]:
    return scores.dtype.names or ()


def attributes_of(name: str) -> dict[str, Any]:
    if name == "solver":
        return _flags({code: BY_CODE[code].name for code in sorted(BY_CODE)})
    if name == "status":
        return _flags({int(s): s.name.lower() for s in Status if s != Status.PENDING})
    if name == "steps":
        meaning = "reaction events under SSA, else integration steps"
        return {"long_name": meaning, "pending": _NO_STEPS}
    return {}


def _flags(meanings: dict[int, str]) -> dict[str, Any]:
    meanings = meanings | {int(Status.PENDING): "pending"}
    return {"flag_values": list(meanings), "flag_meanings": " ".join(meanings.values())}
