"""A run's folder: its provenance, writing to it, and reading it back."""

import json
import os
import platform
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache, partial
from importlib import metadata
from pathlib import Path
from typing import Any

import xarray as xr
import zarr

from hpcevo.circuits.extras import extras_of
from hpcevo.errors import InputError, StoreError, warn
from hpcevo.settings.step import Step
from hpcevo.store import files
from hpcevo.store.group import StepGroup
from hpcevo.store.lock import sole_writer

FORMAT_VERSION = 1
STORE = "run.zarr"
_PACKAGES = ("hpcevo", "numpy", "scipy", "llvmlite", "zarr", "xarray", "ray", "hydra-core")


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


def open_run(folder: str | os.PathLike[str], sparingly: bool = False) -> xr.DataTree:
    attributes, groups = stored_groups(Path(folder).expanduser())
    read = StepGroup.read_sparingly if sparingly else StepGroup.read
    children = {name: xr.DataTree(read(group)) for name, group in groups.items()}
    return xr.DataTree(xr.Dataset(attrs=attributes), children)


@contextmanager
def write_run(
    folder: Path, steps: Sequence[Step], config: Mapping[str, Any], check: Callable[[], object]
) -> Iterator[dict[str, StepGroup]]:
    """Start or resume a run as its only writer. Gives each step's group.

    `check` refuses a folder that holds another run. It is called when nobody else can change it.
    """
    with sole_writer(folder):
        check()
        current = {
            "config": json.loads(json.dumps(config, default=str), parse_constant=str),
            "steps": {step.name: step.record() for step in steps},
        }
        provenance = _provenance()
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
                    "circuits": {step.name: step.unforced.document() for step in steps},
                    "stored_steps": [],
                    **extras_of({step.name: step.unforced for step in steps}),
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
        data = group.read(lazy=True, check_age=False)
        if "generations_done" in data:
            units += int(data["generations_done"].sum())
        else:
            units += int((data["status"] >= 0).sum()) if "status" in data else 1
    return units


def made_here(attributes: Mapping[str, Any]) -> bool:
    """Whether all of a run was made on this type of CPU, with these versions of the packages."""
    same = all(attributes[key] == value for key, value in _provenance().items())
    return same and not attributes.get("resumed_with")


def _provenance() -> dict[str, Any]:
    from hpcevo.kernels.target import cpu_name

    return {"versions": versions(), "cpu": f"{platform.machine()} {cpu_name()}"}


@cache
def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in _PACKAGES:
        try:
            found[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            found[package] = "not installed"
    return found
