from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats
from support import circuit, outside

import hpcevo
from hpcevo.kernels.rows import STEPS
from hpcevo.settings.assay import load_model
from hpcevo.solvers import solver_for
from hpcevo.solvers.base import Cells
from hpcevo.solvers.streams import stream_keys

BIRTH_DEATH = circuit({"X": 0}, ("-> X", "rate", "b"), ("X ->", "k", 0.5), parameters={"b": 2})


def assert_moments(sample, mean, variance):
    """Within four standard errors."""
    squares = (sample - mean) ** 2
    assert abs(sample.mean() - mean) < 4 * np.sqrt(variance / sample.size)
    assert abs(squares.mean() - variance) < 4 * squares.std() / np.sqrt(sample.size)


def test_birth_and_death_is_poisson_at_every_time():
    paths = hpcevo.simulate(BIRTH_DEATH, omega=10, t_end=8, dt=1, replicates=4000)
    for time in (1, 2, 8):
        mean = 40 * (1 - np.exp(-time / 2))
        assert_moments(10 * paths["X"].sel(time=time).to_numpy(), mean, mean)


def test_two_state_gene_has_its_exact_moments(exact_kernel):
    on, off, rate = 0.7, 1.3, 30
    gene = circuit(
        {"M": 0},
        ("-> g", "rate", on),
        ("g ->", "rate", off),
        ("g -> g + M", "k", rate),
        ("M ->", "k", 1),
        promoters={"g": 1},
    )
    last = hpcevo.simulate(gene, omega=1, t_end=20, dt=10, replicates=6000).isel(time=-1)
    mean = rate * on / (on + off)
    assert_moments(
        last["M"].to_numpy(), mean, mean * (1 + rate * off / (on + off) / (on + off + 1))
    )
    assert_moments(last["g"].to_numpy(), 0.35, 0.35 * 0.65)


def test_dimerisation_follows_its_master_equation(exact_kernel):
    dimer = circuit({"A": 3, "B": 0}, ("2 A -> B", "k", 0.4), ("B -> 2 A", "k", 1))
    generator = np.zeros((7, 7))
    for bound in range(7):
        free = 12 - 2 * bound
        generator[bound, min(bound + 1, 6)] += 0.4 * free * (free - 1) / 4
        generator[bound, max(bound - 1, 0)] += bound
    exact = linalg.expm(0.6 * (generator - np.diag(generator.sum(axis=1))))[0]
    paths = hpcevo.simulate(dimer, omega=4, t_end=0.6, dt=0.2, replicates=20_000)
    counts = np.bincount((4 * paths["B"][0, :, -1]).astype(int), minlength=7)
    assert stats.chisquare(counts, 20_000 * exact).pvalue > 1e-3


@pytest.mark.parametrize("step", [1, 2])
@pytest.mark.parametrize("active", [2, 4])
def test_a_promoter_fills_to_its_sites_and_switches_its_gene(step, active):
    """Equal rates up and down make each state that it can reach equally likely."""
    gene = circuit(
        {"M": 0},
        (f"-> {step} s", "rate", 5),
        (f"{step} s ->", "rate", 5),
        ("-> M", "rate", f"30 if s == {active} else 6"),
        ("M ->", "k", 1),
        promoters={"s": 4},
    )
    last = hpcevo.simulate(gene, omega=1, t_end=20, dt=10, replicates=4000).isel(time=-1)
    states, counts = np.unique(last["s"], return_counts=True)
    assert states.tolist() == list(range(0, 5, step))
    assert stats.chisquare(counts).pvalue > 1e-3
    assert stats.ttest_1samp(last["M"][0], 6 + 24 / len(states)).pvalue > 1e-3


@pytest.mark.parametrize("count", [3, 12, 70])
def test_a_failure_stays_in_its_lane_at_every_width(count, exact_kernel):
    """The bad rates last for one state, which a kernel must not step over."""
    rate = "1 - 2 * sunk / omega * (X == 5) + blown / (1 - blown * (X == 5))"
    climber = circuit({"X": 0}, ("-> X", "rate", rate), parameters={"sunk": 0, "blown": 0})
    fate = np.arange(count) % 3
    cells = {"sunk": 1.0 * (fate == 1), "blown": 1.0 * (fate == 2)}
    with pytest.warns(UserWarning):
        paths = hpcevo.simulate(climber, cells, omega=1, t_end=100, dt=50)
    np.testing.assert_array_equal(paths["status"][:, 0], fate)


def test_thresholds_see_exact_concentrations():
    """49 * (1 / 49) is less than 1."""
    gated = circuit({"X": 0}, ("-> X", "rate", "0 if X >= 1 else 5"))
    assert hpcevo.simulate(gated, omega=49, t_end=5, dt=1)["X"][0, 0, -1] == 1


def test_expected_events_are_near_the_real_ones():
    solver = solver_for(load_model("titration"), "ssa")
    cells = Cells(
        {"omega": np.repeat([300.0, 3000.0], 8)}, stream_keys(1, "", "audit", np.arange(16))
    )
    _, states = solver.solve(cells, 0.5, 11, ["X"])
    ratio = solver.expected_steps(cells, 0.5, 11) / states[:, STEPS]
    np.testing.assert_allclose(ratio.reshape(2, 8).mean(axis=1), 1, rtol=0.1)


@pytest.mark.parametrize("rate", [1, 1e5, 1e8])
def test_expected_events_of_a_stiff_circuit(rate):
    flicker = circuit(
        {"A": 1, "B": 0}, ("A -> B", "k", "k"), ("B -> A", "k", "k"), parameters={"k": 1}
    )
    values = {"omega": np.array([100.0]), "k": np.array([rate], float)}
    cells = Cells(values, stream_keys(1, "", "audit", np.arange(1)))
    assert solver_for(flicker, "ssa").expected_steps(cells, 10, 2) == pytest.approx(
        1000 * rate, 0.03
    )


@pytest.mark.parametrize("name", ["ssa", "langevin", "ode"])
def test_a_cell_does_not_depend_on_its_lane_its_company_or_on_pauses(name):
    solver, count = solver_for(load_model("titration"), name), 41
    random = np.random.default_rng(2)
    values = {"omega": random.uniform(50, 3000, count), "beta_fx": random.uniform(5, 30, count)}
    cells = Cells(values, stream_keys(1, "", "simulation", np.arange(count)))
    together = solver.solve(cells, 0.01, 200, ["X"])[0]["X"]
    for index in (0, 17, 40):
        alone = solver.solve(cells[index : index + 1], 0.01, 200, ["X"])[0]["X"]
        np.testing.assert_array_equal(alone[0], together[index])

    states, recorded = solver.start(cells, 0.01, np.full(count, 1e6)), solver.recorded(["X"])
    paths = solver.blank_paths(states, recorded, 200)
    for width in 2 * (*solver.program.widths, *solver.program.slim):
        program = replace(solver.program, widths=(width,), slim=())
        program.advance(states, paths, recorded, 0.0, True)
    solver.advance(states, paths, recorded, cells)
    np.testing.assert_array_equal(solver.read(["X"], paths, cells, 0.01)["X"], together)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["repressilator", "titration"])
def test_fitness_has_the_distribution_of_the_authors_simulator(name):
    reference = pd.read_csv(outside(f"data/reference/{name}.csv"))
    keys = list(reference.columns[:3])
    for seed, (point, theirs) in enumerate(reference.groupby(keys)):
        cell = dict(zip(keys, point, strict=True))
        ours = hpcevo.evaluate(name, cell, replicates=max(len(theirs), 32), seed=seed)
        p = stats.ks_2samp(ours["fitness"][0], theirs["fitness"]).pvalue
        print(f"{name} {point}: p = {p:.3f}")
        assert p > 0.001, cell
