"""What a posterior does not know. Draws are over (draw, unknown), in the unit cube."""

from itertools import combinations

import numpy as np

from hpcevo.fitting.unknowns import Unknowns

_ENDS = 0.025, 0.975
_WIDE = 0.8  # of its bounds. An interval of the prior itself takes 0.95
_LOOSE, _TIGHTER = np.log(3), 4  # the width of each of a pair, and how much less its product has


def remarks(draws: np.ndarray, unknowns: Unknowns) -> list[str]:
    """One for each unknown, which is empty if the data pin it down."""
    found = []
    for column, (low, high) in enumerate(np.quantile(draws, _ENDS, axis=0).T):
        is_noise = unknowns.names[column] in (
            n for (k, _), n in unknowns.relations.items() if k == "noise"
        )
        if high - low > _WIDE and not _has_two_peaks(draws[:, column]):
            found.append("undetermined")
        elif _has_two_peaks(draws[:, column]):
            found.append("several answers")
        elif 1 - high < 0.1 * (high - low):
            found.append("at its upper bound")
        elif low < 0.1 * (high - low) and not (is_noise and unknowns.low[column] == 0):
            found.append("at its lower bound")
        else:
            found.append("")
    return found


def _has_two_peaks(values: np.ndarray) -> bool:
    """Whether a stretch with hardly a draw has many on both sides."""
    quantiles = np.quantile(values, np.linspace(0.03, 0.97, 48))
    return bool(np.diff(quantiles).max() > 0.3 * np.ptp(quantiles))


def sentences(draws: np.ndarray, unknowns: Unknowns) -> list[str]:
    names, own, said = unknowns.names, remarks(draws, unknowns), []
    for remark, sentence in {
        "undetermined": "The data leave {} undetermined, as wide as the bounds.",
        "several answers": "There is more than one answer for {}. See the figure of pairs.",
        "at its lower bound": "The data push {} against the lower bound, which may be too high.",
        "at its upper bound": "The data push {} against the upper bound, which may be too low.",
    }.items():
        if concerned := [name for name, found in zip(names, own, strict=True) if found == remark]:
            said.append(sentence.format(", ".join(concerned)))
    values = unknowns.values_at(draws)
    logs = {names[c]: np.log(values[:, c]) for c in np.flatnonzero(unknowns.in_logs)}
    for first, second in combinations(logs, 2):
        least = min(_width(logs[first]), _width(logs[second]))
        for sign, word, symbol in (1, "product", "*"), (-1, "ratio", "/"):
            together = logs[first] + sign * logs[second]
            if least > max(_LOOSE, _TIGHTER * _width(together)):
                low, high = np.exp(np.quantile(together, _ENDS))
                said.append(
                    f"{first} and {second} are known only as their {word}: "
                    f"{first} {symbol} {second} is from {low:.3g} to {high:.3g}."
                )
    return said


def _width(values: np.ndarray) -> float:
    return float(np.ptp(np.quantile(values, _ENDS)))
