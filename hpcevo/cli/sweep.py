"""Run a sweep's jobs, in turn on one shared cluster or as an array, and compare them."""

import itertools
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from omegaconf import DictConfig

from hpcevo.cli import screen
from hpcevo.cli.array import make_launcher, run_array
from hpcevo.cli.execute import execute, verify
from hpcevo.cli.plan import Plan, Variant
from hpcevo.cli.slurm import requeueing
from hpcevo.cluster import connect, planned_workers
from hpcevo.cluster.preemption import stop_if_asked
from hpcevo.engine.estimate import Cost
from hpcevo.errors import HpcevoError, InputError, StoreError, warn
from hpcevo.report.compare import compare
from hpcevo.store.claim import sole_writer
from hpcevo.store.files import check_writable
from hpcevo.store.run import holds_run
from hpcevo.store.sweep import Job, folder_name, holds_sweep, read_jobs, write_jobs


def run_sweep(root: Path, variants: Sequence[Variant], array_config: DictConfig | None) -> None:
    """`array_config` is Hydra's config, where it names a launcher other than the basic one."""
    jobs = _jobs(root, variants)
    plans = [replace(v.plan, output=root / j.folder) for v, j in zip(variants, jobs, strict=True)]
    launcher = None if array_config is None else make_launcher(array_config)
    with ExitStack() as stack:
        if launcher is None:
            stack.enter_context(requeueing(root, [plan.output for plan in plans]))
        costs = [_costs(plan) for plan in plans]
        _announce(root, plans, costs, launched=launcher is not None)
        with sole_writer(root):
            write_jobs(root, jobs)
            if launcher is None:
                _run_in_turn(root, jobs, plans, costs)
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


def _costs(plan: Plan) -> list[Cost]:
    try:
        return list(verify(plan).values())
    except StoreError:  # this job will fail with it, and must not hold up the others
        return []


def _announce(root: Path, plans: list[Plan], costs: list[list[Cost]], launched: bool) -> None:
    seconds = 0.0
    for plan, steps in zip(plans, costs, strict=True):
        workers = 1 if launched else planned_workers(plan.cluster)
        seconds += sum(cost.wall(workers) for cost in steps)
    disk = sum(cost.disk for steps in costs for cost in steps)
    screen.say(
        f"Sweeping {len(plans)} jobs into {root}. Expect about {screen.duration(seconds)}"
        f"{' of core time' if launched else ''} in all, and up to {screen.size(disk)} of disk."
    )


def _run_in_turn(root: Path, jobs: list[Job], plans: list[Plan], costs: list[list[Cost]]) -> None:
    clusters = [replace(plan.cluster, batch=None) for plan in plans]
    for cluster, indices in itertools.groupby(range(len(jobs)), lambda index: clusters[index]):
        with ExitStack() as stack:
            executor = None
            for index in indices:
                job = jobs[index]
                screen.say(f"\nJob {index + 1} of {len(jobs)}: {job.folder}")
                if executor is None and any(cost.seconds for cost in costs[index]):
                    executor = stack.enter_context(connect(cluster))
                try:
                    execute(plans[index], executor)
                    job.status = "done"
                except HpcevoError as error:
                    stop_if_asked()
                    job.status, job.error = "failed", str(error)
                    screen.say(f"Failed: {error}")
                    if executor is not None:
                        executor.abandon()
                write_jobs(root, jobs)
