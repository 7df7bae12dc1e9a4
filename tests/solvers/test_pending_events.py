"""Events with delays and priorities, against SBML's rules in plain Python and exact results."""

import numpy as np
import pytest
from scipy import stats
from support import circuit

import hpcevo
from hpcevo.kernels import queues
from hpcevo.kernels.machine import running
from hpcevo.kernels.status import Status
from hpcevo.solvers import solver_for
from hpcevo.solvers.base import Cells
from hpcevo.solvers.streams import stream_keys

pytestmark = pytest.mark.filterwarnings("ignore::hpcevo.errors.HpcevoWarning")
SLOW = pytest.mark.slow
SOLVERS = ["ode", "ssa", "langevin"]
TICK, TICKS = 0.25, 48


def timed(events, solver="ode", t_end=4, dt=1, cells=None, **values):
    model = circuit({"X": 0}, parameters=values, events=events)
    return hpcevo.simulate(model, cells, solver=solver, omega=1, t_end=t_end, dt=dt).squeeze()


def random_events(random):
    """All times are whole ticks. `n` counts the firings, which ends any chain of them."""
    events = []
    for index in range(6):
        (a, c), b = random.choice(["x", "y", "z"], 2), "xyz"[index % 3]
        period = random.choice([0.5, 1, 2.5])
        clock = f"t % {period} >= 0.25"
        event = {
            "when": clock if index < 3 else f"{a} % 3 >= 1 and n < 150",
            "set": {b: f"({index} + {b} + 2 * {c}) % 7", "n": "n + 1"},
            "delay": str(random.choice(["0", "0.75", "3", f"{c} / 4", f"{a} / 2"])),
            "priority": str(random.choice(["0", "1", "-1", f"{a} - {c}"])),
        }
        switches = "at_start", "values_at_trigger", "persistent"
        events.append(event | {key: bool(random.random() < 0.6) for key in switches})
    return events


def by_the_rules(events, state):
    """SBML's rules for events, with ties in the file's order. Yields the state at each tick."""
    held, pending = [not event["at_start"] for event in events], []

    def value(formula):
        return eval(formula, {}, state)

    def values(event):
        return {name: value(formula) for name, formula in event["set"].items()}

    for tick in range(TICKS + 1):
        state["t"] = now = tick * TICK
        while True:
            for k, event in enumerate(events):
                holds = value(event["when"])
                if holds and not held[k]:
                    pending.append((k, now + value(event["delay"]), values(event)))
                if not (holds or event["persistent"]):
                    pending = [entry for entry in pending if entry[0] != k]
                held[k] = holds
            if not (due := [entry for entry in pending if entry[1] == now]):
                break
            first = min(due, key=lambda entry: (-value(events[entry[0]]["priority"]), entry[0]))
            pending.remove(first)
            event = events[first[0]]
            state |= first[2] if event["values_at_trigger"] else values(event)
        yield [state[name] for name in "xyzn"]


@pytest.mark.parametrize(
    ("solver", "seed"),
    [("ode", 0), *(pytest.param(SOLVERS[n % 3], n, marks=SLOW) for n in range(1, 4))],
)
def test_random_events_follow_the_rules(solver, seed):
    """Each cell starts elsewhere, so its lane has other events pending. Few fall on a sample."""
    events = random_events(random := np.random.default_rng(seed))
    starts = {name: random.integers(0, 7, 20).astype(float) for name in "xyz"}
    paths = timed(events, solver, TICKS * TICK, 3 * TICK, starts, x=0, y=0, z=0, n=0)
    for cell in range(20):
        state = {name: start[cell] for name, start in starts.items()} | {"n": 0}
        expected = list(by_the_rules(events, state))[::3]
        np.testing.assert_array_equal(np.transpose([paths[n][cell] for n in "xyzn"]), expected)


@SLOW
def test_an_event_that_is_set_off_twice_while_it_waits_fires_twice():
    events = [{"when": "t >= 1", "set": {"x": x}} for x in (1, 0, 2)]
    events.append({"when": "x > 0", "set": {"n": "10 * n + x"}})
    events.append({"when": "x > 0", "set": {"X": "x"}, "values_at_trigger": True})
    paths = timed(events, x=0, n=0)
    assert (paths["n"][-1], paths["X"][-1]) == (22, 2)


@SLOW
@pytest.mark.parametrize("solver", SOLVERS)
def test_times_that_differ_by_rounding_are_one_instant(solver):
    events = [
        {"when": "t >= 0.3", "set": {"x": "10 * x + 3"}},
        {"when": "t >= 0.1", "delay": 0.2, "priority": 2, "set": {"x": "10 * x + 1"}},
        {"when": "t >= 0.01", "delay": 0.29, "priority": 1, "set": {"x": "10 * x + 2"}},
        {"when": "t > 0.1", "delay": 0.2, "set": {"y": 1}},  # just after the sample
        {"when": "n % 2 == 0", "at_start": True, "delay": 0.001, "set": {"n": "n + 1"}},
        {"when": "n % 2 == 1", "delay": 0.002, "set": {"n": "n + 1"}},
    ]
    paths = timed(events, solver, 3, 0.3, x=0, y=0, n=0)
    assert paths["x"].values[:3].tolist() == [0, 123, 123]
    assert paths["y"].values[:3].tolist() == [0, 0, 1]
    assert paths["n"].values.tolist() == list(range(0, 2001, 200))


# Each molecule of A sets off an event, which makes one of X a time tau later.
ECHO = circuit(
    {"A": 0, "X": 0},
    ("-> A", "k", 1),
    ("X ->", "k", 0.1),
    parameters={"tau": 5},
    events=[
        {"when": "A > 0.5", "set": {"A": 0}},
        {"when": "A > 0.5", "delay": "tau", "set": {"X": "X + 1"}},
    ],
)


@SLOW
def test_pending_firings_give_the_exact_distribution():
    paths = hpcevo.simulate(ECHO, solver="ssa", omega=1, t_end=12, dt=4, replicates=20_000, seed=0)
    counts = paths["X"].values[0]
    assert not counts[:, :2].any()
    exact = stats.poisson(10 * (1 - np.exp(-0.1 * (12 - 5))))
    found = np.bincount(counts[:, -1].astype(int).clip(0, 12))
    expected = np.append(exact.pmf(range(12)), exact.sf(11)) * len(counts)
    assert stats.chisquare(found, expected).pvalue > 0.001


@SLOW
@pytest.mark.parametrize("solver", SOLVERS)
def test_a_cell_is_the_same_alone_in_a_batch_and_after_pauses(solver):
    method, samples = solver_for(ECHO, solver), 30_001
    taus = np.linspace(0, 3000, 11)
    cells = Cells(
        {"omega": np.ones(11), "tau": taus}, stream_keys(0, "", "simulation", np.arange(11))
    )
    together = method.solve(cells, 1.0, samples, ["X"])[0]["X"]
    alone, recorded = cells[7:8], method.recorded(["X"])
    states = method.start(alone, 1.0, method.expected_steps(alone, 1.0, samples))
    paths, queued, sizes = method.blank_paths(states, recorded, samples), {}, []
    while running(states, samples).any():
        queued = method.advance(states, paths, recorded, alone, 0.0, queued=queued)
        sizes += map(len, queued.values())
    assert max(sizes) > 1000
    np.testing.assert_array_equal(method.read(["X"], paths, alone, 1.0)["X"][0], together[7])


@SLOW
def test_only_a_cell_with_a_bad_delay_or_priority_fails():
    events = [{"when": "t >= 2", "delay": "d - t", "priority": "sqrt(p)", "set": {"X": 1}}]
    paths = timed(events, cells={"d": [3, 1, 3], "p": [1, 1, -1]}, d=3, p=1)
    assert paths["status"].values.tolist() == [0, Status.BAD_DELAY, Status.BAD_ASSIGNMENT]


@SLOW
def test_a_cell_fails_rather_than_drop_a_firing():
    width = 50
    sets = {f"p{i}": "t" for i in range(width - 1)}
    events = [{"when": "t % 1 >= 0.5", "delay": "tau", "set": sets, "values_at_trigger": True}]
    most = queues.MOST_QUEUED // width
    cells = {"tau": [most - 0.25, most + 0.25]}
    paths = timed(events, "ode", most + 10, most + 10, cells, tau=1, **dict.fromkeys(sets, 0))
    assert paths["status"].values.tolist() == [0, Status.QUEUE_FULL]
    assert paths["p0"][0, -1] == pytest.approx(9.5)
