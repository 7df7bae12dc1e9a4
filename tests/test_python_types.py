"""Tables from NumPy, pandas and xarray go in, and scores that are no numbers fail their cell."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from support import circuit

import hpcevo
from hpcevo.settings.bifurcation import Bifurcation, paired_intervals

SOURCE = circuit(
    {"X": 0},
    ("-> X", "k", "a"),
    ("X ->", "k", "b"),
    parameters={"a": 1, "b": 1, "cell": 1},
    assay={"t_end": 1, "dt": 0.1},
)
ROWS = [{"a": 5.0, "b": 1.0}, {"a": 6.0, "b": 2.0}]
FRAME = pd.DataFrame(ROWS)
RECORDS = FRAME.to_records(index=False)
GENOTYPES = xr.DataArray(FRAME.values, {"cell": [7, 9], "parameter": ["a", "b"]})
TABLES = {
    "frame": FRAME,
    "frame with named rows": FRAME.set_axis(["wild type", "mutant"]),
    "frame by its index": FRAME.set_index("a"),
    "frame on its side": FRAME.T,
    "nullable frame": FRAME.astype("Int64"),
    "series by its index": FRAME.set_index("a")["b"],
    "dataset": FRAME.to_xarray(),
    "dataset by its coordinate": FRAME.set_index("a").to_xarray(),
    "dataset over cell": GENOTYPES.to_dataset("parameter"),
    "data array": GENOTYPES,
    "data array on its side": GENOTYPES.T,
    "named data array": FRAME.set_index("a")["b"].to_xarray(),
    "records": RECORDS,
    "masked records": np.ma.array(RECORDS.view(np.ndarray)),
    "mappings": ROWS,
    "list of series": [FRAME.iloc[0], FRAME.iloc[1]],
    "ranges": {"a": range(5, 7), "b": range(1, 3)},
    "columns": {"a": FRAME["a"].set_axis([3, 1]), "b": [np.int8(1), np.float32(2)]},
}
ONE_ROW = {
    "series": FRAME.iloc[1],
    "frame": FRAME.iloc[[1]],
    "column": FRAME.iloc[1].to_frame("value"),
    "dataset": GENOTYPES.isel(cell=1).to_dataset("parameter"),
    "data array": GENOTYPES.isel(cell=1),
    "record": RECORDS[1],
    "scalars": {"a": np.int64(6), "b": xr.DataArray(2.0)},
}
GAPS = {
    "masked": {"a": np.ma.array([5, 6], mask=[0, 1])},
    "masked entry": {"a": [5, np.ma.masked]},
    "masked record": np.ma.array(RECORDS.view(np.ndarray), mask=[(0, 0), (1, 0)]),
    "NA": pd.DataFrame({"a": pd.array([5, None], "Int64")}),
    "NaN": xr.Dataset({"a": ("row", [5, np.nan])}),
    "None": {"a": [5, None]},
}


def exact(a, b, start=0.0):
    return a / b + (start - a / b) * np.exp(-b)


def last(paths):
    return paths["X"].sel(time=1)


@pytest.mark.parametrize("kind", TABLES)
def test_a_table_gives_cells_starts_or_a_grid(kind):
    table, expected = TABLES[kind], exact(FRAME["a"], FRAME["b"])
    paths = hpcevo.simulate(SOURCE, table, solver="ode")
    assert_allclose(last(paths)[:, 0], expected, rtol=1e-5)
    assert set(paths.coords) == {"cell", "replicate", "time", "omega", "a", "b"}
    grid = hpcevo.landscape(SOURCE, table, solver="ode", fitness=last)["fitness"]
    assert grid.size == 4
    assert_allclose(grid.sel(a=5, b=2), exact(5, 2), rtol=1e-5)


@pytest.mark.parametrize("kind", ["frame", "data array", "records", "list of series", "ranges"])
def test_a_table_gives_starts(kind):
    options = {"generations": 1, "cells": 1, "selected_fraction": 1, "fitness": last}
    run = hpcevo.evolve(SOURCE, {"a": 0}, TABLES[kind], solver="ode", **options)
    assert_allclose(run["fitness"].squeeze(), exact(FRAME["a"], FRAME["b"]), rtol=1e-5)


@pytest.mark.parametrize("kind", ONE_ROW)
def test_a_row_gives_params_or_a_cell(kind):
    for key in ("params", "cells"):
        given = {key: ONE_ROW[kind], "initial": pd.Series({"X": 9})}
        paths = hpcevo.simulate(SOURCE, solver="ode", **given)
        assert last(paths).item() == pytest.approx(exact(6, 2, 9), rel=1e-5)


@pytest.mark.parametrize("kind", GAPS)
@pytest.mark.parametrize("function", ["simulate", "landscape", "evolve"])
def test_a_gap_is_refused_by_name(function, kind):
    genes = [{"a": 0.1}] if function == "evolve" else []
    with pytest.raises(ValueError, match=r"\.a\[1\] must be a finite number"):
        getattr(hpcevo, function)(SOURCE, *genes, GAPS[kind], solver="ode")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"params": {"a": np.ma.masked}}, "params.a .* masked"),
        ({"initial": pd.Series({"X": pd.NA})}, "initial.X .* <NA>"),
        ({"params": FRAME}, "params.a must be one number, but has 2"),
        ({"cells": [{"a": 1, "b": 1}, {"a": 2}]}, r"cells.b\[1\] must be a finite number"),
        ({"cells": FRAME[["a", "a"]]}, "has 'a' twice"),
        ({"cells": FRAME[:0]}, "cells.a is empty"),
        ({"cells": pd.Series([1, 2])}, "whose values"),
        ({"cells": {"a": np.array([1j])}}, "cells.a must be a finite number"),
        ({"omega": np.ma.array([5, 6], mask=[0, 1])}, r"omega\[1\] .* masked"),
    ],
)
def test_a_table_that_does_not_fit_is_explained(arguments, message):
    with pytest.raises(ValueError, match=message):
        hpcevo.simulate(SOURCE, solver="ode", **arguments)


ENDS = pd.DataFrame({"low": [0, 2], "high": [1, 3]}, ["b", "a"])


@pytest.mark.parametrize(
    "interval",
    [
        ENDS,
        ENDS.T,
        ENDS[["high", "low"]],
        ENDS.iloc[::-1].reset_index(drop=True),
        xr.DataArray(ENDS),
        {"b": (0, 1), "a": range(2, 4)},
        np.array([[2, 3], [0, 1]]),
        [ENDS.loc["a"], pd.Interval(0, 1)],
    ],
)
def test_intervals_go_by_their_labels(interval):
    section = {"intervals": paired_intervals(np.array(["a", "b"]), interval)}
    assert Bifurcation.parse(section, SOURCE).intervals == {"a": (2, 3), "b": (0, 1)}


def test_a_masked_interval_is_refused():
    with pytest.raises(ValueError, match=r"high end of a's interval .* masked"):
        hpcevo.bifurcations(SOURCE, "a", np.ma.array([1, 2], mask=[0, 1]))


SPOILT = {  # each fails the cells in which x is below 1
    "masked": lambda x: np.ma.masked_less(x, 1),
    "masked entries": lambda x: list(np.ma.masked_less(x, 1)),
    "masked rows": lambda x: list(np.ma.masked_less(x, 1)[:, None]),
    "None": lambda x: [v if v > 1 else None for v in x],
    "NA": lambda x: [v if v > 1 else pd.NA for v in x],
    "nullable": lambda x: pd.Series(x, dtype="Float64").where(x > 1),
    "infinite": lambda x: np.where(x > 1, x, np.inf),
    "complex": lambda x: np.emath.sqrt(x - 1) ** 2 + 1 + 1j * (x < 1),
}


@pytest.mark.parametrize("kind", SPOILT)
def test_a_score_that_is_no_number_fails_its_cell(kind):
    def fitness(paths):
        return SPOILT[kind](paths["a"].values)

    with pytest.warns(UserWarning, match="1 of 2 cells failed"):
        scores = hpcevo.evaluate(SOURCE, {"a": [0.5, 2]}, solver="ode", fitness=fitness)
    assert_array_equal(scores["fitness"][:, 0], [np.nan, 2])
    assert_array_equal(scores["status"][:, 0], [5, 0])


@pytest.mark.parametrize(
    "fitness", [lambda p: p["a"].sortby(p["a"]), lambda p: p["a"].to_series().sort_values()]
)
def test_scores_go_by_their_labels(fitness):
    scores = hpcevo.evaluate(SOURCE, {"a": [3, 1, 2]}, solver="ode", fitness=fitness)
    assert_array_equal(scores["fitness"][:, 0], [3, 1, 2])


def test_scores_of_another_kind_are_explained():
    with pytest.raises(ValueError, match="returned a dict"):
        hpcevo.evaluate(SOURCE, solver="ode", fitness=lambda paths: {"score": 1})


def test_an_end_between_two_samples_gets_a_notice():
    with pytest.warns(UserWarning, match=r"no multiple .* sample at 0\.9\.$"):
        assert hpcevo.simulate(SOURCE, solver="ode", dt=0.3)["time"][-1] == 0.9
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for t_end, dt in [(0.3, 0.1), (0.7, 0.1), (1, 1 / 3), (7e-9, 1e-9)]:
            assert hpcevo.simulate(SOURCE, solver="ode", t_end=t_end, dt=dt)["time"][-1] == t_end
