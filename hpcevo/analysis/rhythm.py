"""The period, its spread and the amplitude of time courses, simulated or measured."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy
import xarray as xr

from hpcevo.errors import InputError
from hpcevo.rhythms.baseline import fitted_curve
from hpcevo.rhythms.cycles import Cycles, cycles_of
from hpcevo.rhythms.repeats import FEWEST_SAMPLES, correlations, has_narrow_spikes, noise_variance
from hpcevo.values import unused_name

_MOST_FILLED = 20  # samples of the even grid, for each one that was measured


class Rhythm(NamedTuple):
    period: float = math.nan
    period_cv: float = math.nan
    amplitude: float = math.nan  # half the way from trough to peak, in the median cycle
    cycles: int = 0
    reason: str = ""  # why there is no period


def rhythms(traces: Any) -> xr.Dataset:
    traces = _as_array(traces).transpose(..., "time")
    times, values = _times(traces["time"].to_numpy()), traces.to_numpy()
    found = [measured(times, values[index]) for index in np.ndindex(values.shape[:-1])]
    labels = traces.drop_vars([n for n, c in traces.coords.items() if "time" in c.dims])
    taken = {*Rhythm._fields, *map(str, labels.coords), *map(str, labels.dims)}
    clashes = [name for name in Rhythm._fields if name in {*labels.coords, *labels.dims}]
    labels = labels.rename({name: unused_name(name, taken) for name in clashes})
    variables = {
        name: (labels.dims[:-1], np.reshape([getattr(r, name) for r in found], values.shape[:-1]))
        for name in Rhythm._fields
    }
    return xr.Dataset(variables, labels.coords)


def _as_array(traces: Any) -> xr.DataArray:
    if isinstance(traces, xr.DataTree):
        traces = traces.to_dataset()
    if not isinstance(traces, xr.DataArray | xr.Dataset):
        raise InputError(
            f"traces must be an xarray with a dimension 'time', not {type(traces).__name__}. Make "
            "one with xarray.DataArray(values, {'time': times}), or from a table with "
            "table.set_index('time').to_xarray()."
        )
    if isinstance(traces, xr.Dataset) and (
        timed := [n for n in traces if "time" in traces[n].dims]
    ):
        dimension = unused_name("variable", {*map(str, traces.coords), *map(str, traces.dims)})
        traces = traces[timed].to_dataarray(dimension)
    if isinstance(traces, xr.Dataset) or "time" not in traces.dims:
        raise InputError(
            f"traces has no values along 'time'. Its dimensions are {list(traces.dims)}. Give the "
            "right one that name, with traces.rename({'NAME': 'time'})."
        )
    try:
        return traces.astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"traces must hold numbers, with NaN in gaps: {error}") from None


def _times(given: np.ndarray) -> np.ndarray:
    if given.dtype.kind in "mM":
        known = given[~np.isnat(given)]
        return (given - known[0]) / np.timedelta64(1, "h") if len(known) else given.astype(float)
    try:
        return given.astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The times must be numbers, dates or durations: {error}") from None


def measured(times: np.ndarray, values: np.ndarray) -> Rhythm:
    """Of samples at any times and in any order. Those at one time are averaged."""
    known = np.isfinite(times) & np.isfinite(values)
    times, which, counts = np.unique(times[known], return_inverse=True, return_counts=True)
    if len(times) < FEWEST_SAMPLES:
        return Rhythm(reason="too few samples")
    values, steps = np.bincount(which, values[known]) / counts, np.diff(times)
    if np.ptp(steps) < 1e-6 * steps.mean() or np.ptp(values) == 0:
        return of_path(values, steps.mean())
    count = min(round(np.ptp(times) / np.median(steps)), _MOST_FILLED * len(times))
    dt = np.ptp(times) / count
    path, gaps = _on_even_grid((times - times[0]) / dt, values, count + 1)
    return _described(cycles_of(path, gaps=gaps), dt, gaps)


def of_path(path: np.ndarray, dt: float, discarded: int = 0) -> Rhythm:
    """Of a simulated path with a sample every `dt`, after the first `discarded`."""
    if not np.isfinite(path).all():
        return Rhythm(reason="not a number")
    return _described(cycles_of(path, discarded), dt)


def _on_even_grid(times: np.ndarray, values: np.ndarray, count: int) -> tuple[np.ndarray, ...]:
    """The path at times 0, 1, 2 and so on, and the length of the gap in which each of them lies.

    A short gap is bridged by a line. In a long one the path returns to its trend, since a line
    from a peak to a peak would pass for a change of the baseline.
    """
    grid = np.arange(count)
    trend = fitted_curve(times, values, 2, grid)
    rest = values - np.interp(times, grid, trend)
    memory = max(int(np.argmax(correlations(np.interp(grid, times, rest)) < 0.5)), 1)
    after = np.searchsorted(times, grid).clip(1, len(times) - 1)
    since, until = grid - times[after - 1], times[after] - grid
    reach = np.minimum(since + until, 2 * memory)
    left, right = ((1 - distance / reach).clip(0) for distance in (since, until))
    gaps = np.where(np.minimum(since, until) < 0.5, 0, since + until)
    return trend + left * rest[after - 1] + right * rest[after], gaps


def _described(cycles: Cycles | str, dt: float, gaps: np.ndarray | None = None) -> Rhythm:
    if isinstance(cycles, str):
        return Rhythm(reason=cycles)
    lengths = cycles.lengths
    cv = lengths.std(ddof=1) / lengths.mean() if len(lengths) > 1 else math.nan
    return Rhythm(float(cycles.period * dt), float(cv), _amplitude(cycles, gaps), len(cycles.peaks))


def _amplitude(cycles: Cycles, gaps: np.ndarray | None) -> float:
    """That of the median cycle, unless the samples miss the tips of most spikes."""
    length = math.ceil(cycles.period)
    whole = len(cycles.wave) // length * length
    ranges = np.ptp(_denoised(cycles.wave, cycles.period)[:whole].reshape(-1, length), axis=1)
    if gaps is not None:
        widest = gaps[:whole].reshape(-1, length).max(axis=1)
        ranges = ranges[widest <= max(widest.min(), length / 4)]
    return float(ranges.max() if has_narrow_spikes(cycles.wave) else np.median(ranges)) / 2


def _denoised(x: np.ndarray, period: float) -> np.ndarray:
    """Noise from one sample to the next would add to every peak."""
    noise = noise_variance(x)
    if noise < 1e-4 * x.var():
        return x
    spectrum = scipy.fft.dct(x, norm="ortho")
    harmonics = np.arange(len(x)) * period / (2 * len(x))
    cutoffs = np.append(2 ** np.arange(1, math.log2(period), 0.5), np.inf)
    filters = 1 / (1 + np.square(np.square(harmonics / cutoffs[:, None])))
    errors = (((1 - filters) * spectrum) ** 2 + 2 * noise * filters).sum(axis=1)  # Mallows's Cp
    return scipy.fft.idct(filters[errors.argmin()] * spectrum, norm="ortho")
