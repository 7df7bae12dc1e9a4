"""Forcing, against exact solutions, and on its way through the command line and the store."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import assert_same_store, circuit

import hpcevo
from hpcevo.circuits.expression import evaluate
from hpcevo.circuits.forcing import forced, parse_forcing
from hpcevo.cli.arguments import for_hydra
from hpcevo.figures import simulate
from hpcevo.planning.steps import build_step
from hpcevo.settings.assay import load_model

DAYS = {"period": 4, "length": 1, "factor": 3}
SECTIONS = {
    "parameters": {"a": 2, "b": 0.5, "P": 0, "unread": 1, "off": 0},
    "definitions": {"made": "a + off", "level": "made / b", "load": "2 * X"},
    "assay": {"t_end": 10, "dt": 0.25, "omega": 200},
}
BIRTH_DEATH = circuit({"X": "level"}, ("-> X", "k", "made"), ("X ->", "k", "b"), **SECTIONS)
TIMES = np.arange(41) / 4
ON_DAYS = "forcing.r0={period:4,length:1,factor:3}"
SMALL = ("circuit=repressilator", "assay={t_end:20,segment:100}", "solver=langevin", "plot=false")
EVOLUTION = (*SMALL, "evolution={cells:10,generations:2,genes:{r0:0.1}}")


def under_days(a):
    """X at each of TIMES, from its steady state in the dark. The light switches at samples."""
    path = [a / 0.5]
    for time in TIMES[:-1]:
        steady = a * (3 if time % 4 < 1 else 1) / 0.5
        path.append(steady + (path[-1] - steady) * np.exp(-0.5 * 0.25))
    return np.array(path)


def under(original, forcing):
    return forced(original, parse_forcing(forcing, original))


@pytest.mark.parametrize("form", [DAYS, "3 * a if t % 4 < 1 else a"])
def test_square_light_scales_each_cells_own_value_but_not_its_start(form):
    paths = hpcevo.simulate(BIRTH_DEATH, {"a": [1, 5]}, forcing={"a": form}, solver="ode")
    assert_allclose(paths["X"][:, 0], [under_days(1), under_days(5)], rtol=1e-4)
    assert_array_equal(paths["made"][1, 0], np.where(TIMES % 4 < 1, 15, 5))
    assert list(paths.data_vars) == list(hpcevo.simulate(BIRTH_DEATH, solver="ode").data_vars)


def test_a_decay_under_smooth_light():
    forcing, params = {"b": "b * (1 + cos(2 * pi * t / P))"}, {"a": 0, "P": 3}
    paths = hpcevo.simulate(
        BIRTH_DEATH, forcing=forcing, params=params, initial={"X": 1}, solver="ode"
    )
    exposure = TIMES + np.sin(2 * np.pi * TIMES / 3) * 3 / (2 * np.pi)
    assert_allclose(paths["X"][0, 0], np.exp(-0.5 * exposure), rtol=1e-4)


@pytest.mark.slow
def test_the_mean_under_noise_follows_the_light():
    forcing = {"a": "a * (1 + sin(t))"}
    paths = hpcevo.simulate(BIRTH_DEATH, forcing=forcing, solver="langevin", replicates=400)
    expected = 4 + 1.6 * (0.5 * np.sin(TIMES) - np.cos(TIMES) + np.exp(-0.5 * TIMES))
    assert_allclose(paths["X"][0].mean("replicate"), expected, rtol=0.01)


def test_every_function_takes_it():
    given = {"forcing": {"a": DAYS}, "solver": "ode", "fitness": lambda paths: paths["X"][..., -1]}
    once = {"generations": 1, "cells": 1, "selected_fraction": 1}
    for result in (
        hpcevo.evaluate(BIRTH_DEATH, params={"a": 7}, **given),
        hpcevo.landscape(BIRTH_DEATH, {"a": [7]}, **given),
        hpcevo.evolve(BIRTH_DEATH, {"a": 0}, [{"a": 7}], **once, **given),
    ):
        assert result["fitness"].item() == pytest.approx(under_days(7)[-1], rel=1e-4)
    with pytest.raises(ValueError, match=r"no fixed points.*forcing=null.*params\.a"):
        hpcevo.bifurcations(BIRTH_DEATH, "b", (1, 2), forcing={"a": DAYS})


def test_any_cycle_is_what_its_definition_says():
    random = np.random.default_rng(0)
    for _ in range(40):
        period, factor = 10 ** random.uniform(-6, 6), random.choice([0, 0.3, 1, 7])
        length = period * random.choice([0, 1, *random.random(4)])
        cycle = {"period": period, "length": length, "factor": factor}
        times = random.uniform(0, 50 * period, 100)
        rate = under(BIRTH_DEATH, {"b": cycle}).reactions[1].law
        expected = np.where(np.fmod(times, period) < length, 5 * factor, 5)
        assert_array_equal(evaluate(rate, {"b": 5, "t": times}), expected)


@pytest.mark.parametrize("order", [1, -1])
def test_one_forcing_reads_anothers_forced_value(order):
    forcing = dict([("a", "a * t"), ("b", "b + made")][::order])
    both, values = under(BIRTH_DEATH, forcing), {"a": 2, "b": 100, "off": 0, "t": 3}
    assert [evaluate(both.expand(r.law), values) for r in both.reactions] == [6, 106]


def test_an_event_sets_the_cells_own_value():
    event = {"when": "X > a", "set": {"a": "2 * made", "X": "a", "b": "made"}}
    original = circuit({"X": 0}, ("-> X", "k", "a"), events=[event], **SECTIONS)
    driven = under(original, {"a": DAYS})
    values = {"a": 2, "X": 4, "off": 0, "t": 0.5}
    found = [evaluate(driven.expand(part), values) for part in driven.events[0].formulas]
    assert found == [0, 4, 6, 6]


def test_an_event_variable_starts_unforced_and_may_switch_the_light():
    sections = {
        "event_variables": {"lamp": "made"},
        "events": [{"when": "t > 1", "set": {"lamp": 0}}],
    }
    driven = under(circuit({"X": 0}, ("-> X", "k", "a"), **sections, **SECTIONS), {"a": "a * lamp"})
    assert evaluate(driven.start_of("lamp"), {"a": 2, "off": 0}) == 2
    assert evaluate(driven.reactions[0].law, {"a": 2, "lamp": 5}) == 10


def test_a_circuits_own_pi_is_kept():
    own = circuit({"X": 0}, ("-> X", "k", "a"), parameters={"a": 1, "pi": 3})
    assert evaluate(under(own, {"a": "pi * t"}).reactions[0].law, {"pi": 3, "t": 2}) == 6


@pytest.mark.parametrize(
    ("forcing", "message"),
    [
        ({"a": DAYS | {"period": 0}}, "forcing.a.period must be more than 0"),
        ({"a": DAYS | {"length": 5}}, "outside the period. Choose from 0 to 4"),
        ({"a": DAYS | {"length": -1}}, "outside the period"),
        ({"a": DAYS | {"factor": -1}}, "factor must be at least 0"),
        ({"a": DAYS | {"factor": np.nan}}, "factor must be a finite number"),
        ({"a": {"period": 4}}, "lacks length and factor"),
        ({"a": DAYS | {"lenght": 1}}, "Did you mean 'length'"),
        (DAYS, "a parameter's name first"),
        ("a * t", "must be a mapping"),
        ({"A": DAYS}, "Did you mean 'a'"),
        ({"made": DAYS}, "worked out by a formula or rule. Set a or off"),
        ({"X": DAYS}, "no parameter"),
        ({"omega": DAYS}, "no parameter"),
        ({"unread": DAYS}, "would do nothing"),
        ({"a": 2}, "goes in params"),
        ({"a": "2"}, "Set params.a"),
        ({"a": "a * X"}, "reads 'X', but"),
        ({"a": "a * load"}, "reads 'X' through 'load'"),
        ({"a": "t * made"}, "itself worked out from a"),
        ({"a": "a * time"}, "The time is 't'"),
        ({"a": "a * (t"}, "In forcing.a: Cannot read"),
        ({"a": "b * t", "b": "a * t"}, "a and b read each other"),
        ({"a": "a * (t % P < 1)"}, "period must be more than 0"),
        ({"a": "a * (t % 0 < 1)"}, "period must be more than 0"),
        ({"a": "a * sqrt(sin(t))"}, "no finite number at t = 3.25"),
    ],
)
def test_a_mistake_is_explained(forcing, message):
    with pytest.raises(ValueError, match=message):
        hpcevo.simulate(BIRTH_DEATH, forcing=forcing, solver="ode")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"forcing": {"off": DAYS}}, "multiplies a value of 0"),
        ({"forcing": {"a": "t"}, "params": {"a": 3}}, "own a has no effect"),
    ],
)
def test_a_setting_without_effect_gets_a_warning(given, message):
    with pytest.warns(UserWarning, match=message):
        build_step(None, {"task": "simulate", "circuit": BIRTH_DEATH, **given}).check()


@pytest.mark.parametrize(
    ("forcing", "text", "nights"),
    [
        ({"a": DAYS}, "dark", [(1, 4), (5, 8), (9, 10)]),
        ({"a": DAYS | {"factor": 0}, "b": DAYS}, "dark", [(1, 4), (5, 8), (9, 10)]),
        ({"a": DAYS, "b": DAYS | {"length": 2}}, "dark for a", [(1, 4), (5, 8), (9, 10)]),
        ({"a": "a * (t % P >= 2)"}, "a low", [(0, 2), (6, 8)]),
        ({"a": "a * (2 + sin(t))"}, None, []),
        ({"a": DAYS | {"length": 4}}, None, []),
    ],
)
def test_the_dark_is_shaded(forcing, text, nights):
    cells = {"cells": {"P": [6]}}
    config = {"task": "simulate", "circuit": BIRTH_DEATH, "forcing": forcing, "simulate": cells}
    paths = hpcevo.simulate(BIRTH_DEATH, solver="ode")  # the shading is of the step alone
    (ax,) = simulate.figure(build_step(None, config), paths).axes
    spans = [path.get_extents().intervalx for c in ax.collections for path in c.get_paths()]
    assert_allclose(spans, nights, atol=1e-3)
    assert [entry.get_text() for entry in ax.get_legend().get_texts()[1:]] == [text] * bool(text)


def test_only_commas_outside_brackets_part_a_sweep():
    typed = "forcing.a=null,max(a,t % 2),a*t"
    assert for_hydra(["-m", typed])[0] == "++forcing.a=null,'max(a,t % 2)','a*t'"


def stored_forcing(folder):
    (record,) = hpcevo.open_run(folder).attrs["steps"].values()
    return record["forcing"]


@pytest.mark.slow
def test_it_is_stored_checked_on_resuming_and_inherited(main):
    main(*EVOLUTION, ON_DAYS, "evolution.generations=3", "output=whole")
    main(*EVOLUTION, ON_DAYS, "output=a")
    stored = hpcevo.open_run("a").attrs["circuits"]["evolution"]
    assert stored == load_model("repressilator").document()
    assert "forcing.r0" in main(*EVOLUTION, "output=a", succeeds=False)
    longer = (ON_DAYS, "forcing.r0.length=2", "output=a")
    assert "forcing.r0.length=1.0, not 2.0" in main(*EVOLUTION, *longer, succeeds=False)
    main(*EVOLUTION, ON_DAYS, "evolution.generations=3", "output=a")
    assert_same_store("a", "whole")

    main("task=replay", "source=a", "output=cell")
    replayed = hpcevo.open_run("cell")["replay"]
    assert_array_equal(replayed["X"], hpcevo.open_run("a")["evolution"]["trajectory"][0, -1])
    assert "takes forcing" in main("task=audit", "source=a", "forcing=null", succeeds=False)

    survey = ("task=landscape", "source=a", "solver=ode", "landscape.grid.r0=[3]", "plot=false")
    changes = {
        "seed=0": {"r0": DAYS},
        "forcing.r0.length=2": {"r0": DAYS | {"length": 2}},
        "forcing.r0=r0*t/20": {"r0": "r0 * t / 20"},
        "forcing.r0=null": {},
        "forcing=null": {},
    }
    for index, (change, forcing) in enumerate(changes.items()):
        for _ in ("begun", "resumed"):
            main(*survey, change, f"output=map{index}")
        assert stored_forcing(f"map{index}") == forcing
        direct = hpcevo.evaluate(
            "repressilator", {"r0": 3}, forcing=forcing, solver="ode", t_end=20, segment=100
        )
        found = hpcevo.open_run(f"map{index}")["landscape"]
        assert found["peak_power"].item() == direct["peak_power"].item() > 0


@pytest.mark.slow
def test_each_form_can_be_typed_over_an_experiments(main):
    Path("experiment").mkdir()
    Path("experiment/own.yaml").write_text(
        "forcing:\n  r0: r0 * (t % 4 < 1)\n  r1: {period: 4, length: 1, factor: 3}\n"
        "task: simulate\nparams: {r1: 0.1}"
    )
    run = ("--config-dir", ".", "+experiment=own", *SMALL, "solver=ode")
    main(*run, ON_DAYS, "forcing.r1=r1 * max(1, t%3) if t != 2 else 0", "output=a")
    assert stored_forcing("a") == {"r0": DAYS, "r1": "r1 * max(1, t % 3) if t != 2 else 0"}
    main("-m", *run, "forcing.r0=null,r0*min(t,1)", "forcing.r1.length=2", "output=sweep")
    found = [stored_forcing(job.parent) for job in sorted(Path("sweep").glob("*/run.zarr"))]
    other = {"r1": DAYS | {"length": 2}}
    assert found == [other, {"r0": "r0 * min(t, 1)", **other}]
