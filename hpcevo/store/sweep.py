"""A sweep's folder: a run for each job, a list of the jobs, and reading them all as one."""

import hashlib
import json
import os
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from hpcevo.errors import InputError, StoreError, warn
from hpcevo.spacing import same_but_for_rounding
from hpcevo.store import files
from hpcevo.store.run import holds_run, open_run
from hpcevo.values import unused_name

LISTING = "sweep.json"


@dataclass
class Job:
    folder: str
    values: dict[str, Any]  # by swept key: numbers, or else text
    status: str = "unfinished"  # or "done" or "failed"
    error: str = ""


def folder_name(values: Mapping[str, Any]) -> str:
    """Such as `seed=1,solver=ode`. A checksum stands in for what a file name cannot hold."""
    full = ",".join(f"{key}={value}" for key, value in values.items()) or "job"
    safe = re.sub(r"[^\w.,=+-]", "_", full, flags=re.ASCII)[:150]
    return safe if safe == full else f"{safe}_{hashlib.sha256(full.encode()).hexdigest()[:8]}"


def holds_sweep(root: Path) -> bool:
    return (root / LISTING).exists()


def read_jobs(root: Path) -> list[Job]:
    if not holds_sweep(root):
        raise InputError(f"{root} holds no sweep: it has no {LISTING}. Give the output of -m.")
    try:
        return [Job(**job) for job in json.loads((root / LISTING).read_bytes())["jobs"]]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise StoreError(
            f"{root / LISTING} is damaged. Remove it and repeat the sweep's command."
        ) from error


def write_jobs(root: Path, jobs: Sequence[Job]) -> None:
    with files.writing(root):
        listing = json.dumps({"jobs": [asdict(job) for job in jobs]}, indent=1)
        files.replace_file(root / LISTING, listing.encode())


def open_sweep(folder: str | os.PathLike[str], trajectories: bool) -> xr.DataTree:
    root = Path(folder).expanduser()
    jobs = read_jobs(root)
    if lacking := [job.folder for job in jobs if job.status != "done"]:
        warn(f"Not known to be finished, and NaN where they lack results: {'; '.join(lacking)}.")
    steps: dict[str, dict[tuple[Any, ...], xr.Dataset]] = defaultdict(dict)
    for job in jobs:
        if holds_run(root / job.folder):
            for name, child in open_run(root / job.folder).children.items():
                data = child.to_dataset()
                if not trajectories and "generations_done" in data:
                    data = data.drop_vars(["trajectory", "time"], errors="ignore")
                if "solver" in job.values and "solver" in data:
                    data = data.rename(solver=unused_name("cell_solver", data.variables))
                steps[name][tuple(job.values.values())] = data
    datasets = [data for parts in steps.values() for data in parts.values()]
    taken = {name for data in datasets for name in (*data.variables, *data.dims)}
    axes = {
        unused_name(key, {*taken, *steps}): list(dict.fromkeys(j.values[key] for j in jobs))
        for key in jobs[0].values
    }
    children = {name: xr.DataTree(_combined(parts, axes)) for name, parts in steps.items()}
    return xr.DataTree(xr.Dataset(coords=axes), children)


def _combined(parts: Mapping[tuple[Any, ...], xr.Dataset], axes: dict[str, Any]) -> xr.Dataset:
    """Labels that all jobs share stay as they are. The others gain the swept dimensions."""
    first = next(iter(parts.values()))
    parts = {place: _labelled_like(first, data) for place, data in parts.items()}
    varying = {
        name
        for data in parts.values()
        for name in data.coords.keys() - data.indexes.keys()
        if not all(
            name in other.coords and other[name].variable.equals(first[name].variable)
            for other in (first, *parts.values())
        )
    }
    aligned = {
        place: data.reset_coords(list(varying & data.coords.keys())).assign_coords(
            {dim: range(size) for dim, size in data.sizes.items() if dim not in data.indexes}
        )
        for place, data in parts.items()
    }
    return _stacked(aligned, list(axes)).reindex(axes).set_coords(list(varying))


def _labelled_like(first: xr.Dataset, data: xr.Dataset) -> xr.Dataset:
    """Jobs that older versions began have unrounded grids and times, which must not pass as new."""
    shared = [name for name in data.indexes.keys() & first.indexes if data[name].dtype == float]
    alike = [name for name in shared if same_but_for_rounding(first[name], data[name])]
    return data.assign_coords({name: first[name].variable for name in alike})


def _stacked(parts: Mapping[tuple[Any, ...], xr.Dataset], keys: list[str]) -> xr.Dataset:
    if not keys:
        return parts[()]
    by_value: dict[Any, dict[tuple[Any, ...], xr.Dataset]] = defaultdict(dict)
    for (value, *rest), data in parts.items():
        by_value[value][tuple(rest)] = data
    return xr.concat(
        [_stacked(inner, keys[1:]) for inner in by_value.values()],
        xr.DataArray(list(by_value), dims=keys[0], name=keys[0]),
        data_vars="all",
        coords="minimal",
        compat="override",
        join="outer",
        combine_attrs="drop_conflicts",
    )
