"""A replayed cell: its time courses and its spectrum."""

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpcevo.figures.simulate import panels_of, plot_paths
from hpcevo.figures.style import COLOURS, describe, frequency_label, page
from hpcevo.fitness.target import Target
from hpcevo.settings.step import Step


def plot_spectrum(ax: Axes, power: xr.DataArray, target: float) -> None:
    shown = power[1:]
    ax.plot(shown["frequency"], shown)
    ax.axvline(target, color=COLOURS[1], linestyle="--", label="target")
    ax.set(xlabel=frequency_label(), ylabel="Power density", xscale="log")
    if (shown > 0).all():
        ax.set_yscale("log")
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1))


def figure(step: Step, data: xr.Dataset) -> Figure:
    first = data.isel(repeat=0, condition=0, missing_dims="ignore")
    note = ", the first of its cells" if first.sizes != data.sizes else ""
    data, panels = first, panels_of(step, data)
    rows = len(panels) + 1 if "power" in data else len(panels)
    drawing = page(0.5 + 1.7 * rows)
    axes = drawing.subplots(rows, squeeze=False)[:, 0]
    for ax, names in zip(axes, panels, strict=False):
        plot_paths(ax, data, names, step, data.attrs["values"])
    if "power" in data:
        plot_spectrum(axes[-1], data["power"], Target.of(step.assay).target_frequency)
    place = ", ".join(f"{name} {index}" for name, index in data.attrs["place"].items())
    values = describe(data.attrs["values"])
    drawing.suptitle(f"{place.capitalize()}: fitness {float(data['fitness']):.4g}{note}\n{values}")
    return drawing
