"""Run a sweep's jobs, side by side on one shared cluster or as an array, and compare them."""

import math
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from omegaconf import DictConfig

from hpcevo.cli import screen
from hpcevo.cli.advice import WORTH_ADVICE, idle_advice
from hpcevo.cli.array import make_launcher, run_array
from hpcevo.cli.controls import Lenders, lenders
from hpcevo.cli.execute import (
    Estimates,
    Usage,
    execute_for_others,
    execute_job,
    executor_for,
    saying_saved,
    verify,
)
from hpcevo.cli.plan import Plan, Variant
from hpcevo.cli.slurm import requeueing
from hpcevo.cluster import ClusterSettings, Executor, planned_workers
from hpcevo.cluster.preemption import stop_if_asked
from hpcevo.cluster.sharing import Work, side_by_side
from hpcevo.engine.estimate import Cost, together
from hpcevo.errors import HpcevoError, InputError, StoreError, warn
from hpcevo.planning.resuming import check_fitnesses
from hpcevo.report.compare import compare
from hpcevo.store.files import check_writable
from hpcevo.store.lock import sole_writer
from hpcevo.store.run import holds_run
from hpcevo.store.sweep import Job, folder_name, holds_sweep, read_jobs, write_jobs

_JOB_SECONDS = 0.3  # of the driver, to create a job's store and to close it
_SAVED_A_SECOND = 3e8  # bytes


@dataclass(frozen=True)
class _Run:
    job: Job
    plan: Plan
    costs: dict[str, Cost] | None  # by step; None if its store cannot be read
    lenders: Lenders

    @property
    def cost(self) -> Cost:
        """Of the steps that it does not copy."""
        return together([cost for n, cost in (self.costs or {}).items() if self.runs(n)])

    def runs(self, step: str) -> bool:
        return self.lenders.get(step, self.plan.output) == self.plan.output


def run_sweep(root: Path, variants: Sequence[Variant], array_config: DictConfig | None) -> None:
    """`array_config` is Hydra's config, where it names a launcher other than the basic one."""
    jobs = _jobs(root, variants)
    plans = [replace(v.plan, output=root / j.folder) for v, j in zip(variants, jobs, strict=True)]
    launcher = None if array_config is None else make_launcher(array_config)
    with ExitStack() as stack:
        if launcher is None:
            stack.enter_context(requeueing(root, [plan.output for plan in plans]))
        known: Estimates = {}
        shared = lenders(plans) if launcher is None else [{} for _ in plans]
        runs = [
            _Run(job, plan, _costs(plan, known), own)
            for job, plan, own in zip(jobs, plans, shared, strict=True)
        ]
        check_fitnesses({r.plan.output: r.plan.steps for r in runs if r.costs is not None})
        _announce(root, runs, launched=launcher is not None)
        with sole_writer(root):
            write_jobs(root, jobs)
            if launcher is None:
                lent: set[Path] = set()
                for cluster, own in _by_cluster(runs).items():
                    _run_together(root, jobs, cluster, own, lent)
            else:
                errors = run_array(launcher, variants, [plan.output for plan in plans])
                for job, error in zip(jobs, errors, strict=True):
                    job.status, job.error = "failed" if error else "done", error
                write_jobs(root, jobs)
            screen.show(compare(root, root, figures=any(plan.plot for plan in plans)))
    if failed := sum(job.status == "failed" for job in jobs):
        raise HpcevoError(
            f"{failed} of {len(jobs)} jobs failed. The same command with output={root} resumes."
        )


def _jobs(root: Path, variants: Sequence[Variant]) -> list[Job]:
    """The jobs, named as an earlier command in this folder named them."""
    check_writable(root)
    if holds_run(root):
        raise InputError(f"{root} holds a single run, not a sweep. Choose another output.")
    earlier = read_jobs(root) if holds_sweep(root) else []
    keys = list(earlier[0].values if earlier else variants[0].values)
    if set(keys) != set(variants[0].values):
        raise InputError(
            f"{root} holds a sweep over {', '.join(keys) or 'no key'}. Sweep the same keys to "
            "resume it, or choose another output."
        )
    ordered = [{key: variant.values[key] for key in keys} for variant in variants]
    names = {tuple(job.values.values()): job.folder for job in earlier}
    jobs = [Job(names.get(tuple(v.values())) or folder_name(v), v) for v in ordered]
    if dropped := len({job.folder for job in earlier} - {job.folder for job in jobs}):
        warn(
            f"This command leaves out {dropped} of the jobs in {root}. Their folders stay, and "
            "they return to the summary and open_sweep when a command names them again."
        )
    return jobs


def _costs(plan: Plan, known: Estimates) -> dict[str, Cost] | None:
    try:
        return verify(plan, known)
    except StoreError:  # this job will fail with it, and must not hold up the others
        return None


def _by_cluster(runs: list[_Run]) -> dict[ClusterSettings, list[_Run]]:
    """There are several only in a sweep over the cluster's own keys."""
    groups: dict[ClusterSettings, list[_Run]] = {}
    for run in runs:
        groups.setdefault(replace(run.plan.cluster, batch=None), []).append(run)
    return groups


def _announce(root: Path, runs: list[_Run], launched: bool) -> None:
    seconds, advice = 0.0, ""
    for cluster, own in _by_cluster(runs).items():
        workers = 1 if launched else planned_workers(cluster)
        cost = together([run.cost for run in own])
        bookkeeping = 0.0 if launched else _JOB_SECONDS * len(own) + cost.disk / _SAVED_A_SECOND
        seconds += max(cost.wall(workers), bookkeeping)
        if bookkeeping > 2 * cost.wall(workers) and bookkeeping * (workers - 1) > WORTH_ADVICE:
            advice = (
                f"Only about {math.ceil(cost.seconds / bookkeeping)} of the {workers} cores will "
                "have work, since one process begins and saves all these brief jobs. Ask for "
                "fewer, or give each job its own, in a job array (slurm/sweep.sh)."
            )
        advice = advice or idle_advice(cost, workers, own[0].plan.chosen, len(own))
    disk = sum(run.cost.disk for run in runs)
    screen.say(
        f"Sweeping {len(runs)} jobs into {root}. Expect about {screen.duration(seconds)}"
        f"{' of core time' if launched else ''} in all, and up to {screen.size(disk)} of disk."
    )
    if advice:
        screen.say(advice)


def _lend(run: _Run, lent: set[Path], executor: Executor) -> None:
    """Run the job's steps that others copy. If that fails, each job will try for itself."""
    own = {
        name: c for name, c in (run.costs or {}).items() if name in run.lenders and run.runs(name)
    }
    if own:
        with screen.held_back(), suppress(HpcevoError):
            execute_for_others(run.plan, own, executor)
            lent.add(run.plan.output)
        stop_if_asked()


def _run_together(
    root: Path, jobs: list[Job], cluster: ClusterSettings, runs: list[_Run], lent: set[Path]
) -> None:
    """A job's messages reach the screen in one piece when it ends, and its log as they come.

    `lent` has the jobs whose shared steps are finished.
    """
    total = together([run.cost for run in runs])
    numbers = {job.folder: number for number, job in enumerate(jobs, 1)}
    running: dict[str, float] = {}  # the seconds of work that each has done
    ended, done = 0, 0.0

    def detail() -> str:
        return f" ({ended} of {len(runs)} jobs ended, {len(running)} running)"

    def note(run: _Run, seconds: float, share: float) -> None:
        nonlocal done
        done += share * seconds - running[run.job.folder]
        running[run.job.folder] = share * seconds
        update(min(done / (total.seconds or 1.0), 1.0))

    def work(run: _Run, executor: Executor) -> None:
        nonlocal ended
        job, report = run.job, partial(note, run, run.cost.seconds)
        running[job.folder] = 0.0
        with screen.held_back() as lines:
            try:
                ready = {name: job for name, job in run.lenders.items() if job in lent}
                execute_job(run.plan, run.costs or verify(run.plan), executor, report, ready)
                job.status = "done"
            except HpcevoError as error:
                stop_if_asked()
                job.status, job.error = "failed", str(error)
                screen.say(f"Failed: {error}")
        screen.say("\n".join([f"\nJob {numbers[job.folder]} of {len(jobs)}: {job.folder}", *lines]))
        report(1.0)
        del running[job.folder]
        ended += 1
        write_jobs(root, jobs)

    costs = [cost for run in runs for cost in (run.costs or {}).values()]
    with executor_for(cluster, costs) as executor:
        usage, expected = Usage(executor), total.wall(executor.workers)
        with saying_saved(root), screen.progress("sweep", expected, detail) as update:
            side_by_side(executor, [Work(partial(_lend, r, lent), 1) for r in runs if r.lenders])
            side_by_side(executor, [Work(partial(work, run), run.cost.cores) for run in runs])
        if busy := usage.sentence("the jobs"):
            screen.say(f"\n{busy.strip()}")
