"""Whatever a user calls a parameter or a species, its values and hpcevo's both reach the result."""

import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hpcevo
from hpcevo.values import unused_names

OURS = """step species mean amplitude period frequency population start generations fitness solver
censored regularity generation cell replicate point status steps stored_fitness found time power
peak_power peak_frequency genotype trajectory generations_done parameter parent source_path
source_gene seed cell_solver""".split()  # noqa: SIM905
NAMES = [*OURS, *(f"{name}_" for name in OURS[::2])]
VALUES = {name: 1000.0 + number for number, name in enumerate(NAMES)}
CIRCUIT = {
    "species": {"X": 0},
    "parameters": dict.fromkeys([*NAMES, "stop", "stopped_at"], 1),
    "reactions": [{"equation": "-> X", "k": "period"}, {"equation": "X ->", "k": 1}],
    "assay": {"t_end": 40, "dt": 0.5, "omega": 1, "target_period": 4, "segment": 20},
}
CIRCUIT["assay"] |= {"species": "X", "frequency_width": 1, "half_power": 1, "power_floor": 0}


def run(folder, **keys):
    hpcevo.run(None, {"plot": False, **keys}, output=folder)
    with (folder / "summary.csv").open() as file:
        return list(csv.DictReader(file))


def assert_has_each_value(row):
    by_value = {text: heading for heading, text in row.items()}
    for name, value in VALUES.items():
        assert by_value[str(value)].rstrip("_") == name.rstrip("_")
        assert not name.endswith("_") or by_value[str(value)] == name


@given(*[st.lists(st.from_regex("[ab]_{0,3}", fullmatch=True))] * 2)
def test_only_taken_names_change_and_all_stay_apart(names, taken):
    new = unused_names(names, taken)
    assert len(set(new.values()) - set(taken)) == len(set(names))
    assert all(new[name] == name for name in names if name not in taken)


def test_the_summary_keeps_a_users_columns_apart_from_those_of_any_step(tmp_path):
    genes = {name: {"sigma": 1, "probability": 0} for name in NAMES}
    steps = {
        "paths": {"task": "simulate", "simulate": {"cells": VALUES}},
        "evolution": {"evolution": {"genes": genes, "starts": [VALUES], "generations": 1}},
        "portrait": {"task": "bifurcation", "bifurcation": {"cells": VALUES}},
    }
    rows = run(tmp_path / "a", circuit=CIRCUIT, solver="ode", steps=steps)
    assert [row["step"] for row in rows] == list(steps)
    for row in (*rows, *run(tmp_path / "b", task="replay", source=tmp_path / "a")):
        assert_has_each_value(row)
    assert {row["period__"] for row in rows} == {str(VALUES["period"])}
    assert float(rows[0]["mean"]) == pytest.approx(VALUES["period"], rel=1e-4)
    assert rows[2]["found"] == "stable fixed point"


def test_scores_and_grids_keep_both(tmp_path):
    scores = hpcevo.evaluate(CIRCUIT, VALUES, solver="ode", fitness=lambda p: p["time_"])
    labels = {scores[name].item() for name in scores.coords}
    assert labels >= set(VALUES.values()) and scores["fitness"] == VALUES["time"]
    grid = {"period": [1, 2], "solver": [3], "solver_": [4], "generations_done": [5]}
    keys = {"circuit": CIRCUIT, "task": "landscape", "solver": "ode", "fitness": "period"}
    (row,) = run(tmp_path, **keys, landscape={"grid": grid})
    assert (row["at solver"], row["at solver_"]) == ("3.0", "4.0")
    period = hpcevo.open_run(tmp_path)["landscape"]["period"]
    assert period.dims == ("period_", "solver__", "solver_", "generations_done_", "replicate")
    region = hpcevo.bifurcations(CIRCUIT, ["stop", "stopped_at"], [(1, 2), (3, 4)], points=2)
    assert region["oscillating"].dims == ("stop_", "stopped_at_")


@pytest.mark.slow
def test_species_of_any_name_are_stored_replayed_swept_and_drawn(main, circuit_of):
    assay = CIRCUIT["assay"] | {"species": "time"}
    circuit_of(species=VALUES, parameters={"source": 1}, reactions=[], assay=assay)
    common = "circuit=circuit.yaml", "landscape.grid.source=[1]"
    main(
        "-m",
        *common,
        "task=simulate",
        "solver=ode,ssa",
        "seed=range(1,2)",
        "plot=false",
        "output=sweep",
    )
    main(*common, "task=landscape", "solver=ode", "plot=false", "output=map")
    main("task=replay", "source=map", "output=cell")
    for data in (hpcevo.open_sweep("sweep")["simulation"], hpcevo.open_run("cell")["replay"]):
        courses = [course for course in data.data_vars.values() if "time" in course.dims]
        assert [np.unique(course).item() for course in courses] == list(VALUES.values())
        assert (data[data.attrs["species"]] == VALUES["time"]).all()
