"""How busy Figure 6 keeps an allocation: the real head, scheduler and store, on simulated cores.

    python benchmarks/allocation.py --cores 1000,10000 --jobs 256,2560 solver=langevin
    python benchmarks/allocation.py --cores 2 --jobs 3 --real solver=langevin

The overrides go to a sweep of `+experiment=fig6 only=[evolution]` over so many seeds. It is timed
from the cluster's start to the end of the last job's steps, and only calls count as busy. `--real`
also runs it on local Ray, to check the model. simulated_workers.py and simulated_drivers.py say
what is simulated, and what is left out.
"""

import argparse
import math
import time
import warnings
from contextlib import ExitStack, contextmanager, nullcontext
from functools import partial
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
from driver import Measured, sweep
from simulated_drivers import Pace, SimulatedCluster
from simulated_workers import Clock, Kernels, SavingThread, SimulatedExecutor

from hpcevo.cli import together
from hpcevo.cli.screen import table
from hpcevo.cluster import ClusterSettings, connect
from hpcevo.cluster.head import hand_out
from hpcevo.errors import HpcevoWarning

PACED_CORES = (1, 2, 3, 4, 5, 6, 8, 11, 16, 24, 32, 48, 64)  # those between are interpolated


@contextmanager
def steps_alone():
    """Without the audits, tables and figures."""
    with ExitStack() as patches:
        for name in ("closing_verdict", "check_winners", "present", "note_finished", "screen.show"):
            patches.enter_context(patch(f"hpcevo.cli.execute.{name}", return_value=""))
        yield


def timed(overrides, jobs, start, now):
    """The seconds from the first job to the last. `start` gives a block with the executor."""
    seconds = []

    def run_together(*arguments):
        with start() as executor, steps_alone():
            with patch.object(together, "executor_for", lambda *_: nullcontext(executor)):
                began = now()
                together.run_together(*arguments)
            seconds.append(now() - began)
        if failed := [job.error for job in arguments[-1].jobs if job.status != "done"]:
            raise SystemExit(failed[0])
        raise Measured

    sweep(["only=[evolution]", *overrides], jobs, run_together)
    return seconds[0]


def one_job(overrides, cores, kernels):
    """Its pace, and its row of the table."""
    clock, began = Clock(), []
    executor = SimulatedExecutor(cores, clock, kernels)

    @contextmanager
    def start():
        saving = partial(SavingThread, clock)
        with (
            patch("time.monotonic", clock.now),
            patch("hpcevo.store.background.ThreadPoolExecutor", saving),
            patch("os.fsync"),
        ):
            began.append(clock.now())
            yield executor

    wall = timed(overrides, 1, start, clock.now)
    set_up, calls = executor.first_call - began[0], executor.busy(0, math.inf)
    driver = wall - clock.waited - set_up + clock.saving
    # On one core a driver makes its calls itself, and nothing overlaps.
    own_wall = calls + driver if cores == 1 else wall - set_up
    return Pace(cores, set_up, own_wall, calls, driver, executor.most_calls), {
        **row(cores, 1, "simulated", wall, calls),
        "batches' efficiency %": 100 * executor.efficiency,
        "scheduling %": 100 * (1 - clock.waited / wall),
        "saving %": 100 * clock.saving / wall,
    }


def many_jobs(overrides, jobs, cores, paces, closing):
    clock, clusters = Clock(), []

    @contextmanager
    def start():
        clusters.append(cluster := SimulatedCluster(cores, jobs, paces, closing, clock))
        drivers = partial(together._from_drivers, cluster, SimpleNamespace(carry_out=print))
        with (
            patch("time.monotonic", clock.now),
            patch("hpcevo.cluster.head.Board", lambda: _Unsent(cluster)),
            patch.object(together, "_way_to_run", lambda *_: drivers),
        ):
            yield cluster

    wall = timed(overrides, jobs, start, clock.now)
    head = {"head %": 100 * (1 - clock.waited / wall)}
    return row(cores, jobs, "simulated", wall, clusters[0].busy) | head


class _Unsent:
    """The simulated board, which a job's commission does not take along."""

    def __init__(self, cluster):
        self.grant, self.reports = cluster.grant, cluster.reports
        self.clear_reports = cluster.clear_reports

    def __reduce__(self):
        return str, ("board",)


def counting_calls(run, order, driver):
    """On a real worker: a job's steps alone, with only its calls counted as busy."""
    from hpcevo.cluster.executor import attempt

    own = []

    def timed_call(call):
        own.append((outcome := attempt(call))[0])
        return outcome

    driver.usage = lambda: {"real": sum(own) + sum(driver._helpers.usage().values())}
    with steps_alone(), patch("hpcevo.cluster.driver.attempt", timed_call):
        return run(order, driver)


def real(overrides, jobs, cores):
    def hand_out_steps(cluster, run, assignments):
        hand_out(cluster, partial(counting_calls, run), assignments)

    with (
        connect(ClusterSettings("local", workers=cores)) as executor,
        patch.object(together, "hand_out", hand_out_steps),
    ):
        start = partial(nullcontext, executor)
        # The model's workers have started, and have loaded their kernels.
        timed([*overrides, "evolution.generations=1", "assay.t_end=3"], jobs, start, time.monotonic)
        before = sum(executor.usage().values())
        wall = timed(overrides, jobs, start, time.monotonic)
        return row(cores, jobs, "real", wall, sum(executor.usage().values()) - before)


def row(cores, jobs, kind, wall, calls):
    figures = {"wall s": wall, "work s": calls, "busy %": 100 * calls / (cores * wall)}
    return {"cores": cores, "jobs": jobs, "workers": kind} | figures


def main():
    def numbers(text):
        return [int(word) for word in text.split(",")]

    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("overrides", nargs="*")
    parser.add_argument("--cores", type=numbers, default="10,100,1000,10000")
    parser.add_argument("--jobs", type=numbers, default="1", help="for all, or for each of --cores")
    parser.add_argument("--closing", type=float, default=0, help="seconds for each job's figures")
    parser.add_argument("--real", action="store_true", help="also run on so many real cores")
    asked = parser.parse_args()
    warnings.simplefilter("ignore", HpcevoWarning)
    rows, kernels, paces = [], Kernels(), {}
    for cores, jobs in np.broadcast(asked.cores, asked.jobs):
        cores, jobs = int(cores), int(jobs)
        if jobs == 1:
            rows.append(one_job(asked.overrides, cores, kernels)[1])
        else:
            # A job that is granted more than the most of these goes no faster for it.
            most = min(cores, max(8, 2 * cores / jobs))
            for count in (count for count in PACED_CORES if count <= most and count not in paces):
                paces[count] = one_job(asked.overrides, count, kernels)[0]
            known = [paces[count] for count in sorted(paces)]
            rows.append(many_jobs(asked.overrides, jobs, cores, known, asked.closing))
        if asked.real:
            rows.append(real(asked.overrides, jobs, cores))
    print(table(f"Figure 6 with {' '.join(asked.overrides)}", rows))
    if paces:
        print(table("One job", [vars(pace) for pace in paces.values()]))


if __name__ == "__main__":
    main()
