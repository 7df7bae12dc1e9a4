"""How often a fit finds the truth, and how often its intervals hold it. On one core.

    python benchmarks/fitting.py recovery FOLDER... [--count 20] [--simulations 20000]
    python benchmarks/fitting.py coverage means snapshots traces [--count 60]
    python benchmarks/fitting.py likelihood [--count 5]
    python benchmarks/fitting.py delay [--count 5]

A FOLDER has circuit.yaml, means.csv, and parameters.csv with a column `true`. `likelihood` compares
fits to 2,000 snapshots of a two-state gene with the exact maximum likelihood. `delay` fits 30
traces of Hes1 with an unknown scale and 10% noise.
"""

import argparse
import contextlib
import io
import resource
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import hpcevo

ROOT = Path(__file__).parents[1]
sys.path.append(str(ROOT / "tests" / "fitting"))
import known_cells  # noqa: E402


def fitted(label, truth, **arguments):
    """The result, and its CPU seconds. Prints each interval over the truth."""
    began = time.process_time()
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        result = hpcevo.fit(**arguments)
    seconds = time.process_time() - began
    ratios = np.array([result["low"], result["high"]]).T / np.array(truth)[:, None]
    intervals = " ".join(
        f"{low:.2f}-{high:.2f}{' *'[not low <= 1 <= high]}" for low, high in ratios
    )
    notes = "; ".join(note[:36] for note in result.attrs["notes"])
    print(
        f"  {label}: {seconds:.1f} s, misfit {result['misfit']:.2f}, {intervals} {notes}",
        flush=True,
    )
    return result, seconds


def recovery(folder, seeds, **keys):
    folder = Path(folder)
    files = {"circuit": "circuit.yaml", "data": "means.csv", "parameters": "parameters.csv"}
    files = {key: folder / name for key, name in files.items()}
    truth = pd.read_csv(files["parameters"])["true"].to_numpy()
    runs = [fitted(seed, truth, **files, seed=seed, **keys) for seed in seeds]
    factors = np.array([np.exp(abs(np.log(r["median"].values / truth)).max()) for r, _ in runs])
    seconds, memory = [s for _, s in runs], resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(
        f"{folder.name}: {(factors < 2).sum()} of {len(runs)} within a factor of two (at worst "
        f"{factors.max():.2f}); {np.median(seconds):.1f} CPU seconds (at most {max(seconds):.1f}); "
        f"{memory / 1e3:.0f} MB"
    )


def coverage(kind, numbers, **keys):
    held, refused, seconds = [], 0, 0.0
    for number in numbers:
        truth, arguments = known_cells.drawn_problem(kind, number)
        truth = [*truth.values()]
        result, spent = fitted(number, truth, **arguments, seed=number, **keys)
        held.append((result["low"].values <= truth) & (truth <= result["high"].values))
        refused, seconds = refused + bool(result["low"].isnull().any()), seconds + spent
    each = zip(result["parameter"].values, np.mean(held, axis=0), strict=True)
    print(
        f"{kind}: {np.mean(held):.1%} of the intervals hold the truth "
        f"({', '.join(f'{name} {share:.0%}' for name, share in each)}); {refused} of {len(held)} "
        f"were said not to fit, and count as misses; {seconds:.0f} CPU seconds"
    )


def likelihood(numbers, **keys):
    truth = {"k_on": 0.6, "k_off": 1.5, "k": 30}
    for number in numbers:
        data = known_cells.snapshots(truth, np.random.default_rng(number), 2000)
        exact = known_cells.two_state_maximum_likelihood(data["M"].to_numpy())
        own = {"circuit": known_cells.TWO_STATE, "data": data, "parameters": [*truth], "t_end": 12}
        result, _ = fitted(number, exact, **own, seed=number, **keys)
        off = (result["median"].values - exact) / result["posterior"].std("draw").values
        print(f"{number}: the medians are off by {off.round(2)} posterior deviations")


def delay(numbers, **keys):
    keys |= {"circuit": ROOT / "examples/hes1.yaml", "parameters": ["tau", "K"], "observe": "P"}
    for number in numbers:
        data = known_cells.hes1_traces(18.5, np.random.default_rng(number))
        truth = [18.5, 100, 3.7, 0.1 * np.sqrt((data.iloc[:, 1:].values ** 2).mean())]
        result, _ = fitted(number, truth, data=data, scale="unknown", seed=number, **keys)
        print(f"{number}: the delay is off by {result['median'].values[0] / 18.5 - 1:.1%}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("what", choices=["recovery", "coverage", "likelihood", "delay"])
    parser.add_argument("names", nargs="*")
    parser.add_argument("--count", type=int, default=20)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--simulations", type=int)
    parser.add_argument("--solver", default="ssa")
    asked = parser.parse_args()
    keys = {"simulations": asked.simulations, "solver": asked.solver}
    numbers = range(asked.first, asked.first + asked.count)
    if asked.what in ("likelihood", "delay"):
        (delay if asked.what == "delay" else likelihood)(numbers, **keys)
    for name in asked.names:
        (recovery if asked.what == "recovery" else coverage)(name, numbers, **keys)
