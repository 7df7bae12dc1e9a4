import xarray as xr

import hpcevo


def precision_and_cost(paths):
    late = paths.sel(time=slice(100, None))
    rhythm = hpcevo.rhythm(late["X"])
    regularity = (1 - rhythm["period_cv"]).fillna(0)  # 0 without a rhythm
    protein = (late["X"] + late["Y"] + late["Z"]).mean("time") * paths["omega"]
    return xr.Dataset({"fitness": regularity, "regularity": regularity, "protein": protein})
