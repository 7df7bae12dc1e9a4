"""Bifurcation diagrams, the boundary of the oscillating region, and phase portraits."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from hpcevo.figures.landscape import plot_map
from hpcevo.figures.style import COLOURS, axis_label, describe, label, page, shared_legend
from hpcevo.settings.step import Step

_MOST_PORTRAITS = 9
_STABILITY = {True: ("stable", "-"), False: ("unstable", "--")}
_MARKERS = {"hopf": "o", "fold": "s", "cycle_fold": "D", "branch_point": "^"}
_NAMES = {"hopf": "Hopf", "cycle_fold": "fold of cycles", "branch_point": "branch point"}


def _names(scan: xr.Dataset) -> list[str]:
    pairs = zip(scan["criticality"].values, scan["kind"].values, strict=True)
    return [f"{criticality} {_NAMES.get(kind, kind)}".strip() for criticality, kind in pairs]


def mark_bifurcations(ax: Axes, scan: xr.Dataset, vertical: bool = True) -> None:
    """A line at each. That of a subcritical Hopf point, which a cycle outlives, is dotted."""
    for value, name in zip(scan["value"].values, _names(scan), strict=True):
        minor = name.startswith("subcritical")
        (ax.axvline if vertical else ax.axhline)(
            value,
            color="0.2",
            linewidth=0.7,
            linestyle=":" if minor else "--",
            label=name if minor else "bifurcation",
        )


def plot_boundary(ax: Axes, data: xr.Dataset, **style: Any) -> None:
    own = {"color": "black", "linestyle": "--", "label": "edge of the oscillating region", **style}
    ax.plot(*data["boundary"].values.T, **own)


def plot_diagram(ax: Axes, scan: xr.Dataset, species: str) -> None:
    """Fixed points, and the extremes of cycles, against the parameter."""
    scan = scan.sel(species=species)
    for prefix, noun, colour, names in (
        ("fixed", "fixed point", "black", ["fixed_state"]),
        ("cycle", "cycle", COLOURS[0], ["cycle_min", "cycle_max"]),
    ):
        branch, stable = scan[f"{prefix}_branch"].values, scan[f"{prefix}_stable"].values
        starts = np.flatnonzero(np.diff(2 * branch + stable, prepend=-1))
        for start, end in zip(starts, [*starts[1:], len(branch)], strict=False):
            # A piece runs on to the next one of its branch, so that no gap shows.
            piece = slice(start, end + (end < len(branch) and branch[end] == branch[start]))
            word, line = _STABILITY[bool(stable[start])]
            for name in names:
                x, y = scan[f"{prefix}_value"][piece], scan[name][piece]
                ax.plot(x, y, line, color=colour, label=f"{word} {noun}")
    for index, name in enumerate(_names(scan)):
        point = scan.isel(point=index)
        kind, heights = point["kind"].item(), [point["state"]]
        if kind == "cycle_fold":
            gaps = abs(scan["cycle_value"] - point["value"]) / np.ptp(scan.attrs["interval"])
            nearest = (gaps + abs(scan["cycle_period"] / point["period"] - 1)).argmin("cycle")
            heights = [scan["cycle_min"][nearest], scan["cycle_max"][nearest]]
        face = "white" if name.startswith("subcritical") else COLOURS[1]
        style: dict[str, Any] = {"color": COLOURS[1], "mfc": face, "ms": 4, "label": name}
        ax.plot([point["value"]] * len(heights), heights, _MARKERS[kind], **style)
    for value in scan["stopped_at"].values:
        ax.axvline(value, color=COLOURS[3], linestyle=":", label="analysis stopped")
    ax.set(
        xlabel=axis_label(scan.attrs["parameter"]),
        ylabel=axis_label(species),
        xlim=scan.attrs["interval"],
    )


def plot_portrait(ax: Axes, data: xr.Dataset, cell: int = 0) -> None:
    """In the first two independent species. The view fits all that is drawn but the nullclines."""
    plane = list(data["axis"].values[:2])
    own = data.isel(
        fixed_point=data["fixed_cell"] == cell,
        cycle=data["cycle_cell"] == cell,
        vertex=data["nullcline_cell"] == cell,
    ).sel(species=plane)
    for orbit, stable in zip(own["orbit"].values, own["cycle_stable"].values, strict=True):
        word, line = _STABILITY[bool(stable)]
        colour = "black" if stable else COLOURS[1]
        ax.plot(*orbit.T, line, color=colour, linewidth=1.2, zorder=4, label=f"{word} cycle")
    for state, stable in zip(own["fixed_state"].values, own["fixed_stable"].values, strict=True):
        face, name = "black" if stable else "white", f"{_STABILITY[bool(stable)][0]} fixed point"
        place = np.append(state, 0)[:2]
        ax.plot(*place, "o", color="black", mfc=face, ms=3.5, mew=0.8, zorder=5, label=name)
    ax.set(xlabel=axis_label(plane[0]), ylabel=axis_label(plane[1]) if plane[1:] else "")
    if ax.dataLim.width > 0:
        ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
    for axis in np.unique(own["nullcline_axis"]):
        curve = own["nullcline"].values[own["nullcline_axis"] == axis]
        name = f"{label(plane[axis])} nullcline"
        ax.plot(*curve.T, color=COLOURS[(3, 4)[axis]], linewidth=0.9, zorder=3, label=name)


def figure(step: Step, data: xr.Dataset) -> Figure:
    if data.attrs["analysis"] == "portrait":
        drawing = _portraits(step, data)
    else:
        drawing = page(4.0, 5.5)
        ax = drawing.subplots()
        if data.attrs["analysis"] == "scan":
            known = list(data["species"].values)
            plot_diagram(ax, data, step.assay.species if step.assay.species in known else known[0])
        else:
            shades = ListedColormap(["white", "#CDE6F5"])
            plot_map(ax, data["oscillating"], cmap=shades, vmin=0, vmax=1)
            ax.fill([], [], color=shades(1), label="oscillates")
            plot_boundary(ax, data)
    shared_legend(drawing, ncols=3)
    drawing.suptitle(f"{label(step.circuit.name)} without noise")
    return drawing


def _portraits(step: Step, data: xr.Dataset) -> Figure:
    cells = min(data.sizes["cell"], _MOST_PORTRAITS)
    columns = math.ceil(math.sqrt(cells))
    rows = math.ceil(cells / columns)
    drawing = page(4.4, 5.5) if cells == 1 else page(0.8 + 6.4 * rows / columns)
    for cell in range(cells):
        ax = drawing.add_subplot(rows, columns, cell + 1)
        plot_portrait(ax, data, cell)
        ax.set_title(describe({name: values[cell] for name, values in step.options.cells.items()}))
    return drawing
