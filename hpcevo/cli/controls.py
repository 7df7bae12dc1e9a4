"""Steps without noise that several jobs of a sweep have alike. One job runs each, for all."""

import json
from collections.abc import Hashable, Sequence
from pathlib import Path

from hpcevo.cli.plan import Plan
from hpcevo.settings.step import Step

Lenders = dict[str, Path]  # by the name of a step, the job that runs it


def lenders(plans: Sequence[Plan]) -> list[Lenders]:
    """For each job, its steps that others have too. The first job to have one lends it."""
    owners: dict[Hashable, list[tuple[int, str]]] = {}
    for index, plan in enumerate(plans):
        for step in plan.chosen:
            if not step.is_noisy and step.task.as_source and step.source is None:
                owners.setdefault(_identity(step), []).append((index, step.name))
    found: list[Lenders] = [{} for _ in plans]
    for alike in owners.values():
        for index, name in alike if len(alike) > 1 else ():
            found[index][name] = plans[alike[0][0]].output
    return found


def _identity(step: Step) -> Hashable:
    """Equal for steps with equal results. Mostly omega only sets the size of the noise."""
    record = step.record()
    record["findings"] = step.findings.get("edge", {}).get("edge")
    if not (step.circuit.reads_omega or step.fitness.is_users or "omega" in step.options.varied):
        record["assay"].pop("omega", None)
    return step.name, step.circuit, json.dumps(record)
