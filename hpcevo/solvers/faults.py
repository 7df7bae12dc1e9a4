"""Find the rate that made a cell fail, from the state at which it stopped."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hpcevo.circuits.expression import Expr, evaluate_all
from hpcevo.kernels.status import Status

_NUDGE = 1e-4


def blame(
    rates: Mapping[str, Expr], values: Mapping[str, Any], variables: list[str], status: np.ndarray
) -> list[str]:
    """For each cell, a clause that names a rate, or "". `values` holds the state and the time."""

    def rates_at(moved: Mapping[str, Any]) -> np.ndarray:
        found = evaluate_all(list(rates.values()), {**values, **moved})
        return np.array([np.broadcast_to(rate, status.shape) for rate in found], float)

    if not rates:
        return [""] * len(status)
    here = rates_at({})
    # The fault lies just ahead, on a side that is not known.
    sides = [
        rates_at({name: values[name] * (1 + sign * _NUDGE) for name in names})
        for sign in (1, -1)
        for names in (variables, ["t"])
    ]
    with np.errstate(all="ignore"):
        near = np.array([here, *sides])
        jump = np.nan_to_num(np.ptp(near, axis=0) / np.abs(near).max(axis=0))
    labels, clauses = list(rates), []
    for cell, code in enumerate(status):
        suspects = [
            ("is not finite", ~np.isfinite(here[:, cell])),
            ("is negative", (here[:, cell] < 0) & (code == Status.NEGATIVE_PROPENSITY)),
            ("is not finite", ~np.isfinite(near[:, :, cell]).all(axis=0)),
            ("switches back and forth", (jump[:, cell] > 0.1) & (code == Status.STEP_LIMIT)),
        ]
        if code == Status.NOT_FINITE:
            sizes = np.nan_to_num(np.abs(here[:, cell]))
            suspects.append(("grows without bound", sizes == sizes.max()))
        found = (f"the rate of {labels[m.argmax()]} {fault}" for fault, m in suspects if m.any())
        clauses.append(next(found, ""))
    return clauses
