"""The README's Langevin Figure 6 from an empty kernel cache, against another checkout of hpcevo.

    python benchmarks/first_run.py OTHER_CHECKOUT [--rounds N] [OVERRIDE ...]

The two take turns, on all cores, and the other's dependencies must be installed. The overrides
change the experiment, as in `solver=ssa evolution.generations=10 'only=[evolution]'`.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import hpcevo
from hpcevo.cli.screen import table
from hpcevo.solvers import EXACT


def timed(checkout: Path, overrides: list[str]) -> dict[str, object]:
    with tempfile.TemporaryDirectory() as temp:
        environment = os.environ | {"PYTHONPATH": str(checkout), "HPCEVO_CACHE": f"{temp}/kernels"}
        command = "-m", "hpcevo", "+experiment=fig6", "solver=langevin", *overrides, "output=run"
        began = time.monotonic()
        subprocess.run(
            [sys.executable, *command], cwd=temp, env=environment, check=True, capture_output=True
        )
        seconds = time.monotonic() - began
        evolution = hpcevo.open_run(f"{temp}/run")["evolution"]
        events = float(evolution["steps"].where(evolution["solver"] == EXACT.code).sum())
    return {"checkout": str(checkout), "wall s": seconds, "exact events a second": events / seconds}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("other", type=Path)
    parser.add_argument("overrides", nargs="*")
    parser.add_argument("--rounds", type=int, default=1)
    asked = parser.parse_intermixed_args()
    checkouts = [asked.other.absolute(), Path(__file__).absolute().parents[1]]
    rows = [timed(checkout, asked.overrides) for checkout in checkouts * asked.rounds]
    print(table("Figure 6", rows))
    theirs, ours = np.reshape([row["wall s"] for row in rows], (-1, 2)).T
    print(f"The other takes {np.median(theirs / ours):.2f} times as long.")


if __name__ == "__main__":
    main()
