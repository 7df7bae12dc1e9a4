"""Time courses."""

from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from hpcevo.circuits.model import MOLECULES
from hpcevo.figures.dark import shade_dark
from hpcevo.figures.style import axis_label, describe, label, page, time_label, unit_of
from hpcevo.settings.step import Step

_MOST_CELLS = 8
_MOST_SPECIES = 8
_MOST_SWINGS = 50
_FEW_PATHS = 3


def plot_paths(
    ax: Axes, paths: xr.Dataset, names: Sequence[str], step: Step, own: Mapping[str, float]
) -> None:
    """One cell's variables over time, with a legend beside them. `own` has its own values."""
    shown = _legible(paths[names[0]].isel(replicate=0, missing_dims="ignore").to_numpy())
    partly = ", the first part" if shown < paths.sizes["time"] else ""
    paths = paths.isel(time=slice(shown))
    lines = [_plot_output(ax, paths[name], alone=len(names) == 1) for name in names]
    shade_dark(ax, step, own, float(paths["time"][-1]))
    shades, texts = ax.get_legend_handles_labels()
    units = {unit_of(name) for name in names}
    named = map(label if len(units) == 1 else axis_label, names)
    entries = [*lines, *shades], [*named, *texts]
    ax.legend(*entries, loc="upper left", bbox_to_anchor=(1, 1))
    ax.set(xlabel=time_label() + partly, ylabel=_quantity(step, paths, names, units))
    ax.margins(x=0)


def _plot_output(ax: Axes, paths: xr.DataArray, alone: bool) -> Line2D:
    """Of several replicates their mean and middle 80%, and where there is room a few of them."""
    time = paths["time"].to_numpy()
    if "replicate" not in paths.dims:
        return ax.plot(time, paths, linewidth=0.7)[0]
    (mean,) = ax.plot(time, paths.mean("replicate"), linewidth=1.3)
    low, high = np.quantile(paths, [0.1, 0.9], axis=0)
    ax.fill_between(time, low, high, color=mean.get_color(), alpha=0.2, lw=0, rasterized=True)
    if alone:
        ax.plot(time, paths[:_FEW_PATHS].T, color="0.3", linewidth=0.4, zorder=1)
    return mean


def _quantity(step: Step, paths: xr.Dataset, names: Sequence[str], units: set[str]) -> str:
    """What the values of these outputs are, where that is the same for all."""
    if units != {""}:
        unit = min(units)
        is_amount = unit.endswith(("mol", MOLECULES)) and "/" not in unit
        return "Value" if len(units) > 1 else f"{'Amount' if is_amount else 'Value'} ({unit})"
    if set(names) <= set(_species(step, paths)):
        return f"Count / {label('omega')}"
    return "Bound sites" if set(names) <= step.circuit.promoters.keys() else "Value"


def _species(step: Step, data: xr.Dataset) -> list[str]:
    """As the result calls them."""
    return list(map(str, data.data_vars))[: len(step.circuit.species)]


def _legible(path: np.ndarray) -> int:
    """The number of samples before so many large swings that they would run together."""
    low, high = np.quantile(path[len(path) // 2 :], [0.1, 0.9])
    extremes = np.flatnonzero((path < low) | (path > high))
    swings = extremes[1:][np.diff(path[extremes] > high)]
    return int(swings[_MOST_SWINGS]) if len(swings) > 2 * _MOST_SWINGS else len(path)


def panels_of(step: Step, data: xr.Dataset) -> list[list[str]]:
    """The assayed species alone, as others may dwarf it; a few others; parameters that change."""
    assayed = data.attrs["species"]
    species = _species(step, data)
    others = ([n for n in names if n != assayed] for names in (species, _set_by_events(step, data)))
    return [[assayed], *(names[:_MOST_SPECIES] for names in others if names)]


def _set_by_events(step: Step, data: xr.Dataset) -> list[str]:
    """The time courses of such parameters, of which one named like a result's own has a `_`."""
    called = dict(zip(step.circuit.outputs, map(str, data.data_vars), strict=False))
    return [called[name] for name in step.circuit.reset_parameters]


def figure(step: Step, data: xr.Dataset) -> Figure:
    """A row for each cell and condition."""
    panels, conditions = panels_of(step, data), step.ensemble.conditions
    every = list(product(range(data.sizes["cell"]), conditions or [""]))
    shown, count = every[:_MOST_CELLS], data.sizes["replicate"] if step.is_noisy else 1
    drawing = page(0.8 + 1.7 * len(shown))
    rows = drawing.subplots(len(shown), len(panels), squeeze=False)
    for (cell, condition), row in zip(shown, rows, strict=True):
        own = {name: values[cell] for name, values in step.options.cells.items()}
        paths = data.isel(cell=cell, replicate=slice(None) if count > 1 else 0)
        paths = paths.sel(condition=condition) if condition else paths
        for ax, names in zip(row, panels, strict=True):
            plot_paths(ax, paths, names, step, own | dict(conditions.get(condition, {})))
        row[0].set_title(", ".join(filter(None, [describe(own), label(condition)])), loc="left")
    more = f", first {len(shown)} of {len(every)} cells" if shown != every else ""
    if count > 1:
        more += f"\nThe mean and the middle 80% of {count:,} replicates, and a few of them in grey"
    drawing.suptitle(f"{label(step.circuit.name)}, solver={step.solver}{more}")
    return drawing
