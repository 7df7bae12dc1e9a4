"""Whether a command may write to a folder: it is new, or holds the very same run."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from hpcevo.circuits.directions import unmarked
from hpcevo.errors import InputError, StoreError
from hpcevo.planning.steps import steps_of, stored_step
from hpcevo.running.rescoring import refuse_changed_fitness
from hpcevo.settings.step import Source, Step
from hpcevo.store.files import check_writable
from hpcevo.store.group import StepGroup
from hpcevo.store.run import holds_run, made_here, stored_groups, write_run
from hpcevo.store.sweep import holds_sweep, read_jobs

_MOST_RESCORED = 8  # of a sweep's jobs that share a fitness


def start_or_resume(
    folder: Path, steps: Sequence[Step], config: Mapping[str, Any]
) -> AbstractContextManager[dict[str, StepGroup]]:
    return write_run(folder, steps, config, check=partial(check_output, folder, steps))


def stored_runs(folder: Path) -> Iterator[Mapping[str, Any]]:
    """The attributes of the run in a folder, or of each job of a sweep there."""
    jobs = [folder / job.folder for job in read_jobs(folder)] if holds_sweep(folder) else [folder]
    for job in filter(holds_run, jobs):
        with suppress(StoreError):  # it is reported when that run is resumed
            yield stored_groups(job)[0]


def with_stored_values(folder: Path, steps: Sequence[Step]) -> tuple[Step, ...]:
    """The steps as they must run in a folder that `check_output` has accepted for them."""
    if not holds_run(folder):
        return tuple(steps)
    stored = steps_of(stored_groups(folder)[0])
    steps = [_with_stored_laws(step, stored[step.name]) for step in steps]
    steps = [replace(step, revision=stored[step.name].revision) for step in steps]
    return tuple(
        replace(s, options=s.options.with_values_of(stored[s.name].options)) for s in steps
    )


def _with_stored_laws(step: Step, stored: Step) -> Step:
    """A release stored SBML laws unmarked. Its cells repeat only if the run goes on with those."""
    is_sbml = bool(step.circuit.sbml.compartments)
    if is_sbml and step.circuit != stored.circuit == unmarked(step.circuit):
        return replace(step, circuit=stored.circuit, unforced=stored.unforced)
    return step


def check_output(folder: Path, steps: Sequence[Step]) -> dict[str, StepGroup]:
    """Refuse a folder that these steps may not write to. Returns what it holds of them."""
    check_writable(folder)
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
        earlier = stored[step.name]
        if _with_stored_laws(step, earlier).unforced != earlier.unforced:
            raise refuse(f"the circuit of step {step.name} is not the same")
        if step.task == earlier.task:
            step = replace(step, options=step.options.resumed_as(earlier.options))
        step = replace(step, revision=earlier.revision)
        source = _as_read_today(attributes["steps"][step.name].get("source"), step)
        # Findings only say where settings came from, so these may be typed in their place.
        unexplained = {"findings": None}
        differences = _differences(
            earlier.record() | {"source": source} | unexplained, step.record() | unexplained
        )
        if difference := next(differences, None):
            key, before, now = difference
            raise refuse(f"step {step.name} has {key}={before!s:.60}, not {now!s:.60}")
    return groups


def check_fitnesses(runs: Mapping[Path, Sequence[Step]]) -> None:
    """Refuse a user's fitness that has changed. `check_output` has accepted these folders."""
    begun: dict[str, list[Path]] = {}
    for folder, steps in runs.items():
        for name in {step.fitness.name for step in steps if step.fitness.is_users}:
            if holds_run(folder):
                begun.setdefault(name, []).append(folder)
    sample = (f for own in begun.values() for f in own[:: math.ceil(len(own) / _MOST_RESCORED)])
    for folder in dict.fromkeys(sample):
        attributes, groups = stored_groups(folder)
        for step in with_stored_values(folder, runs[folder]):
            if step.fitness.is_users and step.task.as_source and step.name in groups:
                with suppress(StoreError):  # it is reported when that run is resumed
                    refuse_changed_fitness(
                        Source.of(step, groups[step.name].read(), made_here(attributes)),
                        f"step {step.name} of {folder}",
                        "Undo the change to resume, or choose another output. There, "
                        f"source={folder} goes on under the new fitness.",
                    )


def _as_read_today(record: dict[str, Any] | None, step: Step) -> dict[str, Any] | None:
    """The stored record of a step's source, with the default of each key that is newer than it."""
    if record is not None and step.source is not None:
        source = step.source.step
        with suppress(InputError):  # then it is of another circuit, and differs as it stands
            return stored_step(source.name, record, source.unforced).record()
    return record


def _differences(old: Any, new: Any, key: str = "") -> Iterator[tuple[str, Any, Any]]:
    if isinstance(old, dict) and isinstance(new, dict):
        for name in {**old, **new}:
            yield from _differences(old.get(name), new.get(name), f"{key}.{name}".lstrip("."))
        if key.endswith(("genes", "grid", "conditions")) and list(old) != list(
            new
        ):  # their order keys streams
            yield key, list(old), list(new)
    elif old != new and not key.endswith("origin.run"):  # a source may move, or be spelt anew
        yield key, old, new
