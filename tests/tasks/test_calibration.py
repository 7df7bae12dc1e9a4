"""Calibration, lists of genes, and the experiment that is built on them."""

import csv
import re
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.signal import welch
from support import ROOT, assert_same_store, circuit

import hpcevo
from hpcevo.planning.steps import build_step
from hpcevo.settings.assay import load_model

CLOCK = ROOT / "examples/per_clock.yaml"
SMALL = (f"circuit={CLOCK}", "evolution.generations=2", "evolution.cells=10", "plot=false")


def brusselator(amount=1.0, time=1.0, b=3.0):
    """Its Hopf point is at b = 2, in any units."""
    return circuit(
        {"idle": amount, "X": amount, "Y": amount},
        ("-> X", "k", "a"),
        ("2 X + Y -> 3 X", "k", "c"),
        ("X -> Y", "k", "b"),
        ("X ->", "k", "d"),
        parameters={"a": amount / time, "b": b / time, "c": 1 / amount**2 / time, "d": 1 / time},
    )


def step_of(model, task="simulate", evolution=None, **assay):
    config = {"task": task, "circuit": model, "evolution": evolution}
    return build_step(None, config | {"assay": {"calibrate": True, **assay}})


@pytest.mark.parametrize(("amount", "time"), [(1, 1), (1e-9, 60), (1e5, 1e-6)])
def test_the_keys_follow_the_cycle_that_scipy_finds_in_any_units(amount, time):
    def slopes(_, s):
        return 1 + s[0] ** 2 * s[1] - 4 * s[0], 3 * s[0] - s[0] ** 2 * s[1]

    exact = solve_ivp(
        slopes, (0, 60), (1, 1), events=lambda _, s: s[0] - 2, rtol=1e-8, dense_output=True
    )
    period = exact.t_events[0][-1] - exact.t_events[0][-3]
    assay = step_of(brusselator(amount, time)).assay
    x = exact.sol(40 + np.arange(assay.samples) * assay.dt / time % period)[0] * amount
    assert assay.species == "X"
    assert assay.options["target_frequency"] * period * time == pytest.approx(1, rel=1e-3)
    assert assay.t_end == pytest.approx(80 * period * time, rel=0.02)
    assert assay.omega * x.max() == pytest.approx(300, rel=0.02)
    power = welch(x, 1 / assay.dt, "boxcar", assay.options["segment"], 0, len(x))[1].max()
    assert assay.options["half_power"] / power == pytest.approx(1, rel=0.05)


def test_given_keys_stay():
    assay = step_of(brusselator(), species="Y", t_end=300, target_period=5, molecules=40).assay
    assert (assay.species, assay.t_end, assay.options["target_frequency"]) == ("Y", 300, 0.2)
    assert assay.times[-1] == pytest.approx(300)
    paths = hpcevo.simulate(brusselator(), solver="ode", t_end=300, dt=0.05)
    assert assay.omega * paths["Y"][0, 0, 3000:].max() == pytest.approx(40, rel=0.02)


@pytest.mark.parametrize(
    ("b", "assay", "message"),
    [
        (0.01, {}, "needs a circuit that oscillates.*params"),
        (3.0, {"species": "idle"}, "Choose from X, Y"),
        (3.0, {"omega": 5, "molecules": 5}, "only one"),
        (3.0, {"calibrate": False, "molecules": 5}, "lacks t_end, dt. assay.calibrate=true"),
    ],
)
def test_what_cannot_be_calibrated(b, assay, message):
    with pytest.raises(hpcevo.HpcevoError, match=message):
        step_of(brusselator(b=b), **assay)


@pytest.mark.slow
def test_the_printed_keys_give_the_same_run_and_a_resume_reuses_them(main, monkeypatch):
    command = (*SMALL, "solver=ode", "evolution.genes=all")
    said = main(*command, "assay.calibrate=true", "output=a")
    main(*command, *re.search(r"  (assay\.species=.*)", said)[1].split(), "output=b")
    assert_same_store("a", "b")
    assert "The 6 of 18 genes" in said
    with open("a/summary.csv") as file:  # noqa: PTH123
        assert {*next(csv.reader(file))} >= {*load_model(CLOCK).parameters}

    monkeypatch.setattr("hpcevo.planning.calibration._find", lambda *_: pytest.fail("calibrated"))
    again = main(*command, "assay.calibrate=true", "output=a", "evolution.generations=3")
    assert "Resuming" in again
    main(
        "task=landscape", "source=a", "assay.target_period=20", "landscape.grid.vs=[1]", "output=c"
    )
    assert hpcevo.open_run("c").attrs["steps"]["landscape"]["assay"]["target_frequency"] == 0.05


def test_genes_by_name_pattern_or_all():
    def genes(given, **more):
        config = {"task": "evolve", "circuit": ROOT / "examples/ring_clock.xml", **more}
        return build_step(None, config | {"evolution": given}).options.genes

    chosen = genes({"genes": ["tau_prot", "tau*", "omega"], "sigma": 0.1})
    assert list(chosen) == ["tau_prot", "tau_mRNA", "omega"]
    assert {(gene.sigma, gene.scale) for gene in chosen.values()} == {(0.1, "log10")}
    ring = load_model(ROOT / "examples/ring_clock.xml")
    everything = genes({"genes": "all"}, params={"tau_prot": 0})
    assert {*everything} == ring.parameters.keys() - ring.sbml.compartments - {"tau_prot"}
    assert everything["tau_mRNA"].sigma == 0.02
    for given, message in [
        ({"genes": ["z*"]}, "matches no"),
        ({"genes": ["tau_pro"]}, "tau_prot"),
        ({"genes": {"tau_prot": 0.1}, "sigma": 1}, "would do nothing"),
    ]:
        with pytest.raises(hpcevo.HpcevoError, match=message):
            genes(given)


@pytest.mark.parametrize("starts", [None, [{"b": 1.5 / 60}]])
def test_a_start_in_silence_lies_beyond_the_hopf_point(starts):
    evolution = {"genes": ["b"], "from_silence": True, "starts": starts}
    step = step_of(brusselator(1e-9, 60), "evolve", evolution)
    assert 60 * step.findings["edge"]["edge"] == pytest.approx(2, rel=0.002)
    distance = np.log10(2 / 60 / step.options.starts[0]["b"])
    assert distance == pytest.approx(np.log10(2 / 1.5) if starts else 0.1, rel=0.03)
    assert step.options.genes["b"].sigma == pytest.approx(distance / 20, rel=0.05)


def test_the_distance_sets_the_start_and_the_size_of_a_mutation():
    evolution = {"genes": ["b"], "from_silence": True, "distance": 0.25}
    options = step_of(brusselator(1e-9, 60), "evolve", evolution).options
    assert 60 * options.starts[0]["b"] == pytest.approx(2 / 10**0.25, rel=0.002)
    assert options.genes["b"].sigma == pytest.approx(0.25 / 20, rel=0.05)
    for keys, message in [
        ({"from_silence": False}, "needs evolution.from_silence"),
        ({"starts": [{"b": 0.01}]}, "Leave out evolution.starts"),
        ({"distance": -1}, "evolution.distance must be"),
        ({"genes": {"b": {"sigma": 0.001, "min": 0.02}}}, "outside the min and max"),
    ]:
        with pytest.raises(hpcevo.HpcevoError, match=message):
            step_of(brusselator(1e-9, 60), "evolve", evolution | keys)


@pytest.mark.parametrize("b", [1.4, 1.97])
def test_a_damped_clock_starts_at_its_own_values_and_seeks_the_hopf_point(b):
    evolution = {"genes": ["b"], "from_silence": True}
    step = step_of(brusselator(1e-9, 60, b), "evolve", evolution)
    frequency = np.sqrt(1 - (b / 2 - 1) ** 2) / (2 * np.pi)  # from the fixed point's eigenvalues
    assert 60 * step.assay.options["target_frequency"] == pytest.approx(frequency, rel=0.01)
    assert "dying rhythm" in step.findings["calibration"]["text"]
    assert step.options.starts == ({"b": b / 60},)
    assert 60 * step.findings["edge"]["edge"] == pytest.approx(2, rel=0.002)


def hes1_chain(steps=20):
    """Monk's (2003) Hes1 in molecules, with a chain in place of its delay. It only rings."""
    names = [f"m{step}" for step in range(steps)]
    return circuit(
        dict.fromkeys([*names, "M"], 0) | {"M": 1, "P": 100},
        ("-> m0", "rate", "1 / (1 + (P / 100)^5)"),
        *((f"{a} -> {b}", "k", f"{steps} / tau") for a, b in pairwise([*names, "M"])),
        ("M -> M + P", "k", 1),
        ("M ->", "k", 0.03),
        ("P ->", "k", 0.03),
        parameters={"tau": 18.5},
        assay={"species": "P", "omega": 1},
    )


@pytest.mark.slow
def test_hes1_with_a_chain_for_its_delay_has_its_edge_at_the_published_hopf_point():
    step = step_of(hes1_chain(), "evolve", {"genes": ["tau"], "from_silence": True})
    assert step.findings["edge"]["edge"] == pytest.approx(18.84, rel=0.003)
    assert (step.options.starts, step.assay.omega) == (({"tau": 18.5},), 1)
