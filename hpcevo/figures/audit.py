"""An audit: stored fitness against exact, and the bias against its margin."""

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpcevo.analysis.audit import MARGIN
from hpcevo.figures.style import COLOURS, page
from hpcevo.settings.step import Step


def plot_pairs(ax: Axes, data: xr.Dataset) -> None:
    ax.axline((0, 0), slope=1, color="0.5", linewidth=0.7, label="equal")
    ax.scatter(data["exact_fitness"], data["stored_fitness"], 8, alpha=0.7, label="cells")
    ax.set(xlabel="Fitness under exact SSA", ylabel="Stored fitness")
    ax.locator_params(nbins=5)
    ax.legend(loc="upper left")


def plot_bias(ax: Axes, data: xr.Dataset) -> None:
    margin = 100 * MARGIN
    ax.axhspan(-margin, margin, color=COLOURS[2], alpha=0.15, linewidth=0)
    ax.axhline(0, color="0.5", linewidth=0.7)
    values = [data.attrs[name] for name in ("bias", "bias_low", "bias_high")]
    if None not in values:
        ax.plot([0, 0], [100 * end for end in values[1:]], marker="_", color=COLOURS[0])
        ax.plot(0, 100 * values[0], "o", color=COLOURS[0])
    ax.set(xticks=[], ylabel="Bias (%), with its 95% interval and the margin")
    ax.margins(y=0.2)


def figure(step: Step, data: xr.Dataset) -> Figure:
    drawing = page(3.4, 5.5)
    pairs, bias = drawing.subplots(1, 2, width_ratios=(3, 1))
    plot_pairs(pairs, data)
    plot_bias(bias, data)
    drawing.suptitle(
        f"Audit of {data.attrs['cells']} cells. Verdict on the bias: {data.attrs['verdict']}"
    )
    return drawing
