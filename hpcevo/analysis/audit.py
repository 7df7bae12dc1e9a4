"""Judge stored fitness against exact simulation of the same cells."""

from typing import Any

import numpy as np

MARGIN = 0.15
_RESAMPLES = 2000
_FEWEST_SCORING = 10  # cells above 0; with fewer the bootstrap's interval means little
_VERDICTS = {
    "within": f"within {MARGIN:.0%}",
    "beyond": f"beyond {MARGIN:.0%}",
    "cannot tell": f"this sample cannot tell whether it is within {MARGIN:.0%}",
}


def compare(
    stored: np.ndarray, exact: np.ndarray, again: np.ndarray, random: np.random.Generator
) -> dict[str, Any]:
    """The bias and the ratio of spreads, each with a 95% bootstrap interval, and the verdict.

    `again` is the stored solver under fresh noise. It separates a cell's own scatter from the
    differences between genotypes. What cannot be estimated is None.
    """
    scores = np.stack([stored, exact, again])
    scores = scores[:, np.isfinite(scores).all(axis=0)]
    count = scores.shape[1]
    result: dict[str, Any] = {"cells": count, "verdict": "cannot tell"}
    names = [f"{name}{end}" for name in ("bias", "spread") for end in ("", "_low", "_high")]
    if scores[:2].any(axis=0).sum() < _FEWEST_SCORING:
        return result | dict.fromkeys(names)
    resampled = [
        _statistics(*scores[:, random.integers(count, size=count)]) for _ in range(_RESAMPLES)
    ]
    ends = np.quantile(resampled, [0.025, 0.975], axis=0, method="nearest")
    table = np.vstack([_statistics(*scores), ends]).T
    _, low, high = table[0]
    if low >= -MARGIN and high <= MARGIN:
        result["verdict"] = "within"
    elif low > MARGIN or high < -MARGIN:
        result["verdict"] = "beyond"
    values = [float(value) if np.isfinite(value) else None for value in table.ravel()]
    return result | dict(zip(names, values, strict=True))


def _statistics(stored: np.ndarray, exact: np.ndarray, again: np.ndarray) -> tuple[float, float]:
    """Scatter is measured by absolute differences, as a few wild cells would rule a variance."""
    with np.errstate(divide="ignore", invalid="ignore"):
        bias = (stored.mean() - exact.mean()) / abs(exact.mean())
        scale = (stored + again).mean() / 2 / exact.mean()  # so that the bias adds no scatter
        own = abs(stored - again).mean()
        across = abs(np.stack([stored, again]) - scale * exact).mean()
        return bias, abs(scale) * own / np.sqrt(max(2 * across**2 - own**2, 0.0))


def sentence(result: dict[str, Any]) -> str:
    def interval(name: str, form: str) -> str:
        value, low, high = (
            "?" if (number := result[name + end]) is None else format(number, form)
            for end in ("", "_low", "_high")
        )
        return f"{value} ({low} to {high})"

    text = f"Audit of {result['cells']} cells against exact SSA: "
    if result["verdict"] == "cannot tell" and result["bias"] is None:
        return f"{text}too few of them score, so it cannot tell how biased fitness is."
    return (
        f"{text}fitness is biased by {interval('bias', '+.1%')}, {_VERDICTS[result['verdict']]}; "
        f"its spread is {interval('spread', '.2f')} of the exact one."
    )
