"""Every model of the BioModels folder under the ODE, and its clocks under exact noise."""

import libsbml
import numpy as np
import pytest

import hpcevo
from hpcevo.values import unused_name

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]
MODELS = (
    *(12, 16, 22, 35, 41, 55, 56, 73, 74, 78, 96, 171, 273, 298, 299, 325, 350, 411, 437, 568),
    *(586, 597, 786, 861, 966),
)


def amounts(paths, names):
    """Over (species, replicate, time)."""
    return np.array([paths[unused_name(name, paths.dims)].values[0] for name in names])


@pytest.mark.parametrize("number", MODELS)
def test_the_ode_agrees_with_libroadrunner(published_models, number):
    path = published_models / "biomodels" / f"BIOMD{number:010}.xml"
    circuit, document = hpcevo.load_circuit(path), libsbml.readSBML(str(path))
    names = [
        s.getId() for s in document.getModel().getListOfSpecies() if s.getId() in circuit.species
    ]
    ours = amounts(hpcevo.simulate(circuit, solver="ode", t_end=240, dt=0.24), names)[:, 0]
    peer = pytest.importorskip("roadrunner").RoadRunner(str(path))
    peaks = abs(ours).max(axis=1)
    peer.integrator.relative_tolerance, peer.integrator.maximum_num_steps = 1e-10, 10**6
    peer.integrator.absolute_tolerance = 1e-13 * min(np.median(peaks[peaks > 0]), 1)
    theirs = np.array(peer.simulate(0, 240, 1001, names)).T
    # A species that stays at 0 has only the peer's own noise for a peak.
    scale = np.maximum(abs(theirs).max(axis=1), 1e-12 * peaks.max())
    assert (abs(ours - theirs).max(axis=1) / scale).max() < 1e-3


@pytest.mark.parametrize("number", [55, 78, 96, 171, 273, 298, 299, 350, 411, 437, 597])
def test_exact_means_approach_the_ode(published_models, number):
    path = published_models / "biomodels" / f"BIOMD{number:010}.xml"
    circuit, times = hpcevo.load_circuit(path, infer_reactions=True), {"t_end": 15, "dt": 1.5}
    ode = amounts(hpcevo.simulate(circuit, solver="ode", **times), circuit.species)[:, 0]
    peaks = abs(ode).max(axis=1)
    typical = np.median(peaks[peaks > 0])

    def error(molecules):
        paths = hpcevo.simulate(circuit, omega=molecules / typical, replicates=64, **times)
        assert not paths["status"].any()
        mean = amounts(paths, circuit.species).mean(axis=1)
        return (abs(mean - ode).max(axis=1) / np.maximum(peaks, typical)).max()

    few, many = error(20), error(2000)  # the noise falls tenfold
    print(f"model {number}: {few:.3f} of a peak at 20 molecules, {many:.3f} at 2,000")
    assert many < min(few / 2, 0.1)
