"""What is compared: each kind of data as the mean, over its cells, of a vector of one cell's.

A simulated cell gives the same vector. It must not depend on the other cells of its batch, so
`of` multiplies no matrices, and its sums run along a last, contiguous axis.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from itertools import combinations, pairwise

import numpy as np
from scipy.linalg import block_diag

from hpcevo.fitting.data import MEANS, SNAPSHOTS, TRACES, Data

_WINDOWS = 12  # of time, over which one output is averaged
_MANY = 10  # cells, from which a deviation says something of the circuit's noise
_KNOTS, _ALL_KNOTS = 14, 120  # the most in one distribution, and in all together
_BANDS = 18  # of a spectrum


class Features(ABC):
    """The data's times are indices here, along the last axis of what `of` is given."""

    observed: np.ndarray
    scale: np.ndarray  # below which the search takes differences, and above which ratios
    floor: np.ndarray  # a variance that the data have even where simulated cells are all alike

    @abstractmethod
    def of(self, measured: np.ndarray, serial: np.ndarray) -> np.ndarray:
        """Over (cell, feature), from values over (cell, output, time) and each cell's number."""

    @abstractmethod
    def covariances(self, of_a_cell: np.ndarray) -> list[np.ndarray]:
        """That of `observed`. Where the data leave open how they were taken, one for each way."""


def _windows(count: int) -> np.ndarray:
    """Where each begins. The early ones are short, since most happens then."""
    if count <= _WINDOWS:
        return np.arange(count)
    lengths = np.geomspace(1, count / 4, _WINDOWS) if count > 4 * _WINDOWS else np.ones(_WINDOWS)
    return np.unique((np.cumsum([0, *lengths[:-1]]) * count / lengths.sum()).round().astype(int))


def _averaged(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    return np.add.reduceat(values, starts, axis=-1) / np.diff([*starts, values.shape[-1]])


def _size(values: np.ndarray) -> float:
    """How much they vary, or else how large they are."""
    return float(np.nanstd(values) or np.nanmax(np.abs(values)) or 1.0)


def _own_errors(errors: np.ndarray, starts: np.ndarray, doubt: np.ndarray) -> list[np.ndarray]:
    """The windows' covariance, if errors are independent, and if they last longer and longer."""
    count, found = len(errors), []
    window = np.searchsorted(starts, np.arange(count), side="right") - 1
    weights = (window == np.arange(len(starts))[:, None]) * errors
    weights *= (np.sqrt(doubt) / np.bincount(window))[:, None]
    for lasting in (1e-9, count / 27, count / 9, count / 3, count):
        memory = np.exp(-abs(np.arange(1 - count, count)) / lasting)
        found.append(np.array([np.convolve(memory, row, "valid") for row in weights]) @ weights.T)
    return found


class Means(Features):
    """Means and variances, averaged over windows of time."""

    def __init__(self, data: Data, grains: np.ndarray, noisy: bool, locked: bool) -> None:
        self._noisy, self.variances = noisy, noisy and data.cell.min() >= _MANY
        self._columns, parts, errors = [], [], []
        for values, deviations, grain in zip(data.values.T, data.deviations.T, grains, strict=True):
            rows = np.flatnonzero(np.isfinite(values))
            times, mean, sd = data.time[rows].astype(int), values[rows], deviations[rows]
            cells, starts = data.cell[rows], _windows(len(rows))
            self._columns.append((times, mean, starts))
            width, n = np.diff([*starts, len(rows)]), 1 / _averaged(1 / cells, starts)
            variance = _averaged(sd**2 * (1 - 1 / cells), starts)
            # Deviations from a few cells are themselves uncertain, as in Student's t.
            freedom = np.where(n > 1, width * (n - 1), np.inf)
            errors.append(_own_errors(sd / np.sqrt(cells), starts, 1 + 3 / freedom))
            # One molecule more in one cell, and the digits that a file or a solver keeps.
            floor = (grain / n) ** 2 + 1e-3 * np.diag(errors[-1][0]) + (1e-4 * _size(mean)) ** 2
            common = n, width, times[starts], _averaged(sd**2, starts) / width
            scale = np.full(len(starts), sd.mean() or _size(mean))
            parts.append((_averaged(mean, starts), scale, floor, *common))
            if self.variances:  # a few cells tell too little of one for the search to use it
                floor = (grain**2 / n) ** 2 + (2 * variance / n) ** 2 + 1e-16 * scale**4
                parts.append((variance, np.inf * scale, floor, *common))
        columns = map(np.concatenate, zip(*parts, strict=True))
        self.observed, self.scale, self.floor, *rest = columns
        self._cells, self._width, self._begins, self._apart = rest
        self._own = (
            [] if self.variances else [block_diag(*way) for way in zip(*errors, strict=True)]
        )

    def of(self, measured: np.ndarray, serial: np.ndarray) -> np.ndarray:
        parts = []
        for column, (times, mean, starts) in enumerate(self._columns):
            values = np.take(measured[:, column], times, axis=1)
            parts.append(_averaged(values, starts))
            if self.variances:
                parts.append(_averaged((values - mean) ** 2, starts))
        return np.hstack(parts)

    def covariances(self, of_a_cell: np.ndarray) -> list[np.ndarray]:
        """The same cells at all times, other cells at each, or errors that are not the cells'."""
        if not self._noisy:
            return self._own
        same = of_a_cell / np.sqrt(np.outer(self._cells, self._cells))
        is_mean = np.isfinite(self.scale)
        gain = self._apart / np.maximum(np.diag(of_a_cell), self._apart + 1e-300)
        if self.variances:  # each output's variances follow its means, and gain as much
            gain[~is_mean] = gain[is_mean]
        gain = np.sqrt(np.clip(gain, 1 / self._width, 1))
        # Averaging over time tightens the correlation between outputs, so it is loosened again.
        together = np.where(self._width > 1, 0.8, 1.0) * (self._begins[:, None] == self._begins)
        together = np.minimum(together, together.T)
        np.fill_diagonal(together, 1)
        return [same, same * together * np.outer(gain, gain), *self._own]


class _Distribution:
    """Ramps between a sample's quantiles, whose means are its smoothed distribution function."""

    def __init__(self, sample: np.ndarray, knots: int, cells: int) -> None:
        tail = min(4 / cells, 0.25)
        even = (1 - np.cos(np.linspace(0, np.pi, int(np.clip(cells // 12, 2, knots))))) / 2
        levels = tail + (1 - 2 * tail) * even  # closer in the tails
        self._knots = np.unique(np.quantile(sample, levels, method="nearest"))
        self._soft = _size(sample) / 4
        compressed = np.arcsinh(sample / self._soft)
        self._centre, self._unit = compressed.mean(), compressed.std() or 1.0

    def level(self, values: np.ndarray) -> np.ndarray:
        """It still shows the way where all values lie beyond the knots."""
        return (np.arcsinh(values / self._soft) - self._centre) / self._unit

    def ramps(self, values: np.ndarray) -> list[np.ndarray]:
        return [np.clip((values - a) / (b - a), 0, 1) - 0.5 for a, b in pairwise(self._knots)]


class Snapshots(Features):
    """At each time, each output's distribution and each pair's covariance."""

    def __init__(self, data: Data, grains: np.ndarray, noisy: bool, locked: bool) -> None:
        self._times = np.unique(data.time).astype(int)
        samples = [data.values[data.time == time] for time in self._times]
        knots = int(np.clip(_ALL_KNOTS // (len(samples) * len(data.outputs)), 3, _KNOTS))
        self._shapes = [
            {
                column: _Distribution(seen, knots, len(seen))
                for column, values in enumerate(sample.T)
                if len(seen := values[np.isfinite(values)])
            }
            for sample in samples
        ]
        blocks = [self._at(time, sample) for time, sample in enumerate(samples)]
        self.observed = np.concatenate([np.nanmean(block, axis=0) for block in blocks])
        self.scale = np.ones(len(self.observed))
        # Each time has its own cells, so only features of one time vary together.
        seen = [np.isfinite(block).astype(float) for block in blocks]
        self._shared = block_diag(*(s.T @ s / np.outer(s.sum(0), s.sum(0)) for s in seen))
        self.floor = np.diag(self._shared) ** 2

    def _at(self, time: int, values: np.ndarray) -> np.ndarray:
        shapes = self._shapes[time]
        levels = [shape.level(values[:, column]) for column, shape in shapes.items()]
        ramps = [r for column, shape in shapes.items() for r in shape.ramps(values[:, column])]
        pairs = [np.tanh(a / 2) * np.tanh(b / 2) for a, b in combinations(levels, 2)]
        return np.column_stack([*levels, *ramps, *pairs])

    def of(self, measured: np.ndarray, serial: np.ndarray) -> np.ndarray:
        return np.hstack([self._at(i, measured[:, :, time]) for i, time in enumerate(self._times)])

    def covariances(self, of_a_cell: np.ndarray) -> list[np.ndarray]:
        return [of_a_cell * self._shared]


class Traces(Features):
    """Each output's level, spectrum and skewness, none of which depends on the phase.

    Simulated cells take the gaps and the length of each measured one in turn. So whatever these
    do to a spectrum, they do to both.
    """

    def __init__(self, data: Data, grains: np.ndarray, noisy: bool, locked: bool) -> None:
        cell, time = np.unique(data.cell, return_inverse=True)[1], data.time.astype(int)
        self.traces = np.full((cell.max() + 1, len(data.outputs), time.max() + 1), np.nan)
        self.traces[cell, :, time] = data.values
        self._seen, (cells, _, self._length) = np.isfinite(self.traces), self.traces.shape
        self._step = max(int(np.median(np.diff(time)[np.diff(cell) == 0])), 1)
        self._shapes = [_Distribution(v[np.isfinite(v)], 2, cells) for v in data.values.T]
        self._faint = [(1e-3 * _size(values)) ** 2 for values in data.values.T]
        self._starts = _windows(self._length) if locked else None

        # Triangles that overlap, so that a peak's place shows between two of them.
        highest = max(self._length / self._step, 3)
        centres = np.unique(np.geomspace(1, highest / 2, _BANDS).round()) * 2
        self.frequencies = centres / (2 * self._length)  # in cycles a sample
        places = np.arange(1, int(highest) + 1)
        triangles = [np.interp(places, centres, row) for row in np.eye(len(centres))]
        self._bands = [(np.flatnonzero(t) + 1, t[t > 0] / t.sum()) for t in triangles]

        self._centre: np.ndarray | float = 0.0
        own = self.of(self.traces, np.arange(cells))
        self._centre, self._cells = own.mean(axis=0), cells
        self.observed, self.scale = np.zeros(own.shape[1]), np.ones(own.shape[1])
        self.floor = (own.var(axis=0) + 0.01) / cells**2 / 4

    def spectra(self, values: np.ndarray, seen: np.ndarray) -> np.ndarray:
        """The power in each band, over (cell, band), of values over (cell, time)."""
        transform = np.fft.rfft(_about_mean(values, seen), 2 * self._length)
        power = (transform.real**2 + transform.imag**2) / seen.sum(axis=1, keepdims=True).clip(1)
        bands = [(np.take(power, bins, axis=1) * w).sum(axis=1) for bins, w in self._bands]
        return np.column_stack(bands)

    def seen_by(self, serial: np.ndarray) -> np.ndarray:
        return self._seen[serial % len(self._seen)]

    def of(self, measured: np.ndarray, serial: np.ndarray) -> np.ndarray:
        parts, masks, step = [], self.seen_by(serial), self._step
        for column, (shape, faint) in enumerate(zip(self._shapes, self._faint, strict=True)):
            values, seen = measured[:, column, : self._length], masks[:, column]
            level = shape.level(_mean(values, seen))
            changes, both = values[:, step:] - values[:, :-step], seen[:, step:] & seen[:, :-step]
            parts += [level, np.log(0.05 + level**2)]  # the second shows how cells differ
            parts += [_skewness(values, seen, faint), _skewness(changes, both, faint)]
            parts.append(np.log(self.spectra(values, seen) + faint) / 2)
            if self._starts is not None:
                parts.append(_averaged(np.where(seen, shape.level(values), 0), self._starts))
        return np.column_stack(parts) - self._centre

    def covariances(self, of_a_cell: np.ndarray) -> list[np.ndarray]:
        return [of_a_cell / self._cells]


def _mean(values: np.ndarray, seen: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(np.where(seen, values, 0)).sum(axis=1) / seen.sum(axis=1).clip(1)


def _about_mean(values: np.ndarray, seen: np.ndarray) -> np.ndarray:
    return np.where(seen, values - _mean(values, seen)[:, None], 0)


def _skewness(values: np.ndarray, seen: np.ndarray, faint: float) -> np.ndarray:
    centred = _about_mean(values, seen)
    squares = centred * centred
    variance = _mean(squares, seen) + faint
    return np.arcsinh(_mean(squares * centred, seen) / (variance * np.sqrt(variance)))


class Joint(Features):
    """The features of each condition, side by side. Each has its own cells."""

    def __init__(self, parts: list[Features]) -> None:
        self.parts, self.sizes = parts, [len(part.observed) for part in parts]
        self.observed, self.scale, self.floor = (
            np.concatenate([getattr(part, name) for part in parts])
            for name in ("observed", "scale", "floor")
        )

    def of(self, measured: np.ndarray, serial: np.ndarray) -> np.ndarray:
        """`measured` is over (cell, condition, output, time)."""
        return np.hstack([part.of(measured[:, n], serial) for n, part in enumerate(self.parts)])

    def covariances(self, of_a_cell: np.ndarray) -> list[np.ndarray]:
        blocks = zip(self.parts, pairwise(np.cumsum([0, *self.sizes])), strict=True)
        ways = [part.covariances(of_a_cell[a:b, a:b]) for part, (a, b) in blocks]
        return [block_diag(*way) for way in zip(*ways, strict=False)]


FEATURES: dict[str, Callable[..., Features]] = {MEANS: Means, SNAPSHOTS: Snapshots, TRACES: Traces}
