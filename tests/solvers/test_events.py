"""Events under all three solvers, against what they must give."""

import numpy as np
import pytest
from scipy import stats
from support import circuit

import hpcevo
from hpcevo.solvers import solver_for
from hpcevo.solvers.base import Cells
from hpcevo.solvers.streams import stream_keys

pytestmark = pytest.mark.filterwarnings("ignore:The Langevin")
SOLVERS = ["ssa", "langevin", "ode"]


@pytest.mark.parametrize("solver", SOLVERS)
def test_timed_events_fire_in_order_while_nothing_else_happens(solver):
    events = [
        {"when": "t >= 0", "set": {"X": 99}},  # it holds from the start, so it never turns true
        {"when": "t >= 0", "set": {"X": 1}, "at_start": True},
        {"when": "t >= 2.1", "set": {"X": "Y", "Y": "X"}},
        {"when": "t > 2.8", "set": {"X": "X + 1"}},
        {"when": "t > 2.8", "set": {"X": "X * 10"}},
        {"when": "t > 2.8", "set": {"Y": "X"}, "values_at_trigger": True},
        {"when": "t > 2.8 and X > 4 and X < 6", "set": {"Y": 99}, "persistent": False},
        {"when": "X > 50", "set": {"k": "k + t"}},
        {"when": "t == 3.9", "set": {"X": 0}},
        {"when": "t % 1 > 0.5 and t % 1 < 0.5001", "set": {"n": "n + 1"}},
    ]
    model = circuit({"X": 0, "Y": 5}, parameters={"k": 1, "n": 0}, events=events)
    paths = hpcevo.simulate(model, solver=solver, omega=1, t_end=4.2, dt=0.7).squeeze()
    assert paths["X"].values.tolist() == [1, 1, 1, 5, 5, 60, 0]
    assert paths["Y"].values.tolist() == [5, 5, 5, 1, 1, 5, 5]
    assert paths["n"].values.tolist() == [0, 1, 1, 2, 3, 3, 4]
    assert paths["k"][-1] == pytest.approx(3.8, rel=1e-12)


DIVIDING = circuit(
    {"M": 1, "A": 1, "B": 0},
    ("M -> 2 M", "k", "k"),
    ("A -> B", "k", "fast"),
    ("B -> A", "k", "fast"),
    parameters={"k": 1, "last": 0, "fast": 1},
    events=[{"when": "M >= 2", "set": {"M": "M / 2", "k": "k / 2", "last": "t"}}],
)


@pytest.mark.parametrize(
    ("solver", "fast", "tolerance"),
    [("ode", [1, 1e6], 1e-6), ("langevin", [1], 0.01), ("ssa", [1], 0.01)],
)
def test_a_threshold_is_found_between_samples_and_resets_a_rate(solver, fast, tolerance):
    paths = hpcevo.simulate(DIVIDING, {"fast": fast}, solver=solver, omega=3e5, t_end=8, dt=4)
    np.testing.assert_allclose(paths["last"][:, 0, 1:] / np.log(2) / [3, 7], 1, rtol=tolerance)
    assert (paths["k"][:, 0] == [1, 0.25, 0.125]).all()


def test_an_exact_cell_fires_at_the_very_reaction_and_at_the_very_time(exact_kernel):
    events = [
        {"when": "X >= 3", "set": {"third": "t"}},
        {"when": "t > 1 + 10 * X", "set": {"idle": "t"}},
    ]
    model = circuit({"X": 0}, ("-> X", "k", 1), parameters={"third": 0, "idle": 0}, events=events)
    last = hpcevo.simulate(model, omega=1, t_end=30, dt=30, replicates=4000).isel(cell=0, time=-1)
    assert stats.kstest(last["third"], stats.gamma(3).cdf).pvalue > 1e-3
    idle = last["idle"].values
    np.testing.assert_allclose(idle[(idle > 0) & (idle < 10)], 1, rtol=1e-12)
    assert stats.binomtest(int((idle > 0).sum()), 4000, np.exp(-1)).pvalue > 1e-3


def test_the_ode_sees_a_narrow_band_and_a_graze():
    events = [
        {"when": "X > 0.3 and X < 0.3001", "set": {"bands": "bands + 1"}},
        {"when": "X > 0.99999", "set": {"tops": "tops + 1"}},
    ]
    wave = circuit(
        {"X": 0, "V": 1},
        rate_rules={"X": "V", "V": "-X"},
        parameters={"bands": 0, "tops": 0},
        events=events,
    )
    last = hpcevo.simulate(wave, solver="ode", t_end=62, dt=62).isel(time=-1)
    assert (last["bands"].item(), last["tops"].item()) == (20, 10)


@pytest.mark.parametrize("solver", SOLVERS)
def test_an_endless_cascade_and_a_bad_value_fail_their_own_cells(solver):
    events = [
        {"when": "t > 1 and s == 0", "set": {"s": 1}},
        {"when": "s == 1 and loops", "set": {"s": 0}},
        {"when": "t > 1.5", "set": {"X": "1 / d"}},
    ]
    model = circuit({"X": 0}, parameters={"s": 0, "loops": 0, "d": 1}, events=events)
    with pytest.warns(UserWarning, match="1 endless events, 1 bad assignment"):
        paths = hpcevo.simulate(
            model, {"loops": [0, 1, 0], "d": [1, 1, 0]}, solver=solver, omega=1, t_end=2, dt=2
        )
    assert paths["status"].values.ravel().tolist() == [0, 6, 7]
    assert paths["X"][0, 0, -1] == 1


@pytest.mark.parametrize("name", SOLVERS)
def test_a_cell_with_light_and_events_does_not_depend_on_its_company_or_on_pauses(name):
    model = circuit(
        {"M": 1, "A": 1, "B": 0},
        ("-> M", "rate", "k * (1 + sin(t)) * (1 + (t % 3 < 1))"),
        ("A -> B", "k", "fast"),
        ("B -> A", "k", "fast"),
        parameters={"k": 1, "fast": 1},
        events=[{"when": "M >= 4", "set": {"M": 0, "k": "4 - k"}}],
    )
    random, solver = np.random.default_rng(2), solver_for(model, name)
    values = {"omega": random.uniform(20, 90, 21), "k": random.uniform(1, 3, 21)}
    values["fast"] = 10 ** random.uniform(0, 5 if name == "ode" else 1, 21)
    cells = Cells(values, stream_keys(1, "", "simulation", np.arange(21)))
    together = solver.solve(cells, 0.5, 40, ["M"])[0]["M"]
    assert np.isfinite(together).all()
    for index in (0, 7, 20):
        alone = solver.solve(cells[index : index + 1], 0.5, 40, ["M"])[0]["M"]
        np.testing.assert_array_equal(alone[0], together[index])

    states, recorded = solver.start(cells, 0.5, np.full(21, 1e6)), solver.recorded(["M"])
    paths = solver.blank_paths(states, recorded, 40)
    for _ in range(6):
        solver.advance(states, paths, recorded, cells, 0.0, True)
    solver.advance(states, paths, recorded, cells)
    np.testing.assert_array_equal(solver.read(["M"], paths, cells, 0.5)["M"], together)
