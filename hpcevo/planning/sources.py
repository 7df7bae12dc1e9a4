"""Steps that begin from a stored run: finding that run's step, and what they inherit."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from hpcevo.errors import InputError, suggest
from hpcevo.planning.steps import steps_of
from hpcevo.settings.ensemble import KEYS as ENSEMBLE_KEYS
from hpcevo.settings.step import Source, Step, TaskRow
from hpcevo.store.run import made_here, stored_groups
from hpcevo.tasks import TASKS
from hpcevo.tasks.base import task_of
from hpcevo.values import as_mapping

INHERITED = (
    "circuit",
    "params",
    "initial",
    "forcing",
    "solver",
    "assay",
    "fitness",
    *ENSEMBLE_KEYS,
)


def load_source(folder: Path, reader: TaskRow, name: str | None) -> Source:
    """The named step, or else the run's only evolution, or else its only landscape."""
    attributes, groups = stored_groups(folder)
    steps = {n: s for n, s in steps_of(attributes).items() if n in groups}
    kinds = [TASKS[name] for name in reader.reads] or [t for t in TASKS.values() if t.as_source]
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
    source = Source.of(steps[name], groups[name].read(), made_here(attributes))
    if not len(source.finished()):
        raise InputError(
            f"Step {name} of {folder} has no finished cell yet. Resume that run first."
        )
    return replace(source, folder=folder.absolute())


def _settings_of(step: Step) -> dict[str, Any]:
    record: dict[str, Any] = step.record() | {"circuit": step.unforced}
    return {key: record[key] for key in (*INHERITED, "seed") if key in record}


def inherited_config(source: Source, reader: TaskRow, asked: Mapping[str, Any]) -> dict[str, Any]:
    """The source's settings, as the defaults of a step that reads it."""
    config = _settings_of(source.step) | source.bequest()
    config["parts"] = source.step.fitness.parts
    if (asked.get(reader.section) or {}).get("grid"):
        config["landscape"]["grid"] = {}
    return config | resolve_name(reader.path).start_from(source, asked)


def starting_configs(
    source: Source, folder: Path, reader: TaskRow, asked: Mapping[str, Any]
) -> list[dict[str, Any]]:
    """The defaults of a step that starts from the source's cells. Later ones win."""
    config = _as_defaults(source.step, asked)
    origin = {"run": str(folder.absolute()), "step": source.step.name}
    return [config | {"origin": origin}, resolve_name(reader.path).start_from(source, asked)]


def fitted_configs(folder: Path, asked: Mapping[str, Any], name: str | None) -> list[Any]:
    """The defaults that a run gives if its step found values, and has no cells to begin from."""
    attributes, groups = stored_groups(folder)
    steps = {n: s for n, s in steps_of(attributes).items() if n in groups}
    names = [n for n, step in steps.items() if step.task.finds_values and name in (None, n)]
    if not names or (name is None and any(step.task.as_source for step in steps.values())):
        return []
    if len(names) > 1:
        raise InputError(f"{folder} has several steps. Choose {' or '.join(names)}, as its step.")
    step = steps[names[0]]
    return [_as_defaults(step, asked), task_of(step).found(groups[step.name].read(lazy=True))]


def _as_defaults(step: Step, asked: Mapping[str, Any]) -> dict[str, Any]:
    config = _settings_of(step)
    stand_in = not step.solver.noisy and "omega" not in step.unforced.assay
    if stand_in and config["assay"].get("omega") == 1:  # the ODE needs none, but noise would
        del config["assay"]["omega"]
    if as_mapping(asked.get("assay"), "assay").get("calibrate"):  # it works out what is not given
        config["assay"] = {k: v for k, v in config["assay"].items() if k in ("species", "omega")}
    return config
