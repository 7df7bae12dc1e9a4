import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import circuit, outside

import hpcevo
from hpcevo.kernels.rows import STEPS
from hpcevo.solvers import solver_for
from hpcevo.solvers.base import Cells
from hpcevo.solvers.ode.sparse import plan_elimination


def titration(_, state, free=15, bound=200):
    x, y = state

    def effective(low, high, ratio):
        return low + (high - low) * ratio**3 / (1 + ratio + ratio**2 + ratio**3)

    return (
        effective(free, bound, 60 * x / 50) - x - 10 * x * y,
        effective(10, 400, 45 * x / 50) - 0.05 * y - 10 * x * y,
    )


@pytest.mark.parametrize("dt", [0.005, 1])
def test_titration_follows_the_papers_equations_at_any_sampling(dt):
    paths = hpcevo.simulate("titration", solver="ode", t_end=10, dt=dt).squeeze()
    exact = solve_ivp(titration, (0, 10), [0, 0], "DOP853", paths["time"], rtol=1e-12, atol=1e-12)
    np.testing.assert_allclose([paths["X"], paths["Y"]], exact.y, rtol=1e-4, atol=1e-8)


def test_a_stiff_cell_beside_one_that_is_not():
    robertson = circuit(
        {"A": 1, "B": 0, "C": 0},
        ("A -> B", "k", 0.04),
        ("2 B -> B + C", "k", "fast"),
        ("B + C -> A + C", "k", "fast / 3000"),
        parameters={"fast": 3e7},
    )
    paths = hpcevo.simulate(robertson, {"fast": [3e7, 3]}, solver="ode", t_end=4e4, dt=4e3)
    assert not paths["status"].any()
    for cell, k in enumerate([3e7, 3]):

        def slopes(_, y, k=k):
            back, on = k / 3000 * y[1] * y[2] - 0.04 * y[0], k * y[1] ** 2
            return back, -back - on, on

        exact = solve_ivp(
            slopes, (0, 4e4), [1, 0, 0], "Radau", paths["time"], rtol=1e-9, atol=1e-14
        )
        np.testing.assert_allclose([paths[s][cell, 0] for s in "ABC"], exact.y, rtol=1e-4)


def test_rates_may_read_time_and_jump_and_nothing_is_clamped():
    driven = circuit(
        {"X": 0, "Y": 0},
        ("-> X", "rate", "2 if t > 1.5 else 0"),
        ("Y ->", "rate", "t if t > 2 else 0"),
    )
    last = hpcevo.simulate(driven, solver="ode", t_end=4, dt=1).isel(time=-1)
    assert (last["X"].item(), last["Y"].item()) == pytest.approx((5, -6), rel=1e-5)


def test_a_blow_up_fails_alone():
    explosive = circuit({"X": 1}, ("2 X -> 3 X", "k", "k"), parameters={"k": 1})
    with pytest.warns(UserWarning, match="1 of 2 cells failed"):
        paths = hpcevo.simulate(explosive, {"k": [1, 0.1]}, solver="ode", t_end=3, dt=0.75)
    assert paths["status"][0] > 0
    assert np.isnan(paths["X"][0, 0, -1])
    assert paths["X"][1, 0, -1] == pytest.approx(1 / 0.7, rel=1e-6)


def test_a_rate_may_read_two_independent_promoters():
    switches = [(f"-> {p}", "rate", up) for p, up in (("a", 1), ("b", 3))]
    switches += [(f"{p} ->", "rate", 1) for p in "ab"]
    gate = circuit({"X": 0}, *switches, ("-> X", "rate", "8 * a * b"), promoters={"a": 1, "b": 1})
    assert hpcevo.simulate(gate, solver="ode", t_end=1, dt=1)["X"][0, 0, 1] == pytest.approx(3)
    with pytest.raises(ValueError, match="two promoters.*solver=ssa"):
        hpcevo.simulate(gate, solver="langevin", omega=100, t_end=1, dt=1)


def test_fitness_is_that_of_the_published_landscape():
    published = np.load(outside("data/published/detLandscape.npz"))["fullOutput"]
    points = np.random.default_rng(1).choice(published, 5000, replace=False)
    cells = {"beta_fx": points[:, 0], "beta_bx": points[:, 1]}
    ours = hpcevo.evaluate("titration", cells, solver="ode", initial={"X": 0.1})["fitness"][:, 0]
    close = np.mean(abs(ours.to_numpy() - points[:, 3]) <= 0.002)
    print(f"{close:.2%} of points are within 0.002")
    assert close >= 0.995


def test_a_cell_changes_to_the_stiff_method_early_and_back():
    """A fast equilibrium beside a clock, for only the first part of the run."""
    model = circuit(
        {"A": 1, "B": 0, "X": 0, "V": 1},
        ("A -> B", "k", "1e6 * (1.5 + X) * (t < until)"),
        ("B -> A", "k", "1e6 * (t < until)"),
        rate_rules={"X": "V", "V": "-X"},
        parameters={"until": 0},
    )
    solver = solver_for(model, "ode")
    cells = Cells(
        {"omega": np.ones(2), "until": np.array([20.0, 1e3])}, np.zeros((2, 4), np.uint64)
    )
    paths, states = solver.solve(cells, 1.0, 101, ["A", "X"])
    np.testing.assert_allclose(paths["X"], [np.sin(np.arange(101))] * 2, atol=1e-5)
    np.testing.assert_allclose(paths["A"][:, -1], 1 / (2.5 + np.sin([20, 100])), rtol=1e-5)
    assert states[:, solver._frame.is_stiff].tolist() == [0, 1]
    assert (states[:, STEPS] < 5000).all()


@pytest.mark.parametrize("seed", range(5))
def test_the_planned_elimination_solves_a_sparse_system(seed):
    random = np.random.default_rng(seed)
    matrix = random.normal(size=(12, 12)) * (random.random((12, 12)) < 0.2) + 6 * np.eye(12)
    plan = plan_elimination(12, zip(*np.nonzero(matrix), strict=True))
    entries, first_lower, first_update = [matrix[place] for place in plan.places], 0, 0
    for pivot, lower_end, _ in plan.pivots:
        for entry, _, _, update_end in plan.lower[first_lower:lower_end]:
            for changed, source in plan.updates[first_update:update_end]:
                entries[changed] -= entries[entry] / entries[pivot] * entries[source]
            first_update = update_end
        first_lower = lower_end
    assert np.prod(entries[:12]) == pytest.approx(np.linalg.det(matrix))
