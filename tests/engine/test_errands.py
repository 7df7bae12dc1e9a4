"""Work that a worker schedules for itself gives what the driver's scheduling gives."""

import numpy as np
import pytest
import xarray as xr
from support import circuit

import hpcevo
from hpcevo.engine.queue import CELL, COHORT, STEPS_LEFT, CellQueue
from hpcevo.errors import HpcevoWarning
from hpcevo.running import generations, scoring

ASSAY = {"t_end": 2, "dt": 0.25, "omega": 3, "solver": "langevin"}


@pytest.fixture(scope="module")
def frail():
    """Its cells fail where k is negative, and have too few molecules for the Langevin equation."""
    return circuit({"X": 1}, ("-> X", "k", "k"), ("X ->", "k", 1), parameters={"k": 0.2})


def spread(paths):
    return paths["X"].std("time")


def watched(monkeypatch, module, name, overruns=0):
    """Count an errand's calls, and give the first few no time at all."""
    errand, calls = getattr(module, name), []

    def counted(*args):
        calls.append(args)
        if len(calls) > overruns:
            return errand(*args)
        with monkeypatch.context() as patches:
            patches.setattr(module, "OVERRUN", 0)
            return errand(*args[:-1], 0.01)

    monkeypatch.setattr(module, name, counted)
    return calls


def with_warnings(function):
    with pytest.warns(HpcevoWarning) as caught:
        result = function()
    return result, [str(warning.message) for warning in caught]


@pytest.mark.parametrize("overruns", [0, 2])
def test_generations_and_their_tallies_are_the_same_on_errands(monkeypatch, frail, overruns):
    def evolve():
        genes, sizes = {"k": {"sigma": 0.3, "min": -1}}, {"cells": 10, "generations": 7}
        return hpcevo.evolve(frail, genes, replicates=3, fitness=spread, **sizes, **ASSAY).load()

    monkeypatch.setattr(generations, "_errand_limit", lambda *_: 0.0)
    expected, told = with_warnings(evolve)
    assert any("of 210 cells failed" in text for text in told)
    assert any("approximation fails" in text for text in told)

    monkeypatch.setattr(generations, "_errand_limit", lambda *_: 60.0)
    monkeypatch.setattr(generations, "_ERRAND_BYTES", 2000)
    calls = watched(monkeypatch, generations, "breed", overruns)
    result, also_told = with_warnings(evolve)
    assert len(calls) > overruns
    xr.testing.assert_identical(result, expected)
    assert also_told == told


@pytest.mark.parametrize("overruns", [0, 1])
def test_ranges_and_their_tallies_are_the_same_on_errands(monkeypatch, frail, overruns):
    def landscape():
        grid = {"k": {"low": -0.2, "high": 1, "points": 101}}
        return hpcevo.landscape(frail, grid, replicates=3, fitness=spread, **ASSAY)

    monkeypatch.setattr(scoring, "_COHORT", 16)
    monkeypatch.setattr(scoring, "_CHEAP_CELL", 0.0)
    expected, told = with_warnings(landscape)
    assert any("51 of 303 cells failed" in text for text in told)

    monkeypatch.setattr(scoring, "_CHEAP_CELL", 60.0)
    monkeypatch.setattr(scoring, "_ERRAND_CELLS", 64)
    calls = watched(monkeypatch, scoring, "score_range", overruns)
    result, also_told = with_warnings(landscape)
    assert len(calls) > overruns
    xr.testing.assert_identical(result, expected)
    assert also_told == told


@pytest.mark.parametrize("seed", range(5))
def test_the_queue_gives_what_a_sorted_list_would(seed):
    random, queue, listed = np.random.default_rng(seed), CellQueue(), []
    for cohort in range(40):
        rank, steps = int(random.integers(4)), random.random(random.integers(1, 9))
        queue.add(rank, cohort, np.arange(len(steps)), steps)
        listed = sorted([*listed, *((rank, -own, cohort, n) for n, own in enumerate(steps))])
        first = queue.first(asked := int(random.integers(1, 12)))
        found = [(-entry[STEPS_LEFT], entry[COHORT], entry[CELL]) for entry in first]
        assert found == [entry[1:] for entry in listed[:asked]]
        queue.drop(taken := int(random.integers(len(first) + 1)))
        del listed[:taken]
        assert len(queue) == len(listed)


def test_a_sample_of_ranges_is_that_of_their_cells():
    ranges = [range(3, 200), range(500, 501), range(900, 1400)]
    cells = np.concatenate(ranges)
    np.testing.assert_array_equal(scoring.evenly(ranges, 1000), cells)
    np.testing.assert_array_equal(
        scoring.evenly(ranges), cells[scoring.evenly([range(len(cells))])]
    )
    assert not len(scoring.evenly([]))
