"""Each way of simulating exactly: single precision, double precision, and tables."""

import functools
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support import circuit

import hpcevo
from hpcevo.kernels import cache
from hpcevo.kernels.lane_memory import rows_at
from hpcevo.kernels.lane_single import (
    SINGLES,
    blank_singles,
    fill_with_draws,
    single_power,
    to_double,
    to_single,
)
from hpcevo.kernels.rows import RANDOM, VARIABLES
from hpcevo.settings.assay import load_model
from hpcevo.solvers import solver_for
from hpcevo.solvers.base import Cells
from hpcevo.solvers.ssa import precision
from hpcevo.solvers.streams import stream_keys


def cells_of(count, **values):
    columns = {name: np.broadcast_to(value, count).astype(float) for name, value in values.items()}
    return Cells(columns, stream_keys(1, "", "simulation", np.arange(count)))


def assert_poisson(counts, mean):
    assert stats.poisson(mean * counts.size).cdf(counts.sum()) == pytest.approx(0.5, abs=0.4995)
    assert counts.var() == pytest.approx(mean, rel=5 * np.sqrt((2 + 1 / mean) / counts.size))


def test_births_under_light_with_a_reset_are_poisson(exact_kernel):
    gene = circuit(
        {"X": 0, "Y": 0},
        ("-> X", "rate", "5 * (1 + sin(t))"),
        ("-> Y", "rate", "k * (t % 2 < 1)"),
        ("Y ->", "k", 0.0),
        parameters={"k": 3},
        events=[{"when": "t > 1.5", "set": {"Y": 0, "k": 7}}],
    )
    last = hpcevo.simulate(gene, omega=1, t_end=4, dt=4, replicates=5000).isel(cell=0, time=-1)
    assert_poisson(last["X"].values, 5 * (5 - np.cos(4)))
    assert_poisson(last["Y"].values, 7)


def test_a_count_may_cross_what_single_precision_holds(exact_kernel):
    """Each birth is counted twice, so a molecule lost to rounding would show."""
    start = 2**24 - 3000
    model = circuit({"X": start, "Y": 0}, ("-> X + Y", "k", 6000), ("-> 3 X", "k", 0))
    paths = hpcevo.simulate(model, omega=1, t_end=1, dt=0.1, replicates=400).isel(cell=0)
    assert (paths["X"] - paths["Y"] == start).all()
    assert_poisson(paths["Y"].values[:, -1], 6000)


@pytest.mark.slow
def test_a_reaction_keeps_its_rate_beside_ones_that_are_1e8_times_faster(exact_kernel):
    model = circuit(
        {"A": 0, "B": 0, "C": 0}, ("-> A", "k", 3e7), ("-> B", "k", 1), ("-> C", "k", 7e7)
    )
    cells = 6 if exact_kernel == "tables" else 64
    paths = hpcevo.simulate(model, omega=1, t_end=0.2, dt=0.2, replicates=3 * cells)
    fired = paths["B"].isel(time=-1).sum().item()
    print(f"{fired:.0f} rare events, of {0.6 * cells:.1f} expected")
    assert stats.poisson(0.6 * cells).cdf(fired) == pytest.approx(0.5, abs=0.4995)


def test_picks_that_are_made_again_are_right(monkeypatch):
    """With a margin so wide that a third of all picks are in doubt."""
    monkeypatch.setattr(precision, "ROUNDING", 2.0**-8)
    model = circuit(
        {"A": 0, "B": 0, "C": 0}, ("-> A", "k", 30), ("-> B", "k", 0.3), ("-> C", "k", 71)
    )
    last = hpcevo.simulate(model, omega=1, t_end=2, dt=1, replicates=3000).isel(cell=0, time=-1)
    for name, rate in zip("ABC", (30, 0.3, 71), strict=True):
        assert_poisson(last[name].values, 2 * rate)


@pytest.mark.parametrize("count", [6, pytest.param(20, marks=pytest.mark.slow)])
def test_a_few_cells_that_run_ahead_of_their_clock_decide_as_many_do(count, monkeypatch):
    """With many doubts, and cells that die out, after which all tries are nonsense."""
    monkeypatch.setattr(precision, "ROUNDING", 2.0**-18)
    losses = [(f"X{i} -> X{i + 1}", "rate", f"2.1 * X{i}") for i in range(count)]
    model = circuit({f"X{i}": 1 for i in range(count + 1)}, *losses)
    solver, cells = solver_for(model, "ssa"), cells_of(9, omega=np.geomspace(1, 3000, 9))
    results = []
    for width in (solver.program.widths[0], SINGLES, *solver.program.slim):
        states, recorded = solver.start(cells, 0.5, np.full(9, 1e6)), np.arange(count + 1)
        paths = solver.blank_paths(states, recorded, 60)
        replace(solver.program, widths=(width,), slim=()).advance(states, paths, recorded)
        results.append((paths, states[:, : RANDOM + 4].view(np.uint64)))
    assert not results[0][0][0, :-1, -1].any() and results[0][0][-1, 0, 1] > 0
    for paths, states in results[1:]:
        np.testing.assert_array_equal(paths, results[0][0])
        np.testing.assert_array_equal(states, results[0][1])


@pytest.mark.parametrize("has_run_long", [False, True])
def test_a_narrower_kernel_is_compiled_only_after_much_work(has_run_long):
    solver = solver_for(load_model("titration"), "ssa")
    program, cells = replace(solver.program), cells_of(1, omega=100)
    program._loaded.widths.add(program.widths[0])
    program._loaded.work = np.inf if has_run_long else 0.0
    states, recorded = solver.start(cells, 0.01, np.full(1, 1e6)), solver.recorded(["X"])
    program.advance(states, solver.blank_paths(states, recorded, 5), recorded)
    assert (2 in program._loaded.widths) == has_run_long


@pytest.mark.parametrize(
    ("count", "is_lit"),
    [(11, True), (17, False), (32, True), pytest.param(75, False, marks=pytest.mark.slow)],
)
def test_each_of_many_reactions_fires_at_its_own_rate(count, is_lit):
    """Every third has no width, so that edges coincide."""
    rates = np.random.default_rng(count).uniform(1, 9, count) * (np.arange(count) % 3 > 0)
    light = " * (1 + sin(2 * pi * t))" if is_lit else ""
    model = circuit(
        {f"X{i}": 0 for i in range(count)},
        *((f"-> {1 + i % 2} X{i}", "rate", f"k{i}{light}") for i in range(count)),
        parameters={f"k{i}": float(rate) for i, rate in enumerate(rates)},
    )
    last = hpcevo.simulate(model, omega=1, t_end=1, dt=1, replicates=2000).isel(cell=0, time=-1)
    fired = np.array([last[f"X{i}"].values.sum() / (1 + i % 2) for i in range(count)])
    assert not fired[rates == 0].any()
    misses = (fired - 2000 * rates)[rates > 0] ** 2 / (2000 * rates[rates > 0])
    assert stats.chi2(len(misses)).sf(misses.sum()) > 1e-3


def test_a_saturating_loss_stops_at_0_even_if_its_law_is_then_0_over_0():
    model = circuit({"X": 5}, ("X ->", "rate", "9 * X / (K + X)"), parameters={"K": 1})
    caps = solver_for(model, "ssa").kernel_values(cells_of(2, K=[1, 0], omega=1))["#cap"]
    assert caps[0] > 0 and caps[1] == 0
    paths = hpcevo.simulate(model, {"K": [1, 0]}, omega=1, t_end=9, dt=0.1, replicates=500)
    assert (paths["X"][..., -1] == 0).all()
    assert_poisson(5 - paths["X"].values[1, :, 1], 0.9)


@pytest.mark.parametrize(
    ("law", "is_single"),
    [
        ("X^2.5 / (K^2.5 + X^2.5)", True),
        ("X * X / (K + X)", True),
        ("K - X", False),
        ("X > K", False),
    ],
)
def test_single_precision_is_used_only_where_its_error_has_a_bound(law, is_single):
    solver = solver_for(circuit({"X": 1}, ("X ->", "rate", law), parameters={"K": 2}), "ssa")
    assert (solver._single is not None) == is_single


def test_cells_whose_rates_would_leave_its_range_take_doubles_beside_those_that_do_not():
    hill = "a * (X / a)^4 / (1 + (X / a)^4)"
    model = circuit(
        {"X": "a", "Y": 0},
        ("X -> X + Y", "rate", f"{hill} * b * X^4 / a^4"),
        parameters={"a": 1, "b": 1},
    )
    solver, sizes = solver_for(model, "ssa"), np.tile([1, 1e-30, 1e-3], 300)
    cells = cells_of(900, a=1, b=sizes, omega=10)
    caps = solver.kernel_values(cells)["#cap"]
    assert caps[0] > 0 and caps[1] == 0
    together = solver.solve(cells, 4, 2, ["Y"])[0]["Y"]
    assert_poisson(10 * together[::3, 1], 20)
    for index in (0, 1, 2):
        alone = solver.solve(cells[index : index + 1], 4, 2, ["Y"])[0]["Y"]
        np.testing.assert_array_equal(alone[0], together[index])


def powers(address, count):
    rows = rows_at(address, SINGLES)
    for i in range(count):
        base, coarse, fine = (
            to_single(rows[3 * i]),
            to_single(rows[3 * i + 1]),
            to_single(rows[3 * i + 2]),
        )
        rows[3 * i] = to_double(single_power(base, coarse, fine))


def test_a_fractional_power_stays_within_its_stated_roundings():
    random = np.random.default_rng(1)
    exponent = random.uniform(0.01, 8, (20_000, SINGLES))
    base = np.float32(2 ** (random.uniform(-106, 106, exponent.shape) / np.maximum(exponent, 1)))
    coarse = np.floor(exponent * 256) / 256
    rows = np.stack([base, coarse, exponent - coarse], axis=1)
    cache.compiled(powers).call(rows.ctypes.data, len(rows))
    error = abs(rows[:, 0] / base.astype(float) ** exponent - 1).max()
    assert error < precision._POWER_ROUNDINGS * precision.ROUNDING


def draws(state, address, count):
    rows, out = rows_at(state, SINGLES), rows_at(address, SINGLES)
    uniforms, waits = blank_singles(rows, 32), blank_singles(rows, 32)
    for i in range(count):
        fill_with_draws(uniforms, waits, 32, rows, SINGLES)
        for j in range(32):
            out[64 * i + 2 * j], out[64 * i + 2 * j + 1] = (
                to_double(uniforms[j]),
                to_double(waits[j]),
            )


def test_single_draws_are_uniform_exponential_and_independent():
    state, out = np.zeros((VARIABLES, SINGLES), np.uint64), np.empty((64_000, 2, SINGLES))
    state[RANDOM : RANDOM + 4] = stream_keys(1, "", "simulation", np.arange(SINGLES)).T
    cache.compiled(draws).call(state.ctypes.data, out.ctypes.data, 2000)
    uniform, survival = out[:, 0] - 1, np.exp(-out[:, 1])
    assert out[:, 1].min() >= 0
    for a, b in ((uniform, survival), (uniform[1:], survival[:-1]), (uniform[1:], uniform[:-1])):
        counts = np.histogram2d(a.ravel(), b.ravel(), 32, [(0, 1), (0, 1)])[0]
        assert stats.chisquare(counts.ravel()).pvalue > 1e-3


@pytest.mark.parametrize("name", ["ssa", "langevin", "ode"])
def test_the_effort_of_compiling_changes_no_bit(name, monkeypatch, tmp_path):
    solver, cells = solver_for(load_model("titration"), name), cells_of(2, omega=300)
    best = solver.solve(cells, 0.01, 100, ["X"])[0]["X"]
    monkeypatch.setattr(cache, "folder", lambda: tmp_path)
    monkeypatch.setattr(cache, "load", functools.cache(cache.load.__wrapped__))
    monkeypatch.setattr(cache, "_effort", lambda lines: 0)
    np.testing.assert_array_equal(solver.solve(cells, 0.01, 100, ["X"])[0]["X"], best)


def test_merged_langevin_noise_has_the_covariance_and_keeps_a_total():
    ring = circuit(
        dict.fromkeys("ABC", 1),
        *((f"{a} -> {b}", "k", 1) for a, b in ("AB", "BC", "CA")),
        *((f"2 {a} -> 2 {b}", "k", 0.3) for a, b in ("AB", "BC", "CA")),
    )
    settings = {"omega": 1000, "t_end": 2, "dt": 0.02, "replicates": 4000}
    exact, ours = (
        hpcevo.simulate(ring, solver=solver, **settings)[list("ABC")].to_dataarray()[:, 0, :, -1]
        for solver in ("ssa", "langevin")
    )
    np.testing.assert_allclose(ours.sum("variable"), 3, rtol=1e-12)
    np.testing.assert_allclose(np.cov(ours), np.cov(exact), atol=0.12 * np.cov(exact)[0, 0])
