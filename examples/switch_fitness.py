import xarray as xr


def on_a_quarter(paths: xr.Dataset) -> xr.DataArray:
    """1 for a gene that is on for a quarter of the time, and less for any other share."""
    share = (paths["X"] > 1).mean("time")
    return 1 - abs(share - 0.25)
