"""Follow the fittest cell through a stored evolution."""

import xarray as xr


def of_fittest(data: xr.Dataset, name: str) -> xr.DataArray:
    """A variable at each generation's fittest cell; NaN for generations not yet done."""
    done = data["generation"] < data["generations_done"]
    chosen = data[name].load().isel(cell=data["fittest"].where(done, 0).astype(int))
    return chosen.drop_vars("cell", errors="ignore").where(done)


def fittest_genotypes(data: xr.Dataset) -> xr.DataArray:
    return of_fittest(data, "genotype").transpose("population", "generation", "parameter")
