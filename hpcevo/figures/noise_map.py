"""Where noise helps: one gene's speed-ups, arrivals and landscapes, and the ranking of several."""

import math

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpcevo.analysis.noise_map import FLOOR_DECIDES, ranked_genes, typical_speed_ups
from hpcevo.figures.heat import add_key, plot_heat, plot_verdicts, short, speed_up_scale
from hpcevo.figures.style import COLOURS, axis_label, label, log_axis, page
from hpcevo.settings.step import Step
from hpcevo.values import rounded

_ABREAST = 3  # panels


def figure(step: Step, data: xr.Dataset) -> Figure:
    """That of the gene which noise helps most."""
    return gene_figure(step, data.sel(gene=ranked_genes(data)[0]))


def gene_figure(step: Step, data: xr.Dataset) -> Figure:
    sigmas, gene = data["sigma"].to_numpy().tolist(), data["gene"].item()
    across, rows = min(len(sigmas), _ABREAST), math.ceil(len(sigmas) / _ABREAST)
    heights = [0.9 + rows * (0.6 + 0.3 * data.sizes["distance"]), 2.7]
    drawing = page(sum(heights) + 0.3, 8.4)
    grid = drawing.add_gridspec(2, height_ratios=heights)
    above, below = drawing.add_subfigure(grid[0]), drawing.add_subfigure(grid[1])
    axes = [above.add_subplot(rows, across, place + 1) for place in range(len(sigmas))]
    molecules, distances = (data[name].to_numpy().tolist() for name in ("molecules", "distance"))
    scale, counted = speed_up_scale(data["speed_up"].to_numpy()), _counted(step)
    for ax, sigma in zip(axes, sigmas, strict=True):
        own = data.sel(sigma=sigma)
        speed_ups, verdicts = own["speed_up"].values, own["verdict"].values
        medians = own["noisy_median"].values, own["ode_median"].values
        image = plot_verdicts(ax, speed_ups, medians, verdicts, molecules, distances, scale)
        for row, column in np.argwhere(own["under_floor"].to_numpy() >= FLOOR_DECIDES):
            corner = column - 0.46, row - 0.46
            ax.add_patch(mpl.patches.Rectangle(corner, 0.92, 0.92, fill=False, ls=":", lw=0.8))
        ax.set(title=f"Mutations of {sigma:g}", xlabel=counted)
    axes[0].set_ylabel("Distance from the edge (log10)")
    add_key(drawing, image, axes)
    left, right = below.subplots(1, 2)
    _plot_arrivals(left, data.isel(sigma=len(sigmas) // 2), counted)
    _plot_landscapes(right, data)
    floored = (data["under_floor"] >= FLOOR_DECIDES).any()
    note = " (in dotted boxes, most starting cells score 0)" if floored else ""
    drawing.suptitle(f"{label(step.circuit.name)}, as {label(gene)} evolves{note}")
    return drawing


def _counted(step: Step) -> str:
    return f"Molecules of {label(step.assay.species)}"


def _plot_arrivals(ax: Axes, data: xr.Dataset, counted: str) -> None:
    for index, distance in enumerate(data["distance"].to_numpy()):
        own, colour = data.isel(distance=index), COLOURS[index % len(COLOURS)]
        for name, style in (("noisy_median", "o-"), ("ode_median", "_--")):
            median = own[name].where(np.isfinite(own[name])).clip(min=1)
            text = f"{distance:g}" if name == "noisy_median" else None
            ax.plot(median, style, color=colour, markersize=3, label=text)
    ax.set_xticks(range(data.sizes["molecules"]), map(short, data["molecules"].values.tolist()))
    ax.set(xlabel=counted, ylabel="Median generation of arrival")
    if np.isfinite(data["noisy_median"]).any() or np.isfinite(data["ode_median"]).any():
        ax.set_yscale("log")
    else:
        ax.set_yticks([])
        ax.text(0.5, 0.5, "Most populations never arrive", ha="center", transform=ax.transAxes)
    ax.set_title(f"Mutations of {data['sigma'].item():g}. Dashed is without noise")
    ax.legend(title="Distance", loc="upper left", bbox_to_anchor=(1, 1), title_fontsize=7)


def _plot_landscapes(ax: Axes, data: xr.Dataset) -> None:
    colours = mpl.colormaps["viridis"](np.linspace(0.9, 0.1, data.sizes["molecules"]))
    for molecules, colour in zip(data["molecules"].to_numpy().tolist(), colours, strict=True):
        own = data.sel(molecules=molecules)
        ax.plot(own["noisy_value"], own["noisy_fitness"], color=colour, label=short(molecules))
    ax.plot(data["ode_value"], data["ode_fitness"], color="black", label="ODE")
    ax.axvline(data["edge"].item(), color="0.2", linewidth=0.7, linestyle="--")
    if (top := float(data["noisy_fitness"].fillna(0).max())) > 0:
        ax.set(yscale="log", ylim=(top / 3e4, 2 * max(top, float(data["ode_fitness"].max()))))
        log_axis(ax, "x")
    ax.set(xlabel=axis_label(data["gene"].item()), ylabel="Mean fitness")
    ax.set_title("The landscapes. Dashed is the edge")
    ax.legend(title="Molecules", loc="upper left", bbox_to_anchor=(1, 1), title_fontsize=7)


def ranking_figure(step: Step, data: xr.Dataset) -> Figure:
    genes = ranked_genes(data)[::-1]
    typical = typical_speed_ups(data).sel(gene=genes).to_numpy()
    texts = np.vectorize(lambda value: f"{rounded(value, 2):g}", [object])(typical)
    texts[np.isnan(typical)] = "?"
    drawing = page(1.5 + 0.2 * len(genes), 5.5)
    ax, molecules = drawing.subplots(), data["molecules"].to_numpy().tolist()
    names = [label(gene) for gene in genes]
    plot_heat(ax, typical, texts, molecules, names, norm=speed_up_scale(typical), cmap="RdBu")
    ax.set_yticks(range(len(names)), names)
    ax.set_xlabel(_counted(step))
    ax.set_title("The median speed-up over distances and mutations, with each gene alone")
    lacking = data.sizes["gene"] - len(genes)
    note = f": {lacking} of {data.sizes['gene']} genes have no edge" if lacking else ""
    drawing.suptitle(f"{label(step.circuit.name)}{note}")
    return drawing
