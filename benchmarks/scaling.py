"""How much of the kernel's speed a whole exact run keeps, and what a second worker adds.

    python benchmarks/scaling.py [KEY=VALUE ...]

The overrides go to `+experiment=fig6`. The defaults make each run take about a minute. Times are
whole commands', start-up included. The kernel's rate is measured with both cores at work.
"""

import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import hpcevo

RUN = ["+experiment=fig6", "only=[evolution]", "plot=false", "cluster=local"]
SMALL = ["evolution.generations=6", "assay.t_end=5"]


def events_per_second(folder: Path, workers: int, copies: int) -> float:
    """Of so many runs side by side, all together."""
    outputs = [folder / f"{workers}-{copy}" for copy in range(copies)]
    command = [sys.executable, "-m", "hpcevo", *RUN, *(sys.argv[1:] or SMALL)]
    began = time.perf_counter()
    runs = [
        subprocess.Popen([*command, f"cluster.workers={workers}", f"output={output}"])
        for output in outputs
    ]
    if any(run.wait() for run in runs):
        sys.exit("A run failed.")
    seconds = time.perf_counter() - began
    data = hpcevo.open_run(outputs[0])["evolution"]
    return copies * float(data["steps"].where(data["solver"] == 0).sum()) / seconds


def kernel_rate(seed: int) -> float:
    hpcevo.evaluate("titration", replicates=40, t_end=3)
    began = time.perf_counter()
    events = hpcevo.evaluate("titration", replicates=256, seed=seed)["steps"].sum()
    return float(events) / (time.perf_counter() - began)


def two_kernels() -> float:
    with ProcessPoolExecutor(2) as pool:
        return sum(pool.map(kernel_rate, range(2)))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        before, together = two_kernels(), events_per_second(Path(scratch), 2, 1)
        after, apart = two_kernels(), events_per_second(Path(scratch), 1, 2)
    print(f"\nTwo kernels: {before:.3g} events a second before the run, and {after:.3g} after")
    print(f"A run on two workers: {2 * together / (before + after):.0%} of their mean")
    print(f"Against two one-worker runs side by side: {together / apart:.0%}")
