"""A map of one gene; or the ranking of several, and a map of each."""

from matplotlib.figure import Figure

from hpcevo.analysis.noise_map import ranked_genes
from hpcevo.evolution.resampled import NoiseMap
from hpcevo.figures.noise_map import gene_figure, ranking_figure
from hpcevo.figures.paper.common import holds
from hpcevo.figures.style import Stored


def figures(stored: Stored) -> dict[str, Figure]:
    if not holds(stored, NoiseMap, "map"):
        return {}
    step, data = stored["map"]
    each = {f"map_{gene}": gene_figure(step, data.sel(gene=gene)) for gene in ranked_genes(data)}
    if data.sizes["gene"] == 1:
        return {"map": each.popitem()[1]}
    return {"map": ranking_figure(step, data), **each}
