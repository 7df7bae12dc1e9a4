"""Circuits of the kinds that have broken other simulators."""

import numpy as np
import pytest
from sbml_writer import model, rate_rule, reaction, species

import hpcevo
from hpcevo.errors import InputError
from hpcevo.kernels.status import Status


def run(circuit, cells=None, **options):
    defaults = {"solver": "ssa", "omega": 1, "t_end": 10, "dt": 0.1, "seed": 1}
    return hpcevo.simulate(circuit, cells, **(defaults | options))


DRAIN = "{species: {X: 10}, parameters: {v: 5}, reactions: [{equation: X ->, rate: v}]}"


def test_a_constant_drain_stops_at_zero(load):
    paths = run(load(DRAIN), replicates=50, t_end=20)
    assert paths["X"].min() == 0
    assert (paths["X"].isel(time=-1) == 0).all() and (paths["status"] == 0).all()


def test_an_initial_value_just_below_a_whole_count(load):
    paths = run(load(DRAIN.replace("10", "0.24999999999999997")), omega=100)
    assert paths["X"].values[0, 0, 0] * 100 == 25


def test_the_ode_does_not_round_its_start(load):
    assert run(load(DRAIN.replace("10", "0.4")), solver="ode")["X"].values[0, 0, 0] == 0.4


def test_a_negative_initial_value_is_refused(load):
    with pytest.raises(InputError, match="negative"):
        load(DRAIN.replace("10", "-1"))
    with pytest.raises(InputError, match="X"):
        run(load(DRAIN), initial={"X": -1})


def test_two_ways_to_write_a_dimer(load):
    text = "{species: {S: 101, D: 0}, reactions: [{equation: %s -> D, k: 0.01}]}"
    one, other = (run(load(text % left), replicates=5, t_end=1000) for left in ("S + S", "2 S"))
    assert one.equals(other)
    assert (one["S"].isel(time=-1) == 1).all()


@pytest.mark.parametrize("left", [0, 1])
def test_a_cell_that_can_fire_nothing_survives_every_draw(load, left):
    # Enough draws to meet the shortest wait several times, which must not give 0 / 0.
    text = "{species: {S: %d, D: 0}, reactions: [{equation: 2 S -> D, k: 1}]}"
    paths = run(load(text % (left + 2)), replicates=5000, t_end=10_000, dt=10)
    assert not paths["status"].any() and (paths["S"].isel(time=-1) == left).all()


def test_a_population_that_dies_out_stays_so(load):
    paths = run(load(DRAIN), t_end=1e12, dt=1e9)
    assert (paths["X"].values[0, 0, 1:] == 0).all() and paths["status"].item() == 0


@pytest.mark.parametrize("solver", ["ssa", "ode"])
def test_names_that_mean_something_elsewhere(load, solver):
    def chain(a, b, c, d, *k):
        return load(f"""
            species: {{{a}: 50, {b}: 0, {c}: 0, {d}: 0}}
            parameters: {{{k[0]}: 1, {k[1]}: 0.2, {k[2]}: 3, {k[3]}: 4, {k[4]}: 0.5, {k[5]}: 6}}
            reactions:
              - {{equation: {a} -> {b}, rate: {k[0]} * {k[1]} * {a}}}
              - {{equation: {b} -> {c}, k: {k[2]} / {k[3]}}}
              - {{equation: {c} -> {d}, k: {k[4]} + 1 / {k[5]}}}
        """)

    odd = run(chain("S", "E", "I", "NO", "lambda", "on", "gamma", "β", "k1", "k10"), solver=solver)
    plain = run(chain(*"abcdefghij"), solver=solver)
    for name, other in zip(("S", "E", "I", "NO"), "abcd", strict=True):
        np.testing.assert_array_equal(odd[name], plain[other])
    assert odd["NO"].max() > 10


@pytest.mark.parametrize(
    ("rate", "status"),
    [("1 / (bound - X)", Status.NOT_FINITE), ("1 / (bound - 0.5 - X)", Status.NEGATIVE_PROPENSITY)],
)
def test_a_bad_propensity_fails_its_own_cell_alone(load, rate, status):
    circuit = load(f"""
        species: {{X: 0}}
        parameters: {{bound: 1}}
        reactions: [{{equation: -> X, rate: {rate}}}]
    """)
    clean = run(circuit, {"bound": [100] * 3}, t_end=200)
    with pytest.warns(UserWarning, match="1 of 3 cells failed"):
        mixed = run(circuit, {"bound": [100, 3, 100]}, t_end=200)
    assert mixed["status"].values.ravel().tolist() == [0, status, 0]
    assert np.isnan(mixed["X"].values[1, 0, -1])
    np.testing.assert_array_equal(mixed["X"][[0, 2]], clean["X"][[0, 2]])


@pytest.mark.parametrize(
    ("solver", "status"),
    [
        pytest.param("ssa", Status.STEP_LIMIT, marks=pytest.mark.slow),
        ("langevin", Status.NOT_FINITE),
        ("ode", Status.NOT_FINITE),
    ],
)
def test_growth_without_bound_stops_with_a_status(load, solver, status):
    circuit = load("{species: {X: 10}, reactions: [{equation: X -> 2 X, k: 1}]}")
    with pytest.warns(UserWarning, match="cells failed"):
        paths = run(circuit, solver=solver, t_end=1000, dt=1)
    assert paths["status"].item() == status
    assert paths["X"].values[0, 0, 5] > 100 and np.isnan(paths["X"].values[0, 0, -1])


@pytest.mark.slow
@pytest.mark.parametrize("rare_first", [True, False])
def test_a_reaction_a_hundred_million_times_rarer_still_fires(load, rare_first):
    reactions = ["{equation: -> R, rate: 1}", "{equation: -> C, rate: 1e8}"]
    listed = ", ".join(reactions if rare_first else reactions[::-1])
    circuit = load(f"{{species: {{R: 0, C: 0}}, reactions: [{listed}]}}")
    fired = run(circuit, t_end=1, dt=1, replicates=64)["R"].values[0, :, -1].sum()
    assert abs(fired - 64) < 3.5 * 8  # Poisson; single precision would give 0 or 380


def test_both_directions_of_a_reversible_law_carry_noise(load):
    net = reaction("r", {"A": 1}, {"B": 1}, "c * (3 * A - B)", reversible=True)
    circuit = load(model(species("A", 100), species("B", 0), net))
    last = run(circuit, replicates=4000, t_end=5, dt=5)["A"].values[0, :, -1]
    assert last.mean() == pytest.approx(25, abs=0.3)  # binomial, of 100 at 1/4
    assert last.var() == pytest.approx(18.75, rel=0.1)


@pytest.mark.parametrize(
    ("element", "solvers", "message"),
    [
        (reaction("r", {"A": 0.5}, {}, "A"), "ssa langevin", "reaction r .*fraction"),
        (rate_rule("A", "1"), "ssa langevin", "'A' follows a rate rule"),
    ],
    ids=["fraction", "rate rule"],
)
def test_what_a_noisy_solver_cannot_run_is_refused_by_name(load, element, solvers, message):
    circuit = load(model(species("A", 100), element))
    for solver in solvers.split():
        with pytest.raises(InputError, match=message):
            run(circuit, solver=solver)
