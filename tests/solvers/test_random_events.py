"""Seeded random circuits with events and kinks, against closed forms on a fine grid of times.

X follows a known curve. Y adds up a kinked rate of X and the time, and events count, and time,
the moments at which X meets a condition. Z grows and is cut down at a threshold.
"""

import math

import numpy as np
import pytest

import hpcevo

END = 12
TIMES = (np.arange(1_200_000) + 0.5) * (END / 1_200_000)
NUMPY = {"min": np.minimum, "max": np.maximum, "floor": np.floor, "cos": np.cos, "exp": np.exp}
KINKS = [
    "min(abs(cos({w} * t) - X / 3), {small})",
    "max({small} - abs(X - {level}), 0) / {small}",
    "max({small} - abs(t / 6 - X), 0) / {small}",
    "floor({w} * X) % 2",
    "(t + X) % {w}",
    "floor(X + {small}) - floor(X)",
    "(X > {level}) * (X < {level} + {small})",
    "(t % {w} < {small} * X) * 1",
    "exp(-((X - {level}) / {small}) ** 2)",
]
# Each turns true wherever X arrives at the level, from either side.
MEETINGS = [
    "X == {level}",
    "abs(X - {level}) < {tiny}",
    "X > {level} and X < {level} + {tiny}",
    "(X - {level}) ** 2 < {tiny} ** 2",
    "(X - {level}) * (X - {level} - {tiny}) < 0",
    "floor((X - {level}) / {tiny}) == 0",
]


def drawn(seed):
    """A circuit, and what it must end with."""
    random = np.random.default_rng(seed)

    def between(low, high):
        return round(float(np.exp(random.uniform(np.log(low), np.log(high)))), 6)

    numbers = {"w": between(0.7, 3), "small": between(0.01, 0.1), "level": between(1.1, 2.9)}
    numbers["tiny"] = between(1e-5, 1e-3)
    speed, top, share = between(0.3, 2), between(1.5, 4), between(0.3, 0.8)
    if random.random() < 0.5:
        rules = {"X": f"{speed} * (V - 2)", "V": f"{speed} * (2 - X)"}
        species, x = {"X": 2, "V": 3}, 2 + np.sin(speed * TIMES)
    else:
        rules, species = {"X": f"{speed} * (3 - X)"}, {"X": 0.5}
        x = 3 - 2.5 * np.exp(-speed * TIMES)
    kink = KINKS[seed % len(KINKS)].format(**numbers)
    meeting = MEETINGS[seed // 2 % len(MEETINGS)].format(**numbers)
    circuit = {
        "species": species | {"Y": 0, "Z": 1},
        "parameters": {"met": 0, "last": 0},
        "rate_rules": rules | {"Y": kink, "Z": "0.5 * Z"},
        "events": [
            {"when": meeting, "set": {"met": "met + 1", "last": "t"}},
            {"when": f"Z >= {top}", "set": {"Z": f"Z * {share}"}},
        ],
    }
    arrivals = TIMES[1:][np.diff(x > numbers["level"])]
    since_cut = (END - 2 * math.log(top)) % (-2 * math.log(share))
    return circuit, {
        "Y": eval(kink, NUMPY | {"X": x, "t": TIMES}).mean() * END,
        "Z": top * share * math.exp(since_cut / 2),
        "met": len(arrivals),
        "last": arrivals[-1] if len(arrivals) else 0,
    }


def assert_agrees(got, expected, circuit):
    assert got["met"] == expected["met"], circuit
    assert got["last"] == pytest.approx(expected["last"], abs=0.04), circuit  # the band's width
    assert got["Z"] == pytest.approx(expected["Z"], rel=1e-4), circuit
    assert got["Y"] == pytest.approx(expected["Y"], rel=2e-3, abs=2e-4), circuit


SEEDS = [0, 6, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(9, 45))]


@pytest.mark.parametrize("seed", SEEDS)
def test_the_ode_misses_nothing_whatever_dt_is(seed):
    circuit, expected = drawn(seed)
    for dt in (4, 0.1):
        run = hpcevo.simulate(circuit, solver="ode", t_end=END, dt=dt)
        assert_agrees({name: run[name][0, 0, -1].item() for name in expected}, expected, circuit)


@pytest.mark.parametrize("seed", SEEDS)
def test_exports_do_the_same_in_libroadrunner(seed, tmp_path):
    roadrunner = pytest.importorskip("roadrunner")
    circuit, expected = drawn(seed)
    peer = roadrunner.RoadRunner(str(hpcevo.save_circuit(circuit, tmp_path / "random.xml")))
    peer.integrator.relative_tolerance, peer.integrator.absolute_tolerance = 1e-9, 1e-12
    peer.integrator.maximum_time_step = 1e-3  # it does not watch for kinks in rates
    result = peer.simulate(0, END, 121, selections=list(expected))
    assert_agrees(dict(zip(expected, result[-1], strict=True)), expected, circuit)


def noisy(rate="0", when="t < 0"):
    """X rises towards 3 by births and deaths."""
    return {
        "species": {"X": 0.5, "Y": 0},
        "parameters": {"first": 0},
        "reactions": [
            {"equation": "-> X", "k": 1.5},
            {"equation": "X ->", "k": 0.5},
            {"equation": "-> Y", "rate": rate},
        ],
        "events": [{"when": f"({when}) and first == 0", "set": {"first": "t"}}],
    }


def ends(circuit, name, solver, dt, omega, cells=400, t_end=END):
    keys = {"solver": solver, "t_end": t_end, "dt": dt, "omega": omega, "replicates": cells}
    return hpcevo.simulate(circuit, **keys)[name][0, :, -1].to_numpy()


@pytest.mark.slow
@pytest.mark.parametrize("kink", KINKS)
def test_langevin_adds_up_a_kinked_rate_as_the_exact_solver_does(kink):
    circuit = noisy(rate=kink.format(w=1.7, small=0.05, level=1.6))
    exact = ends(circuit, "Y", "ssa", 4, omega=3000)
    for dt in (4, 0.25):
        got = ends(circuit, "Y", "langevin", dt, omega=3000)
        assert got.mean() == pytest.approx(exact.mean(), rel=0.03, abs=4 * exact.std() / 14)


@pytest.mark.parametrize(
    "when",
    [
        "X >= 3.2",
        *(
            pytest.param(when, marks=pytest.mark.slow)
            for when in ("X == 3.2", "abs(X - 3.2) < 0.001", "X <= 2.8 and t > 12", "X * X > 10.2")
        ),
    ],
)
def test_langevin_crosses_by_noise_alone_when_the_exact_solver_does(when):
    exact = ends(noisy(when=when), "first", "ssa", 4, omega=300, t_end=200)
    assert exact.all()
    for dt in (4, 0.25):
        got = ends(noisy(when=when), "first", "langevin", dt, omega=300, t_end=200)
        assert got.mean() == pytest.approx(exact.mean(), rel=0.15)
