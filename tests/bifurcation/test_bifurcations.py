"""Bifurcations against closed forms, SciPy's integrator and the values known for the paper."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import hpcevo
from hpcevo.errors import HpcevoWarning, InputError

pytestmark = pytest.mark.filterwarnings("error::hpcevo.errors.HpcevoWarning")
SUPER, SUB = "supercritical hopf", "subcritical hopf"


def assert_finds(result, expected, rel=1e-6):
    kinds = zip(result["criticality"].values, result["kind"].values, strict=True)
    assert [" ".join(kind).strip() for kind in kinds] == [kind for kind, _ in expected]
    assert result["value"].values == pytest.approx([v for _, v in expected], rel=rel, abs=1e-7)


@pytest.fixture
def bautin(circuit_of):
    """r' = r (mu + c r^2 - r^4) at angular speed 2: a fold of cycles at mu = -c^2 / 4 if c > 0."""

    def build(**more_rules):
        return circuit_of(
            species={"x": 1.5, "y": 0} | dict.fromkeys(more_rules, 0),
            parameters={"mu": -0.1, "c": 1},
            definitions={"g": "mu + c * (x^2 + y^2) - (x^2 + y^2)^2"},
            rate_rules={"x": "g * x - 2 * y", "y": "g * y + 2 * x"} | more_rules,
        )

    return build


@pytest.mark.parametrize(
    ("circuit", "parameter", "interval", "params", "expected"),
    [
        ("repressilator", "r0", (0, 5), {}, [(SUPER, 1.88988)]),
        ("repressilator", "r1", (0, 1), {"r0": 4}, [(SUPER, 0.15950)]),
        ("titration", "beta_fx", (5, 30), {}, [(SUPER, 10.053), (SUPER, 19.378)]),
        (
            *("titration", "beta_bx", (150, 320), {"beta_fx": 12}),
            [(SUPER, 178.87), (SUB, 264.549), ("cycle_fold", 268.619)],
        ),
        (
            *("titration", "beta_bx", (150, 320), {"beta_fx": 15}),
            [(SUPER, 174.183), (SUB, 252.198), ("cycle_fold", 255.723)],
        ),
        # No Hopf point in the interval leads to this fold.
        ("titration", "beta_bx", (266, 320), {"beta_fx": 12}, [("cycle_fold", 268.619)]),
        ("titration", "beta_bx", (280, 320), {"beta_fx": 12}, []),
        ("titration", "beta_bx", (190, 250), {"beta_fx": 12}, []),
    ],
)
@pytest.mark.slow
def test_the_papers_circuits(circuit, parameter, interval, params, expected):
    assert_finds(hpcevo.bifurcations(circuit, parameter, interval, params=params), expected, 1e-4)


@pytest.mark.parametrize("a", np.random.default_rng(0).uniform(0.5, 2.5, 3))
def test_the_brusselator(brusselator, a):
    result = hpcevo.bifurcations(brusselator, "b", (0.5, 3 + a * a), params={"a": a})
    assert_finds(result, [(SUPER, 1 + a * a)])
    assert result["period"].item() == pytest.approx(2 * np.pi / a)
    b = result["fixed_value"]
    np.testing.assert_allclose(result["fixed_state"].sel(species="Y"), b / a)
    np.testing.assert_allclose(result["eigenvalue"].sum("mode").real, b - 1 - a * a, atol=1e-9)
    assert (result["fixed_stable"] == (b < 1 + a * a)).all()


@pytest.mark.slow
def test_an_interval_of_many_decades(brusselator):
    assert_finds(hpcevo.bifurcations(brusselator, "a", (0.3, 1e4)), [(SUPER, 2**0.5)])


@pytest.mark.parametrize("more_rules", [{}, {"z": "x - 5 * z"}], ids=["plane", "space"])
@pytest.mark.slow
def test_cycles_and_their_fold(bautin, more_rules):
    result = hpcevo.bifurcations(bautin(**more_rules), "mu", (-1, 1))
    assert_finds(result, [("cycle_fold", -0.25), (SUB, 0)])
    squared = result["cycle_max"].sel(species="x") ** 2
    np.testing.assert_allclose(squared**2 - squared, result["cycle_value"], atol=1e-4)
    np.testing.assert_allclose(result["cycle_period"], np.pi, rtol=1e-6)
    assert (result["cycle_stable"] == (squared > 0.5)).all()


def test_folds_under_a_conservation_law_whose_total_is_the_parameter(circuit_of):
    """A' = A^2 (total - A) - A, so besides A = 0 there is total = A + 1 / A."""
    circuit = circuit_of(
        species={"A": 0, "B": "total"},
        parameters={"total": 3},
        reactions=[{"equation": "2 A + B -> 3 A", "k": 1}, {"equation": "A -> B", "k": 1}],
    )
    result = hpcevo.bifurcations(circuit, "total", (1, 4))
    assert_finds(result, [("fold", 2)])
    np.testing.assert_allclose(result["state"], [[1, 1]], rtol=1e-5)
    np.testing.assert_allclose(result["fixed_state"].sum("species"), result["fixed_value"])
    assert result.sizes["mode"] == 1
    assert set(result["fixed_branch"].values) == {0, 1}


def test_a_toggle_switch_has_a_branch_point_and_no_fold(circuit_of):
    rules = {"u": "a / (1 + v^2) - u", "v": "a / (1 + u^2) - v"}
    circuit = circuit_of(species={"u": 1, "v": 0}, parameters={"a": 3}, rate_rules=rules)
    assert_finds(hpcevo.bifurcations(circuit, "a", (1, 4)), [("branch_point", 2)], 1e-4)


def test_a_closed_branch_is_followed_once(circuit_of):
    rules = {"x": "1 - (x - 2)^2 - (p - 3)^2"}
    circuit = circuit_of(species={"x": 2}, parameters={"p": 3}, rate_rules=rules)
    result = hpcevo.bifurcations(circuit, "p", (1, 5))
    assert_finds(result, [("fold", 2), ("fold", 4)])
    x, p = result["fixed_state"].values[:, 0], result["fixed_value"].values
    assert np.ptp(np.unwrap(np.arctan2(x - 2, p - 3))) == pytest.approx(2 * np.pi, rel=0.05)


def test_a_failed_continuation_says_where_it_stopped(circuit_of):
    circuit = circuit_of(
        species={"x": 1}, parameters={"p": 0}, rate_rules={"x": "sqrt(2 - p) + 1 - x"}
    )
    with pytest.warns(HpcevoWarning, match="stopped at p = 2, where a branch of fixed points"):
        result = hpcevo.bifurcations(circuit, "p", (1, 3.1))
    assert result["stopped_at"].values == pytest.approx([2], rel=1e-5)


@pytest.mark.slow
def test_a_cycle_that_ends_on_a_fold_says_so(circuit_of):
    """On the unit circle the angle moves at p - sin(angle), so the period is endless at p = 1."""
    rules = {"x": "x * (1 - x^2 - y^2) - y * (p - y)", "y": "y * (1 - x^2 - y^2) + x * (p - y)"}
    circuit = circuit_of(species={"x": 1, "y": 0}, parameters={"p": 2}, rate_rules=rules)
    with pytest.warns(HpcevoWarning, match="period has grown"):
        result = hpcevo.bifurcations(circuit, "p", (0.5, 2.1))
    assert_finds(result, [("fold", 1)])
    assert result["stopped_at"].values == pytest.approx([1], rel=1e-3)
    exact = 2 * np.pi / np.sqrt(result["cycle_value"] ** 2 - 1)
    np.testing.assert_allclose(result["cycle_period"], exact, rtol=1e-4)


@pytest.mark.parametrize(
    ("beta_fx", "beta_bx", "expected"),
    [
        (15, 170, [-0.863 + 12.476j, -0.863 - 12.476j]),
        (15, 260, [-2.492 + 19.053j, -2.492 - 19.053j]),
        (10, 200, [-0.953 + 3.495j, -0.953 - 3.495j]),
        (9.8, 200, [-0.0957, -22.29]),
    ],
)
def test_eigenvalues_of_silent_titration_cells(beta_fx, beta_bx, expected):
    result = hpcevo.bifurcations("titration", params={"beta_fx": beta_fx, "beta_bx": beta_bx})
    np.testing.assert_allclose(result["eigenvalue"], [expected], rtol=5e-4)
    assert result.sizes["cycle"] == 0


def test_a_portrait_has_the_unstable_cycle(bautin):
    result = hpcevo.bifurcations(bautin(), params={"mu": -0.16})
    assert result["fixed_stable"].values.tolist() == [True]
    assert result["cycle_stable"].values.tolist() == [True, False]
    squared = (result["orbit"] ** 2).sum("species")
    np.testing.assert_allclose(
        squared.T, np.tile([0.8, 0.2], (result.sizes["phase"], 1)), rtol=1e-6
    )


def test_the_brusselators_portrait(brusselator):
    def slopes(t, state):
        x, y = state
        return np.array([1 + x * x * y - 4 * x, 3 * x - x * x * y])

    result = hpcevo.bifurcations(brusselator)
    orbit, period = result["orbit"].values[0], result["cycle_period"].item()
    times = np.linspace(0, period, len(orbit))
    path = solve_ivp(slopes, (0, period), orbit[0], t_eval=times, rtol=1e-10, atol=1e-12).y.T
    np.testing.assert_allclose(orbit, path, atol=1e-4)
    for axis in (0, 1):
        curve = result["nullcline"].values[result["nullcline_axis"] == axis]
        assert len(curve) > 100
        assert np.nanmax(np.abs(slopes(0, curve.T)[axis])) < 0.01


def test_the_brusselators_boundary(brusselator):
    intervals = [(0.5, 1.5), (1.03, 4)]
    result = hpcevo.bifurcations(brusselator, ["a", "b"], intervals, points=11, t_end=200)
    a, b = result["boundary"].values.T
    assert (a.min(), a.max()) == (0.5, 1.5)
    np.testing.assert_allclose(b, 1 + a * a, rtol=2e-3)
    assert result["oscillating"].sel(a=0.5, b=4) == 1


def test_the_titration_boundary_follows_the_fold_of_cycles_where_there_is_one():
    intervals = [(12, 18), (150, 320)]
    result = hpcevo.bifurcations("titration", ["beta_fx", "beta_bx"], intervals, points=11)
    beta_fx, beta_bx = result["boundary"].values.T
    assert sorted(beta_bx[beta_fx == 12]) == pytest.approx([178.87, 268.619], rel=1e-3)
    assert sorted(beta_bx[beta_fx == 15]) == pytest.approx([174.183, 255.723], rel=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("beta_bz", (1, 2)), "Did you mean 'beta_b"),
        (("beta_bx", (2, 1)), "must be more than 2"),
        (("beta_bx", 3), r"must be \[low, high\]"),
        (("beta_bx",), r"must be \[low, high\]"),
        ((["beta_bx", "beta_fx"], [(1, 2)]), "each parameter once"),
        ((["beta_bx", "beta_fx", "alpha"], [(1, 2)] * 3), "Keep one for a scan"),
    ],
)
def test_mistakes_in_the_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        hpcevo.bifurcations("titration", *arguments)


def test_circuits_that_cannot_be_analysed(circuit_of, brusselator):
    with pytest.raises(InputError, match="reads the time"):
        hpcevo.bifurcations(circuit_of(species={"x": 1}, rate_rules={"x": "sin(t) - x"}))
    with pytest.raises(InputError, match="needs assay.t_end"):
        hpcevo.bifurcations(brusselator, ["a", "b"], [(1, 2), (1, 2)])


@pytest.mark.slow
def test_a_cycle_that_ends_on_a_saddle_has_no_false_folds(circuit_of):
    """At p = 0 the curve h = 0 is a loop through the saddle (0, 0), and attracts from inside."""
    circuit = circuit_of(
        species={"x": 1.2, "y": -0.01},
        parameters={"p": -0.1},
        definitions={"h": "y^2 / 2 - x^2 / 2 + x^3 / 3"},
        rate_rules={"x": "y", "y": "x - x^2 - y * (h - p)"},
    )
    with pytest.warns(HpcevoWarning, match="a branch of cycles ends"):
        result = hpcevo.bifurcations(circuit, "p", (-0.3, 0.1))
    assert_finds(result, [(SUPER, -1 / 6)])
    assert result["stopped_at"].values == pytest.approx([0], abs=1e-4)
