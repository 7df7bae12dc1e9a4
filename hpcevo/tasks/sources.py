"""Steps that begin from a stored run: what they inherit, and finding its cells again."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hpcevo.errors import InputError, suggest
from hpcevo.settings.step import TASKS, Source, Step
from hpcevo.solvers.base import Cells
from hpcevo.store.run import steps_of, stored_groups
from hpcevo.tasks.common import listed_cells
from hpcevo.tasks.evolve import cells_at

_POINTS = {1: 101, 2: 41, 3: 15}  # along each gene, by their number
_OMEGA_POINTS = 4
_MARGIN = 0.05


def load_source(folder: Path, task: str, name: str | None) -> Source:
    """The named step, or else the run's only evolution, or else its only landscape."""
    attributes, groups = stored_groups(folder)
    steps = {n: s for n, s in steps_of(attributes).items() if n in groups}
    usable = [[n for n in steps if steps[n].task == kind] for kind in ("evolve", "landscape")]
    names, preferred = usable[0] + usable[1], usable[0] or usable[1]
    key = f"{TASKS[task].section}.step"
    if not names:
        raise InputError(f"{folder} holds no evolution or landscape for task={task} to read.")
    if name is None and len(preferred) > 1:
        raise InputError(f"{folder} has several steps. Set {key} to one of {', '.join(names)}.")
    if (name := name or preferred[0]) not in names:
        raise InputError(f"{key}={name} is not in {folder}. {suggest(name, names)}")
    source = Source(steps[name], groups[name].read())
    if not len(finished_cells(source)):
        raise InputError(
            f"Step {name} of {folder} has no finished cell yet. Resume that run first."
        )
    return source


def inherited_config(source: Source, grid_given: bool) -> dict[str, Any]:
    """The source's settings, as the defaults of a step that reads it."""
    step, record = source.step, source.step.record()
    config = {
        key: record[key] for key in ("params", "initial", "solver", "assay", "fitness", "seed")
    }
    config["circuit"] = step.circuit
    if step.task == "landscape":
        grid = {} if grid_given else record["landscape"]["grid"]
        return config | {"stream": step.stream, "landscape": record["landscape"] | {"grid": grid}}
    starts = step.options.full_starts(step.defaults)
    for name, value in starts[0].items():
        if all(start[name] == value for start in starts):
            config["assay" if name == "omega" else "params"][name] = value
    return config | {"landscape": {"grid": {} if grid_given else _visited_grid(source)}}


def _visited_grid(source: Source) -> dict[str, Mapping[str, Any] | list[float]]:
    genes = source.step.options.genes
    genotypes = source.data["genotype"].to_numpy().reshape(-1, len(genes))[finished_cells(source)]
    points = _POINTS.get(len(genes.keys() - {"omega"}), 5)
    grid: dict[str, Mapping[str, Any] | list[float]] = {}
    for (name, gene), values in zip(genes.items(), genotypes.T, strict=True):
        low, high = float(values.min()), float(values.max())
        if low == high:
            grid[name] = [low]
            continue
        if gene.scale == "linear":
            low, high = low - _MARGIN * (high - low), high + _MARGIN * (high - low)
        grid[name] = {
            "low": low if gene.min is None else max(low, gene.min),
            "high": high if gene.max is None else min(high, gene.max),
            "points": _OMEGA_POINTS if name == "omega" and len(genes) > 1 else points,
            "scale": gene.scale,
        }
    return grid


def finished_cells(source: Source) -> np.ndarray:
    """Flat indices into the source's `fitness`."""
    data = source.data
    finished = data["status"] >= 0
    if source.step.task == "evolve":
        finished = finished & (data["generation"] < data["generations_done"])
    return np.flatnonzero(finished.transpose(*data["status"].dims))


def stored_cells(source: Source, flat: np.ndarray) -> Cells:
    """These cells as they were simulated, random streams included."""
    step: Step = source.step
    if step.task == "landscape":
        return listed_cells(step, flat)
    place = np.unravel_index(flat, source.data["fitness"].shape)
    return cells_at(step, source.data["genotype"].to_numpy()[place], *place)
