"""What a posterior does not know, and checks of it. Its draws lie in the unit cube."""

from itertools import combinations

import numpy as np
from scipy.special import fdtrc

from hpcevo.fitting.features import Features
from hpcevo.fitting.settings import Fit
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


def if_unlike_data(cells: np.ndarray, data: Features) -> list[str]:
    """A check that owes nothing to the regression, from the features of the posterior's cells."""
    cells = cells[np.isfinite(cells).all(axis=1)].astype(float)
    if (spare := len(cells) - (count := cells.shape[1])) < 20:
        return []
    of_a_cell, miss = np.atleast_2d(np.cov(cells.T)), cells.mean(axis=0) - data.observed
    error = of_a_cell / len(cells) + np.diag(data.floor)
    chi2 = min(miss @ np.linalg.solve(way + error, miss) for way in data.covariances(of_a_cell))
    misfit = chi2 / count * spare / len(cells)  # as Hotelling's, for a covariance from few cells
    if misfit < 2 or fdtrc(count, spare, misfit) > 1e-4:
        return []
    return [
        f"Cells simulated from the posterior are unlike the data, with a misfit of {misfit:.3g}. "
        "The circuit may not fit. See the figure, and try fewer unknowns or more fit.simulations."
    ]


def if_unsettled(cells: np.ndarray, later: np.ndarray, fit: Fit) -> list[str]:
    """From the features of the same cells, after the usual time to settle and after a longer."""
    if (both := np.isfinite(cells + later).all(axis=1)).sum() < 20:
        return []
    change = (later[both] - cells[both]).astype(float)
    by_chance = 4.5 * change.std(axis=0) / np.sqrt(len(change))
    matters = 1e-3 + cells[both].std(axis=0) / np.sqrt(fit.measured.cells) / 2
    if (abs(change.mean(axis=0)) <= np.maximum(by_chance, matters)).all():
        return []
    return [
        f"The cells have not settled after fit.settle={fit.settle:g}, so the result depends on "
        "how they start. If they should have, raise it and fit again."
    ]


def _width(values: np.ndarray) -> float:
    return float(np.ptp(np.quantile(values, _ENDS)))
