"""Fig. 3 for any clock: populations with and without noise, over their two landscapes."""

import numpy as np
from matplotlib.figure import Figure

from hpcevo.evolution.results import fittest_genotypes
from hpcevo.evolution.settings import Evolution
from hpcevo.figures.evolve import figure as evolution_figure
from hpcevo.figures.landscape import plot_curve
from hpcevo.figures.paper.common import NOISY, ODE, holds
from hpcevo.figures.style import (
    COLOURS,
    Stored,
    label,
    letter,
    log_axis,
    page,
    shared_legend,
    whole_ticks,
)
from hpcevo.running.visited import with_visited
from hpcevo.settings.cells import Landscape

_SIDES = {"ode": {"color": ODE, "label": "ODE"}, "noisy": {"color": NOISY, "label": "noisy"}}


def figures(stored: Stored) -> dict[str, Figure]:
    if not holds(stored, Evolution, *_SIDES) or "edge" not in stored["noisy"][0].findings:
        return {}
    step = stored["noisy"][0]
    edge = step.findings["edge"]
    gene = edge["gene"]
    if not holds(stored, Landscape, *(f"landscape_{side}" for side in _SIDES), over=(gene,)):
        return {}
    drawing = page(5.2, 5.5)
    above, below = drawing.subplots(2, sharex=True, height_ratios=[3, 2])
    for side, style in _SIDES.items():
        visited = stored[side][1]
        paths = fittest_genotypes(visited).sel(parameter=gene).to_numpy()
        above.plot(paths.T, np.arange(paths.shape[1]), linewidth=0.6, alpha=0.8, **style)
        plot_curve(below, with_visited(stored[f"landscape_{side}"][1]["fitness"], visited), **style)
    for ax, mark in zip((above, below), "AB", strict=True):
        ax.axvline(edge["edge"], color="0.2", linewidth=0.7, linestyle="--", label="bifurcation")
        ax.axvline(edge["start"][gene], color=COLOURS[1], linewidth=0.7, label="start")
        ax.axvline(step.defaults[gene], color=COLOURS[0], linestyle=":", label="own value")
        letter(ax, mark)
    above.set_ylabel("Generation (fittest cell)")
    whole_ticks(above.yaxis)
    if step.options.genes[gene].scale == "log10":
        log_axis(below, "x")
    elif gene not in stored["landscape_noisy"][0].options.discrete:
        below.set_xscale("linear")
    count = len(step.options.genes)
    among = f"; one of {count} genes" if count > 1 else ""
    drawing.suptitle(f"{label(step.circuit.name)}, solver={step.solver}{among}")
    shared_legend(drawing, ncols=5)
    if count == 1:
        return {"noise": drawing}
    return {"noise": drawing} | {side: evolution_figure(*stored[side]) for side in _SIDES}
