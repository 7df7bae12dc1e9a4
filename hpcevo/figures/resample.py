"""Resampled populations: where their fittest cells went, and when they came to oscillate."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpcevo.figures.style import COLOURS, axis_label, describe, label, log_axis, page, whole_ticks
from hpcevo.settings.step import Step


def figure(step: Step, data: xr.Dataset) -> Figure:
    genes, starts = step.options.genes, step.options.starts
    count = len(genes) + 1 + ("arrival" in data)
    drawing = page(0.6 + 2.2 * ((count + 1) // 2))
    axes = [drawing.add_subplot((count + 1) // 2, 2, place + 1) for place in range(count)]
    for index, start in enumerate(starts):
        own = data.isel(population=data["start"].to_numpy() == index)
        colour = COLOURS[index % len(COLOURS)]
        _plot_band(axes[0], own["fitness"], colour, describe(start))
        for ax, name in zip(axes[1:], genes, strict=False):
            _plot_band(ax, own["genotype"].sel(parameter=name), colour)
        if "arrival" in data:
            share = (own["arrival"] <= own["generation"]).mean("population")
            axes[-1].plot(share, color=colour, drawstyle="steps-post")
            axes[-1].set(ylabel="Share that has oscillated", ylim=(-0.03, 1.03))
    axes[0].set_ylabel("Fitness")
    for ax, (name, gene) in zip(axes[1:], genes.items(), strict=False):
        ax.set_ylabel(axis_label(name))
        if gene.scale == "log10" and data["on_grid"].any():
            log_axis(ax, "y")
    for ax in axes:
        ax.set_xlabel("Generation")
        whole_ticks(ax.xaxis)
    if 1 < len(starts) <= len(COLOURS):
        drawing.legend(loc="outside lower center", ncols=2)
    drawing.suptitle(
        f"{label(step.circuit.name)}, solver={step.solver}: the fittest cells of "
        f"{data.sizes['population']} resampled populations\nTheir median and middle 80%, "
        "until a tenth have left the grid"
    )
    return drawing


def _plot_band(ax: Axes, values: xr.DataArray, colour: str, text: str | None = None) -> None:
    shown = values.isel(generation=values.notnull().mean("population").to_numpy() >= 0.9)
    if shown.size:
        low, median, high = np.nanquantile(shown, [0.1, 0.5, 0.9], axis=0)
        ax.plot(shown["generation"], median, color=colour, label=text)
        ax.fill_between(shown["generation"], low, high, color=colour, alpha=0.2, linewidth=0)
