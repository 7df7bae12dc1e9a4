"""What a stored map says of its genes."""

import numpy as np
import xarray as xr

FLOOR_DECIDES = 0.5  # the share of a start's cells that score 0, from which the floor is blamed
_SHORT_OF = 0.5  # stands for a speed-up of which only the verdict `astray` is known


def typical_speed_ups(data: xr.Dataset) -> xr.DataArray:
    """Over (gene, molecules): the median of those that are known, over distance and sigma."""
    is_known = data["speed_up"].notnull().any(["distance", "sigma"])
    return data["speed_up"].where(is_known, 1).median(["distance", "sigma"]).where(is_known)


def ranked_genes(data: xr.Dataset) -> list[str]:
    """Those with an edge, by their median speed-up at their best level. Unknown counts as 1."""
    speed_ups = data["speed_up"].fillna(xr.where(data["verdict"] == "astray", _SHORT_OF, 1.0))
    best = speed_ups.median(["distance", "sigma"]).max("molecules").to_numpy()
    order = [index for index in np.argsort(-best, kind="stable") if data["edge"][index].notnull()]
    return [str(gene) for gene in data["gene"].to_numpy()[order]]
