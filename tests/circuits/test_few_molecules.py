"""The warning before a noisy run whose omega leaves it next to no molecules."""

import warnings

import pytest
from sbml_writer import event, model, parameter, reaction, species

import hpcevo
from hpcevo.errors import HpcevoWarning
from hpcevo.planning.steps import build_step
from hpcevo.running.cautions import warn_before

DECAY = model(species("P", 1e-21), reaction("loss", {"P": 1}, {}, "c * P"))
ASSAY = {"t_end": 10, "dt": 1}
NANOMOLE = (
    '<listOfUnitDefinitions><unitDefinition id="nmol"><listOfUnits><unit kind="mole" scale="-9" '
    'exponent="1" multiplier="1"/></listOfUnits></unitDefinition></listOfUnitDefinitions>'
)


def told(circuit, task="simulate", assay=ASSAY, **config):
    step = build_step(None, {"task": task, "circuit": circuit, "assay": assay, **config})
    with warnings.catch_warnings(record=True, action="always") as found:
        warn_before(step)
    return " ".join(str(warning.message) for warning in found)


def test_the_units_give_the_omega_and_are_no_part_of_the_circuit(load):
    in_moles = load(DECAY.replace('id="m"', 'id="m" substanceUnits="mole"'))
    assert "round to no molecules (P = 1e-21)" in told(in_moles)
    assert told(in_moles).endswith("units imply omega=6.022e+23.")
    assert "omega=3e+23 gives some hundred" in told(load(DECAY))
    assert in_moles == load(DECAY)
    assert not told(in_moles, assay=ASSAY | {"omega": 6.022e23})
    assert not told(in_moles, solver="ode")
    assert not told(in_moles, assay=ASSAY | {"ode_above": 1})
    assert not told(in_moles, initial={"P": 50})


def test_units_that_give_too_few_are_not_the_only_advice(load):
    message = told(load(DECAY.replace('id="m">', f'id="m" substanceUnits="nmol">{NANOMOLE}')))
    assert "imply omega=6.022e+14, which gives 6e-07 molecules. omega=3e+23" in message


@pytest.mark.parametrize("switched_on", [False, True])
def test_a_model_that_starts_empty_and_would_stay_so(load, switched_on):
    parts = [species("P", 0), reaction("make", {}, {"P": 1}, "k")]
    parts += [parameter("k", 0), event("e", "time > 1", k="1e-20")] * switched_on
    circuit = load(model(*parts, *[parameter("k", 1e-20)] * (not switched_on)))
    assert "next to no reaction would fire" in told(circuit)
    assert not told(circuit, assay=ASSAY | {"omega": 1e21})


def test_omega_of_each_cell_of_a_grid_and_as_a_gene(load):
    circuit = load(DECAY)
    assert "omega=100, in some cells" in told(circuit, simulate={"cells": {"omega": [1e24, 100]}})
    assert not told(circuit, simulate={"cells": {"omega": [1e24, 1e23]}})
    assert "omega=5," in told(circuit, "landscape", landscape={"grid": {"omega": [5, 1e24]}})
    evolution = {"genes": {"omega": {"sigma": 0.1}}, "generations": 2, "cells": 10}
    assert "omega=7," in told(circuit, "evolve", evolution=evolution | {"starts": [{"omega": 7}]})
    assert not told(circuit, "evolve", evolution=evolution | {"starts": [{"omega": 1e24}]})


@pytest.mark.parametrize("name", ["titration", "titration_printed", "repressilator"])
def test_the_papers_circuits_are_quiet(name):
    assert not told(name, assay={})


@pytest.mark.slow
def test_python_and_the_command_line_warn(load, main, tmp_path):
    with pytest.warns(HpcevoWarning, match="round to no molecules"):
        hpcevo.simulate(load(DECAY), **ASSAY)
    (tmp_path / "a.xml").write_text(DECAY)
    output = main("task=simulate", "circuit=a.xml", "assay.t_end=10", "assay.dt=1", "plot=false")
    assert output.count("round to no molecules") == 1
