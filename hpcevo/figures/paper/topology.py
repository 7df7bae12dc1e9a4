"""Evolutions of wiring with and without noise, in one figure."""

from matplotlib.figure import Figure

from hpcevo.analysis.motifs import evolving_network
from hpcevo.figures.style import Stored
from hpcevo.figures.wiring import evolution_figure


def figures(stored: Stored) -> dict[str, Figure]:
    if not all(evolving_network(step) for step, _ in stored.values()):
        return {}
    return {"topology": evolution_figure(stored)}
