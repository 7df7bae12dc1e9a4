"""Exact simulation of published clocks, on one core, in batches of 64, fitness included.

    pip install ".[peers]"
    python benchmarks/clocks.py FOLDER [steady] [light] [--rounds N]

FOLDER holds BioModels' files. `steady` gives libRoadRunner's time for a cell over hpcevo's, on the
same molecules. `light` gives the time of an event under the model's own light over that of the
same clock in constant light. The exit code is not 0 if the simulators disagree.
"""

import argparse
import os
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import rivals
from scipy import stats
from speed import ours, scored, spread, timed

import hpcevo
from hpcevo.circuits import Model
from hpcevo.circuits.expression import number, substitute
from hpcevo.kernels.target import cpu_name
from hpcevo.settings.assay import load_model

CELLS, MOLECULES = 64, 500  # at the median species' peak
PERIODS = {12: 125, 16: 24, 22: 24, 35: 24, 73: 24, 74: 24}
LIT = (55, 78, 171, 273, 350, 411)
NOON = 6.0  # when each of these is in full light, or at its warmest


def clock(folder: Path, model: int, period: float, cycles: int) -> Model:
    circuit = load_model(folder / f"BIOMD{model:010}.xml")
    times = {"t_end": cycles * period, "dt": period / 32}
    paths = hpcevo.simulate(circuit, solver="ode", **times)
    peaks = {name: float(paths[name].max()) for name in circuit.species}
    omega = 1.0 if model in (12, 35) else MOLECULES / np.median(list(peaks.values()))  # those count
    assay = {"species": max(peaks, key=peaks.get), "omega": float(omega), "segment": 32}
    return replace(
        circuit, assay=assay | times | {"target_frequency": 1 / period, "power_floor": 0}
    )


def steady(folder: Path, rounds: int) -> bool:
    print("\nAgainst libRoadRunner's Gillespie")
    agreed, medians = True, []
    for model, period in PERIODS.items():
        circuit = clock(folder, model, period, cycles=4)
        mine, theirs = ours(circuit), scored(rivals.roadrunner(circuit)["gillespie"], circuit)
        results = [(timed(theirs, 2), timed(mine, CELLS)) for _ in range(rounds)]
        ratios = np.array([peer[0] / own[0] for peer, own in results])
        p = stats.ks_2samp(np.concatenate([r[0][1] for r in results]), results[0][1][1]).pvalue
        events = float(hpcevo.evaluate(circuit, replicates=4)["steps"].mean())
        cost = 1e9 * np.median([own[0] for _, own in results]) / events
        print(
            f"  {model:4} {len(circuit.reactions):3} reactions  {spread(ratios):20} "
            f"{cost:5.1f} ns an event  KS p = {p:.2g}"
        )
        agreed &= p > 1e-4
        medians.append(np.median(ratios))
    print(f"  median {np.median(medians):.3g}")
    return agreed


def in_constant_light(circuit: Model) -> Model:
    noon = {"t": number(NOON)}
    return replace(
        circuit,
        reactions=tuple(replace(r, law=substitute(r.law, noon)) for r in circuit.reactions),
        definitions={name: substitute(e, noon) for name, e in circuit.definitions.items()},
    )


def light(folder: Path, rounds: int) -> bool:
    print("\nAn event under light over one in constant light")

    def event_cost(circuit: Model) -> float:
        seconds, events = timed(lambda n: hpcevo.evaluate(circuit, replicates=n)["steps"], CELLS)
        return seconds / float(events.mean())

    for model in LIT:
        lit = clock(folder, model, 24, cycles=2)
        pair = lit, in_constant_light(lit)
        costs = np.array([[event_cost(circuit) for circuit in pair] for _ in range(rounds + 1)])[1:]
        print(
            f"  {model:4} {spread(costs[:, 0] / costs[:, 1]):20} "
            f"{1e9 * np.median(costs[:, 0]):5.1f} ns an event"
        )
    return True


if __name__ == "__main__":
    parts = {part.__name__: part for part in (steady, light)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    parser.add_argument("--rounds", type=int, default=3)
    asked = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    warnings.simplefilter("ignore")
    print(f"One core of {cpu_name()}")
    verdicts = [parts[name](asked.folder, asked.rounds) for name in asked.parts or parts]
    sys.exit(0 if all(verdicts) else "The simulators disagree.")
