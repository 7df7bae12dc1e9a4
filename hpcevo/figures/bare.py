"""Figures of results whose settings are not at hand, such as a part of one, from the data alone."""

import math

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hpcevo.errors import InputError
from hpcevo.evolution.results import values_of
from hpcevo.figures import bifurcation, landscape
from hpcevo.figures.categories import as_categories
from hpcevo.figures.style import COLOURS, axis_label, page, shared_legend

_MOST_PANELS = 6
_MOST_LINES = 24


def figure(data: xr.Dataset) -> Figure:
    if "analysis" in data.attrs:
        return _bifurcations(data)
    if "genotype" in data and "fitness" in data and "generation" in data.dims:
        return _evolution(data)
    if courses := [str(n) for n, values in data.data_vars.items() if "time" in values.dims]:
        courses.sort(key=lambda name: name != data.attrs.get("species"))
        return _panels({name: data[name] for name in courses}, "time")
    if "fitness" in data and "replicate" in data.coords:
        fitness = data["fitness"]
        fitness = fitness if "replicate" in fitness.dims else fitness.expand_dims("replicate")
        if "cell" in fitness.dims or fitness.ndim == 1:
            return _scores(fitness if fitness.ndim > 1 else fitness.expand_dims("cell"))
        return landscape.fitness_figure(
            fitness.transpose(..., "replicate"), data.get("source_path")
        )
    raise InputError(
        "This result has no time courses, generations or fitness to draw. Give a whole result, or "
        "a step of a stored run."
    )


def _panels(curves: dict[str, xr.DataArray], along: str) -> Figure:
    """A panel for each, with a line for each place along its other dimensions."""
    shown = list(curves)[:_MOST_PANELS]
    rows, columns = math.ceil(len(shown) / 2), min(len(shown), 2)
    drawing = page(0.6 + 2.0 * rows)
    for place, name in enumerate(shown, 1):
        ax, values = drawing.add_subplot(rows, columns, place), curves[name].transpose(..., along)
        lines = values.to_numpy().reshape(-1, values.sizes[along])
        categories = values_of(values, name) if "parameter" in values.coords else []
        drawstyle = "steps-mid" if categories else "default"
        marker = "." if lines.shape[1] == 1 else ""
        ax.plot(values[along], lines[:_MOST_LINES].T, marker=marker, drawstyle=drawstyle)
        if categories:
            as_categories(ax, "y", categories)
        ax.set(xlabel=along.capitalize(), ylabel=axis_label(name))
        if len(lines) > _MOST_LINES:
            ax.set_title(f"The first {_MOST_LINES} of {len(lines)}")
        _whole_ticks(ax, values[along])
    if len(shown) < len(curves):
        drawing.suptitle(f"{len(shown)} of {len(curves)} variables")
    return drawing


def _whole_ticks(ax: Axes, along: xr.DataArray) -> None:
    if along.dtype.kind == "i":
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))


def _evolution(data: xr.Dataset) -> Figure:
    """The fitness, and then the genes by how far they moved for their size."""
    data = data[["fitness", "genotype"]].load()
    if "cell" in data.dims:
        data = data.isel(cell=data["fitness"].fillna(-np.inf).argmax("cell"))
    genotype = data["genotype"]
    genotype = genotype if "parameter" in genotype.dims else genotype.expand_dims("parameter")
    genes = {str(name): genotype.sel(parameter=name) for name in genotype["parameter"].values}

    def moved(name: str) -> float:
        size = float(abs(genes[name]).mean())
        return float(genes[name].std("generation").mean()) / size if size else 0.0

    ordered = {name: genes[name] for name in sorted(genes, key=moved, reverse=True)}
    return _panels({"Fitness ": data["fitness"], **ordered}, "generation")


def _scores(fitness: xr.DataArray) -> Figure:
    """A dot for each replicate, over the one value in which the cells differ, or their number."""
    differing = [
        name
        for name, values in fitness.coords.items()
        if name != "cell" and values.dims == ("cell",) and len(np.unique(values)) > 1
    ]
    along = fitness[differing[0] if len(differing) == 1 else "cell"]
    drawing = page(3.2, 5.5)
    ax = drawing.subplots()
    dots = fitness.transpose("cell", ...).to_numpy().reshape(len(along), -1)
    ax.plot(along, dots, "o", color=COLOURS[0], alpha=0.6, markersize=4)
    ax.set(xlabel=axis_label(along.name) if len(differing) == 1 else "Cell", ylabel="Fitness")
    _whole_ticks(ax, along)
    return drawing


def _bifurcations(data: xr.Dataset) -> Figure:
    drawing = page(4.0, 5.5)
    ax = drawing.subplots()
    if data.attrs["analysis"] == "scan":
        bifurcation.plot_diagram(ax, data, str(data["species"].values[0]))
    elif data.attrs["analysis"] == "portrait":
        bifurcation.plot_portrait(ax, data)
    else:
        landscape.plot_map(ax, data["oscillating"], cmap="Blues", vmin=0, vmax=4)
        ax.set_title("It oscillates where the map is darker")
        bifurcation.plot_boundary(ax, data)
    shared_legend(drawing, ncols=3)
    return drawing
