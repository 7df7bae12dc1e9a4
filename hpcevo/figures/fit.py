"""A fit: the data over the fitted circuit's band, and pairs of parameters."""

from itertools import product
from typing import Any, cast

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from hpcevo.figures.style import (
    COLOURS,
    PAGE_WIDTH,
    axis_label,
    frequency_label,
    label,
    page,
    shared_legend,
    time_label,
)
from hpcevo.fitting.data import MEANS, SNAPSHOTS, Data
from hpcevo.fitting.features import Means, Traces
from hpcevo.fitting.observer import Observer
from hpcevo.settings.step import Step

_MOST_ROWS, _MOST_TIMES, _MOST_PAIRED = 8, 4, 8
_DATA: dict[str, Any] = {"color": "black", "label": "data"}


def figures(step: Step, data: xr.Dataset) -> dict[str, Figure]:
    """By what follows the step's name in each file's."""
    if "notes" not in data.attrs:
        return {}
    drawn = {"": _over_band(step, data)}
    return drawn if data["posterior"].isnull().any() else drawn | {"_pairs": _pairs(data)}


def _over_band(step: Step, result: xr.Dataset) -> Figure:
    observer, times = Observer.of(step), result["time"].to_numpy()
    data, parts = observer.sampling.data, observer.sampling.data.by_condition()
    columns = min(len(times), _MOST_TIMES) if data.kind == SNAPSHOTS else 3
    if data.kind == MEANS:  # with the deviations, if those were fitted
        columns = 1 + all(cast(Means, part).variances for part in observer.features.parts)
    rows = [*product(range(len(parts)), range(len(data.outputs)))][:_MOST_ROWS]
    drawing = page(0.7 + 2 * len(rows), min(PAGE_WIDTH, 3.6 * columns))
    panels = drawing.subplots(len(rows), columns, squeeze=False)
    for (condition, column), axes in zip(rows, panels, strict=True):
        data, cells = parts[condition], result["predicted"].to_numpy()[:, condition, column]
        axes[0].set_title(str(result["condition"].values[condition]), loc="left")
        if not len(cells := cells[np.isfinite(cells).all(axis=1)]):
            continue
        name = axis_label(data.outputs[column])
        if data.kind == MEANS:
            _means(axes, data, column, cells, times, observer.noisy)
            for ax, measure in zip(axes, ("Mean", "Deviation"), strict=False):
                ax.set(xlabel=time_label(), ylabel=f"{measure} of {name}")
        elif data.kind == SNAPSHOTS:
            own = np.unique(data.time).astype(int)
            shown = np.linspace(len(own) - 1, 0, columns)[::-1].round().astype(int)
            for ax, time in zip(axes, own[shown], strict=True):
                _histogram(ax, data.values[data.time == time, column], cells[:, time])
                when = "" if observer.sampling.settles else f" at time {times[time]:g}"
                ax.set(xlabel=name + when, ylabel="Share of the cells")
        else:
            _traces(axes, cast(Traces, observer.features.parts[condition]), column, cells, times)
            axes[0].set(xlabel=time_label(), ylabel=name)
            axes[1].set(xlabel=frequency_label(), ylabel="Power")
            axes[2].set(xlabel=name, ylabel="Share of the samples")
    verdict = ": the circuit does not fit" if result["posterior"].isnull().any() else ""
    drawing.suptitle(f"The misfit is {float(result['misfit']):.3g}{verdict}")
    shared_legend(drawing, 3)
    return drawing


def _band(ax: Axes, places: np.ndarray, centre: np.ndarray, half: np.ndarray, **more: Any) -> None:
    more |= {"alpha": 0.3, "color": COLOURS[0], "linewidth": 0, "label": "circuit, 95% band"}
    ax.fill_between(places, centre - half, centre + half, **more)


def _error(simulated: int, measured: np.ndarray | int) -> np.ndarray:
    """Half the band of a mean, in deviations of one cell. The simulated mean has an error too."""
    return 1.96 * np.sqrt(1 / simulated + 1 / measured)


def _means(
    axes: np.ndarray, data: Data, column: int, cells: np.ndarray, times: np.ndarray, noisy: bool
) -> None:
    """Cells that are not `noisy` differ only as the posterior's draws do."""
    own = data.time.astype(int)
    mean, sd = cells.mean(axis=0)[own], cells.std(axis=0)[own]
    error, times = _error(len(cells), data.cell if noisy else 1), times[own]
    _band(axes[0], times, mean, error * sd)
    axes[0].plot(times, mean, color=COLOURS[0])
    errors = data.deviations[:, column] / np.sqrt(data.cell)
    axes[0].errorbar(times, data.values[:, column], errors, fmt=".", ms=3, lw=0.5, **_DATA)
    if len(axes) == 1:
        return
    of_squares = ((cells - cells.mean(axis=0)) ** 2).std(axis=0)[own]
    _band(axes[1], times, sd, error * of_squares / (2 * sd + 1e-300))
    axes[1].plot(times, sd, color=COLOURS[0])
    axes[1].plot(times, data.deviations[:, column], ".", ms=3, **_DATA)


def _histogram(ax: Axes, measured: np.ndarray, simulated: np.ndarray, cells: int = 0) -> None:
    """`simulated` has a row a cell, and `measured` is of so many `cells`, or else of one each."""
    if not len(measured := measured[np.isfinite(measured)]):
        return
    ends = np.quantile(simulated, [0.005, 0.995])
    low, high = min(measured.min(), ends[0]), max(measured.max(), ends[1])
    if (measured % 1).any():
        edges = np.linspace(low, high + 1e-9 * abs(high), 25)
    else:
        edges = np.arange(np.floor(low) - 0.5, high + (width := (high - low) // 30 + 1), width)
    bins = np.digitize(simulated.reshape(len(simulated), -1), edges)
    shares = np.array([(bins == number).mean(axis=1) for number in range(1, len(edges))])
    middles, error = (edges[1:] + edges[:-1]) / 2, _error(len(bins), cells or len(measured))
    shares = np.vstack([shares, shares[-1:]])  # for the last edge
    _band(ax, edges, shares.mean(axis=1), error * shares.std(axis=1), step="post")
    ax.plot(middles, np.histogram(measured, edges)[0] / len(measured), ".", ms=4, **_DATA)
    ax.set_ylim(bottom=0)


def _traces(
    axes: np.ndarray, features: Traces, column: int, cells: np.ndarray, times: np.ndarray
) -> None:
    measured = features.traces[:, column]
    cells, times = cells[:, : measured.shape[1]], times[: measured.shape[1]]
    low, high = np.quantile(cells, [0.025, 0.975], axis=0)
    _band(axes[0], times, (low + high) / 2, (high - low) / 2)
    for trace in measured[:2]:
        axes[0].plot(times[np.isfinite(trace)], trace[np.isfinite(trace)], lw=0.6, **_DATA)
    axes[0].plot(times, cells[0], color=COLOURS[1], lw=0.6, label="a simulated cell")

    seen = features.seen_by(np.arange(len(cells)))[:, column]
    own = np.log(features.spectra(measured, np.isfinite(measured)) + 1e-300).mean(axis=0)
    logs = np.log(features.spectra(cells, seen) + 1e-300)
    half, frequencies = _error(len(cells), len(measured)) * logs.std(axis=0), features.frequencies
    frequencies, centre = frequencies / (times[1] - times[0]), np.exp(logs.mean(axis=0))
    _band(axes[1], frequencies, centre * np.cosh(half), centre * np.sinh(half))
    axes[1].loglog(frequencies, np.exp(own), ".", ms=4, **_DATA)
    axes[1].xaxis.set_minor_formatter(NullFormatter())
    axes[1].xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    axes[1].xaxis.set_major_formatter("{x:g}")
    _histogram(axes[2], measured.ravel(), cells, len(measured))


def _pairs(result: xr.Dataset) -> Figure:
    """Each parameter's posterior, and below them each pair's. A dotted line is a bound."""
    result = result.isel(parameter=slice(_MOST_PAIRED))
    names, draws = result["parameter"].values, result["posterior"].to_numpy().T
    bounds = np.array([result["min"], result["max"]]).T
    in_logs = (bounds[:, 0] > 0) & (draws.max(axis=1) > 5 * draws.min(axis=1))
    side = min(1.2 + 1.4 * len(names), PAGE_WIDTH)
    drawing = page(side, side)
    axes = drawing.subplots(len(names), len(names), squeeze=False, sharex="col")
    for row, column in product(range(len(names)), repeat=2):
        ax, own = axes[row, column], draws[column]
        if column > row:
            ax.remove()
            continue
        if column == row:
            spacing = np.geomspace if in_logs[column] else np.linspace
            ax.hist(own, spacing(own.min(), own.max(), 25), color=COLOURS[0])
            ax.set_yticks([])
            ax.spines["left"].set_visible(False)
        else:
            ax.plot(own, draws[row], ".", ms=1.5, alpha=0.3, mew=0, rasterized=True)
            ax.set_yscale("log" if in_logs[row] else "linear")
            ax.set_ylabel(label(names[row]) if column == 0 else "")
            ax.tick_params(labelleft=column == 0)
        ax.set_xscale("log" if in_logs[column] else "linear")
        ax.set_xlabel(label(names[column]) if row == len(names) - 1 else "")
        for axis in ax.xaxis, ax.yaxis:
            axis.set_minor_formatter(NullFormatter())
        for bound in bounds[column]:
            if ax.get_xlim()[0] <= bound <= ax.get_xlim()[1]:
                ax.axvline(bound, color="0.5", linestyle=":", linewidth=0.7)
    return drawing
