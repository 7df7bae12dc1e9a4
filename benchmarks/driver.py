"""How many cores the main process can feed: the workers' CPU time over its own, on local Ray.

    python benchmarks/driver.py [CASE ...]

Each case runs from a process of its own. A step is timed from its first call to its last
save. A sweep is timed from its first job to its last, and the time to plan its jobs is added.
All its threads count. Its cost when idle, which does not grow with the work, is the median over
the stretches of four waits that bring no result.
"""

import argparse
import multiprocessing
import statistics
import tempfile
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from unittest.mock import patch

from hydra import compose, initialize_config_dir

from hpcevo.cli import together
from hpcevo.cli.arguments import for_hydra
from hpcevo.cli.experiments import CONF
from hpcevo.cli.multirun import multirun
from hpcevo.cli.plan import make_plan
from hpcevo.cli.screen import table
from hpcevo.cluster import ClusterSettings, Executor, connect
from hpcevo.errors import HpcevoWarning
from hpcevo.planning.resuming import start_or_resume
from hpcevo.running.context import Context
from hpcevo.tasks.base import task_of

LANGEVIN = ["only=[evolution]", "solver=langevin", "evolution.generations=100"]
CASES = {
    "sweep": LANGEVIN,
    "langevin": LANGEVIN,
    "landscape": [
        "only=[landscape]",
        "landscape.grid.beta_fx.points=1200",
        "landscape.grid.beta_bx.points=1000",
    ],
    "exact": ["only=[evolution]", "evolution.cells=20", "evolution.generations=1"],
}
JOBS = 4
_looking: list[float] = []  # the CPU time that `clocks` has taken, which is left out


class Measured(BaseException):
    pass


def clocks() -> list[float]:
    """Wall time, and the CPU times of this process, Ray's own head and its workers."""
    import psutil  # Ray brings it

    began, now = time.thread_time(), [time.monotonic(), time.process_time() - sum(_looking)]

    def of_children(name: str) -> float:
        children = psutil.Process().children(recursive=True)
        return sum(sum(p.cpu_times()[:2]) for p in children if p.name().startswith(name))

    # A worker that has ended is counted by its parent, the raylet.
    raylets = [p for p in psutil.Process().children(recursive=True) if p.name() == "raylet"]
    ended = sum(sum(p.cpu_times()[2:4]) for p in raylets)
    others = [of_children("gcs_server"), of_children("ray::") + ended]
    _looking.append(time.thread_time() - began)
    return [*now, *others]


def since(before: list[float]) -> list[float]:
    return [now - then for now, then in zip(clocks(), before, strict=True)]


def timed_step(executor: Executor, overrides: list[str]) -> list[float]:
    overrides = ["+experiment=fig6", *overrides]
    with initialize_config_dir(str(CONF), version_base="1.3"):
        plan = make_plan(compose("config", overrides), overrides)
    step = plan.chosen[0]
    task_of(step).cost(None)  # compiles, as before any run
    began, set_up, before = time.process_time(), [], []

    def report(share: float) -> None:
        if not set_up:
            set_up.append(time.process_time() - began)
            before.extend(clocks())

    with (
        tempfile.TemporaryDirectory() as temp,
        start_or_resume(Path(temp), plan.steps, plan.config) as groups,
    ):
        task_of(step).run(Context(executor, groups[step.name], None, report))
        print(f"Setting up the step takes {set_up[0]:.2f} s.")
        return since(before)


def sweep(overrides: list[str], jobs: int, run_together) -> None:
    """Of Figure 6 over seeds, as far as `run_together`, which stands in for that function."""
    with (
        tempfile.TemporaryDirectory() as temp,
        patch("hpcevo.cli.sweep.run_together", run_together),
        suppress(Measured),
    ):
        own = ["-m", "+experiment=fig6", f"seed=range({jobs})"]
        multirun(for_hydra([*own, *overrides, f"output={temp}"]))


def planning_seconds(overrides: list[str]) -> float:
    """For each further job, before the first one begins."""

    def stop(*_: object) -> None:
        raise Measured

    def timed(jobs: int) -> float:
        began = time.process_time()
        sweep(overrides, jobs, stop)
        return time.process_time() - began

    timed(1)
    return (timed(202) - timed(2)) / 200


def timed_sweep(executor: Executor, overrides: list[str]) -> list[float]:
    spent, planning = [], JOBS * planning_seconds(overrides)

    def timed(*arguments) -> None:
        with patch.object(together, "executor_for", lambda *_: nullcontext(executor)):
            before = clocks()
            together.run_together(*arguments)
        spent.extend(since(before))
        raise Measured

    sweep(overrides, JOBS, timed)
    wall, driver, *others = spent
    print(f"Planning takes {1e3 * planning / JOBS:.1f} ms a job.")
    return [wall, driver + planning, *others]


def empty_calls(executor: Executor, count: int = 300) -> tuple[float, float]:
    """The wall time of a call's round trip, and this thread's CPU time for it."""
    began = time.monotonic(), time.thread_time()
    for _ in range(count):
        executor.submit(abs, 0)
        executor.wait(60)
    return (time.monotonic() - began[0]) / count, (time.thread_time() - began[1]) / count


@contextmanager
def noting_idle_waits(executor: Executor) -> Iterator[list[float]]:
    """Gives this process's share of a core, over each four waits in a row that bring no result."""
    shares, quiet, outcomes = [], [], executor.outcomes

    def noted(timeout: float) -> list:
        if finished := outcomes(timeout):
            quiet.clear()
            return finished
        quiet.append((time.monotonic(), time.process_time()))
        if len(quiet) > 4:
            (began, before), (now, spent) = quiet[-5], quiet[-1]
            shares.append((spent - before) / (now - began))
        return finished

    with patch.object(executor, "outcomes", noted):
        yield shares


def measure(case: str) -> dict[str, object]:
    warnings.simplefilter("ignore", HpcevoWarning)  # three of Figure 6's starts only drift
    with connect(ClusterSettings("local")) as executor:
        empty_calls(executor, 10)
        round_trip, call = empty_calls(executor)
        with noting_idle_waits(executor) as shares:
            timed = timed_sweep if case == "sweep" else timed_step
            wall, driver, ray, workers = timed(executor, CASES[case])
    idle = wall * statistics.median(shares or [0])
    return {
        "case": case,
        "wall s": wall,
        "workers s": workers,
        "all threads s": driver,
        "of which idle": idle,
        "cores": workers / driver,
        "cores, less idle": workers / (driver - idle),
        "Ray's server s": ray,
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
