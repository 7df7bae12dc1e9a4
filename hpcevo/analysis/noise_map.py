"""What a stored map says of its genes."""

import numpy as np
import xarray as xr

FLOOR_DECIDES = 0.5  # the share of a start's cells that score 0, from which the floor is blamed
_SHORT_OF = 0.5  # stands for a speed-up of which only the verdict `astray` is known


def typical_speed_ups(data: xr.Dataset) -> xr.DataArray:
    """Over (gene, molecules): the median over distance and sigma. An unknown one counts as 1."""
    unknown = xr.where(data["verdict"] == "astray", _SHORT_OF, 1.0)
    return data["speed_up"].fillna(unknown).median(["distance", "sigma"])


def ranked_genes(data: xr.Dataset) -> list[str]:
    """Those with an edge, by their typical speed-up at their best level of noise."""
    best = typical_speed_ups(data).max("molecules").to_numpy()
    order = [index for index in np.argsort(-best, kind="stable") if data["edge"][index].notnull()]
    return [str(gene) for gene in data["gene"].to_numpy()[order]]
