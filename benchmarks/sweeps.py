"""Peak memory with ten times the jobs or the grid, and the time to resume a finished sweep.

    python benchmarks/sweeps.py [jobs] [grid]

Each is a whole command on local Ray, with its closing tables and figures. Cells are brief, since
what a cell stores does not depend on its length.
"""

import subprocess
import sys
import tempfile
import time

from hpcevo.cli.screen import table

MEASURED = """
import resource
from hpcevo.cli import main
main()
for who in resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN:
    print(resource.getrusage(who).ru_maxrss / 1e3)
"""
FIG6 = ["+experiment=fig6", "solver=ode", "assay.t_end=3", "cluster=local"]
SWEEP = ["-m", *FIG6, "only=[evolution]", "evolution.generations=10"]
GRID = [*FIG6, "task=landscape", "landscape.grid.beta_bx.points=500"]
CASES = {
    "jobs": {
        "6 jobs": [*SWEEP, "seed=range(6)", "output=few"],
        "64 jobs": [*SWEEP, "seed=range(64)", "output=many"],
        "64 jobs, resumed": [*SWEEP, "seed=range(64)", "output=many"],
    },
    "grid": {
        "300,000 points": [*GRID, "landscape.grid.beta_fx.points=600", "output=coarse"],
        "3,000,000 points": [*GRID, "landscape.grid.beta_fx.points=6000", "output=fine"],
    },
}


def measured(name: str, arguments: list[str], folder: str) -> dict[str, object]:
    began, command = time.perf_counter(), [sys.executable, "-c", MEASURED, *arguments]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    main, other = map(float, done.stdout.split()[-2:])
    seconds = time.perf_counter() - began
    return {"case": name, "wall s": seconds, "main process MB": main, "largest other MB": other}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        cases = [item for case in sys.argv[1:] or CASES for item in CASES[case].items()]
        print(table("Whole commands", [measured(*case, scratch) for case in cases]))
