"""How many cores the driver can feed: the workers' CPU time over its own, on local Ray.

    python benchmarks/driver.py [CASE ...]

Each case runs from a process of its own, and is timed from a tenth of its work to its last save.
The time of all the driver's threads leaves out what Ray's use while idle, which does not grow with
the work.
"""

import argparse
import multiprocessing
import resource
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from hydra import compose, initialize_config_dir

from hpcevo.cli.experiments import CONF
from hpcevo.cli.plan import make_plan
from hpcevo.cli.screen import table
from hpcevo.cluster import ClusterSettings, Executor, connect
from hpcevo.errors import HpcevoWarning
from hpcevo.planning.resuming import start_or_resume
from hpcevo.running.context import Context
from hpcevo.tasks.base import task_of

CASES = {
    "langevin": ["only=[evolution]", "solver=langevin", "evolution.generations=100"],
    "landscape": [
        "only=[landscape]",
        "landscape.grid.beta_fx.points=600",
        "landscape.grid.beta_bx.points=500",
    ],
    "exact": ["only=[evolution]", "evolution.cells=20", "evolution.generations=1"],
}


def clocks() -> list[float]:
    """Wall time, and the CPU times of this thread, of this process and of Ray's workers."""
    import psutil  # Ray brings it

    children = psutil.Process().children(recursive=True)
    workers = sum(sum(p.cpu_times()[:2]) for p in children if p.name().startswith("ray::"))
    return [time.monotonic(), time.thread_time(), time.process_time(), workers]


def since(before: list[float]) -> list[float]:
    return [now - then for now, then in zip(clocks(), before, strict=True)]


def timed_step(executor: Executor, overrides: list[str]) -> list[float]:
    overrides = ["+experiment=fig6", *overrides]
    with initialize_config_dir(str(CONF), version_base="1.3"):
        plan = make_plan(compose("config", overrides), overrides)
    step, before = plan.chosen[0], []

    def report(share: float) -> None:
        if share >= 0.1 and not before:
            before.extend(clocks())

    with (
        tempfile.TemporaryDirectory() as temp,
        start_or_resume(Path(temp), plan.steps, plan.config) as groups,
    ):
        task_of(step).run(Context(executor, groups[step.name], None, report))
        return since(before)


def empty_calls(executor: Executor, count: int = 300) -> tuple[float, float]:
    """The wall time of a call's round trip, and this thread's CPU time for it."""
    before = clocks()
    for _ in range(count):
        executor.submit(abs, 0)
        executor.wait(60)
    wall, main, *_ = since(before)
    return wall / count, main / count


def measure(case: str) -> dict[str, object]:
    warnings.simplefilter("ignore", HpcevoWarning)  # three of Figure 6's starts only drift
    with connect(ClusterSettings("local")) as executor:
        empty_calls(executor, 10)
        round_trip, call = empty_calls(executor)
        before = clocks()
        time.sleep(5)
        idle_wall, idle_main, idle_driver, _ = since(before)
        wall, main, driver, workers = timed_step(executor, CASES[case])
    driver -= wall * (idle_driver - idle_main) / idle_wall
    return {
        "case": case,
        "wall s": wall,
        "workers s": workers,
        "main thread s": main,
        "all threads s": driver,
        "cores, by main": workers / main,
        "cores, by all": workers / driver,
        "peak MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3,
        "empty call ms": 1e3 * call,
        "round trip ms": 1e3 * round_trip,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    fresh = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, fresh, max_tasks_per_child=1) as pool:
        print(table("The driver's cost", list(pool.map(measure, parser.parse_args().cases))))


if __name__ == "__main__":
    main()
