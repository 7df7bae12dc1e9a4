"""The end of a sweep: a table and a figure that compare its jobs, from their stores alone."""

from collections import defaultdict
from pathlib import Path

import xarray as xr

from hpcevo.errors import HpcevoError
from hpcevo.evolution.results import of_fittest
from hpcevo.store.files import check_writable, writing
from hpcevo.store.run import holds_run, open_run
from hpcevo.store.sweep import read_jobs
from hpcevo.tasks.common import Row
from hpcevo.tasks.plot import Presentation, write_csv


def compare(root: Path, output: Path, figures: bool) -> Presentation:
    check_writable(output)
    rows: list[Row] = []
    notes = []
    measures: dict[str, dict[str, tuple[xr.DataArray, xr.DataArray]]] = defaultdict(dict)
    for job in read_jobs(root):
        rows.append({**job.values, "status": job.status})
        try:
            steps = open_run(root / job.folder).children if holds_run(root / job.folder) else {}
        except HpcevoError as error:
            steps, job.error, rows[-1]["status"] = {}, job.error or str(error), "failed"
        if job.error:
            notes.append(f"{job.folder} failed: {job.error}")
        for name, child in steps.items():
            if measured := _measure(child.to_dataset()):
                label = ", ".join(f"{key}={value}" for key, value in job.values.items())
                measures[name][label] = measured
                rows[-1][f"{name}: {measured[1].name}"] = float(measured[1].mean())
    shown = Presentation({"sweep": rows}, notes)
    with writing(output):
        output.mkdir(parents=True, exist_ok=True)
        shown.files.append(write_csv(output / "summary.csv", shown.tables))
        if figures and measures:
            from hpcevo.figures.sweep import draw_sweep

            shown.files += draw_sweep(measures, output)
    return shown


def _measure(data: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray] | None:
    """A step as one curve, and as one number for each of its populations or replicates."""
    if "generations_done" in data:
        best = of_fittest(data, "fitness")
        last = best.isel(generation=(data["generations_done"] - 1).clip(min=0))
        return best.mean("population").rename("best fitness"), last.rename("final fitness")
    if "fitness" in data and "replicate" in data.dims and "cell" not in data.dims:  # a landscape
        mean = data["fitness"].mean("replicate")
        return mean.max(mean.dims[1:]).rename("best fitness"), mean.max().rename("best fitness")
    if "time" in data.dims and {"cell", "replicate"} <= set(data.dims):
        paths = data[data.attrs["species"]]
        return paths.isel(cell=0, replicate=0), paths.mean("time").rename(f"mean {paths.name}")
    return None
