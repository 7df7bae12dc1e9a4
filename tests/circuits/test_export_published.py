"""Every outside model that loads is the same after export and import, in both formats."""

import libsbml
import numpy as np
import pytest
from support import outside

import hpcevo
from hpcevo.circuits.writing.agreement import agree
from hpcevo.settings.assay import load_model

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::hpcevo.errors.HpcevoWarning")]


def errors_in(path):
    document = libsbml.readSBMLFromFile(str(path))
    document.checkConsistency()
    found = map(document.getError, range(document.getNumErrors()))
    return [error.getMessage() for error in found if error.isError() or error.isFatal()]


def changed_values(circuit):
    return {name: value * (1 + 0.01 * np.pi) for name, value in circuit.parameters.items()}


@pytest.mark.parametrize("folder", ["biomodels", "dsmts", "sbml-events", "sbml-semantic"])
def test_models_come_back_the_same(folder, tmp_path):
    loaded = 0
    for path in sorted(outside(f"data/{folder}").rglob("*.xml")):
        try:
            circuit = load_model(path)
        except hpcevo.HpcevoError:
            continue
        loaded += 1
        params = changed_values(circuit)
        as_yaml = hpcevo.save_circuit(circuit, tmp_path / "m.yaml", params=params)
        expected = load_model(as_yaml)
        assert expected.document() == circuit.document() | (
            {"parameters": params} if params else {}
        )
        for source in (circuit, expected):  # the edited original, and a new file
            as_sbml = hpcevo.save_circuit(source, tmp_path / "m.xml", params=params)
            assert errors_in(as_sbml) == [], path
            assert agree(expected, load_model(as_sbml)), path
    assert loaded > 20


@pytest.mark.parametrize("number", [12, 16, 22, 35, 299])
def test_roadrunner_follows_the_exported_model(number, tmp_path):
    roadrunner = pytest.importorskip("roadrunner")
    circuit = load_model(outside(f"data/biomodels/BIOMD{number:010}.xml"), infer_reactions=True)
    days = {circuit.example_parameter: f"{circuit.example_parameter} * (1.5 + sin(t))"}
    given = {"params": changed_values(circuit), "forcing": days}
    ours = hpcevo.simulate(circuit, solver="ode", t_end=20, dt=1, **given).squeeze()
    runner = roadrunner.RoadRunner(str(hpcevo.save_circuit(circuit, tmp_path / "m.xml", **given)))
    runner.integrator.relative_tolerance = 1e-10
    runner.integrator.absolute_tolerance = 1e-12 * max(
        float(ours[n].max()) for n in circuit.species
    )
    theirs = runner.simulate(0, 20, 21, list(circuit.species))
    for name in circuit.species:
        np.testing.assert_allclose(theirs[name], ours[name], atol=1e-4 * float(ours[name].max()))
