"""Rare mutations and discrete genes, alone and with all that reads an evolution."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats
from support import assert_same_store, run_until_killed

import hpcevo
from hpcevo.evolution.genes import Gene
from hpcevo.evolution.population import mutate
from hpcevo.settings.assay import load_model
from hpcevo.store.run import units_stored

MANY = 40_000
LEVELS = [0.123456789, 4, 5, 1000]
SMALL = ("circuit=repressilator", "solver=ode", "assay.t_end=20", "evolution.cells=12")
GENES = "evolution.genes={r0:{values:[5,1000,4,0.123456789],probability:0.3},r1:{sigma:0.01}}"
RUN = (*SMALL, GENES, "evolution.selection=proportional", "evolution.generations=4", "plot=false")


def test_each_gene_mutates_in_its_share_of_births_and_independently():
    genes = {
        "a": Gene(0.2, probability=0.1),
        "b": Gene(probability=0.1, values=(-1, 0, 0.5, 7)),
        "c": Gene(0.2, "log10", probability=0),
        "d": Gene(values=(0.5, 1)),
    }
    born = mutate(np.full((MANY, 4), 0.5), genes, np.random.default_rng(1))
    a, b, c, d = (born != 0.5).T
    for mutated, share in ((a, 0.1), (b, 0.1), (a & b, 0.01)):
        assert stats.binomtest(mutated.sum(), MANY, share).pvalue > 1e-3
    assert d.all() and not c.any()
    assert stats.kstest(born[a, 0], stats.norm(0.5, 0.2).cdf).pvalue > 1e-3
    reached, counts = np.unique(born[b, 1], return_counts=True)
    assert reached.tolist() == [-1, 0, 7]
    assert stats.chisquare(counts).pvalue > 1e-3


@pytest.mark.parametrize("seed", range(20))
def test_a_discrete_gene_always_moves_to_another_of_its_values(seed):
    random = np.random.default_rng(seed)
    values = np.sort(random.normal(size=random.integers(2, 9)) * 10.0 ** random.integers(-30, 30))
    before = random.choice(values, (200, 1))
    after = mutate(before, {"a": Gene(values=tuple(values))}, random)
    assert np.isin(after, values).all() and (after != before).all()


def test_a_shared_probability_holds_for_genes_without_their_own():
    small = {"generations": 1, "cells": 2000, "solver": "ode", "t_end": 15, "probability": 0.1}
    for genes, shares in (
        (["r0"], [0.1]),
        ({"r0": 0.1, "omega": {"values": [100, 500], "probability": 0.5}}, [0.1, 0.5]),
    ):
        born = hpcevo.evolve("repressilator", genes, **small)["genotype"].values[0, 0]
        mutated = (born != [5, 500][: len(genes)]).sum(axis=0)
        for count, share in zip(mutated, shares, strict=True):
            assert stats.binomtest(count, 2000, share).pvalue > 1e-3


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (["evolution.starts=[{r0:4},{r0:4.0000001}]"], "Start 2 has r0 = 4.0000001, which is not"),
        (["evolution.genes.r0.probability=1.01"], "r0.probability must be from 0 to 1"),
        (["evolution.selection=tournament", "evolution.tournament_size=13"], "population's 12"),
        (["evolution.genes=[r0]", "evolution.genes.r0.probability=0.1"], "given as a list"),
    ],
)
def test_a_mistake_is_refused_before_any_work(main, tmp_path, keys, message):
    assert message in main(*RUN, *keys, "output=run", succeeds=False)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("genes", "more", "message"),
    [
        ({"r0": {"values": [4, 3]}}, {}, r"not among evolution.genes.r0.values \(3, 4\)"),
        (["r0"], {"probability": -0.1}, "evolution.probability must be from 0 to 1"),
        (["r0"], {"tournament_size": 0}, "must be at least 1"),
        ({"r0": {"values": [5]}}, {}, "two or more"),
        ({"r0": {"values": [5, 4, 5.0]}}, {}, "only once"),
        ({"r0": {"values": [5, "high"]}}, {}, "finite number"),
        ({"r0": {"values": [5, 4], "max": 9}}, {}, "its max would do nothing"),
        ({"omega": {"values": [0, 500]}}, {}, "more than 0"),
        ({"r0": [4, 5]}, {}, "For a discrete gene"),
        ({"r0": {"values": [4, 5]}}, {"sigma": 0.1}, "would do nothing"),
        ({"r0": {"probability": 0.1}}, {}, "sigma must be"),
    ],
)
def test_each_mistake_in_a_gene_has_its_message(genes, more, message):
    with pytest.raises(hpcevo.HpcevoError, match=message):
        hpcevo.evolve("repressilator", genes, **more)


def test_a_setting_for_one_of_a_list_of_genes_does_not_replace_the_list(tmp_path):
    keys = {"evolution.genes": ["alpha", "beta_bx"], "evolution.genes.alpha.sigma": 0.1}
    with pytest.raises(hpcevo.HpcevoError, match="given as a list"):
        hpcevo.run(None, keys, output=tmp_path / "run")


@pytest.fixture
def run(main, tmp_path):
    (tmp_path / "starts.csv").write_text("r0\n5\n0.123456789\n")
    main(*RUN, "evolution.starts=starts.csv", "output=a")
    return hpcevo.open_run("a")["evolution"].to_dataset()


def categories(ax, axis):
    """The labels of an axis, after checking that they are evenly spaced."""
    axis = getattr(ax, f"{axis}axis")
    np.testing.assert_allclose(np.diff(axis.get_transform().transform(axis.get_ticklocs())), 1)
    return [float(label.get_text()) for label in axis.get_ticklabels()]


def test_tables_figures_and_landscapes_show_categories(main, run):
    last = run.isel(generation=-1)
    fittest = last["genotype"].sel(parameter="r0").isel(cell=last["fittest"])
    assert pd.read_csv("a/summary.csv")["r0"].tolist() == fittest.values.tolist()
    assert categories(hpcevo.plot("a").axes[1], "y") == LEVELS
    ax = hpcevo.plot_lineage(run, 1, "r0", Figure().subplots())
    assert categories(ax, "y") == LEVELS
    assert (ax.lines[0].get_ydata() == hpcevo.lineage(run, 1)["genotype"][:, 0]).all()
    part = hpcevo.plot(run.isel(population=0))
    assert categories(next(ax for ax in part.axes if ax.get_ylabel() == "$r_0$"), "y") == LEVELS

    main("task=landscape", "source=a", "output=map", "plot=false")
    assert hpcevo.open_run("map")["landscape"]["r0"].values.tolist() == LEVELS
    assert categories(hpcevo.plot("map").axes[0], "x") == LEVELS
    curve = hpcevo.landscape("repressilator", {"r0": {"values": LEVELS}}, solver="ode", t_end=20)
    assert categories(hpcevo.plot(curve).axes[0], "x") == LEVELS


@pytest.mark.slow
def test_a_run_resumes_goes_on_and_is_exported(main, run):
    for generations in (2, 4):
        main(
            *RUN, "evolution.starts=starts.csv", f"evolution.generations={generations}", "output=b"
        )
    assert_same_store("a", "b")

    main("source=a", "evolution.probability=0", "evolution.sigma=1", "output=on", "plot=false")
    born = hpcevo.open_run("on")["evolution"]["genotype"].values[0, 0]
    last = run.isel(population=0, generation=-1)
    assert set(map(tuple, born)) <= set(map(tuple, last["genotype"].values[last["fitness"] > 0]))

    main("task=export", "source=a", "export.population=0", "output=model")
    saved = load_model("model/circuit.xml").parameters
    assert saved["r0"] == last["genotype"][last["fittest"], 0]


def test_going_on_refuses_cells_whose_value_is_no_longer_allowed(main, tmp_path):
    all_breed = "evolution.selected_fraction=1", "evolution.genes.r0.probability=1"
    main(*SMALL, GENES, *all_breed, "evolution.generations=1", "plot=false", "output=a")
    last = hpcevo.open_run("a")["evolution"].isel(population=0, generation=0)
    fittest = last["genotype"][last["fittest"], 0].item()
    keys = "source=a", f"evolution.genes.r0.values=[{fittest},77]", "output=b"
    assert "of the source has cells with r0 = " in main(*keys, succeeds=False)
    assert not (tmp_path / "b").exists()


@pytest.mark.slow
def test_the_bits_are_the_same_serially_on_ray_and_after_a_kill(cli, tmp_path):
    keys = (
        *("circuit=network3", "solver=ssa", "assay.omega=20", "assay.t_end=60", "plot=false"),
        "evolution.genes={Y_to_X:{values:[-1,0,1]},X_to_Y:{values:[-1,0,1]},make_X:0.1}",
        *("evolution.probability=0.2", "evolution.replicates=3", "evolution.generations=20"),
        "steps={a:{evolution:{selection:proportional}},b:{evolution:{selection:tournament}}}",
    )
    cli(*keys, "output=serial")
    cli(*keys, "cluster=local", "cluster.workers=2", "output=ray")
    assert_same_store(tmp_path / "serial", tmp_path / "ray")
    run_until_killed(tmp_path, *keys, "output=killed")
    assert 0 < units_stored(tmp_path / "killed") < units_stored(tmp_path / "serial")
    cli(*keys, "output=killed")
    assert_same_store(tmp_path / "serial", tmp_path / "killed")
