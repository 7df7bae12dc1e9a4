"""Steps that begin from a stored run: what they inherit, and finding its cells again.

The module of a task that `is_source` has these functions of a Source:

- `finished_cells(source)` gives flat indices into its `fitness`;
- `stored_cells(source, flat)` gives those cells as they were simulated, random streams included;
- `places(source)` names the axes by which a user picks a cell, and gives their lengths;
- `preferred_cells(source, asked)` says which cells to choose from where the `asked` axes are fixed;
- `bequest(source)` gives the config that it adds for a step that reads it, a grid included.

The module of a task whose source is a "start" has `start_from(source, asked)`. It gives the config
by which the task begins from the source's cells, given the config that the user asked for.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hpcevo.errors import InputError, suggest
from hpcevo.settings.inspection import Replay
from hpcevo.settings.step import Source, Step, TaskRow
from hpcevo.solvers.base import Cells
from hpcevo.store.run import stored_groups
from hpcevo.tasks import TASKS
from hpcevo.tasks.steps import steps_of
from hpcevo.values import as_mapping

INHERITED = ("circuit", "params", "initial", "forcing", "solver", "assay", "fitness")


def load_source(folder: Path, reader: TaskRow, name: str | None) -> Source:
    """The named step, or else the run's only evolution, or else its only landscape."""
    attributes, groups = stored_groups(folder)
    steps = {n: s for n, s in steps_of(attributes).items() if n in groups}
    kinds = [task for task in TASKS.values() if task.is_source]
    names = [n for task in kinds for n in steps if steps[n].task == task]
    key = f"{reader.section}.step"
    if not names:
        wanted = " or ".join(task.step_name for task in kinds)
        raise InputError(f"{folder} holds no {wanted} for task={reader} to read.")
    preferred = [n for n in names if steps[n].task == steps[names[0]].task]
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
    record: dict[str, Any] = source.step.record() | {"circuit": source.step.unforced}
    config = {key: record[key] for key in (*INHERITED, "seed")}
    config |= source.step.task.module.bequest(source)
    if grid_given:
        config["landscape"]["grid"] = {}
    return config


def finished_cells(source: Source) -> np.ndarray:
    return source.step.task.module.finished_cells(source)


def stored_cells(source: Source, flat: np.ndarray) -> Cells:
    return source.step.task.module.stored_cells(source, flat)


def chosen_cell(source: Source, options: Replay) -> tuple[dict[str, int], np.ndarray]:
    """The cell that is asked for, by name and as a flat index."""
    asked = options.asked
    axes = source.step.task.module.places(source)
    candidates = source.step.task.module.preferred_cells(source, asked)

    def indices(flat: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(axes, np.unravel_index(flat, tuple(axes.values())), strict=True))

    for axis, index in asked.items():
        if axis not in axes:
            raise InputError(
                f"{options.section}.{axis} does not apply here. Use {', '.join(axes)}."
            )
        if index >= axes[axis]:
            raise InputError(
                f"{options.section}.{axis}={index} is not stored. "
                f"Choose from 0 to {axes[axis] - 1}."
            )
        candidates = candidates[indices(candidates)[axis] == index]
    if not len(candidates):
        raise InputError("That cell is not finished yet. Choose an earlier one, or resume the run.")
    fitness = source.data["fitness"].to_numpy().ravel()[candidates]
    flat = candidates[[np.nan_to_num(fitness, nan=-np.inf).argmax()]]
    return {axis: int(index[0]) for axis, index in indices(flat).items()}, flat


def fittest_cells(source: Source) -> np.ndarray:
    """Each population's fittest cell in its last generation, or a landscape's fittest."""
    if source.step.task.evolves:
        return source.step.task.module.preferred_cells(source, ())
    return chosen_cell(source, Replay())[1]


def own_values(
    source: Source, flat: np.ndarray, asked: Mapping[str, Any]
) -> list[dict[str, float]]:
    """What these cells had of their own, but for the values that are `asked` for instead."""
    assay = as_mapping(asked.get("assay"), "assay")
    replaced = {*as_mapping(asked.get("params"), "params")}
    if any(assay.get(key) is not None for key in ("omega", "molecules")):
        replaced.add("omega")
    names = [name for name in source.step.options.varied if name not in replaced]
    values = stored_cells(source, flat).values
    return [{name: float(values[name][i]) for name in names} for i in range(len(flat))]


def starting_configs(
    source: Source, folder: Path, reader: TaskRow, asked: Mapping[str, Any]
) -> list[dict[str, Any]]:
    """The defaults of a step that starts from the source's cells. Later ones win."""
    record: dict[str, Any] = source.step.record() | {"circuit": source.step.unforced}
    config = {key: record[key] for key in (*INHERITED, "seed")}
    stand_in = not source.step.solver.noisy and "omega" not in source.step.unforced.assay
    if stand_in and config["assay"].get("omega") == 1:  # the ODE needs none, but noise would
        del config["assay"]["omega"]
    if as_mapping(asked.get("assay"), "assay").get("calibrate"):  # it works out what is not given
        config["assay"] = {k: v for k, v in config["assay"].items() if k in ("species", "omega")}
    origin = {"run": str(folder.absolute()), "step": source.step.name}
    return [config | {"origin": origin}, reader.module.start_from(source, asked)]


def is_rescored(step: Step) -> bool:
    """Whether the source has these very cells, so that they need only be scored again."""
    if step.source is None or not step.fitness.rescore_keys:
        return False
    source = step.source.step
    records = step.record(), source.record()
    for record in records:
        record.pop("source", None)
        record.pop("findings", None)
        for key in step.fitness.rescore_keys:
            record["assay"].pop(key, None)
    return (
        step.circuit == source.circuit
        and records[0] == records[1]
        and step.options.varied == source.options.varied
    )
