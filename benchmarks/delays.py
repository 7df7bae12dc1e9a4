"""What delays cost on one core: beside no delay, a scalar C loop and JiTCDDE, and in memory.

    python benchmarks/delays.py [events] [c] [ode] [memory] [--rounds N]

`c` needs a C compiler, and `ode` also `pip install jitcdde`. Times are CPU times. The contenders
take turns, and each ratio is the median over the rounds, with its range.
"""

import argparse
import ctypes
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable, Mapping
from contextlib import chdir
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from scipy import stats

from hpcevo.circuits import Model
from hpcevo.circuits.document import from_document
from hpcevo.circuits.exponents import with_whole_exponents
from hpcevo.kernels.rows import SAMPLE, STEPS
from hpcevo.kernels.target import cpu_name
from hpcevo.solvers import solver_for
from hpcevo.solvers.base import Cells
from hpcevo.solvers.streams import stream_keys

HERE = Path(__file__).parent
HES1 = yaml.safe_load((HERE.parent / "examples" / "hes1.yaml").read_text())
OMEGA, TAU, DT, SAMPLES, BATCH = 55.5, 18.5, 3.62, 256, 256  # the first three as calibrated
NOW, THEN = "1 / (1 + (P / K)^n)", "1 / (1 + (delay(P, tau) / K)^n)"
Contender = Callable[[], float]  # does some work, and returns how much


def hes1(**transcription: str) -> Model:
    reactions = [{"equation": "-> M", "rate": NOW, **transcription}, *HES1["reactions"][1:]]
    species = HES1["species"] | ({"G": 1} if "equation" in transcription else {})
    model = from_document(HES1 | {"species": species, "reactions": reactions})
    return with_whole_exponents(model, model.parameters)


def birth_and_death(delay: float) -> Model:
    reactions = [{"equation": "-> P", "k": 5, "delay": delay}, {"equation": "P ->", "k": 0.05}]
    return from_document({"species": {"P": 100}, "reactions": reactions})


def cells_of(count: int, **values: Any) -> Cells:
    columns = {name: np.full(count, v, float) for name, v in {"omega": OMEGA, **values}.items()}
    return Cells(columns, stream_keys(1, "", "simulation", np.arange(count)))


def exact(model: Model) -> Contender:
    solver, cells = solver_for(model, "ssa"), cells_of(BATCH)
    return lambda: solver.solve(cells, DT, SAMPLES, ["P"])[1][:, STEPS].sum()


def race(contenders: Mapping[str, Contender], rounds: int, unit: str, per: float) -> None:
    """Prints each one's cost, and its ratio to the first's."""

    def cost(contender: Contender) -> float:
        began, work = time.process_time(), contender()
        return (time.process_time() - began) / work

    costs = np.array([[*map(cost, contenders.values())] for _ in range(rounds + 1)])[1:]
    for name, own, ratios in zip(contenders, costs.T, (costs / costs[:, :1]).T, strict=True):
        spread = f"{np.median(ratios):.3g} ({ratios.min():.3g}-{ratios.max():.3g})"
        print(f"  {name:44}{np.median(own) / per:8.3g} {unit}   {spread}")


def events(rounds: int) -> None:
    print("\nExact SSA, for each reaction fired. What arrives later is not counted again.")
    gene = "G -> G + M"
    groups = [
        {
            "Hes1 without its delay": hes1(),
            "Hes1, a delayed reaction": hes1(delay="tau"),
            "Hes1, delay(P, tau)": hes1(rate=THEN),
        },
        {
            "Hes1 with a gene, without its delay": hes1(equation=gene),
            "every change of P is queued": hes1(equation=gene, rate=THEN),
        },
        {"birth and death": birth_and_death(0), "every birth is delayed": birth_and_death(TAU)},
    ]
    for group in groups:
        race({name: exact(model) for name, model in group.items()}, rounds, "ns", 1e-9)


def against_c(rounds: int) -> None:
    print("\nExact SSA of Hes1 with a delayed reaction, for each reaction fired")
    with tempfile.TemporaryDirectory() as folder:
        built = Path(folder, "delayed_ssa.so")
        flags = "-O3", "-march=native", "-shared", "-fPIC"
        subprocess.run(["cc", *flags, HERE / "delayed_ssa.c", "-o", built, "-lm"], check=True)
        function = ctypes.CDLL(str(built)).hes1
    function.argtypes = [*[ctypes.c_double] * 3, ctypes.c_int64, ctypes.c_void_p]
    function.restype, model, ends = ctypes.c_int64, hes1(delay="tau"), []

    def in_c() -> float:
        paths = np.empty((32, SAMPLES))
        fired = sum(function(OMEGA, TAU, DT, SAMPLES, path.ctypes.data) for path in paths)
        ends.extend(paths[:, -1] / OMEGA)
        return fired

    race({f"hpcevo, {BATCH} cells": exact(model), "scalar C": in_c}, rounds, "ns", 1e-9)
    ours = solver_for(model, "ssa").solve(cells_of(BATCH), DT, SAMPLES, ["P"])[0]["P"][:, -1]
    print(f"  They agree on the last P with KS p = {stats.ks_2samp(ours, ends).pvalue:.2g}")


def against_jitcdde(rounds: int) -> None:
    from jitcdde import jitcdde, t, y
    from symengine import Symbol

    warnings.simplefilter("ignore")  # of samples within a step, which it interpolates
    delays, tau = np.random.default_rng(1).uniform(17, 22, BATCH), Symbol("tau")
    slopes = [1 / (1 + (y(1, t - tau) / 100) ** 5) - 0.03 * y(0), y(0) - 0.03 * y(1)]
    rival = jitcdde(slopes, control_pars=[tau], max_delay=22, verbose=False)
    with tempfile.TemporaryDirectory() as folder, chdir(folder):  # setuptools looks around it
        rival.compile_C(simplify=False)
    solver = solver_for(hes1(rate=THEN), "ode")

    def theirs(delay: float, times: np.ndarray, tolerance: float) -> np.ndarray:
        rival.purge_past()
        rival.constant_past([3, 100])
        rival.set_parameters(delay)
        rival.set_integration_parameters(rtol=tolerance, atol=1e-10)
        rival.adjust_diff()
        return np.array([rival.integrate(time)[1] for time in times])

    for samples in (10 * SAMPLES, 1):  # as the calibrated assay, and its end alone
        dt = 10 * SAMPLES * DT / samples
        times = dt * np.arange(1, samples + 1)

        def ours(count: int, dt: float = dt, samples: int = samples) -> np.ndarray:
            return solver.solve(cells_of(count, tau=delays[:count]), dt, samples + 1, ["P"])[0]["P"]

        def in_turn(times: np.ndarray = times) -> float:
            return len([theirs(delay, times, 1e-7) for delay in delays[:8]])

        print(f"\nThe ODE of Hes1 for 80 periods, with {samples} samples and rtol=1e-7, a cell")
        contenders = {
            f"hpcevo, {BATCH} cells": lambda ours=ours: len(ours(BATCH)),
            "hpcevo, 1 cell": lambda ours=ours: len(ours(1)),
            "JiTCDDE": in_turn,
        }
        race(contenders, rounds, "ms", 1e-3)
        best = np.array([theirs(delay, times, 1e-11) for delay in delays[:4]])
        found = {"hpcevo": ours(4)[:, 1:], "JiTCDDE": [theirs(d, times, 1e-7) for d in delays[:4]]}
        errors = (f"{name} {abs(paths / best - 1).max():.1g}" for name, paths in found.items())
        print(f"  Largest relative error: {', '.join(errors)}")


def memory(rounds: int) -> None:
    print("\nBytes that a cell of Hes1 has queued, on average, at two times")
    for name, model in (("a delayed reaction", hes1(delay="tau")), ("delay()", hes1(rate=THEN))):
        for method in ("ssa", "langevin", "ode"):
            solver, cells = solver_for(model, method), cells_of(8)
            states, recorded = solver.start(cells, DT, np.full(8, 1e9)), solver.recorded([])
            paths, queued, goal = solver.blank_paths(states, recorded, 10**7), {}, SAMPLES
            print(f"  {name:20}{method:10}", end="")
            for _ in range(2):
                while (reached := states[:, SAMPLE].min()) < goal:  # it pauses as soon as it can
                    queued = solver.advance(states, paths, recorded, cells, 0.0, queued=queued)
                size, goal = np.mean([held.nbytes for held in queued.values()]), 10 * reached
                print(f"{size:8.0f} at t = {reached * DT:<10.2g}", end="")
            print()


PARTS = {"events": events, "c": against_c, "ode": against_jitcdde, "memory": memory}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), metavar="|".join(PARTS))
    parser.add_argument("--rounds", type=int, default=5)
    arguments = parser.parse_args()
    print(f"Compiled for {cpu_name()}")
    for part in arguments.parts:
        PARTS[part](arguments.rounds)
