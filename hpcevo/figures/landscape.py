"""Fitness landscapes: a curve over one parameter, or maps over two."""

import itertools
import math
from typing import Any, Literal

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from hpcevo.analysis.motifs import mapped_network
from hpcevo.figures.categories import as_categories, value_at
from hpcevo.figures.style import COLOURS, axis_label, describe, label, log_axis, page
from hpcevo.figures.wiring import landscape_figure
from hpcevo.settings.step import Step

_MOST_PANELS = 9


def axis_scale(values: Any) -> str:
    """Logarithmic where the grid was."""
    values = np.sort(values)
    if len(values) < 3 or values[0] <= 0:
        return "linear"
    steps = np.diff(np.log(values))
    return "log" if np.std(steps) < 1e-3 * steps.mean() else "linear"


def is_discrete(axis: xr.DataArray) -> bool:
    return bool(axis.attrs.get("discrete"))


def set_axis(ax: Axes, which: Literal["x", "y"], axis: xr.DataArray) -> None:
    if is_discrete(axis):
        as_categories(ax, which, axis.to_numpy().tolist())
    elif axis_scale(axis) == "log":
        log_axis(ax, which)


def plot_curve(ax: Axes, fitness: xr.DataArray, **style: Any) -> None:
    """The mean over `replicate` along the other dimension, in a band of one standard deviation."""
    (name,) = set(fitness.dims) - {"replicate"}
    fitness = fitness.sortby(name)
    x, mean, deviation = fitness[name], fitness.mean("replicate"), fitness.std("replicate")
    ax.set(xlabel=axis_label(name), ylabel="Fitness")
    if is_discrete(x):
        (dots,) = ax.plot(x, mean, "o", markersize=4, **style)
        ax.vlines(x, mean - deviation, mean + deviation, color=dots.get_color(), alpha=0.5)
    else:
        (line,) = ax.plot(x, mean, **{"marker": "." if len(x) < 20 else None, **style})
        colour = line.get_color()
        ax.fill_between(x, mean - deviation, mean + deviation, color=colour, alpha=0.2, lw=0)
    set_axis(ax, "x", x)


def plot_map(ax: Axes, mean: xr.DataArray, **style: Any) -> QuadMesh:
    """Two-dimensional fitness, with its first dimension across."""
    x, y = mean.dims
    mean = mean.sortby([x, y])
    ax.set(xlabel=axis_label(x), ylabel=axis_label(y))
    mesh = ax.pcolormesh(_edges(mean[x]), _edges(mean[y]), mean.T, rasterized=True, **style)
    set_axis(ax, "x", mean[x])
    set_axis(ax, "y", mean[y])
    return mesh


def _edges(axis: xr.DataArray) -> np.ndarray:
    centres = axis.to_numpy()
    if is_discrete(axis):
        return value_at(centres.tolist(), np.arange(len(centres) + 1) - 0.5)
    lower, upper = centres[:-1], centres[1:]
    between = np.sqrt(lower * upper) if axis_scale(centres) == "log" else (lower + upper) / 2
    return np.r_[centres[0], between, centres[-1]]


def figure(step: Step, data: xr.Dataset) -> Figure:
    if network := mapped_network(step):
        return landscape_figure(step, data, network)
    drawing = fitness_figure(data["fitness"], data.get("source_path"))
    drawing.suptitle(f"{label(step.circuit.name)}, solver={step.solver}")
    return drawing


def fitness_figure(fitness: xr.DataArray, paths: xr.DataArray | None) -> Figure:
    fitness = fitness.squeeze([d for d in fitness.dims[1:-1] if fitness.sizes[d] == 1])
    if fitness.ndim > 2 and fitness.shape[0] == 1:
        fitness = fitness.squeeze(fitness.dims[0])
    return _curve_figure(fitness, paths) if fitness.ndim == 2 else _map_figure(fitness, paths)


def _followed(paths: xr.DataArray | None, *names: Any) -> list[np.ndarray]:
    """Each source population's path over (generation, name), if it evolved all of these."""
    if paths is None or not set(names) <= set(paths["source_gene"].to_numpy()):
        return []
    chosen = paths.sel(source_gene=list(names)).to_numpy()
    return [path[~np.isnan(path[:, 0])] for path in chosen if not np.isnan(path).all()]


def _curve_figure(fitness: xr.DataArray, paths: xr.DataArray | None) -> Figure:
    followed = _followed(paths, fitness.dims[0])
    drawing = page(4.5 if followed else 3.2, 5.5)
    axes = drawing.subplots(2 if followed else 1, sharex=True, squeeze=False)[:, 0]
    plot_curve(axes[0], fitness)
    for path in followed:
        axes[1].plot(path[:, 0], np.arange(len(path)))
        axes[1].set(xlabel=axis_label(fitness.dims[0]), ylabel="Generation (fittest cell)")
    return drawing


def _map_figure(fitness: xr.DataArray, paths: xr.DataArray | None) -> Figure:
    """The two longest dimensions make each map, and the others its panels."""
    mean = fitness.mean("replicate")
    longest = sorted(mean.dims, key=lambda name: -mean.sizes[name])[:2]
    across = [name for name in mean.dims if name in longest]
    others = [name for name in mean.dims if name not in longest]
    slices = list(itertools.product(*(mean[name].to_numpy() for name in others)))
    slices = [
        slices[i] for i in np.unique(np.linspace(0, len(slices) - 1, _MOST_PANELS).astype(int))
    ]
    columns = math.ceil(math.sqrt(len(slices)))
    rows = math.ceil(len(slices) / columns)
    drawing = page(4.4, 5.5) if len(slices) == 1 else page(0.4 + 5.8 * rows / columns)
    limits = {"vmin": float(mean.fillna(0).min()), "vmax": float(mean.fillna(0).max())}
    axes = [drawing.add_subplot(rows, columns, index + 1) for index in range(len(slices))]
    for ax, values in zip(axes, slices, strict=True):
        fixed = dict(zip(map(str, others), values, strict=True))
        mesh = plot_map(ax, mean.sel(fixed), **limits)
        ax.set(title=describe(fixed), xlim=ax.get_xlim(), ylim=ax.get_ylim())
        outline = [withStroke(linewidth=2, foreground="black")]
        for path in _followed(paths, *across):
            ax.plot(*path.T, color="white", path_effects=outline)
            ax.plot(*path[-1], "o", color=COLOURS[1], markersize=4, markeredgecolor="white")
    drawing.colorbar(mesh, ax=axes, label="Fitness", shrink=0.8)
    return drawing
