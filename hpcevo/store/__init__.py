"""The run store. No other package touches Zarr."""
