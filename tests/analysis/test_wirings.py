"""The circuit network3, its motifs, and the experiments that evolve and map its wiring."""

import re
import shlex
from itertools import permutations, product

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from support import ROOT, circuit

import hpcevo
from hpcevo.analysis.wiring import as_text, motif_of, rewired_network
from hpcevo.settings.assay import load_model

LINKS = [f"{a}_to_{b}" for a, b in product("XYZ", repeat=2)]
ALL = dict.fromkeys(LINKS, [-1, 0, 1])
RING = {"X_to_Y": -1, "Y_to_Z": -1, "Z_to_X": -1}
START = {"X": 0.1, "Y": 0.2, "Z": 0.4}


def blocks(page, language):
    text = (ROOT / f"docs/{page}.md").read_text("utf-8")
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def commands(page):
    return [shlex.split(line)[1:] for line in "".join(blocks(page, "sh")).splitlines()]


def table(folder, name):
    rows = pd.read_csv(f"{folder}/summary.csv")
    return rows[rows["step"] == name].dropna(axis=1, how="all").reset_index(drop=True)


def test_random_wirings_follow_the_equations_in_the_manual():
    random = np.random.default_rng(1)
    wirings, make = random.integers(-1, 2, (12, 3, 3)), random.uniform(1, 8, (12, 3))
    names = [*LINKS, "make_X", "make_Y", "make_Z"]
    cells = dict(zip(names, np.c_[wirings.reshape(12, 9), make].T, strict=True))
    paths = hpcevo.simulate("network3", cells, solver="ode", t_end=6, dt=0.5)

    def change(t, x, wiring, make):
        up, down = (2 * x) ** 3 @ (wiring == 1), (2 * x) ** 3 @ (wiring == -1)
        return (make * (1 + 4 * up) + 0.05 * down) / (1 + up + down) - x

    for cell, own in enumerate(zip(wirings, make, strict=True)):
        times = paths["time"].values
        exact = solve_ivp(change, (0, 6), [*START.values()], t_eval=times, args=own, rtol=1e-9)
        np.testing.assert_allclose([paths[g][cell, 0] for g in "XYZ"], exact.y, rtol=1e-3)


def test_its_ring_is_the_papers_repressilator():
    shared = {"solver": "ode", "t_end": 30, "dt": 0.5, "initial": START}
    ring = hpcevo.simulate("network3", RING, **shared)
    paper = hpcevo.simulate("repressilator", {"r1": 0.05}, **shared)
    np.testing.assert_allclose(ring["X"], paper["X"], rtol=1e-3)


def test_there_are_as_many_motifs_as_burnsides_lemma_says():
    wirings = np.array(list(product([-1, 0, 1], repeat=9))).reshape(-1, 3, 3)
    # A swap of two genes leaves 5 links free to choose, and a rotation 3.
    assert len(set(map(motif_of, wirings))) == (3**9 + 3 * 3**5 + 2 * 3**3) / 6


@pytest.mark.parametrize("genes", [1, 2, 4, 6])
def test_relabelling_keeps_a_motif_and_changing_a_link_does_not(genes):
    random = np.random.default_rng(genes)
    for _ in range(10):
        wiring, order = random.integers(-1, 2, (genes, genes)), random.permutation(genes)
        relabelled = wiring[np.ix_(order, order)]
        assert motif_of(relabelled) == motif_of(wiring)
        relabelled[0, -1] = 0 if relabelled[0, -1] else 1
        assert motif_of(relabelled) != motif_of(wiring)


def test_links_are_read_from_regulator_to_target_and_plain_rates_are_no_links():
    pair = circuit({"A": 1, "B": 0}, ("A -> B", "k", "A_to_B"), parameters={"A_to_B": 1})
    assert rewired_network(pair, {"A_to_B": [0, 1]}) is None
    network = rewired_network(load_model("network3"), ALL)
    wiring = network.wirings(dict.fromkeys(LINKS, 0) | {"Z_to_X": -1, "X_to_Y": 1})
    assert as_text(wiring, network.nodes) == "X->Y Z-|X"


@pytest.mark.slow
def test_the_landscape_finds_the_repressilator_and_relabelled_wirings_agree(main):
    main(*commands("tutorial-wiring")[-1])
    fitness = hpcevo.open_run("runs/wirings")["landscape"]["fitness"].squeeze("replicate")
    assert fitness.size == 19_683 and not fitness.isnull().any()
    motifs = table("runs/wirings", "motifs of landscape").set_index("motif")
    assert motifs["wirings"].sum() == 19_683
    ring = motifs.loc["A-|B B-|C C-|A"]
    assert ring["wirings"] == 2
    assert fitness.sel(dict.fromkeys(LINKS, 0) | RING) == pytest.approx(0.5, abs=0.02)  # half_power
    for order in list(permutations("XYZ"))[1:]:
        new = dict(zip("XYZ", order, strict=True))
        grid = {f"{new[link[0]]}_to_{new[link[-1]]}": [-1, 0, 1] for link in LINKS}
        start = {new[gene]: value for gene, value in START.items()}
        other = hpcevo.landscape("network3", grid, solver="ode", initial=start, species=new["X"])
        np.testing.assert_allclose(other["fitness"][..., 0].values, fitness.values, atol=1e-6)


@pytest.mark.slow
def test_the_tutorials_winners_oscillate_exactly_and_in_libroadrunner(main, tmp_path):
    roadrunner = pytest.importorskip("roadrunner")
    evolve, simulate, export, _ = commands("tutorial-wiring")
    said = main(*evolve, "evolution.replicates=5", "evolution.generations=60")
    assert "Warning" not in said and "noise against ODE" in said
    assert (tmp_path / "runs/topology/topology.png").exists()
    motifs = table("runs/topology", "winning motifs")
    for step in ("noisy", "ode"):
        assert motifs[f"{step}: won"].sum() == 5
        fit = table("runs/topology", step)["fitness"] > 0.6  # no mere noise comes near that
        assert motifs[f"{step}: oscillate"].sum() >= fit.sum() > 0
    winners = table("runs/topology", "noisy").query("fitness > 0.6")
    np.testing.assert_allclose(winners["exact fitness"], winners["repeated fitness"], rtol=0.15)
    assert (winners["exact fitness"] != winners["repeated fitness"]).all()

    main(*simulate, "plot=false")
    best = winners["fitness"].idxmax()
    period = 1 / winners["peak_frequency"][best]
    exact = table("runs/exact", "simulation")["period"][best]
    assert exact == pytest.approx(period, rel=0.05)

    main(*export)
    model = roadrunner.RoadRunner("runs/winner/circuit.xml")
    assert [model[link] for link in LINKS] == winners.loc[best, LINKS].tolist()
    time, x = np.array(model.simulate(0, 2000, 40_001, ["time", "X"]))[20_000:].T
    rises = time[1:][(x[1:] > x.mean()) & (x[:-1] <= x.mean())]
    assert np.diff(rises).mean() == pytest.approx(period, rel=0.05)
    assert np.ptp(x[-2000:]) > 0.99 * np.ptp(x[:2000]) > 1


@pytest.mark.slow
def test_the_manuals_larger_network_evolves(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (code,) = (block for block in blocks("circuits", "python") if "network4" in block)
    exec(code, session := {})
    assert len(np.unique(session["run"]["genotype"].values.reshape(-1, 16), axis=0)) > 100
    shared = {"solver": "ode", "t_end": 30, "dt": 0.5}
    four, three = (hpcevo.simulate(name, RING, **shared) for name in ("network4.yaml", "network3"))
    np.testing.assert_allclose(four["X"], three["X"], rtol=1e-3)


@pytest.mark.slow
def test_a_sweep_over_the_schemes_compares_their_speed_ups(main):
    schemes = "evolution.selection=truncation,proportional,tournament", "only=[r0_noisy,r0_ode]"
    sweep = "-m", "+experiment=fig3", *schemes, "solver=langevin", "output=runs/selection"
    small = "evolution.generations=25", "evolution.cells=20", "evolution.replicates=3"
    nearer = "evolution.starts=[{r0:1.6}]", "assay.t_end=200", "plot=false"
    said = main(*sweep, *small, *nearer)
    assert "noise against ODE" in said.partition("\nsweep\n")[2]
    jobs = table("runs/selection", "sweep").set_index("evolution.selection")
    assert list(jobs.index) == ["truncation", "proportional", "tournament"]
    hopf = 1.5 * 2 ** (1 / 3)  # where the loop's gain is 8
    runs = hpcevo.open_sweep("runs/selection")
    curves = iter(hpcevo.plot("runs/selection").axes[0].lines)
    for scheme, row in jobs.iterrows():
        for step, side in (("r0_noisy", "noisy"), ("r0_ode", "ODE")):
            data = runs[step].to_dataset().sel({"evolution.selection": scheme})
            fittest = data["genotype"].isel(parameter=0, cell=data["fittest"]).values
            crossed = np.maximum.accumulate(fittest, axis=1) > hopf
            assert row[f"r0_noisy against r0_ode: {side} arrive"] == f"{crossed[:, -1].sum()} of 3"
            shares = next(curves).get_ydata()
            np.testing.assert_allclose(shares, crossed.mean(axis=0)[: len(shares)])
        own = table(f"runs/selection/evolution.selection={scheme}", "noise against ODE")
        assert row["r0_noisy against r0_ode: log-rank p"] == own["log-rank p"][0]
