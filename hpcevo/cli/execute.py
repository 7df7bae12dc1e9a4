"""Carry out a plan: announce its cost, run its steps, and report."""

import time
from contextlib import ExitStack
from dataclasses import replace

from hpcevo.cli import screen
from hpcevo.cli.plan import Plan
from hpcevo.cluster import Executor, connect, planned_workers
from hpcevo.cluster.executor import SerialExecutor
from hpcevo.engine.estimate import Cost
from hpcevo.errors import InputError
from hpcevo.report.compare import compare
from hpcevo.report.present import present
from hpcevo.settings.step import Step
from hpcevo.solvers import APPROXIMATE
from hpcevo.store.group import StepGroup
from hpcevo.store.sweep import holds_sweep
from hpcevo.tasks.audit import closing_verdict
from hpcevo.tasks.cautions import warn_before
from hpcevo.tasks.common import Context
from hpcevo.tasks.findings import announcements
from hpcevo.tasks.resuming import check_output, start_or_resume, with_stored_values
from hpcevo.values import counted

_LONG = 120  # seconds, from which a faster solver is worth a mention


def verify(plan: Plan) -> dict[str, Cost]:
    """Refuse what cannot run, changing nothing on disk. Returns what each step has left to do."""
    if holds_sweep(plan.output):
        raise InputError(
            f"{plan.output} holds a sweep. Resume it with -m, or give one job's folder as output."
        )
    stored = check_output(plan.output, plan.steps)
    return {step.name: _cost(step, stored.get(step.name)) for step in plan.chosen}


def execute(plan: Plan, executor: Executor | None = None) -> None:
    """Run on `executor`, or else on one that is started for this plan alone."""
    if plan.source is not None and not plan.steps:
        summarise = compare if holds_sweep(plan.source) else present
        screen.show(summarise(plan.source, plan.output, figures=True))
        return
    began, costs = time.monotonic(), verify(plan)
    plan = replace(plan, steps=with_stored_values(plan.output, plan.steps))
    workers = executor.workers if executor else planned_workers(plan.cluster)
    with (
        start_or_resume(plan.output, plan.steps, plan.config) as groups,
        screen.logging_to(plan.output),
    ):
        for text in announcements(plan.chosen):
            screen.say(text)
        for step in plan.chosen:
            warn_before(step)
        _announce(plan, costs, groups, workers)
        with ExitStack() as stack:
            if executor is None and any(cost.seconds for cost in costs.values()):
                executor = stack.enter_context(connect(plan.cluster))
            try:
                usage = _run_steps(plan, costs, groups, executor or SerialExecutor())
            except KeyboardInterrupt:
                screen.say(f"Saved. The same command with output={plan.output} resumes.")
                raise
        screen.show(present(plan.output, plan.output, figures=plan.plot))
        screen.say(f"Finished in {screen.duration(time.monotonic() - began)}.{usage}")


def _cost(step: Step, group: StepGroup | None) -> Cost:
    stored = group.read() if group is not None and group.exists else None
    return step.task.module.cost(step, stored)


def _announce(
    plan: Plan, costs: dict[str, Cost], groups: dict[str, StepGroup], workers: int
) -> None:
    seconds = sum(cost.wall(workers) for cost in costs.values())
    disk = sum(cost.disk for cost in costs.values())
    verb = "Resuming" if any(group.exists for group in groups.values()) else "Writing to"
    screen.say(
        f"{verb} {plan.output}. Expect about {screen.duration(seconds)} on "
        f"{counted(workers, 'core')}, and up to {screen.size(disk)} of disk."
    )
    exact = [s for s in plan.chosen if s.solver.exact and s.task.source != "required"]
    if seconds < _LONG or not exact:
        return
    try:
        faster = costs | {s.name: _cost(replace(s, solver=APPROXIMATE), None) for s in exact}
    except InputError:
        return
    if (sooner := sum(cost.wall(workers) for cost in faster.values())) < seconds / 2:
        screen.say(
            f"solver={APPROXIMATE}, an approximation, would take about {screen.duration(sooner)}."
        )


def _run_steps(
    plan: Plan, costs: dict[str, Cost], groups: dict[str, StepGroup], executor: Executor
) -> str:
    """Returns a sentence on how busy the cores were."""
    began, before = time.monotonic(), executor.usage()
    later = sum(cost.wall(executor.workers) for cost in costs.values())
    for step in plan.chosen:
        expected = costs[step.name].wall(executor.workers)
        later -= expected
        context = Context(executor, groups[step.name], plan.cluster.batch)
        with screen.progress(step.name, expected, later) as update:
            step.task.module.run(step, replace(context, report=update))
        if step.task.is_source and (verdict := closing_verdict(step, context)):
            screen.say(f"{step.name}: {verdict}")
    busy = {node: seconds - before.get(node, 0.0) for node, seconds in executor.usage().items()}
    if not (total := sum(busy.values())):
        return ""
    share = total / (executor.workers * (time.monotonic() - began))
    nodes = ", ".join(f"{node} {seconds / total:.0%}" for node, seconds in sorted(busy.items()))
    by_node = f" Work by node: {nodes}." if len(busy) > 1 else ""
    return f" The cores were {share:.0%} busy during the steps.{by_node}"
