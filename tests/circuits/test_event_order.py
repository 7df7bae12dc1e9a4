"""The order of events that are due together, read from priorities and written as priorities."""

import numpy as np
import pytest
from sbml_writer import at_level, event, model, parameter, species, valid

import hpcevo
from hpcevo.circuits.writing.fresh import fresh_sbml
from hpcevo.errors import HpcevoWarning, InputError
from hpcevo.settings.assay import load_model

VALUES = species("A", 1, amounts=True), parameter("x", 0), parameter("y", 0), parameter("p", 3)
WATCHER = event("w", "x > 0 && y == 0", A="7")
ODE = {"solver": "ode", "t_end": 3, "dt": 1}


def setters(first, second, times=(1, 1)):
    """They share nothing but the watcher."""
    return (
        event("e", f"time > {times[0]}", priority=first, x="1"),
        event("f", f"time > {times[1]}", priority=second, y="1"),
    )


def order(circuit):
    return "".join(event.name for event in circuit.events)


def last(circuit, names):
    paths = hpcevo.simulate(circuit, **ODE)
    return [paths[name].values[0, 0, -1] for name in names]


def last_of_peer(source, names):
    """Without priorities it draws the order anew in each run."""
    peer = pytest.importorskip("roadrunner").RoadRunner(str(source))
    peer.integrator.relative_tolerance, peer.integrator.maximum_time_step = 1e-9, 0.1
    runs = []
    for _ in range(8):
        peer.resetAll()
        runs.append(np.array(peer.simulate(0, 3, 4, list(names)))[-1])
    return np.array(runs)


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [("1", "2", "wfe"), ("-1", "-2", "wef"), ("2", "2", "wef")],
)
def test_constant_priorities_order_the_events(load, first, second, expected):
    assert order(load(model(*VALUES, WATCHER, *setters(first, second)))) == expected


@pytest.mark.slow
def test_a_parameter_decides_the_order_in_each_cell(load):
    watcher = event("w", "x > 0 && y == 0", A="7", priority="9", lasts=False)
    circuit = load(model(*VALUES, watcher, *setters("2", "p")))
    paths = hpcevo.simulate(circuit, {"p": [1, 2, 3]}, **ODE)
    assert paths["A"].values[:, 0, -1].tolist() == [7, 7, 1]


def test_priorities_that_cannot_matter_change_nothing(load):
    for priorities in (("1", "1"), ("1", "p"), ("A", "rateOf(A)")):
        circuit = load(model(*VALUES, *setters(*priorities)))
        assert order(circuit) == "ef" and "p" in circuit.parameters
    assert order(load(model(*VALUES, WATCHER, *setters("1", "1", times=(2, 1))))) == "wef"
    reader = event("r", "time > 1", priority="2", A="x + y")
    assert order(load(model(*VALUES, *setters("1", "1"), reader))) == "ref"


def test_a_priority_without_a_value_is_refused(load):
    with pytest.raises(InputError, match=r"line \d+: In event 'e': Its priority has no value"):
        load(model(*VALUES, WATCHER, *setters("NaN", "1")))


def random_events(random, ranked):
    """Some are due at t = 1.5, and they set off the others. A counts the firings, and ends them."""
    events = []
    for index, rank in enumerate(random.permutation(6)):
        (a, c), b = random.choice(["x", "y", "p"], 2), "xyp"[index % 3]
        when = "time > 1.5" if index < 3 else f"{a} > {b} + 0.5 && A < 9"
        switches = {"early": random.random() < 0.5, "lasts": random.random() < 0.5}
        sets = {b: f"{index + 1} + {c} / 2 - {b}", "A": "A + 1"}
        events.append(event(f"e{index}", when, None, str(rank - 2) * ranked, **switches, **sets))
    return model(*VALUES, *random.permutation(events))


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in range(1, 12))]
)
def test_random_priorities_agree_with_libroadrunner(load, seed):
    text = random_events(np.random.default_rng(seed), ranked=True)
    assert np.allclose(last_of_peer(text, "xypA"), last(load(text), "xypA"))


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(6))
def test_exports_fire_in_the_same_order_in_libroadrunner(load, tmp_path, seed):
    text = random_events(np.random.default_rng(seed), ranked=False)
    as_yaml = load_model(hpcevo.save_circuit(load(text), tmp_path / "a.yaml"))
    for circuit in (as_yaml, load(text), load(at_level(text, 2, 4))):
        path = valid(hpcevo.save_circuit(circuit, tmp_path / "a.xml"))
        assert np.allclose(last_of_peer(path, "xypA"), last(circuit, "xypA"))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("level", [(2, 1), (2, 4), (3, 1)])
def test_a_file_that_leaves_the_order_open_gets_priorities(load, tmp_path, level):
    circuit = load(at_level(model(*VALUES, *setters(None, None), WATCHER), *level))
    path = valid(hpcevo.save_circuit(circuit, tmp_path / "a.xml"))
    assert path.read_text().count("<priority") == 3
    assert load_model(path) == circuit


def test_a_file_that_must_stay_at_level_2_is_kept_with_a_warning(load, tmp_path):
    text = at_level(model(*VALUES, *setters(None, None), WATCHER), 2, 1)
    twice = '<annotation><a xmlns="urn:a"/><a xmlns="urn:a"/></annotation>'  # valid only there
    text = text.replace("<listOfCompartments>", f"{twice}<listOfCompartments>")
    with pytest.warns(HpcevoWarning, match="may fire them in another order"):
        path = valid(hpcevo.save_circuit(load(text), tmp_path / "a.xml"))
    assert 'level="2"' in path.read_text() and "urn:a" in path.read_text()


# Each with the sum of the times at which it fires, up to t = 3. V is 4 (1 - exp(-t)).
EQUALITIES = {
    "t == 1.25": 1.25,
    "half == t": 0.5,
    "2 * t == 3 and V > 1": 1.5,
    "t == 0.25 and V > 1": 0,
    "t == 0.7 or t == 2.2": 2.9,
    "t % 0.8 == 0.3": 0.3 + 1.1 + 1.9 + 2.7,
    "t % 0.8 == 0": 0.8 + 1.6 + 2.4,
    "cos(2 * t) == 0": np.pi,
    "minutes == 100": 100 / 60,
    "V == 2": np.log(2),
    "V == 4": 0,
}


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("when", EQUALITIES)
def test_an_exported_equality_fires_in_libroadrunner(tmp_path, when):
    circuit = {
        "species": {"V": 0},
        "parameters": {"half": 0.5, "times": 0},
        "definitions": {"minutes": "60 * t"},
        "reactions": [{"equation": "-> V", "k": 4}, {"equation": "V ->", "k": 1}],
        "events": [{"when": when, "set": {"times": "times + t"}}],
    }
    as_it_stands = tmp_path / "plain.xml"
    as_it_stands.write_text(fresh_sbml(load_model(circuit)))
    expected = pytest.approx(EQUALITIES[when], rel=1e-5)
    for source in (circuit, as_it_stands):  # a new file, and an edited one
        path = valid(hpcevo.save_circuit(source, tmp_path / "a.xml"))
        assert last_of_peer(path, ["times"]) == expected
        assert last(path, ["times"])[0] == expected
