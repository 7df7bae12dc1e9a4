"""Time courses."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpcevo.circuits.model import MOLECULES
from hpcevo.figures.dark import shade_dark
from hpcevo.figures.style import axis_label, describe, label, page, time_label, unit_of
from hpcevo.settings.step import Step

_MOST_CELLS = 8
_MOST_SPECIES = 8
_MOST_SWINGS = 50


def plot_paths(
    ax: Axes, paths: xr.Dataset, names: Sequence[str], step: Step, own: Mapping[str, float]
) -> None:
    """One cell's variables over time, with a legend beside them. `own` has its own values."""
    shown = _legible(paths[names[0]].to_numpy())
    partly = ", the first part" if shown < paths.sizes["time"] else ""
    paths = paths.isel(time=slice(shown))
    lines = [ax.plot(paths["time"], paths[name], linewidth=0.7)[0] for name in names]
    shade_dark(ax, step, own, float(paths["time"][-1]))
    shades, texts = ax.get_legend_handles_labels()
    units = {unit_of(name) for name in names}
    named = map(label if len(units) == 1 else axis_label, names)
    entries = [*lines, *shades], [*named, *texts]
    ax.legend(*entries, loc="upper left", bbox_to_anchor=(1, 1))
    ax.set(xlabel=time_label() + partly, ylabel=_quantity(step, paths, names, units))
    ax.margins(x=0)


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
    """A row a cell."""
    panels = panels_of(step, data)
    cells = min(data.sizes["cell"], _MOST_CELLS)
    drawing = page(0.8 + 1.7 * cells)
    for cell, row in enumerate(drawing.subplots(cells, len(panels), squeeze=False)):
        own = {name: values[cell] for name, values in step.options.cells.items()}
        for ax, names in zip(row, panels, strict=True):
            plot_paths(ax, data.isel(cell=cell, replicate=0), names, step, own)
        row[0].set_title(describe(own), loc="left")
    more = f", first {cells} of {data.sizes['cell']} cells" if cells < data.sizes["cell"] else ""
    drawing.suptitle(f"{label(step.circuit.name)}, solver={step.solver}{more}")
    return drawing
