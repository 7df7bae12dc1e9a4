import numpy as np
import pytest
from support import circuit, outside, outside_module

import hpcevo
from hpcevo.circuits.expression import evaluate
from hpcevo.errors import HpcevoWarning
from hpcevo.settings.assay import load_model
from hpcevo.solvers import solver_for


def drift_and_diffusion(model, **values):
    solver, values = solver_for(model, "langevin"), {**model.parameters, **values}
    diffusion = 0
    for jump, weight in solver.noise.items():
        j = np.array([evaluate(change, values) for change in jump], float)
        diffusion = diffusion + evaluate(weight, values) * np.outer(j, j)
    return np.array([evaluate(slope, values) for slope in solver.drift], float), diffusion


def test_noise_of_one_gene_is_the_known_value():
    gene = circuit(
        {"X": 0},
        ("-> X", "rate", "200 if s == 3 else 15"),
        ("X -> s", "rate", "60 * X"),
        ("s -> X", "rate", 50),
        promoters={"s": 3},
    )
    drift, diffusion = drift_and_diffusion(gene, X=0.7)
    assert (drift[0], diffusion[0, 0]) == pytest.approx((49.94, 313.232), abs=5e-3)


def test_drift_and_noise_equal_those_from_linear_algebra():
    literal, random = outside_module("sketches/promoter_noise.py"), np.random.default_rng(1)
    model = load_model("titration")
    states = np.exp(random.normal(size=(50, 4)) * [1.5, 1.5, 0.5, 0.3]) * [0.5, 10, 15, 200]
    for x, y, free, bound in [*states, (0, 0, 15, 200)]:
        ours = drift_and_diffusion(model, X=x, Y=y, beta_fx=free, beta_bx=bound)
        for got, wanted in zip(ours, literal.titration((x, y), free, bound), strict=True):
            np.testing.assert_allclose(got, wanted, rtol=1e-8, atol=1e-9)


def moments(model, solver, names, cells=None, **settings):
    paths = hpcevo.simulate(model, cells, solver=solver, **settings)
    settled = paths.isel(time=slice(paths.sizes["time"] // 2, None))[names].to_dataarray()
    return settled.mean(["replicate", "time"]), settled.std(["replicate", "time"])


def test_it_agrees_with_ssa_on_other_sites_and_species():
    other = circuit(
        {"A": 1, "B": 1, "C": 1},
        ("-> A", "rate", "6 - 2 * p"),
        ("-> B", "rate", "1 + 0.8 * q"),
        ("q -> q + C", "k", 0.3),
        ("C -> p", "rate", "3 * C * (2 - p)"),
        ("p -> C", "k", 2),
        ("p ->", "k", 0.2),
        ("A -> A + q", "rate", "A"),
        ("q ->", "rate", 2),
        ("A + B -> C", "k", 0.5),
        *((f"{name} ->", "k", 1) for name in "ABC"),
        promoters={"p": 2, "q": 8},
    )
    settings = {"omega": 500, "t_end": 100, "dt": 0.25, "replicates": 48}
    exact, ours = (moments(other, s, list("ABC"), **settings) for s in ("ssa", "langevin"))
    np.testing.assert_allclose(ours[0], exact[0], rtol=0.01)
    np.testing.assert_allclose(ours[1], exact[1], rtol=0.07)


@pytest.mark.parametrize("speed", [1, 300])
def test_steps_follow_the_circuit_and_not_the_sampling(speed):
    """A faster circuit is the same circuit, sampled less often."""
    fast = circuit({"X": 0}, ("-> X", "rate", "2 * k"), ("X ->", "k", "k"), parameters={"k": 1})
    mean, deviation = moments(
        fast, "langevin", ["X"], {"k": speed}, omega=1e4, t_end=200, dt=2, replicates=100
    )
    assert mean.item() == pytest.approx(2, rel=1e-3)
    assert deviation.item() == pytest.approx(np.sqrt(2 / 1e4), rel=0.08)


def test_a_coarsely_sampled_oscillator_keeps_its_amplitude():
    """Pooled over many periods, so that sampling cannot lock onto a few phases."""
    cells, settings = {"r0": np.linspace(4, 6, 64)}, {"omega": 1e6, "t_end": 1000, "dt": 5}
    exact, ours = (
        hpcevo.simulate("repressilator", cells, solver=solver, **settings)["X"][..., 100:]
        for solver in ("ode", "langevin")
    )
    np.testing.assert_allclose([ours.mean(), ours.std()], [exact.mean(), exact.std()], rtol=0.03)


@pytest.mark.parametrize("omega", [1, 1000])
def test_a_gene_that_is_nearly_always_bound_keeps_its_copies(omega):
    """It binds its own product, so every copy that a stop at 0 added would speed that up."""
    gene = circuit(
        {"A": 500, "free": 1, "once": 0, "twice": 0},
        ("A + free -> once", "k", 1),
        ("once -> A + free", "k", 5),
        ("A + once -> twice", "k", 1),
        ("twice -> A + once", "k", 5),
        ("twice -> twice + A", "k", 500),
        ("A ->", "k", 1),
    )
    with pytest.warns(HpcevoWarning, match="free averages under 10"):
        paths = hpcevo.simulate(gene, solver="langevin", omega=omega, t_end=20, dt=1, replicates=4)
    np.testing.assert_allclose(paths["free"] + paths["once"] + paths["twice"], 1, rtol=1e-4)
    if omega > 1:  # with a single copy the approximation is off, as the warning says
        assert paths["A"].mean() == pytest.approx(495, rel=0.01)


def test_a_handful_of_molecules_gives_a_warning():
    with pytest.warns(UserWarning, match="under 10 molecules"):
        hpcevo.simulate("repressilator", solver="langevin", omega=2, t_end=50)


@pytest.mark.slow
def test_stiff_silent_cells_have_the_mean_and_deviation_of_ssa():
    cells = {"beta_fx": [5, 7], "beta_bx": [200, 210]}
    exact, ours = (
        np.array(moments("titration", solver, ["X"], cells, omega=1e4, replicates=8))
        for solver in ("ssa", "langevin")
    )
    print("Langevin / SSA, mean and deviation:", (ours / exact).squeeze())
    np.testing.assert_allclose(ours, exact, rtol=0.1)


@pytest.mark.slow
def test_the_landscape_is_the_published_exact_one():
    published = np.load(outside("data/published/stoLandscape.npz"))["fullOutput"][:, 3]
    grid = {"beta_fx": np.linspace(5, 30, 301), "beta_bx": np.linspace(150, 320, 301)}
    ours = hpcevo.landscape("titration", grid, solver="langevin")["fitness"].to_numpy()
    theirs, ours = (
        values.reshape(301, 301)[:300, :300]
        .reshape(30, 10, 30, 10)
        .swapaxes(1, 2)
        .reshape(900, 100)
        for values in (published, ours)
    )
    ours, theirs = ours[theirs.mean(axis=1) > 1e-3], theirs[theirs.mean(axis=1) > 1e-3]
    error = abs(ours.mean(axis=1) / theirs.mean(axis=1) - 1)
    spread = np.median(ours.std(axis=1) / theirs.std(axis=1))
    print(f"median {np.median(error):.2%}, close {np.mean(error <= 0.15):.2%}, spread {spread:.3f}")
    assert np.median(error) <= 0.04
    assert np.mean(error <= 0.15) >= 0.95
    assert spread == pytest.approx(1, abs=0.1)
