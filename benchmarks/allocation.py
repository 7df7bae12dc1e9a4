"""How busy Figure 6 keeps an allocation: the real scheduler and store, with simulated workers.

    python benchmarks/allocation.py --cores 10,100,1000 --jobs 64 solver=langevin
    python benchmarks/allocation.py --cores 1,2 --real solver=langevin evolution.generations=20

The overrides go to a sweep of `+experiment=fig6 only=[evolution]` over so many seeds. It is timed
from the cluster's start to the end of the first job's steps. `--real` also runs it on local Ray,
to check the model. simulated_workers.py says what is simulated, and what is left out.
"""

import argparse
import resource
import tempfile
import time
import warnings
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from unittest.mock import patch

from driver import clocks, since
from simulated_workers import Clock, Kernels, SavingThread, SimulatedExecutor

from hpcevo.cli.arguments import for_hydra
from hpcevo.cli.multirun import multirun
from hpcevo.cli.screen import table
from hpcevo.cluster import ClusterSettings, connect
from hpcevo.errors import HpcevoWarning


class Measured(BaseException):
    pass


def sweep(overrides, jobs, executor, at_start, at_end, whole=False):
    """Calls `at_start` when the work begins, and returns what `at_end` gives when a job ends."""
    figures = []

    @contextmanager
    def started(*_):
        at_start()
        yield executor

    def ended(*_):
        figures.append(at_end())
        if not whole or len(figures) == jobs:
            raise Measured

    with (
        tempfile.TemporaryDirectory() as temp,
        patch("hpcevo.cli.sweep.executor_for", started),
        patch("hpcevo.cli.execute._presented_by_a_worker", ended),
        patch("hpcevo.cli.execute._finish"),
        patch("hpcevo.cli.execute.closing_verdict", lambda *_: None),
        suppress(Measured),
    ):
        own = ["-m", "+experiment=fig6", "only=[evolution]", f"seed=range({jobs})"]
        multirun(for_hydra([*own, *overrides, f"output={temp}"]))
    return figures[-1]


def simulated(overrides, jobs, cores, kernels, whole):
    clock = Clock()
    executor = SimulatedExecutor(cores, clock, kernels)
    with ExitStack() as patches:
        began = []

        def at_start():
            began.append(clock.now())
            patches.enter_context(patch("time.monotonic", clock.now))
            saving = partial(SavingThread, clock)
            patches.enter_context(patch("hpcevo.store.background.ThreadPoolExecutor", saving))
            patches.enter_context(patch("os.fsync"))

        def at_end():
            now = clock.now()
            wall, busy = now - began[0], executor.busy(began[0], now)
            middle = executor.busy(now - 0.75 * wall, now - 0.25 * wall)
            return {
                "cores": cores,
                "workers": "simulated",
                "wall s": wall,
                "work s": busy,
                "busy %": 100 * busy / (cores * wall),
                "in the middle half %": 200 * middle / (cores * wall),
                "batches' efficiency %": 100 * executor.efficiency,
                "scheduling %": 100 * (1 - clock.waited / wall),
                "saving %": 100 * clock.saving / wall,
                "peak MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3,
            }

        return sweep(overrides, jobs, executor, at_start, at_end, whole)


def real(overrides, jobs, cores, whole):
    with connect(ClusterSettings("local", workers=cores)) as executor:
        # The model's workers have started, and have loaded their kernels.
        brief = [*overrides, "evolution.generations=1", "assay.t_end=3"]
        sweep(brief, 1, executor, time.monotonic, time.monotonic)
        before, used = [], sum(executor.usage().values())

        def at_end():
            wall, *_, work = since(before)
            busy = sum(executor.usage().values()) - used
            figures = {"wall s": wall, "work s": work, "busy %": 100 * busy / (cores * wall)}
            return {"cores": cores, "workers": "real"} | figures

        return sweep(overrides, jobs, executor, lambda: before.extend(clocks()), at_end, whole)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("overrides", nargs="*")
    parser.add_argument("--cores", default="10,100,1000,10000")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--real", action="store_true", help="also run on so many real cores")
    parser.add_argument("--whole", action="store_true", help="time it until the last job ends")
    asked = parser.parse_args()
    warnings.simplefilter("ignore", HpcevoWarning)
    rows, kernels = [], Kernels()
    for cores in map(int, asked.cores.split(",")):
        rows.append(simulated(asked.overrides, asked.jobs, cores, kernels, asked.whole))
        if asked.real:
            rows.append(real(asked.overrides, asked.jobs, cores, asked.whole))
    print(table(f"{asked.jobs} of Figure 6 with {' '.join(asked.overrides)}", rows))


if __name__ == "__main__":
    main()
