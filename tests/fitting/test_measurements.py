"""Tables of measurements as labs save them, and the settings of a fit."""

import numpy as np
import pandas as pd
import pytest
from known_cells import BIRTH_DEATH
from support import outside

from hpcevo.errors import HpcevoWarning, InputError
from hpcevo.fitting.layout import read_data
from hpcevo.fitting.sampling import Sampling
from hpcevo.planning.steps import build_step
from hpcevo.settings.assay import load_model

CIRCUIT = load_model(BIRTH_DEATH)
VALUES = np.array([[1.5, 2, 3, 4, 5, 6], [7, 8, np.nan, 10, 11, 12]])
MEANS = "time,X,X_sd,cells\n1,5,2,100\n2,7,3,100\n"
COUNTS = "X\n3\n1\n4\n1\n5\n"


@pytest.fixture
def saved(tmp_path):
    def save(text, name="data.csv"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return save


def table(header, row):
    texts = [[f"{value:g}".replace("nan", "") for value in cell] for cell in VALUES]
    return "\n".join([header, *(row(t, a, b) for t, (a, b) in enumerate(zip(*texts, strict=True)))])


@pytest.mark.parametrize(
    "text",
    [
        table("Time [h],Cell 1,Cell 2", lambda t, a, b: f"{t},{a},{b}"),
        table("Time [h],Cell 1,Cell 2,Remarks", lambda t, a, b: f"{t},{a},{b},in focus"),
        table("Imaged on Monday\ntime,X,X", lambda t, a, b: f"{t},{a},{b}"),
        table("Frame,t,left,right,Background,Note", lambda t, a, b: f"{t + 1},{t},{a},{b},9,ok"),
        table("time,0,1", lambda t, a, b: f"{t},{a},{b}"),
        table(",time,X,X.1", lambda t, a, b: f"{t},{t},{a},{b}"),
        table("time,Cell,Cell", lambda t, a, b: f"{t},{a},{b}"),
        table("time,a,time,b", lambda t, a, b: f"{t},{a},{t},{b}"),
        table("Track ID,Time (h),X,Area", lambda t, a, b: f"a,{t},{a},9\nb,{t},{b},8"),
        table("time;cell;Intensity", lambda t, a, b: f"{t};7;{a}\n{t};8;{b}".replace(".", ",")),
    ],
)
def test_traces_are_the_same_in_any_layout(saved, text):
    data, _ = read_data(saved(text), CIRCUIT, observe="X", time_unit=60)
    cell, time = np.nonzero(np.isfinite(VALUES))
    assert data.kind == "traces"
    assert data.rows.tolist() == np.c_[60 * time, cell, 0 * cell, VALUES[cell, time]].tolist()


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (MEANS, {}),
        ("t,X mean,X SEM,n\n2,7,0.3,100\n1,5,0.2,100\n", {}),
        ("time,GFP,GFP SD\n1,5,2\n2,7,3\n", {"observe": "X", "cells": 100}),
        (
            "strain,time,X,X_sd,cells\nwt,1,5,2,100\nko,1,0,0,9\nwt,2,7,3,100",
            {"select": {"strain": "wt"}},
        ),
    ],
)
def test_means_are_the_same_in_any_layout(saved, text, keys):
    data, _ = read_data(saved(text), CIRCUIT, **keys)
    assert data.kind == "means"
    assert data.rows == pytest.approx(np.array([[1, 100, 0, 5, 2], [2, 100, 0, 7, 3]]))


def test_a_frame_is_read_as_its_file_is(saved):
    frame = pd.DataFrame({"time": np.repeat([2, 1], 5), "X": np.arange(10), "area": 0.1})
    from_frame, text = read_data(frame.set_index("time"), CIRCUIT)
    assert from_frame.record() == read_data(saved(frame.to_csv()), CIRCUIT)[0].record()
    assert from_frame.values.ravel().tolist() == [5, 6, 7, 8, 9, 0, 1, 2, 3, 4]
    assert "snapshots of 10 cells, at 2 times from 1 to 2" in text and "Left out: 'area'" in text


def test_rows_of_several_groups_are_not_pooled_in_silence():
    with pytest.warns(HpcevoWarning, match="fit.select=.strain: ko"):
        read_data(pd.DataFrame({"strain": ["wt", "ko"] * 20, "X": 3}), CIRCUIT)


def test_the_published_files_are_read_as_they_are():
    with pytest.warns(HpcevoWarning, match="Cluster"):
        data, _ = read_data(file := outside("data/cells/hes5_traces.xlsx"), CIRCUIT, observe="X")
    with pytest.warns(UserWarning):  # openpyxl's, of a style
        expected = pd.read_excel(file, header=1, index_col=0).T.stack().dropna()
    assert data.values.ravel().tolist() == expected.tolist() and data.cells == 54
    assert data.time.tolist() == expected.index.get_level_values(1).tolist()
    keys = {"observe": {"Counts Bmal1": "X"}, "select": {"Time": 21}}
    data, _ = read_data(file := outside("data/cells/clock_smfish.csv"), CIRCUIT, **keys)
    expected = pd.read_csv(file).query("Time == 21")["Counts Bmal1"]
    assert data.kind == "snapshots" and data.values.ravel().tolist() == expected.tolist()


def step_of(data, config=(), **keys):
    fit = {"data": data, "parameters": ["k"], **keys}
    return build_step(None, {"task": "fit", "circuit": CIRCUIT, "fit": fit, **dict(config)}).check()


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("time,X\n1,2\n2,3\n", {}, "X_sd and cells.*fit.kind=traces"),
        ("time,X,X_sd\n1,2,1\n", {}, "fit.cells"),
        ("time,X,X_sd,cells\n1,2,-1,5\n", {}, "line 2: A mean needs a deviation"),
        (MEANS + "2,8,3,100\n", {}, "time 2 comes twice"),
        (MEANS + ",8,3,100\n", {}, "line 4: There is no time"),
        (MEANS + "3,high,3,100\n", {}, "line 4: X must be a finite number"),
        (MEANS + "-3,8,3,100\n", {}, "begin at time -3.*fit.settle"),
        (MEANS + "1e-6,8,3,100\n", {}, "no grid"),
        ("GFP\n1\n2\n", {}, "fit.observe=X"),
        ("GFP,RFP\n1,2\n", {"observe": "X"}, "Several columns may be X"),
        ("time [h],Time [s],X\n1,2,3\n", {}, "Choose with fit.time"),
        ("time,a,b\n1,2,3\n2,3,4\n", {"observe": "X"}, "a trace of 5 values"),
        (COUNTS, {}, "no times.*fit.settle"),
        (COUNTS, {"settle": 9, "config": {"solver": "ode"}}, "all cells are alike"),
        (MEANS, {"select": {"time": 5}}, "no row has time = 5"),
        (MEANS, {"observe": "Y"}, "Unknown fit.observe"),
        (MEANS, {"parameters": ["kk"]}, "Did you mean 'k'"),
        (MEANS, {"parameters": None}, "needs unknowns"),
        (MEANS, {"parameters": {"k": {"min": 2, "max": 1}}}, "k.max must be more than 2"),
        (MEANS, {"config": {"params": {"k": 0}}}, "Give its bounds"),
        (MEANS, {"noise": -1}, "fit.noise must be at least 0"),
        (MEANS, {"scale": "unkown"}, "a number or unknown"),
        (MEANS, {"config": {"conditions": {"a": {"g": 1}, "b": {"g": 2}}}}, "fit.condition"),
    ],
)
def test_a_mistake_is_refused_with_its_fix(saved, text, keys, message):
    with pytest.raises(InputError, match=message):
        step_of(saved(text), **keys)


def test_a_large_file_is_refused(saved):
    with pytest.raises(InputError, match="limit of 20 MB"):
        step_of(saved("X\n" + "1" * 20_000_000))


def test_bounds_come_from_names_mappings_and_files(saved):
    file = saved("parameter,true,min,max\nk,3,0.1,1000\ng,1,0.01,100\n", "bounds.csv")
    for given in ("all", {"k": None, "g": [0.01, 100]}, str(file), pd.read_csv(file)):
        assert step_of(saved(MEANS), parameters=given).options.parameters == {
            "k": {"min": 0.1, "max": 1000},
            "g": {"min": 0.01, "max": 100},
        }


@pytest.mark.parametrize(
    ("times", "error"), [([0.5, 1, 30, 31], 1e-12), (np.sqrt(np.arange(1, 20)), 0.002)]
)
def test_uneven_times_are_sampled_where_they_are(times, error):
    step = step_of(pd.DataFrame({"time": times, "X": 1, "X_sd": 1, "cells": 9}))
    sampling = Sampling.of(step, step.options.measured, None)
    assert sampling.samples * sampling.dt == pytest.approx(times, abs=error)
