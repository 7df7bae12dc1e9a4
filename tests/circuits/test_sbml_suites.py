"""The SBML Test Suite's stochastic and deterministic cases, and BioModels against libRoadRunner."""

import libsbml
import numpy as np
import pytest

import hpcevo
from hpcevo.circuits import Model
from hpcevo.errors import InputError

SEEDS = (1, 2, 3)  # a correct simulator misses in one case of twenty, so each gets three tries
RUNS = 10_000
SUITES, SHARES = {"sbml-semantic": 181, "sbml-events": 60, "sbml-further": 171}, 20


class Case:
    def __init__(self, folder):
        self.path = max(folder.glob("*-sbml-l?v?.xml"))
        lines = (folder / f"{folder.name}-settings.txt").read_text().splitlines()
        self.settings = dict(line.split(":") for line in lines if line.strip())
        header, *rows = (folder / f"{folder.name}-results.csv").read_text().strip().splitlines()
        columns = np.loadtxt(rows, delimiter=",").T
        self.expected = dict(zip(header.replace(" ", "").split(","), columns, strict=True))

    def names(self, key):
        return self.settings[key].replace(",", " ").split()

    def simulate(self, **options):
        t_end = float(self.settings["duration"])
        dt = t_end / int(self.settings["steps"])
        paths = hpcevo.simulate(hpcevo.load_circuit(self.path), t_end=t_end, dt=dt, **options)
        return paths.isel(cell=0)


def stochastic_misses(case, seed, check_variance):
    paths, misses = case.simulate(solver="ssa", replicates=RUNS, seed=seed), []
    for name in case.names("variables"):
        x, mean, sd = paths[name].values, case.expected[f"{name}-mean"], case.expected[f"{name}-sd"]
        assert (x[:, sd == 0] == mean[sd == 0]).all()
        deviations = (x - mean)[:, sd > 0] / sd[sd > 0]
        z = np.sqrt(RUNS) * deviations.mean(axis=0)
        y = np.sqrt(RUNS / 2) * ((deviations**2).mean(axis=0) - 1)
        if not (abs(z) < 3).all() or (check_variance and not (abs(y) < 5).all()):
            misses.append(f"{name}, seed {seed}: |Z| {abs(z).max():.1f}, |Y| {abs(y).max():.1f}")
    return misses


@pytest.mark.slow
@pytest.mark.parametrize("number", range(1, 40))
def test_stochastic_case(published_models, number, exact_kernel):
    case = Case(published_models / "dsmts" / f"{number:05}")
    for seed in SEEDS:
        # Case 3 dies out, and Y assumes a Gaussian.
        if not (misses := stochastic_misses(case, seed, check_variance=number != 3)):
            break
        print(f"case {number} missed:", *misses)
    assert not misses


def error_over_tolerance(case):
    paths, circuit = case.simulate(solver="ode").isel(replicate=0), hpcevo.load_circuit(case.path)
    document = libsbml.readSBMLFromString(Model.of(circuit).sbml.text)  # submodels are flattened
    errors = []

    def course(name):
        return paths[name].values if name in paths else circuit.parameters[name]

    for name in case.names("variables"):
        found, expected = course(name), case.expected[name]
        if name in case.names("concentration"):
            place = document.getModel().getSpecies(name).getCompartment()
            found = found / course(place)
        allowed = float(case.settings["absolute"]) + float(case.settings["relative"]) * abs(
            expected
        )
        same = (found == expected) | (np.isnan(found) & np.isnan(expected))
        with np.errstate(invalid="ignore"):
            errors.append(np.where(same, 0, abs(found - expected) / allowed))
    return np.max(errors)


@pytest.mark.slow
@pytest.mark.parametrize("share", range(SHARES))
@pytest.mark.parametrize("suite", SUITES)
def test_deterministic_cases(published_models, suite, share):
    folders = sorted(published_models.glob(f"{suite}/0*"))
    assert len(folders) == SUITES[suite]
    errors = {folder.name: error_over_tolerance(Case(folder)) for folder in folders[share::SHARES]}
    print(f"largest error: {np.max(list(errors.values())):.2g} of the tolerance")
    assert not {name: error for name, error in errors.items() if not error <= 1}


def biomodel(folder, number):
    return next(folder.glob(f"*biomodels/BIOMD{number:010}.xml"))


def road_runner(path):
    peer = pytest.importorskip("roadrunner").RoadRunner(str(path))
    document = libsbml.readSBML(str(path))
    names = [species.getId() for species in document.getModel().getListOfSpecies()]
    peer.timeCourseSelections = names  # without brackets, these are amounts
    return peer, names


@pytest.mark.slow
@pytest.mark.parametrize(("number", "t_end"), [(12, 100), (35, 40)])
def test_biomodels_stochastic_means(published_models, number, t_end):
    peer, names = road_runner(path := biomodel(published_models, number))
    peer.integrator = "gillespie"
    peer.integrator.seed, peer.integrator.variable_step_size = 1, False
    theirs = []
    for _ in range(300):
        peer.reset()
        theirs.append(np.array(peer.simulate(0, t_end, 11)))
    paths = hpcevo.simulate(
        hpcevo.load_circuit(path), solver="ssa", t_end=t_end, dt=t_end / 10, replicates=2000, seed=1
    )
    ours = np.stack([paths[name].values[0] for name in names], axis=-1)
    difference = ours.mean(axis=0) - np.mean(theirs, axis=0)
    variance = np.concatenate([ours, theirs]).var(axis=0) * (1 / len(ours) + 1 / len(theirs))
    z = abs(difference[variance > 0]) / np.sqrt(variance[variance > 0])
    print(f"model {number}: largest |z| {z.max():.1f} of {z.size} means")
    assert z.size > 50 and z.max() < 4  # by chance, one of 90 passes 4 in one run of 170


@pytest.mark.slow
@pytest.mark.parametrize(("number", "t_end"), [(7, 500), (493, 2000)])
def test_biomodels_with_delayed_events(published_models, number, t_end):
    peer, names = road_runner(path := biomodel(published_models, number))
    peer.integrator.relative_tolerance, peer.integrator.absolute_tolerance = 1e-11, 1e-14
    theirs = np.array(peer.simulate(0, t_end, 501))
    paths = hpcevo.simulate(path, solver="ode", t_end=t_end, dt=t_end / 500).squeeze()
    events = Model.of(hpcevo.load_circuit(path)).events
    assert all(np.ptp(paths[name].values) for event in events for name in event.assignments)
    ours = np.stack([paths[name] for name in names], axis=-1)
    error = np.max(abs(ours - theirs) / (abs(theirs).max(axis=0) + 1e-300))
    print(f"model {number}: largest error {error:.1g} of a species' peak")
    assert error < 1e-4


def test_biomodels_with_delays_load_or_say_what_they_lack(published_models):
    for number in (24, 25, 154):
        assert Model.of(hpcevo.load_circuit(biomodel(published_models, number))).calls_delay
    with pytest.raises(InputError, match="'parameter_0000001': It has no initial value.*_0000022"):
        hpcevo.load_circuit(biomodel(published_models, 34))
