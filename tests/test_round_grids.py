"""A grid's values are round, but a store that has unrounded ones keeps them."""

import random
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import hpcevo
from hpcevo.settings import cells
from hpcevo.spacing import same_but_for_rounding, spaced

COMMAND = (
    "task=landscape",
    "circuit=repressilator",
    "assay={t_end:20,segment:100,omega:5}",
    "landscape.grid={r0:{low:0.1,high:0.9,points:9},r1:{low:1e-5,high:1e-1,points:5,scale:log10}}",
    "plot=false",
)


def unrounded(low, high, points, logarithmic):
    """As release f90918e spaced them."""
    return tuple((np.geomspace if logarithmic else np.linspace)(low, high, points).tolist())


def landscape(folder):
    return hpcevo.open_run(folder)["landscape"].to_dataset()


def test_values_are_as_typed_at_any_magnitude():
    draw = random.Random(0).randint
    for _ in range(300):
        first, step, points, power = draw(-500, 500), draw(1, 99), draw(2, 60), draw(-290, 290)
        typed = tuple(float(f"{first + i * step}e{power}") for i in range(points))
        assert spaced(typed[0], typed[-1], points) == typed
        assert same_but_for_rounding(typed, unrounded(typed[0], typed[-1], points, False))

        first, ratio, points, power = draw(1, 99), draw(2, 10), draw(2, 13), draw(-290, 280)
        typed = tuple(float(f"{first * ratio**i}e{power}") for i in range(points))
        assert spaced(typed[0], typed[-1], points, logarithmic=True) == typed
        assert same_but_for_rounding(typed, unrounded(typed[0], typed[-1], points, True))


def test_values_between_the_decades():
    values = spaced(1e-24, 1e24, 145, logarithmic=True)
    assert values[::3] == tuple(float(f"1e{power}") for power in range(-24, 25))
    assert_allclose(values, np.geomspace(1e-24, 1e24, 145), rtol=1e-13)


def test_a_tiny_value_that_differs_is_no_rounding():
    assert not same_but_for_rounding([1e-20, 1e-18, 1], [1e-20, 1e-19, 1])
    assert not same_but_for_rounding([1e-20], [2e-20])


@pytest.mark.slow
def test_a_boundary_has_round_axes(brusselator):
    found = hpcevo.bifurcations(brusselator, ["a", "b"], [(0.1, 0.7), (1, 3)], points=7, t_end=200)
    assert found["a"].values.tolist() == [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]


@pytest.mark.slow
def test_an_unrounded_landscape_resumes_is_rescored_and_replays(main, monkeypatch):
    with monkeypatch.context() as older:
        older.setattr(cells, "spaced", unrounded)
        main(*COMMAND, "output=old")
    before = landscape("old").load()
    assert 0.3 not in before["r0"]

    main(*COMMAND, "output=old")
    xr.testing.assert_equal(landscape("old"), before)
    grid = hpcevo.open_run("old").attrs["steps"]["landscape"]["landscape"]["grid"]
    assert grid == {name: before[name].values.tolist() for name in ("r0", "r1")}
    assert "grid.r0" in main(*COMMAND, "landscape.grid.r0.high=0.8", "output=old", succeeds=False)

    main("task=replay", "source=old", "replay.point=12", "output=cell", "plot=false")
    cell = hpcevo.open_run("cell")["replay"]
    assert cell.attrs["values"]["r0"] == before["r0"][2]
    assert cell["steps"] == before["steps"][2, 2, 0]

    monkeypatch.setattr("hpcevo.engine.scheduler.Scheduler.add", None)  # nothing is simulated
    for output, command in {"bare": ("task=landscape", "plot=false"), "typed": COMMAND}.items():
        main(*command, "source=old", "assay.half_power=5", f"output={output}")
        assert_array_equal(landscape(output)["r0"], before["r0"])
        assert_array_equal(landscape(output)["peak_power"], before["peak_power"])


@pytest.mark.slow
def test_a_sweep_of_older_and_newer_jobs_has_one_grid(main, monkeypatch):
    with monkeypatch.context() as older:
        older.setattr(cells, "spaced", unrounded)
        main("-m", *COMMAND, "seed=1,2", "output=sweep")
    main("-m", *COMMAND, "seed=1,2,3", "output=sweep")
    assert 0.3 in landscape(Path("sweep", "seed=3"))["r0"]
    fitness = hpcevo.open_sweep("sweep")["landscape"]["fitness"]
    assert fitness.shape == (3, 9, 5, 1)
    assert fitness.notnull().all()
