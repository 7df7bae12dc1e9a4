"""What steps and jobs will cost. A trial takes up to seconds, so a large sweep tries a sample."""

import json
from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import astuple

import numpy as np

from hpcevo.cli.plan import Plan
from hpcevo.engine.estimate import Cost
from hpcevo.running.audit import closing_seconds
from hpcevo.settings.step import Step
from hpcevo.store.group import StepGroup
from hpcevo.tasks.base import task_of

_MOST_TRIED = 16  # steps of one kind
# Seconds of one core, as measured on the bundled experiments.
_A_STORE = 0.3  # for each step, to create it and to read it for the tables
_A_POPULATION = 0.1  # to try its winner again, and to find when it came to oscillate
_A_FIGURE = 1.5
_AN_EXPERIMENTS_FIGURE = 5.0  # which has more panels


class Estimates:
    """Further steps of a kind count as the mean of those tried, so ask in a random order."""

    def __init__(self) -> None:
        self._of_new: dict[Hashable, Cost] = {}  # of steps that have not begun, but for their seed
        self._tried: dict[Hashable, list[Cost]] = defaultdict(list)

    def of(self, step: Step, group: StepGroup | None) -> Cost:
        """Of what the step has left to do. It is refused here if its solvers do not apply."""
        if (group is not None and group.exists) or step.source is not None:
            return self._sampled(step, group if group is not None and group.exists else None)
        key = step.circuit, json.dumps(step.record() | {"seed": None})
        if key not in self._of_new:
            self._of_new[key] = self._sampled(step, None)
        return self._of_new[key]

    def _sampled(self, step: Step, stored: StepGroup | None) -> Cost:
        solvers = step.solver.name, *step.assay.handovers
        tried = self._tried[step.name, step.task.name, step.circuit, solvers, stored is None]
        checks_more = step.task.work == "analyses" or step.task.source == "required"
        if len(tried) >= _MOST_TRIED and not checks_more:
            return Cost(*np.mean([astuple(cost) for cost in tried], axis=0).tolist())
        tried.append(task_of(step).cost(stored.read(lazy=True) if stored else None))
        return tried[-1]


def around_steps(plan: Plan, costs: Mapping[str, Cost]) -> Cost:
    """What a job takes beside its steps' own cells: its store, audits, tables and figures."""
    steps = [step for step in plan.chosen if step.name in costs]
    audits = sum(closing_seconds(step) for step in steps if costs[step.name].seconds)
    populations = sum(step.options.populations for step in steps if step.task.evolves)
    own_figures = _A_FIGURE * sum(bool(step.task.figure) for step in steps)
    figures = _AN_EXPERIMENTS_FIGURE if plan.config["figure"] else own_figures
    alone = _A_STORE * len(steps) + _A_POPULATION * populations + figures * plan.plot
    return Cost(audits + alone, alone)
