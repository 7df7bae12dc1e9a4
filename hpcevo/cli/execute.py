"""Carry out a plan: announce its cost, run its steps, and report."""

import time
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path

from hpcevo.cli import screen
from hpcevo.cli.advice import BRIEF, idle_advice, solver_advice
from hpcevo.cli.controls import Lenders
from hpcevo.cli.estimates import Estimates
from hpcevo.cli.finished import note_finished
from hpcevo.cli.plan import Plan
from hpcevo.cli.repeat import write_repeat
from hpcevo.cluster import ClusterSettings, Executor, connect, planned_workers
from hpcevo.cluster.executor import SerialExecutor
from hpcevo.cluster.preemption import stop_if_asked
from hpcevo.cluster.sharing import Work, side_by_side
from hpcevo.engine.estimate import Cost, together
from hpcevo.errors import HpcevoError, InputError
from hpcevo.planning.findings import announcements
from hpcevo.planning.resuming import (
    check_fitnesses,
    check_output,
    start_or_resume,
    with_stored_values,
)
from hpcevo.report.compare import compare
from hpcevo.report.present import present
from hpcevo.running.audit import closing_verdict
from hpcevo.running.cautions import warn_before
from hpcevo.running.context import Context
from hpcevo.running.visited import keep_visited_landscape
from hpcevo.running.waiting import keep_waiting_times
from hpcevo.running.winners import check_winners
from hpcevo.settings.step import Step
from hpcevo.store.group import StepGroup
from hpcevo.store.run import STORE
from hpcevo.store.sweep import holds_sweep
from hpcevo.tasks.base import task_of
from hpcevo.values import counted


def verify(plan: Plan, estimates: Estimates | None = None) -> dict[str, Cost]:
    """Refuse what cannot run, changing nothing on disk. Returns what each step has left to do."""
    if holds_sweep(plan.output):
        raise InputError(
            f"{plan.output} holds a sweep. Resume it with -m, or give one job's folder as output."
        )
    stored, estimates = check_output(plan.output, plan.steps), estimates or Estimates()
    return {step.name: estimates.of(step, stored.get(step.name)) for step in plan.chosen}


def execute(plan: Plan, is_job: bool = False) -> str:
    """Run on an executor that is started for this plan alone. A sweep's job gives its summary."""
    if plan.source is not None and not plan.steps:
        summarise = compare if holds_sweep(plan.source) else present
        screen.show(summarise(plan.source, plan.output, figures=True))
        return ""
    began, asked, costs = time.monotonic(), plan, verify(plan)
    check_fitnesses({plan.output: plan.steps})
    with _opened(plan) as (plan, groups):
        repeating = write_repeat(plan)
        workers = planned_workers(plan.cluster)
        _announce(plan, costs, groups, workers)
        with executor_for(plan.cluster, costs.values()) as executor:
            usage = Usage(executor)
            with saying_saved(plan.output):
                _run_steps(plan, costs, groups, executor, lambda share: None)
            busy = usage.sentence("the steps")
        screen.show(shown := present(plan.output, plan.output, plan.plot))
        _finish(began, busy, repeating)
        return note_finished(asked, shown) if is_job else ""


def execute_for_others(plan: Plan, costs: dict[str, Cost], executor: Executor) -> None:
    """Run the steps of a job that `costs` names, which other jobs will copy."""
    with _opened(replace(plan, only=tuple(costs))) as (plan, groups):
        _run_steps(plan, costs, groups, executor, lambda share: None)


def execute_job(
    plan: Plan,
    costs: dict[str, Cost],
    executor: Executor,
    report: Callable[[float], None],
    lenders: Lenders,
) -> str:
    """Run a job of a sweep, on its share of the sweep's cores. Returns its summary."""
    began, asked = time.monotonic(), plan
    with _opened(plan) as (plan, groups):
        write_repeat(plan)
        screen.say(f"{_verb(groups)} {plan.output}.")
        for name, lender in lenders.items():
            if not groups[name].exists:
                groups[name].copy_from(lender / STORE)
                screen.say(f"{name}: the same as in {lender.name}, and so copied from there.")
        _run_steps(plan, costs, groups, executor, report)
        screen.show(shown := present(plan.output, plan.output, plan.plot))
        _finish(began)
        return note_finished(asked, shown)


def executor_for(
    cluster: ClusterSettings, costs: Collection[Cost]
) -> AbstractContextManager[Executor]:
    """Analyses alone get a cluster only if there are enough of them to repay its start."""
    total = together(costs)
    if any(cost.seconds for cost in costs) or total.seconds - total.chain > BRIEF:
        return connect(cluster)
    return nullcontext(SerialExecutor())


@contextmanager
def saying_saved(output: Path) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        screen.say(f"Saved. The same command with output={output} resumes.")
        raise


@contextmanager
def _opened(plan: Plan) -> Iterator[tuple[Plan, dict[str, StepGroup]]]:
    """The plan as it must run in its folder, and its steps' groups."""
    plan = replace(plan, steps=with_stored_values(plan.output, plan.steps))
    with (
        start_or_resume(plan.output, plan.steps, plan.config) as groups,
        screen.logging_to(plan.output),
    ):
        for text in announcements(plan.chosen):
            screen.say(text)
        for step in plan.chosen:
            warn_before(step)
        yield plan, groups


def _finish(began: float, usage: str = "", advice: Sequence[str] = ()) -> None:
    for line in advice:
        screen.say(line)
    screen.say(f"Finished in {screen.duration(time.monotonic() - began)}.{usage}")


def _verb(groups: dict[str, StepGroup]) -> str:
    return "Resuming" if any(group.exists for group in groups.values()) else "Writing to"


def _announce(
    plan: Plan, costs: dict[str, Cost], groups: dict[str, StepGroup], workers: int
) -> None:
    total = together(costs.values())
    seconds, disk = total.wall(workers), total.disk
    screen.say(
        f"{_verb(groups)} {plan.output}. Expect about {screen.duration(seconds)} on "
        f"{counted(workers, 'core')}, and up to {screen.size(disk)} of disk."
    )
    for advice in (solver_advice(plan, costs, workers), idle_advice(total, workers, plan.chosen)):
        if advice:
            screen.say(advice)


def _run_steps(
    plan: Plan,
    costs: dict[str, Cost],
    groups: dict[str, StepGroup],
    executor: Executor,
    report: Callable[[float], None],
) -> None:
    """No step reads another, so all run at once. One that fails lets the others finish."""
    shares, total = dict.fromkeys(costs, 0.0), together(costs.values())
    errors: list[HpcevoError] = []

    def detail() -> str:
        each = ", ".join(f"{name} {share:.0%}" for name, share in shares.items())
        return f" ({each})" if len(shares) > 1 else ""

    def note(name: str, share: float) -> None:
        shares[name] = share
        done = sum(costs[name].wall(1) * share for name, share in shares.items())
        update(done := done / (total.seconds or 1.0))
        report(done)

    def run(step: Step, executor: Executor) -> None:
        began, context = time.monotonic(), Context(executor, groups[step.name], plan.cluster.batch)
        try:
            task_of(step).run(replace(context, report=partial(note, step.name)))
            note(step.name, 1.0)
            screen.say(f"{step.name}: done in {screen.duration(time.monotonic() - began)}")
            if step.task.as_source and (verdict := closing_verdict(step, context)):
                screen.say(f"{step.name}: {verdict}")
            check_winners(step, context)
            keep_waiting_times(step, context)
            keep_visited_landscape(step, context)
        except HpcevoError as error:
            stop_if_asked()  # through Ray, a signal can come back as an error
            errors.append(error)
            if len(shares) > 1:
                screen.say(f"{step.name}: failed. {error}")

    name = plan.chosen[0].name if len(shares) == 1 else "all steps"
    with screen.progress(name, total.wall(executor.workers), detail) as update:
        side_by_side(executor, [Work(partial(run, step)) for step in plan.chosen])
    if errors:
        raise errors[0]


class Usage:
    """How busy an executor's cores are from now on."""

    def __init__(self, executor: Executor) -> None:
        self._executor, self._began, self._before = executor, time.monotonic(), executor.usage()

    def sentence(self, during: str) -> str:
        busy = {n: s - self._before.get(n, 0.0) for n, s in self._executor.usage().items()}
        if not (total := sum(busy.values())):
            return ""
        share = total / (self._executor.workers * (time.monotonic() - self._began))
        nodes = ", ".join(f"{node} {seconds / total:.0%}" for node, seconds in sorted(busy.items()))
        by_node = f" Work by node: {nodes}." if len(busy) > 1 else ""
        return f" The cores were {share:.0%} busy during {during}.{by_node}"
