"""hpcevo's ODE solver beside libRoadRunner and bngsim on published models, on one core.

    pip install ".[peers]"
    python benchmarks/published.py FOLDER_OR_FILE ... [--rounds N]

Each SBML model runs as a batch of 64 cells whose parameters differ by about 2%, at a relative
tolerance of 1e-7. A ratio is the other's time for a cell over hpcevo's, fitness included. The error
is that of the model as published, against libRoadRunner at 1e-11, as a share of each species' peak.
libRoadRunner's own at 1e-7 follows in brackets.

The exit code is not 0 if it passes 1e-3 for any model. bngsim needs a C compiler, and is passed
over where it is off by more than 1e-2. Models with delays are left out, as the others refuse them.
"""

import argparse
import os
import sys
import time
import warnings
from pathlib import Path

import bngsim
import libsbml
import numpy as np
import roadrunner

import hpcevo
from hpcevo.circuits import Model
from hpcevo.fitness import oscillation
from hpcevo.fitness.assay import Assay
from hpcevo.kernels.target import cpu_name
from hpcevo.settings.assay import load_model
from hpcevo.values import unused_name

CELLS, PEER_CELLS, SAMPLES = 64, 8, 2000
# About ten cycles, or the time that the model's own figure shows. Any other gets DEFAULT_END.
ENDS = {12: 1250, 41: 1000, 56: 1000, 325: 100, 568: 100, 586: 5000, 786: 100, 861: 240, 966: 240}
DEFAULT_END = 240


class Peer:
    def __init__(self, path: Path) -> None:
        document = libsbml.readSBML(str(path))
        model = document.getModel()
        self.species = [species.getId() for species in model.getListOfSpecies()]
        # Local parameters get the names that hpcevo gives them, so that both can vary them.
        options = libsbml.ConversionProperties()
        options.addOption("promoteLocalParameters", True)
        document.getErrorLog().clearLog()
        document.convert(options)
        self.text = libsbml.writeSBMLToString(document)
        self.runner = roadrunner.RoadRunner(self.text)
        self.runner.integrator.maximum_num_steps = 10**6

    def set_tolerance(self, relative: float, peaks: dict[str, float]) -> None:
        """It takes over at a thousandth of the median peak, far sooner than hpcevo's."""
        self.runner.integrator.relative_tolerance = relative
        sizes = [peak for peak in peaks.values() if peak > 0]
        self.runner.integrator.absolute_tolerance = (
            relative * 1e-3 * min(float(np.median(sizes)), 1.0)
        )

    def run(self, t_end: float, names: list[str], values: dict[str, float]) -> np.ndarray:
        self.runner.resetAll()
        for name, value in values.items():
            self.runner[name] = value
        return np.array(self.runner.simulate(0, t_end, SAMPLES + 1, names)).T


class CompiledPeer:
    """bngsim with its rates compiled from C, at the tolerances that `peer` has."""

    def __init__(self, peer: Peer) -> None:
        self.model = bngsim.Model.from_sbml_string(peer.text)
        self.simulator = bngsim.Simulator(self.model, method="ode", codegen=True)
        given = peer.runner.integrator
        self.tolerances = {"rtol": given.relative_tolerance, "atol": given.absolute_tolerance}

    def run(self, t_end: float, names: list[str], values: dict[str, float]) -> np.ndarray:
        self.model.set_params(values)
        self.model.reset()
        result = self.simulator.run((0, t_end), SAMPLES + 1, max_steps=10**6, **self.tolerances)
        return np.array([result.species[:, result.species_names.index(name)] for name in names])


def agreeing(peer: Peer, t_end: float, name: str) -> CompiledPeer | None:
    try:
        other = CompiledPeer(peer)
        found, wanted = other.run(t_end, [name], {}), peer.run(t_end, [f"[{name}]"], {})
    except (bngsim.BngsimError, ValueError):
        return None
    return other if np.abs(found - wanted).max() <= 1e-2 * np.abs(wanted).max() else None


def end_of(path: Path) -> float:
    digits = "".join(filter(str.isdigit, path.stem))
    return ENDS.get(int(digits or 0), DEFAULT_END)


def error_of(circuit: Model, peer: Peer, t_end: float) -> tuple[float, float, dict[str, float]]:
    """hpcevo's largest error, libRoadRunner's at the same tolerance, and each species' peak."""
    paths = hpcevo.simulate(circuit, solver="ode", t_end=t_end, dt=t_end / SAMPLES)
    names = [name for name in peer.species if name in circuit.species]
    ours = np.array([paths[unused_name(name, paths.dims)].values[0, 0] for name in names])
    peaks = dict(zip(names, np.abs(ours).max(axis=1), strict=True))
    peer.set_tolerance(1e-11, peaks)
    theirs = peer.run(t_end, names, {})
    scale = np.abs(theirs).max(axis=1, keepdims=True)
    # A species that stays at 0 has only the peer's own noise for a peak.
    scale = np.maximum(scale, 1e-12 * np.median(scale))
    peer.set_tolerance(1e-7, peaks)
    errors = (np.abs(paths - theirs) / scale for paths in (ours, peer.run(t_end, names, {})))
    return *(float(error.max()) for error in errors), peaks


def compare(path: Path, circuit: Model, rounds: int) -> tuple[float, float, float]:
    """The error, and the ratios to libRoadRunner and to bngsim."""
    peer, t_end = Peer(path), end_of(path)
    error, peers_error, peaks = error_of(circuit, peer, t_end)
    settable = set(peer.runner.model.getGlobalParameterIds())
    # Small whole numbers are mostly exponents or switches, which nobody evolves.
    genes = [n for n, v in circuit.parameters.items() if n in settable and v % 1][:8]
    random = np.random.default_rng(1)
    cells = {n: circuit.parameters[n] * random.lognormal(0, 0.02, CELLS) for n in genes}
    settings = {"species": max(peaks, key=peaks.get), "t_end": t_end, "dt": t_end / SAMPLES}
    settings |= {"segment": 512, "target_frequency": 10 / t_end}
    assay = Assay.of(settings)

    def ours() -> float:
        began = time.process_time()
        scores = hpcevo.evaluate(
            circuit, cells, solver="ode", replicates=1 if cells else CELLS, **settings
        )
        assert not scores["status"].any()
        return (time.process_time() - began) / CELLS

    def theirs(peer: Peer | CompiledPeer | None) -> float:
        if peer is None:
            return np.nan
        began = time.process_time()
        values = [{name: cells[name][cell] for name in genes} for cell in range(PEER_CELLS)]
        paths = np.concatenate([peer.run(t_end, [assay.species], each) for each in values])
        oscillation.fitness(*oscillation.peaks(paths, assay), assay)
        return (time.process_time() - began) / PEER_CELLS

    ours()  # compiles
    compiled = agreeing(peer, t_end, assay.species)
    seconds = np.array([(theirs(peer), theirs(compiled), ours()) for _ in range(rounds)])
    ratios = np.median(seconds[:, :2] / seconds[:, 2:], axis=0)
    print(
        f"{path.stem:18} {len(circuit.species):4} species  "
        f"error {error:7.1e} ({peers_error:7.1e})  "
        f"{1e3 * np.median(seconds[:, 2]):7.2f} ms a cell  "
        f"libRoadRunner {ratios[0]:5.1f}  bngsim {ratios[1]:5.1f}"
    )
    return error, *ratios


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("places", nargs="+", type=Path)
    parser.add_argument("--rounds", type=int, default=5)
    asked = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    warnings.simplefilter("ignore")
    print(f"One core of {cpu_name()}")
    results = []
    for place in asked.places:
        for path in sorted(place.glob("*.xml")) if place.is_dir() else [place]:
            try:
                if not (circuit := load_model(path)).calls_delay:
                    results.append(compare(path, circuit, asked.rounds))
            except hpcevo.HpcevoError as refusal:
                print(f"{path.stem:18} refused: {str(refusal).partition(': ')[2]:.70}")
    errors, first, second = np.array(results).T
    columns = {"libRoadRunner": first, "bngsim": second, "the faster": np.fmin(first, second)}
    for name, column in columns.items():
        ratios = column[np.isfinite(column)]
        print(
            f"Against {name}: median {np.median(ratios):.1f}, lowest {min(ratios, default=0):.1f}, "
            f"of {len(ratios)} models"
        )
    sys.exit(0 if (errors <= 1e-3).all() else "The simulators disagree.")
