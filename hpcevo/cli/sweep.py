"""Run a sweep's jobs, side by side on one shared cluster or as an array, and compare them."""

import random
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from omegaconf import DictConfig

from hpcevo.cli import screen
from hpcevo.cli.advice import idle_advice
from hpcevo.cli.array import make_launcher, run_array
from hpcevo.cli.controls import lenders
from hpcevo.cli.estimates import Estimates
from hpcevo.cli.execute import verify
from hpcevo.cli.finished import summary_if_finished
from hpcevo.cli.plan import Plan, Variant
from hpcevo.cli.slurm import requeueing
from hpcevo.cli.together import Listing, Run, run_together
from hpcevo.cluster import ClusterSettings, planned_workers
from hpcevo.engine.estimate import Cost, together
from hpcevo.errors import HpcevoError, InputError, StoreError, warn
from hpcevo.planning.resuming import check_fitnesses
from hpcevo.report.compare import compare
from hpcevo.store.files import check_writable
from hpcevo.store.lock import sole_writer
from hpcevo.store.run import holds_run
from hpcevo.store.sweep import Job, folder_name, holds_sweep, read_jobs
from hpcevo.values import counted

_START_SECONDS = 8.0  # of Ray and its workers


def run_sweep(root: Path, variants: Sequence[Variant], array_config: DictConfig | None) -> None:
    """`array_config` is Hydra's config, where it names a launcher other than the basic one."""
    jobs = _jobs(root, variants)
    plans = [replace(v.plan, output=root / j.folder) for v, j in zip(variants, jobs, strict=True)]
    launcher = None if array_config is None else make_launcher(array_config)
    with ExitStack() as stack:
        if launcher is None:
            stack.enter_context(requeueing(root, jobs))
        listing = Listing(root, jobs)
        for job, plan in zip(jobs, plans, strict=True):
            if summary := summary_if_finished(plan):
                job.status, listing.summaries[job.folder] = "done", summary
        runs = _unfinished(jobs, plans, may_copy=launcher is None)
        unreadable = {run.plan.output for run in runs if run.costs is None}
        check_fitnesses({p.output: p.steps for p in plans if p.output not in unreadable})
        _announce(root, len(jobs), runs, launched=launcher is not None)
        with sole_writer(root):
            listing.write()
            if launcher is None:
                for cluster, own in _by_cluster(runs).items():
                    run_together(cluster, own, listing)
            elif runs:
                run_array(launcher, [(r.job, variants[r.number - 1]) for r in runs], listing)
            screen.show(compare(root, root, any(p.plot for p in plans), listing.summaries))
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


def _unfinished(jobs: list[Job], plans: list[Plan], may_copy: bool) -> list[Run]:
    """Each is checked, and its cost estimated."""
    places = [place for place, job in enumerate(jobs) if job.status != "done"]
    estimates, shuffled = Estimates(), random.Random(0).sample(places, len(places))
    costs = {place: _costs(plans[place], estimates) for place in shuffled}
    shared = lenders(plans) if may_copy and places else [{} for _ in plans]
    return [Run(p + 1, jobs[p], plans[p], costs[p], shared[p]) for p in places]


def _costs(plan: Plan, estimates: Estimates) -> dict[str, Cost] | None:
    try:
        return verify(plan, estimates)
    except StoreError:  # this job will fail with it, and must not hold up the others
        return None


def _by_cluster(runs: list[Run]) -> dict[ClusterSettings, list[Run]]:
    """There are several only in a sweep over the cluster's own keys."""
    groups: dict[ClusterSettings, list[Run]] = {}
    for run in runs:
        groups.setdefault(replace(run.plan.cluster, batch=None), []).append(run)
    return groups


def _announce(root: Path, jobs: int, runs: list[Run], launched: bool) -> None:
    if not runs:
        screen.say(f"Resuming {root}. All its jobs are finished.")
        return
    seconds, advice = 0.0, ""
    for cluster, own in _by_cluster(runs).items():
        workers = 1 if launched else planned_workers(cluster)
        cost = together([run.whole_cost for run in own])
        seconds += cost.wall(workers) + (0 if cluster.kind == "serial" else _START_SECONDS)
        advice = advice or idle_advice(cost, workers, own[0].plan.chosen, len(own))
    disk = sum(run.cost.disk for run in runs)
    screen.say(
        f"Sweeping {jobs} jobs into {root}. Expect about {screen.duration(seconds)}"
        f"{' of core time' if launched else ''} in all, and up to {screen.size(disk)} of disk."
    )
    if len(runs) < jobs:
        screen.say(f"Skipping {counted(jobs - len(runs), 'finished job')}.")
    if advice:
        screen.say(advice)
