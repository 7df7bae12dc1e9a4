"""The panels of Figs. 3 and 4, in which one gene evolves along a landscape."""

from matplotlib.axes import Axes

from hpcevo.evolution.results import fittest_genotypes
from hpcevo.evolution.settings import Evolution
from hpcevo.figures.bifurcation import mark_bifurcations
from hpcevo.figures.evolve import plot_course
from hpcevo.figures.landscape import plot_curve
from hpcevo.figures.paper.common import NOISY, ODE, holds
from hpcevo.figures.style import Stored, axis_label
from hpcevo.settings.bifurcation import Bifurcation
from hpcevo.settings.cells import Landscape

_SIDES = {"ode": {"color": ODE, "label": "ODE"}, "noisy": {"color": NOISY, "label": "noisy"}}


def is_whole(stored: Stored, axis: str, gene: str, *races: str) -> bool:
    """Steps are named `<race>_<side>`, `<axis>_landscape_<side>` and `<axis>_bifurcations`."""
    return (
        holds(stored, Evolution, *(f"{r}_{side}" for r in races for side in _SIDES), over=(gene,))
        and holds(stored, Landscape, *(f"{axis}_landscape_{s}" for s in _SIDES), over=(gene,))
        and holds(stored, Bifurcation, f"{axis}_bifurcations", over=(gene,))
    )


def plot_race(ax: Axes, stored: Stored, axis: str, race: str) -> None:
    """Each population's fittest cell, in a view that takes in the nearest bifurcation."""
    for side, style in _SIDES.items():
        genotypes = fittest_genotypes(stored[f"{race}_{side}"][1]).isel(parameter=0)
        plot_course(ax, genotypes, linewidth=0.6, alpha=0.8, **style)
    scan = stored[f"{axis}_bifurcations"][1]
    if scan.sizes["point"]:
        nearest = abs(scan["value"] - ax.dataLim.intervaly.mean()).argmin("point")
        ax.update_datalim([(0, float(scan["value"][nearest]))])
        ax.autoscale_view()
    ax.set(ylabel=f"{axis_label(scan.attrs['parameter'])} of the fittest cell", ylim=ax.get_ylim())
    mark_bifurcations(ax, scan, vertical=False)


def plot_landscapes(ax: Axes, stored: Stored, axis: str) -> None:
    for side, style in _SIDES.items():
        plot_curve(ax, stored[f"{axis}_landscape_{side}"][1]["fitness"], **style)
    mark_bifurcations(ax, stored[f"{axis}_bifurcations"][1])
