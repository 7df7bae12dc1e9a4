"""What the driver costs for each generation of Figure 6, and how a run grows with its length.

    python benchmarks/driver.py

Each case runs on local Ray, from a process of its own, at the full 8 x 100 cells. The times for
each generation are CPU times: the driver's over all its threads, and the workers' with Ray's own
processes. Their ratio is the number of cores that one driver can keep busy.
"""

import argparse
import multiprocessing
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from hydra import compose, initialize_config_dir

from hpcevo.cli.arguments import CONF
from hpcevo.cli.plan import make_plan
from hpcevo.cli.report import table
from hpcevo.cluster import ClusterSettings, Executor, connect
from hpcevo.store.run import write_run
from hpcevo.tasks import evolve
from hpcevo.tasks.common import Context


def run_evolution(folder: Path, executor: Executor, overrides: list[str]) -> None:
    overrides = ["+experiment=fig6", "only=[evolution]", *overrides]
    with initialize_config_dir(str(CONF), version_base="1.3"):
        plan = make_plan(compose("config", overrides), overrides)
    with write_run(folder, plan.steps, plan.config) as groups:
        evolve.run(plan.chosen[0], Context(executor, groups["evolution"], None))


def measure(solver: str, generations: int) -> dict[str, object]:
    with tempfile.TemporaryDirectory() as temp, connect(ClusterSettings("local")) as executor:
        warm_up = [f"solver={solver}", "evolution.generations=1", "assay.t_end=3"]
        run_evolution(Path(temp, "warm-up"), executor, warm_up)

        def clocks() -> list[float]:
            import psutil  # Ray brings it

            others = psutil.Process().children(recursive=True)
            return [
                time.monotonic(),
                time.process_time(),
                sum(sum(p.cpu_times()[:2]) for p in others),
            ]

        before, run = clocks(), Path(temp, "run")
        run_evolution(run, executor, [f"solver={solver}", f"evolution.generations={generations}"])
        wall, driver, workers = (now - then for now, then in zip(clocks(), before, strict=True))
        stored = sum(file.stat().st_size for file in run.rglob("*") if file.is_file())
    return {
        "solver": solver,
        "generations": generations,
        "wall s": wall,
        "store MB": stored / 1e6,
        "peak memory MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3,
        "driver s/gen": driver / generations,
        "workers s/gen": workers / generations,
        "cores kept busy": workers / driver,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--generations", type=int, default=10, help="of the short Langevin run")
    parser.add_argument("--exact", type=int, default=1, help="generations of SSA, or 0 for none")
    options = parser.parse_args()
    cases = [("langevin", options.generations), ("langevin", 10 * options.generations)]
    cases += [("ssa", options.exact)] * (options.exact > 0)
    fresh = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, fresh, max_tasks_per_child=1) as pool:
        print(table("The driver's cost", list(pool.map(measure, *zip(*cases, strict=True)))))


if __name__ == "__main__":
    main()
