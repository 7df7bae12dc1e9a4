"""Amounts at 0, thresholds that hold a cell, and models that have no solution."""

import warnings

import numpy as np
import pytest
from scipy.integrate import quad
from support import circuit

import hpcevo
from hpcevo.solvers import solver_for
from hpcevo.solvers.base import Cells
from hpcevo.solvers.streams import stream_keys


def test_a_fractional_power_of_a_vanished_species():
    gene = circuit(
        {"I": 1, "G": 0, "A": 1, "B": 0},
        ("I ->", "k", 1),
        ("-> G", "rate", "1 / (1 + (I / 0.1)^n)"),
        ("A -> B", "k", "fast"),
        ("B -> A", "k", "fast"),
        parameters={"n": 1, "fast": 1},
    )
    powers = [0.1, 0.3, 0.5, 1.5, 2, 2.5]
    cells = {"n": powers * 2, "fast": np.repeat([1, 1e5], 6)}
    found = hpcevo.simulate(gene, cells, solver="ode", t_end=400, dt=10)["G"].values[:, 0, -1]
    lost = [quad(lambda t, n=n: 1 - 1 / (1 + 10**n * np.exp(-n * t)), 0, 400)[0] for n in powers]
    np.testing.assert_allclose(400 - found, lost * 2, rtol=1e-4)


def test_a_root_law_runs_out_in_finite_time_and_follows_a_fading_supply():
    tank = circuit(
        {"X": 1, "Y": 0, "S": "s"},
        ("X -> Y", "rate", "sqrt(X)"),
        ("S -> X", "k", 1),
        parameters={"s": 0},
    )
    paths = hpcevo.simulate(tank, {"s": [0, 1]}, solver="ode", t_end=100, dt=0.5)
    exact = np.maximum(1 - paths["time"] / 2, 0) ** 2
    np.testing.assert_allclose(paths["X"][0, 0], exact, atol=1e-6)
    assert paths["Y"][1, 0, -1] == pytest.approx(2, rel=1e-6)


@pytest.mark.filterwarnings("ignore:The Langevin")
@pytest.mark.parametrize("solver", ["ssa", "langevin", "ode"])
def test_a_reaction_without_its_reactant_stands_still_though_its_law_is_undefined(solver):
    queue = circuit(
        {"A": 0, "B": 0},
        ("-> A", "k", 1),
        ("-> B", "k", 1),
        ("A ->", "rate", "4 * A / (A + B)"),
        ("B ->", "k", "4 / (A + B)"),
    ) if solver == "ssa" else circuit(
        {"A": 0, "B": 0}, ("-> A", "k", 1), ("A ->", "rate", "A * A / (A + B)")
    )  # fmt: skip
    paths = hpcevo.simulate(
        queue,
        solver=solver,
        omega=1 if solver == "ssa" else 1e4,
        t_end=60,
        dt=1,
        replicates=2000 if solver == "ssa" else 20,
    )
    assert not paths["status"].any()
    assert (paths["A"] + paths["B"])[0, :, -1].mean() == pytest.approx(1, abs=0.13)


@pytest.mark.parametrize(
    ("made", "lost", "level"),
    [
        ("2 if X < 1 else 0", "X", 1),
        ("2 * (X <= 1e-3 and t > 1)", "X", 1e-3),
        ("1", "3 if X > 0 else 0", 0),
    ],
)
def test_a_gene_that_shuts_itself_off_rests_at_its_threshold(made, lost, level):
    gene = circuit({"X": 0, "Y": 0}, ("-> X", "rate", made), ("X -> Y", "rate", lost))
    paths = hpcevo.simulate(gene, solver="ode", t_end=20, dt=0.1).squeeze()
    assert paths["X"][-1] == pytest.approx(level, rel=1e-5, abs=1e-8)
    assert paths["Y"][-1] - paths["Y"][-11] == pytest.approx(level or 1, rel=1e-5)


@pytest.mark.parametrize(
    ("made", "fault"),
    [
        ("sqrt(Z - 1)", "is not finite"),
        ("sqrt(2 - t)", "is not finite"),
        ("3 - 3 * floor(X) - X", "switches back and forth"),
    ],
)
def test_a_model_without_a_solution_fails_and_names_the_reaction(made, fault):
    model = circuit({"X": 0, "Z": 5}, ("Z ->", "k", 1), ("-> X", "rate", made))
    with pytest.warns(UserWarning, match=f"reaction '-> X' {fault}"):
        scores = hpcevo.evaluate(model, solver="ode", t_end=200, dt=1, fitness="bistability")
    assert scores["status"].item() and scores["steps"].item() < 300_000


def test_a_root_in_a_branch_that_is_not_taken_does_no_harm():
    model = circuit(
        {"X": 0, "Z": 2}, ("Z ->", "rate", 1), ("-> X", "rate", "sqrt(Z) if Z > 0 else 0")
    )
    last = hpcevo.simulate(model, solver="ode", t_end=5, dt=1)["X"][0, 0, -1]
    assert last == pytest.approx(2 / 3 * 2**1.5, rel=1e-6)


def test_a_difference_of_equals_does_not_stall_on_its_rounding():
    rules = {"A": "-0.3 * A", "B": "-0.1 * B - 0.2 * B", "D": "3 * A - B"}
    twins = circuit({"A": 0.1, "B": 0.3, "D": 0}, rate_rules=rules)
    paths = hpcevo.simulate(twins, solver="ode", t_end=20, dt=1)
    assert abs(paths["D"]).max() < 1e-12  # of terms near 0.3


def test_langevin_warns_of_a_scarce_species_that_is_not_the_assayed_one():
    gene = circuit(
        {"P": 0, "Off": "copies", "On": 0},
        ("Off -> On", "k", 5),
        ("On -> Off", "k", 5),
        ("On -> On + P", "k", 200),
        ("P ->", "k", 0.1),
        parameters={"copies": 1},
    )
    settings = {"solver": "langevin", "omega": 1, "t_end": 50, "dt": 1, "fitness": "bistability"}
    for call in (hpcevo.evaluate, hpcevo.landscape):
        with pytest.warns(UserWarning, match="1 of 2 cells: O(n|ff) averages under 10"):
            call(gene, {"copies": [1, 1000]}, **settings)
    with warnings.catch_warnings(action="error"):
        hpcevo.landscape(gene, {"copies": [1, *range(1000, 1040)]}, **settings)


def test_langevin_keeps_a_total_at_zero_and_warns_where_a_stored_step_inflates_it():
    shuttle = circuit(
        {"A": 40, "B": 0},
        ("A -> B", "k", "20 if t % 2 < 1 else 0"),
        ("B -> A", "k", "0 if t % 2 < 1 else 20"),
    )
    paths = hpcevo.simulate(shuttle, solver="langevin", omega=1, t_end=400, dt=1)
    np.testing.assert_allclose(paths["A"] + paths["B"], 40, rtol=1e-9)

    stored = solver_for(shuttle, "langevin", revision=3)
    cells = Cells({"omega": np.ones(1)}, stream_keys(1, "", "simulation", np.arange(1)))
    outputs, states = stored.solve(cells, 1.0, 401, ["A", "B"])
    assert (outputs["A"] + outputs["B"])[0, -1] > 44
    assert "at 0 adds to it" in stored.doubts(states, np.arange(2), cells)[0]
