"""hpcevo beside rebop, GillesPy2, libRoadRunner and SciPy, on one core, fitness included.

    pip install ".[peers]"
    python benchmarks/speed.py [exact] [ode] [langevin] [cold] [--circuits NAME ...] [--rounds N]
                               [--peers NAME ...]

A ratio is the other's time for a cell over hpcevo's, so below 1 the other wins. The two take turns,
and each ratio is the median over the rounds, with its range. Rivals' paths are scored with hpcevo's
fast spectrum. The exit code is not 0 if any simulator disagrees with the others.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import rivals
from network_size import ring
from scipy import stats

import hpcevo
from hpcevo.circuits import Model
from hpcevo.circuits.document import from_document
from hpcevo.fitness import oscillation
from hpcevo.fitness.assay import Assay
from hpcevo.kernels.target import cpu_name
from hpcevo.settings.assay import load_model

BATCH = 256
PEERS = dict(rivals.NOISY)
RING = {"species": "p0", "t_end": 100, "dt": 0.05, "omega": 100, "segment": 256}
CIRCUITS: dict[str, Callable[[], Model]] = {
    "titration": partial(load_model, "titration"),
    "repressilator": partial(load_model, "repressilator"),
    "vilar": partial(load_model, Path(__file__).with_name("vilar.yaml")),
    "network": lambda: replace(ring(25), assay={**RING, "target_frequency": 0.1}),
}


def cpu_seconds() -> float:
    """With those of finished subprocesses, in which GillesPy2 works."""
    return time.process_time() + sum(os.times()[2:4])


def timed(function: Callable[[int], np.ndarray], cells: int) -> tuple[float, np.ndarray]:
    """Seconds a cell, and the fitness."""
    began = cpu_seconds()
    fitness = function(cells)
    return (cpu_seconds() - began) / cells, fitness


def scored(rival: rivals.Rival, circuit: Model) -> rivals.Rival:
    assay = Assay.of(circuit.assay)
    return lambda cells: oscillation.fitness(*oscillation.peaks(rival(cells), assay), assay)


def ours(circuit: Model, **settings: object) -> rivals.Rival:
    def run(cells: int) -> np.ndarray:
        return hpcevo.evaluate(circuit, replicates=cells, **settings)["fitness"][0].to_numpy()

    for cells in (1, 4, 8, 12, 40):  # which compiles every width
        hpcevo.evaluate(circuit, replicates=cells, **settings)
    return run


def spread(ratios: np.ndarray) -> str:
    return f"{np.median(ratios):.3g} ({min(ratios):.3g}-{max(ratios):.3g})"


def exact(names: list[str], rounds: int) -> bool:
    agreed = True
    for name in names:
        circuit = CIRCUITS[name]()
        mine, sizes = ours(circuit), (1, 8, BATCH)
        print(f"\nExact SSA, {name}: ratios at {sizes} cells")
        best = {}
        for rival, build in PEERS.items():
            variants = {key: scored(run, circuit) for key, run in build(circuit).items()}
            key = min(variants, key=lambda key: len(variants) > 1 and timed(variants[key], 1)[0])
            best[f"{rival}, {key}"] = variants[key]
        own, times, samples = [], {key: [] for key in best}, {key: [] for key in best}
        for _ in range(rounds):
            results = [timed(mine, cells) for cells in sizes]
            own.append([seconds for seconds, _ in results])
            for key, run in best.items():
                # Rivals take cells one by one, so a few show what any number would cost each.
                alone = timed(run, 1)
                several = timed(run, 8 if alone[0] < 0.5 else 2)
                times[key].append([alone[0], several[0], several[0]])
                samples[key] += [*alone[1], *several[1]]
        print(f"  {'hpcevo':26}", *(f"{1e3 * t:.3g} ms".ljust(20) for t in np.median(own, axis=0)))
        for key in best:
            p = stats.ks_2samp(samples[key], results[-1][1]).pvalue
            agreed &= p > 1e-4
            ratios = (spread(column).ljust(20) for column in (np.array(times[key]) / own).T)
            print(f"  {key:26}", *ratios, f"KS p = {p:.2g}")
    return agreed


def ode(names: list[str], rounds: int) -> bool:
    """Each rival gets its fastest method and tolerance that keep fitness within 0.002."""
    circuit, values = CIRCUITS["titration"](), np.linspace(170, 270, BATCH)
    values = np.random.default_rng(1).permutation(values)

    def mine(cells: int) -> np.ndarray:
        scores = hpcevo.evaluate(circuit, {"beta_bx": values[:cells]}, solver="ode")
        return scores["fitness"][:, 0].to_numpy()

    wanted, sizes = mine(BATCH)[:16], (1, 8, BATCH)
    print(f"\nODE, titration at beta_bx from 170 to 270: ratios at {sizes} cells")
    for rival, build in rivals.SMOOTH.items():
        variants = {k: scored(run, circuit) for k, run in build(circuit, "beta_bx", values).items()}
        right = [key for key, run in variants.items() if abs(run(16) - wanted).max() <= 0.002]
        if not right:
            print(f"  {rival} disagrees at every tolerance")
            return False
        key = min(right, key=lambda key: timed(variants[key], 16)[0])
        pairs = np.array(
            [[(timed(variants[key], min(n, 64))[0], timed(mine, n)[0]) for n in sizes]
             for _ in range(rounds)]
        )  # fmt: skip
        ratios = (spread(column).ljust(20) for column in (pairs[..., 0] / pairs[..., 1]).T)
        print(
            f"  {rival + ', ' + key:26}",
            *ratios,
            f"hpcevo {1e3 * np.median(pairs[:, -1, 1]):.3g} ms",
        )
    return True


def langevin(names: list[str], rounds: int) -> bool:
    circuit, omegas = CIRCUITS["titration"](), (1e2, 1e3, 1e5, 1e8)
    judge, runs = ours(circuit), [ours(circuit, solver="langevin", omega=omega) for omega in omegas]
    results = [
        [timed(judge, BATCH), *(timed(run, 8 * BATCH) for run in runs)] for _ in range(rounds)
    ]
    seconds = np.array([[each for each, _ in row] for row in results])
    print("\nLangevin, titration: an exact cell at omega = 1000 over a Langevin one")
    for omega, column in zip(omegas, seconds[:, 1:].T, strict=True):
        print(
            f"  omega = {omega:<8g} {spread(seconds[:, 0] / column):20}",
            f"{1e3 * np.median(column):.3g} ms",
        )
    return abs(results[0][2][1].mean() / results[0][0][1].mean() - 1) < 0.05


def four_species(inputs: list[str], events: list[dict]) -> dict:
    """A ring of repressors. Each one's making and loss are multiplied by its input."""
    reactions = []
    for own, other, factor in zip("ABCD", "DABC", inputs, strict=True):
        reactions.append({"equation": f"-> {own}", "rate": f"5 * ({factor}) / (1 + {other}^2.5)"})
        reactions.append({"equation": f"{own} ->", "rate": f"({factor}) * {own} / (1 + {own})"})
    return {"species": dict.fromkeys("ABCD", 1), "reactions": reactions, "events": events}


INPUTS = ["1.5 + sin(t)", "2 if t % 24 < 12 else 1", "1 + exp(-t / 5)", "1.5 + cos(t / 2)"]
DOSES = {k / 20: {"A": f"A + {k / 2000}"} for k in range(1, 201)}
FIRST_CALLS = {
    "rates that read time": four_species(INPUTS, []),
    "200 timed events": four_species(
        ["1"] * 4, [{"when": f"t > {at}", "set": dose} for at, dose in DOSES.items()]
    ),
    "200 events on species": four_species(
        ["1"] * 4, [{"when": f"B > {at}", "set": dose} for at, dose in DOSES.items()]
    ),
}


def cold(names: list[str], rounds: int) -> bool:
    """From a new process to one exact titration cell's path, and other circuits' first calls."""

    def run(code: str, **environment: str) -> tuple[float, str]:
        began, command = time.perf_counter(), [sys.executable, "-c", code]
        output = subprocess.check_output(
            command, cwd=Path(__file__).parent, env=os.environ | environment, text=True
        )
        return time.perf_counter() - began, output.strip()

    mine = "import hpcevo; hpcevo.simulate('titration')"
    print("\nFrom a new process to the first exact cell, in seconds")
    with tempfile.TemporaryDirectory() as cache:
        for state in ("empty", "filled"):
            print(f"  {f'hpcevo, {state} cache':26} {run(mine, HPCEVO_CACHE=cache)[0]:.1f}")
    imports = "import rivals; from hpcevo.settings.assay import load_model"
    for rival in PEERS:
        code = f"rivals.NOISY['{rival}'](load_model('titration'))"
        print(f"  {rival:26} {run(f'{imports}; [*{code}.values()][0](1)')[0]:.1f}")
    print("\nThe first exact call of four species, with an empty cache, in CPU seconds")
    for name in FIRST_CALLS:
        with tempfile.TemporaryDirectory() as cache:
            code = f"import speed; speed.first_call({name!r})"
            print(f"  {name:26} {run(code, HPCEVO_CACHE=cache)[1]}")
    return True


def first_call(name: str) -> None:
    circuit, simulate = from_document(FIRST_CALLS[name]), hpcevo.simulate
    began = cpu_seconds()
    simulate(circuit, omega=100, t_end=10, dt=0.1, replicates=20)
    print(f"{cpu_seconds() - began:.1f}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (exact, ode, langevin, cold)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    parser.add_argument("--circuits", nargs="+", choices=CIRCUITS, default=list(CIRCUITS))
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--peers", nargs="+", choices=PEERS, default=list(PEERS))
    asked = parser.parse_args()
    if unknown := set(asked.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()}")
    PEERS = {name: PEERS[name] for name in asked.peers}
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    print(f"One core of {cpu_name()}")
    verdicts = [parts[name](asked.circuits, asked.rounds) for name in asked.parts or parts]
    sys.exit(0 if all(verdicts) else "The simulators disagree.")
