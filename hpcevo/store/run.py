"""A run's folder: its provenance, whether a command may resume it, and reading it back."""

import json
import os
import platform
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any

import xarray as xr
import zarr

from hpcevo.circuits.document import from_document
from hpcevo.errors import InputError, StoreError, warn
from hpcevo.settings.step import Step, build_step
from hpcevo.store import files
from hpcevo.store.group import StepGroup

FORMAT_VERSION = 1
STORE = "run.zarr"
_PACKAGES = ("hpcevo", "numpy", "scipy", "numba", "llvmlite", "zarr", "xarray", "ray", "hydra-core")


def holds_run(folder: Path) -> bool:
    return (folder / STORE / "zarr.json").exists() or any((folder / STORE).glob("*/"))


def _open_root(folder: Path, writable: bool = False) -> zarr.Group:
    path = folder if folder.name == STORE else folder / STORE
    if not holds_run(path.parent):
        raise InputError(f"{folder} holds no run: it has no {STORE}. Give a run's output folder.")
    try:
        store = files.DurableStore(path, read_only=not writable)
        root = zarr.open_group(store, mode="r+" if writable else "r", zarr_format=3)
        version = root.attrs["format_version"]
    except (OSError, KeyError, ValueError, TypeError) as error:
        raise StoreError(f"{path / 'zarr.json'} is missing, damaged or not hpcevo's.") from error
    if version != FORMAT_VERSION:
        raise StoreError(
            f"{path} has format version {version}, and this hpcevo reads {FORMAT_VERSION}. "
            "Upgrade it."
        )
    return root


def stored_groups(folder: Path) -> tuple[dict[str, Any], dict[str, StepGroup]]:
    """A run's attributes, and the groups that it has so far, for reading."""
    root = _open_root(folder)
    attributes: dict[str, Any] = dict(root.attrs)
    return attributes, {name: StepGroup(root, name, True) for name in attributes["stored_steps"]}


def open_run(folder: str | os.PathLike[str]) -> xr.DataTree:
    """A stored run, with one child for each step. Trajectories are read when they are used."""
    attributes, groups = stored_groups(Path(folder).expanduser())
    children = {name: xr.DataTree(group.read()) for name, group in groups.items()}
    return xr.DataTree(xr.Dataset(attrs=attributes), children)


def steps_of(attributes: Mapping[Any, Any]) -> dict[str, Step]:
    """The settings of every step, from a run's root attributes."""
    return {
        name: build_step(name, {**record, "circuit": from_document(attributes["circuits"][name])})
        for name, record in attributes["steps"].items()
    }


def check_output(folder: Path, steps: Sequence[Step]) -> dict[str, StepGroup]:
    """Refuse a folder that these steps may not write to. Returns what it holds of them."""
    files.check_writable(folder)
    if not holds_run(folder):
        return {}
    attributes, groups = stored_groups(folder)
    stored = steps_of(attributes)

    def refuse(difference: str) -> InputError:
        return InputError(
            f"{folder} holds a different run: {difference}. Repeat its settings to resume it, "
            "or choose another output."
        )

    if set(stored) != {step.name for step in steps}:
        raise refuse(f"its steps are {', '.join(stored)}")
    for step in steps:
        old, new = stored[step.name].record(), step.record()
        old["source"], new["source"] = (
            attributes["steps"][step.name].get("source"),
            new.get("source"),
        )
        if step.task == old["task"] == "evolve":
            new["evolution"]["generations"] = min(
                step.options.generations, old["evolution"]["generations"]
            )
        if step.circuit != stored[step.name].circuit:
            raise refuse(f"the circuit of step {step.name} is not the same")
        for key, before, now in _differences(old, new):
            raise refuse(f"step {step.name} has {key}={before!s:.60}, not {now!s:.60}")
    return groups


def _differences(old: Any, new: Any, key: str = "") -> Iterator[tuple[str, Any, Any]]:
    if isinstance(old, dict) and isinstance(new, dict):
        for name in {**old, **new}:
            yield from _differences(old.get(name), new.get(name), f"{key}.{name}".lstrip("."))
        if key.endswith(("genes", "grid")) and list(old) != list(new):  # their order keys streams
            yield key, list(old), list(new)
    elif old != new:
        yield key, old, new


@contextmanager
def write_run(
    folder: Path, steps: Sequence[Step], config: Mapping[str, Any]
) -> Iterator[dict[str, StepGroup]]:
    """Start or resume a run as its only writer. Gives each step's group."""
    from hpcevo.solvers.cache import cpu_name

    with files.sole_writer(folder):
        check_output(folder, steps)  # again, now that nobody else can change it
        current = {
            "config": json.loads(json.dumps(config, default=str), parse_constant=str),
            "steps": {step.name: step.record() for step in steps},
        }
        provenance = {"versions": _versions(), "cpu": f"{platform.machine()} {cpu_name()}"}
        with files.writing(folder):
            if holds_run(folder):
                root = _open_root(folder, writable=True)
                resumes: Any = root.attrs.get("resumed_with", [])
                if provenance not in ({key: root.attrs[key] for key in provenance}, *resumes):
                    warn(
                        "This run began on another CPU type or with other package versions. It "
                        "stays valid, but may differ in its last bits from an unbroken one."
                    )
                    current["resumed_with"] = [*resumes, provenance]
                root = root.update_attributes(current)
            else:
                fixed = {
                    "format_version": FORMAT_VERSION,
                    "circuits": {step.name: step.circuit._document() for step in steps},
                    "stored_steps": [],
                }
                store = files.DurableStore(folder / STORE)
                root = zarr.create_group(store, attributes=fixed | current | provenance)
        stored = list(root.attrs["stored_steps"])  # type: ignore[arg-type]

        def note(name: str) -> None:
            stored.append(name)
            root.update_attributes({"stored_steps": [s.name for s in steps if s.name in stored]})

        yield {
            s.name: StepGroup(root, s.name, s.name in stored, partial(note, s.name)) for s in steps
        }


def units_stored(folder: Path) -> int:
    """A count that grows whenever a run saves more work."""
    if not holds_run(folder):
        return 0
    units = 0
    for group in stored_groups(folder)[1].values():
        data = group.read(lazy=True)
        if "generations_done" in data:
            units += int(data["generations_done"].sum())
        else:
            units += int((data["status"] >= 0).sum()) if "status" in data else 1
    return units


def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            versions[package] = "not installed"
    return versions
