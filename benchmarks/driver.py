"""What the driver costs for each generation of Figure 6, and how a run grows with its length.

    python benchmarks/driver.py

Each case runs on local Ray, from a process of its own. The times for a generation or a call are CPU
times. The driver's leaves out what Ray's threads use while idle, which does not grow with the work.
"""

import argparse
import itertools
import multiprocessing
import resource
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest.mock import patch

from hydra import compose, initialize_config_dir

from hpcevo.cli.arguments import CONF
from hpcevo.cli.plan import make_plan
from hpcevo.cli.screen import table
from hpcevo.cluster import ClusterSettings, Executor, connect
from hpcevo.errors import HpcevoWarning
from hpcevo.tasks import evolve
from hpcevo.tasks.common import Context
from hpcevo.tasks.resuming import start_or_resume


def run_evolution(folder: Path, executor: Executor, overrides: list[str]) -> None:
    overrides = ["+experiment=fig6", "only=[evolution]", *overrides]
    with initialize_config_dir(str(CONF), version_base="1.3"):
        plan = make_plan(compose("config", overrides), overrides)
    with start_or_resume(folder, plan.steps, plan.config) as groups:
        evolve.run(plan.chosen[0], Context(executor, groups["evolution"], None))


def clocks() -> list[float]:
    """Wall time, and the CPU times of the driver and of all Ray's processes."""
    import psutil  # Ray brings it

    others = sum(sum(p.cpu_times()[:2]) for p in psutil.Process().children(recursive=True))
    return [time.monotonic(), time.process_time(), others]


def since(before: list[float]) -> list[float]:
    return [now - then for now, then in zip(clocks(), before, strict=True)]


def measure(solver: str, cells: int, generations: int) -> dict[str, object]:
    warnings.simplefilter("ignore", HpcevoWarning)  # three of Figure 6's starts only drift
    size = [f"solver={solver}", f"evolution.cells={cells}", f"evolution.generations={generations}"]
    with tempfile.TemporaryDirectory() as temp, connect(ClusterSettings("local")) as executor:
        warm_up = [*size, "evolution.generations=1", "assay.t_end=3"]
        run_evolution(Path(temp, "warm-up"), executor, warm_up)
        before = clocks()
        time.sleep(5)
        idle_wall, idle_driver, _ = since(before)

        submit, calls = executor.submit, itertools.count()
        before, run = clocks(), Path(temp, "run")
        with patch.object(executor, "submit", lambda *call: (next(calls), submit(*call))[1]):
            run_evolution(run, executor, size)
        wall, driver, workers = since(before)
        driver -= wall * idle_driver / idle_wall
        stored = sum(file.stat().st_size for file in run.rglob("*") if file.is_file())
    return {
        "solver": solver,
        "cells": 8 * cells,
        "generations": generations,
        "wall s": wall,
        "store MB": stored / 1e6,
        "peak memory MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3,
        "driver ms/gen": 1e3 * driver / generations,
        "workers ms/gen": 1e3 * workers / generations,
        "driver ms/call": 1e3 * driver / next(calls),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--generations", type=int, default=20, help="of the short Langevin run")
    short = parser.parse_args().generations
    cases = [("langevin", 100, short), ("langevin", 100, 10 * short), ("ssa", 20, 1)]
    fresh = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, fresh, max_tasks_per_child=1) as pool:
        print(table("The driver's cost", list(pool.map(measure, *zip(*cases, strict=True)))))


if __name__ == "__main__":
    main()
