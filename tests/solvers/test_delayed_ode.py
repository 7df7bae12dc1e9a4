"""The ODE with delays, against exact solutions and the method of steps on SciPy."""

import numpy as np
import pytest
from delay_references import by_steps
from scipy.optimize import fsolve
from scipy.special import lambertw
from support import ROOT, circuit, outside

import hpcevo
from hpcevo.analysis.oscillation import noiseless_cells
from hpcevo.kernels.rows import STEPS
from hpcevo.kernels.status import Status
from hpcevo.solvers import solver_for
from hpcevo.solvers.ode import Ode

HES1 = ROOT / "examples" / "hes1.yaml"
DECAY = circuit({"y": 1}, parameters={"tau": 1}, rate_rules={"y": "-delay(y, tau)"})


def solved(model, names, t_end, dt, **params):
    paths = hpcevo.simulate(model, params, solver="ode", omega=1, t_end=t_end, dt=dt)
    assert not paths["status"].any()
    return paths["time"].values, np.stack([paths[name].values[:, 0] for name in names], axis=1)


def assert_close(found, expected, tolerance):
    """Relative to each variable's peak."""
    peaks = np.abs(expected).max(axis=-1, keepdims=True)
    np.testing.assert_allclose(found / peaks, expected / peaks, atol=tolerance, rtol=0)


def test_the_simplest_delay_has_its_exact_values():
    for dt in (1, 0.001):
        times, paths = solved(DECAY, "y", 3, dt)
        assert np.interp([2, 3], times, paths[0, 0]) == pytest.approx([-1 / 2, -1 / 6], abs=1e-9)


def test_a_delay_may_be_far_shorter_than_a_step_or_zero():
    delays = np.array([0, 1e-15, 1e-12, 1e-7, 1e-4, 0.003, 0.05, 0.2])
    paths, states = solver_for(DECAY, "ode").solve(
        noiseless_cells({"omega": 1, "tau": delays}), 5, 3, ["y"]
    )
    rate = -np.exp(-lambertw(-delays).real)  # of the one mode that is left by then
    expected = np.exp(10 * rate) * -1 / (rate * (1 + delays * rate))
    np.testing.assert_allclose(paths["y"][:, -1], expected, rtol=3e-6)
    assert states[:, STEPS].max() < 500


def test_the_order_is_kept_across_the_kinks():
    model = circuit({"y": 0.1}, rate_rules={"y": "1.8 * y * (1 - delay(y, 0.7)) + (t > 1.1)"})
    exact = by_steps(
        lambda t, y, past: 1.8 * y * (1 - past(t - 0.7)) + (t > 1.1),
        [0.1],
        0.7,
        [6.0],
        jumps={1.1 + 0.7 * k: lambda y: y for k in range(6)},
    ).item()
    steps, errors = [], []
    for tolerance in (1e-6, 1e-9):
        ode = Ode(model, tolerance=tolerance)
        paths, states = ode.solve(noiseless_cells({"omega": 1}), 6, 2, ["y"])
        steps.append(states[0, STEPS])
        errors.append(abs(paths["y"][0, -1] / exact - 1) / tolerance)
    assert max(errors) < 10 and steps[1] / steps[0] < 1000 ** (1 / 5) * 1.1


def hes1_slope(t, y, past, tau=18.5):
    made = 1 / (1 + (past(t - tau)[1] / 100) ** 5) if t > tau else 0
    return [made - 0.03 * y[0], y[0] - 0.03 * y[1]]


def test_a_delayed_reaction_has_nothing_under_way_at_first():
    times, paths = solved(HES1, "MP", 400, 0.7 + 0.1)
    assert_close(paths[0], by_steps(hes1_slope, [3, 100], 18.5, times), 1e-6)


@pytest.mark.slow
def test_the_hopf_point_of_hes1_is_where_its_characteristic_equation_puts_it():
    rest = fsolve(lambda p: 1 / (1 + (p / 100) ** 5) - 0.03**2 * p, 150).item()
    gain = 5 * (rest / 100) ** 5 / rest / (1 + (rest / 100) ** 5) ** 2
    frequency = np.sqrt(gain - 0.03**2)
    hopf = 2 * np.arctan(0.03 / frequency) / frequency
    assert (hopf, 2 * np.pi / frequency) == pytest.approx((18.247, 114.54), rel=1e-4)
    plane = hpcevo.bifurcations(HES1, ["tau", "K"], [(17, 20), (100, 101)], points=3, t_end=9000)
    edge = plane["boundary"].values
    assert edge[edge[:, 1].argmin(), 0] == pytest.approx(hopf, rel=0.005)
    cycle = hpcevo.simulate(HES1, {"tau": hopf}, solver="ode", t_end=30_000, dt=1, omega=1)
    period = hpcevo.rhythm(cycle["P"].sel(time=slice(20_000, None)))["period"].item()
    assert period == pytest.approx(114.54, rel=0.005)


@pytest.mark.slow
def test_a_stiff_cell_with_two_delays_light_and_an_event():
    model = circuit(
        {"A": 1, "B": 0, "C": 0.5},
        ("-> A", "rate", "(2 + sin(t)) / (1 + delay(C, a)^2)"),
        ("A -> B", "k", "fast"),
        ("B -> A", "k", "fast"),
        ("B -> C", "k", 1),
        ("C ->", "rate", "C * delay(A, 0.45)"),
        parameters={"a": 1.3, "fast": 1},
        definitions={"seen": "delay(C, a)"},
        events=[{"when": "t >= 2.05", "set": {"C": "C + 3"}}],
    )
    for fast, method in ((1, "DOP853"), (1e6, "Radau")):

        def slope(t, y, past, fast=fast):
            made, bound = (2 + np.sin(t)) / (1 + past(t - 1.3)[2] ** 2), fast * (y[0] - y[1])
            return [made - bound, bound - y[1], y[1] - y[2] * past(t - 0.45)[0]]

        times, paths = solved(model, ["A", "B", "C", "seen"], 8, 0.1, fast=fast)
        jumps = {2.05: lambda y: y + np.array([0, 0, 3])}
        expected = by_steps(slope, [1, 0, 0.5], 0.45, times, method, jumps)
        assert_close(paths[0, :3], expected, 1e-6)
        assert_close(paths[0, 3, 13:], expected[2, :-13], 1e-6)
    for a in (1.3, 1e-5, 0):
        cells = noiseless_cells({"omega": 1, "fast": 1e6, "a": a})
        assert solver_for(model, "ode").solve(cells, 4, 3, ["A"])[1][0, STEPS] < 3000


@pytest.mark.slow
def test_the_past_of_a_very_fast_species_is_right_between_its_steps():
    model = circuit(
        {"y": 2}, rate_rules={"y": "1e7 * (2 + sin(t) - y)"}, definitions={"then": "delay(y, 3)"}
    )
    times, paths = solved(model, ["then"], 20, 0.25)
    assert_close(paths[0, 0], 2 + np.sin((times - 3 - 1e-7).clip(0)), 1e-6)


@pytest.mark.slow
def test_a_brief_pulse_is_not_stepped_over_when_it_comes_back():
    model = circuit(
        {"X": 0, "Y": 0},
        rate_rules={"X": "1e4 * exp(-((t - 3) / 0.001)^2) - 1e3 * X", "Y": "delay(X, 40)"},
    )
    assert solved(model, "Y", 100, 50)[1][0, 0, -1] == pytest.approx(0.01 * np.pi**0.5, rel=1e-6)


@pytest.mark.slow
def test_delays_that_change_and_a_past_before_time_zero():
    model = circuit(
        {"x": "sin(t)", "timer": 1},
        parameters={"lag": 0, "level": 1, "noted": 0},
        rate_rules={"x": "cos(t)", "timer": "t / timer"},
        definitions={
            "half": "delay(x, t / 2)",
            "timed": "delay(x, timer)",
            "twice": "delay(x, delay(timer, 1))",
            "stepped": "delay(x, lag)",
            "nested": "delay(t * delay(x, 1.5), 0.25)",
            "old_level": "delay(level, 0.5)",
        },
        events=[
            {"when": "t >= 1", "set": {"lag": 2, "level": -3}},
            {"when": "delay(x, 2) > 0.5", "set": {"noted": "t"}},
        ],
    )
    names = ["half", "timed", "twice", "stepped", "nested", "old_level", "noted"]
    t, paths = solved(model, names, 5, 0.25)
    expected = [
        np.sin(t / 2),
        np.sin(t - np.hypot(t, 1)),
        np.sin(t - np.hypot((t - 1).clip(0), 1)),
        np.sin(t - 2 * (t >= 1)),
        (t - 0.25) * np.sin(t - 1.75),
        np.where(t >= 1.5, -3, 1),
        np.where(t > 2 + np.pi / 6, 2 + np.pi / 6, 0),
    ]
    assert_close(paths[0], np.array(expected), 1e-6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*cells failed")
def test_a_delay_that_turns_negative_fails_its_cell():
    model = circuit({"y": 1}, rate_rules={"y": "-delay(y, 1 - t)"})
    paths = hpcevo.simulate(model, solver="ode", t_end=2, dt=0.5, omega=1)
    assert paths["status"].item() == Status.BAD_DELAY


def scheper(t, y, past):
    return [1 / (1 + y[1] ** 2) - 0.21 * y[0], past(t - 4)[0] ** 3 - 0.21 * y[1]]


def smolen(t, y, past):
    free = max(past(t - 10)[1] - past(t - 10)[0], 0)
    return [0.5 * free / (0.3 + free) - 0.5 * y[0], 0.025 / (0.1 + free) - 0.5 * y[1]]


def zatorsky(t, y, past):
    return [2.3 - 120 * y[0] * y[1], 24 * past(t - 3.3)[0] - 24 * y[1]]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "start", "size", "slope", "delay", "t_end"),
    [
        ("biomodels/BIOMD0000000024", {"M": 1, "P": 1}, 1e-15, scheper, 4, 120),
        ("more-biomodels/BIOMD0000000025", {"Per": 5e-16, "dClk": 1e-16}, 1e-15, smolen, 10, 120),
        ("more-biomodels/BIOMD0000000154", {"x": 0.02, "y": 0.02}, 1, zatorsky, 3.3, 30),
    ],
)
def test_published_models_agree_with_the_method_of_steps(file, start, size, slope, delay, t_end):
    times, paths = solved(outside(f"data/{file}.xml"), start, t_end, 0.1)
    assert_close(paths[0] / size, by_steps(slope, [*start.values()], delay, times), 3e-6)
