"""Fig. 5: populations' paths over the landscape, without noise and with it."""

import numpy as np
from matplotlib.figure import Figure

from hpcevo.evolution.results import fittest_genotypes
from hpcevo.evolution.settings import Evolution
from hpcevo.figures.landscape import plot_map
from hpcevo.figures.paper.common import PLANE, add_boundary, holds
from hpcevo.figures.style import COLOURS, Stored, letter, page, shared_legend
from hpcevo.settings.cells import Landscape

_PANELS = {"A": ("ode", "Without noise"), "B": ("noisy", "With noise")}
_DOT = {"linestyle": "", "markersize": 3.5, "markeredgecolor": "black", "markeredgewidth": 0.6}


def figures(stored: Stored) -> dict[str, Figure]:
    if not (
        holds(stored, Evolution, "ode", "noisy", over=PLANE)
        and holds(stored, Landscape, "landscape_ode", "landscape_noisy", over=PLANE)
    ):
        return {}
    means = {s: stored[f"landscape_{s}"][1]["fitness"].mean("replicate") for s in ("ode", "noisy")}
    highest = max(float(mean.fillna(0).max()) for mean in means.values())
    drawing = page(3.8)
    axes = drawing.subplots(1, 2, sharex=True, sharey=True)
    for ax, (mark, (side, title)) in zip(axes, _PANELS.items(), strict=True):
        mesh = plot_map(ax, means[side], cmap="Blues", vmin=0, vmax=highest or 1, zorder=0)
        add_boundary(ax, stored)
        step, data = stored[side]
        starts = step.options.full_starts(step.defaults)
        for population in fittest_genotypes(data).sel(parameter=list(PLANE)):
            start = [starts[int(population["start"])][name] for name in PLANE]
            path = np.vstack([start, population.dropna("generation")])
            ax.plot(*path.T, color=COLOURS[4], linewidth=0.9, label="fittest cell")
            ax.plot(*path[0], marker="o", color="white", zorder=3, label="start", **_DOT)
            ax.plot(*path[-1], marker="s", color=COLOURS[4], zorder=3, label="end", **_DOT)
        ax.set_title(title)
        letter(ax, mark)
        ax.label_outer()
    drawing.colorbar(mesh, ax=axes, label="Fitness", pad=0.02)
    shared_legend(drawing, ncols=4)
    return {"fig5": drawing}
