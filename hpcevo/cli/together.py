"""Run a sweep's jobs on one cluster: each from a driver of its own, or all from this process."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path

from hpcevo.cli import screen
from hpcevo.cli.advice import BRIEF
from hpcevo.cli.arguments import TYPED
from hpcevo.cli.controls import Lenders
from hpcevo.cli.estimates import around_steps
from hpcevo.cli.execute import Usage, executor_for, saying_saved
from hpcevo.cli.job import Order, Outcome, Surroundings, carry_out
from hpcevo.cli.plan import Plan
from hpcevo.cluster import ClusterSettings, Executor
from hpcevo.cluster.head import Assignment, hand_out
from hpcevo.cluster.ray_executor import RayExecutor
from hpcevo.cluster.sharing import Work, side_by_side
from hpcevo.engine.estimate import Cost, together
from hpcevo.errors import HpcevoError
from hpcevo.fitness.own_files import files_as_loaded
from hpcevo.store.lock import Permit, confirm
from hpcevo.store.sweep import Job, write_jobs

_LISTED_A_SECOND = 50  # jobs. The list is written whole, so a long one is written less often


@dataclass(frozen=True)
class Run:
    """A job that is not finished."""

    number: int  # in the sweep, from 1
    job: Job
    plan: Plan
    costs: dict[str, Cost] | None  # by step; None if its store cannot be read
    lenders: Lenders

    @cached_property
    def own_costs(self) -> dict[str, Cost]:
        """Of the steps that it does not copy."""
        folder, costs = self.plan.output, self.costs or {}
        return {name: c for name, c in costs.items() if self.lenders.get(name, folder) == folder}

    @cached_property
    def cost(self) -> Cost:
        return together(self.own_costs.values())

    @cached_property
    def whole_cost(self) -> Cost:
        """With what comes before and after its steps."""
        rest = around_steps(self.plan, self.own_costs)
        return Cost(self.cost.seconds + rest.seconds, self.cost.chain + rest.chain, self.cost.disk)


@dataclass
class Listing:
    """How each job of a sweep has ended."""

    root: Path
    jobs: list[Job]
    summaries: dict[str, str] = field(default_factory=dict)  # by folder
    lent: set[Path] = field(default_factory=set)  # unfinished jobs whose shared steps are done
    _due: float = 0.0

    def enter(self, job: Job, outcome: Outcome) -> None:
        job.status, job.error = "failed" if outcome.error else "done", outcome.error
        self.summaries[job.folder] = outcome.summary
        if outcome.error:
            confirm(self.root)  # or else it is the sweep that has failed
        if time.monotonic() >= self._due:
            self.write()

    def write(self) -> None:
        write_jobs(self.root, self.jobs)
        self._due = time.monotonic() + len(self.jobs) / _LISTED_A_SECOND


@dataclass(frozen=True)
class _Turn:
    order: Order
    cost: Cost
    on_progress: Callable[[float], None]
    on_end: Callable[[Outcome | HpcevoError], None]


def run_together(cluster: ClusterSettings, runs: list[Run], listing: Listing) -> None:
    """A job's messages reach the screen in one piece when it ends, and its log as they come."""
    total = together([run.whole_cost for run in runs])
    running: dict[int, float] = {}  # the seconds of work that each has done
    ended, done = 0, 0.0

    def detail() -> str:
        return f" ({ended} of {len(runs)} jobs ended, {len(running)} running)"

    def note(run: Run, seconds: float, share: float) -> None:
        nonlocal done
        done += share * seconds - running.get(run.number, 0.0)
        running[run.number] = share * seconds
        update(min(done / total.seconds, 1.0) if total.seconds else 0.0)

    def end(run: Run, result: Outcome | HpcevoError) -> None:
        nonlocal ended
        outcome = result if isinstance(result, Outcome) else Outcome([], str(result))
        listing.enter(run.job, outcome)
        heading = f"\nJob {run.number} of {len(listing.jobs)}: {run.job.folder}"
        failure = [f"Failed: {outcome.error}"] if outcome.error else []
        screen.say("\n".join([heading, *outcome.lines, *failure]))
        note(run, run.whole_cost.seconds, 1.0)
        del running[run.number]
        ended += 1

    def turn_of(run: Run, ready: set[Path]) -> _Turn:
        order = Order(run.plan, run.costs, {n: j for n, j in run.lenders.items() if j in ready})
        return _Turn(order, run.cost, partial(note, run, run.cost.seconds), partial(end, run))

    with executor_for(cluster, _deciding_costs(runs)) as executor:
        take_turns = _way_to_run(executor, runs, listing.root)
        usage, expected = Usage(executor), total.wall(executor.workers)
        with saying_saved(listing.root), screen.progress("sweep", expected, detail) as update:
            take_turns([turn for run in runs if (turn := _lending(run, listing.lent))])
            finished = {listing.root / j.folder for j in listing.jobs if j.status == "done"}
            ready = listing.lent | finished
            try:
                take_turns([turn_of(run, ready) for run in runs])
            finally:
                listing.write()
        if busy := usage.sentence("the jobs"):
            screen.say(f"\n{busy.strip()}")


def _deciding_costs(runs: list[Run]) -> list[Cost]:
    """Those by which a cluster is started. Many jobs' tables and figures alone repay one."""
    costs = [cost for run in runs for cost in (run.costs or {}).values()]
    whole = together([run.whole_cost for run in runs])
    return [whole] if whole.seconds - whole.chain > BRIEF else costs


def _lending(run: Run, lent: set[Path]) -> _Turn | None:
    """For the job's steps that others copy. If it fails, each job will try for itself."""

    def end(outcome: Outcome | HpcevoError) -> None:
        if isinstance(outcome, Outcome) and not outcome.error:
            lent.add(run.plan.output)

    if not (costs := {name: c for name, c in run.own_costs.items() if name in run.lenders}):
        return None
    order = Order(run.plan, costs, {}, is_for_others=True)
    return _Turn(order, together(costs.values()), lambda share: None, end)


def _way_to_run(
    executor: Executor, runs: list[Run], root: Path
) -> Callable[[Sequence[_Turn]], None]:
    if not isinstance(executor, RayExecutor) or len(runs) == 1:
        return partial(_from_here, executor)
    steps = [step for run in runs for step in run.plan.steps]
    sources = frozenset(step.source.folder for step in steps if step.source and step.source.folder)
    fitnesses = {step.fitness.name for step in steps if step.fitness.is_users}
    files = {name: files_as_loaded(name) for name in fitnesses}
    surroundings = Surroundings(Permit.of(root), Path.cwd(), sources, TYPED.get(), files)
    if blind := executor.nodes_that_deny(surroundings.are_seen):
        folders = " or ".join(map(str, [root, *sorted(sources)]))
        others = f" and {len(blind) - 1} more" if len(blind) > 1 else ""
        screen.say(
            f"Node {blind[0]}{others} cannot see {folders}, so this process saves every job. "
            "That can keep only some tens of cores busy with brief jobs. For more, use a folder "
            "that all nodes share."
        )
        return partial(_from_here, executor)
    return partial(_from_drivers, executor, surroundings)


def _from_here(executor: Executor, turns: Sequence[_Turn]) -> None:
    def work(turn: _Turn, share_of_cores: Executor) -> None:
        turn.on_progress(0.0)
        turn.on_end(carry_out(turn.order, share_of_cores, turn.on_progress))

    side_by_side(executor, [Work(partial(work, turn), turn.cost.cores) for turn in turns])


def _from_drivers(cluster: RayExecutor, surroundings: Surroundings, turns: Sequence[_Turn]) -> None:
    assignments = [Assignment(t.order, t.cost.seconds, t.on_progress, t.on_end) for t in turns]
    hand_out(cluster, surroundings.carry_out, assignments)
