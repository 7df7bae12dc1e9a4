"""What an event sets is a whole number of molecules under SSA, and right on average."""

import numpy as np
import pytest
from scipy import stats
from support import circuit

import hpcevo
from hpcevo.solvers import solver_for
from hpcevo.solvers.base import Cells
from hpcevo.solvers.streams import stream_keys

CELLS, OMEGA = 20_000, 7
START = {"X": 5, "Y": 3, "Z": 0, "A": 9, "B": 1, "C": 3, "D": 0, "E": 0, "F": 5, "G": 0, "H": 0}
EVENTS = [
    {"when": "t > 0.5", "set": {"X": "X / 2", "Y": "Y / 2", "A": "0.3 * A", "B": "B + 0.7 * A"}},
    {"when": "t > 0.5", "set": {"Z": "Z + 0.01 + X / 100"}, "values_at_trigger": True},
    {"when": "t > 0.5", "set": {"C": "C / 2", "D": "D + C / 2", "E": "E + C / 2"}},
    {"when": "t > 0.5", "set": {"F": 0, "G": "G + F / 2", "H": "H + F / 2"}},
]


def test_fractions_are_right_on_average_and_what_is_moved_is_kept(exact_kernel):
    start = {name: count / OMEGA for name, count in START.items()}
    model = circuit(start | {"W": 0}, ("-> W", "k", 1), events=EVENTS)
    last = hpcevo.simulate(model, omega=OMEGA, t_end=1, dt=1, replicates=CELLS).isel(time=-1)
    n = {name: last[name].values[0] * OMEGA for name in START}
    for name, mean in {"X": 2.5, "Y": 1.5, "Z": 0.12, "A": 2.7, "D": 1.5, "G": 2.5}.items():
        ups = np.isclose(n[name], np.ceil(mean))
        assert (ups | np.isclose(n[name], np.floor(mean))).all()
        assert stats.binomtest(int(ups.sum()), CELLS, mean % 1).pvalue > 1e-4, name
    for first, second, total in (("A", "B", 10), ("C", "D", 3), ("C", "E", 3), ("G", "H", 5)):
        np.testing.assert_allclose(n[first] + n[second], total)
    for other in (n["Y"], last["W"].values[0]):
        assert stats.pearsonr(n["X"], other).pvalue > 1e-4


@pytest.mark.parametrize(("revision", "mean"), [(2, 1), (3, 5 / 64)])
def test_division_dilutes_the_last_molecule_except_in_a_stored_step(revision, mean):
    model = circuit({"X": 5}, events=[{"when": "t % 1 >= 0.5", "set": {"X": "X / 2"}}])
    cells = Cells({"omega": np.ones(CELLS)}, stream_keys(0, "", "simulation", np.arange(CELLS)))
    left = solver_for(model, "ssa", revision).solve(cells, 6, 2, ["X"])[0]["X"][:, -1]
    assert left.mean() == pytest.approx(mean, abs=0.008)
