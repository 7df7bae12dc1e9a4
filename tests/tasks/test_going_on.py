"""Steps that start from a stored run's cells."""

import numpy as np
import pytest
from support import assert_same_store

import hpcevo

ON = ("task=evolve", "source=a", "plot=false")


@pytest.fixture
def last(main, tmp_path):
    """The last generation of a small run in the folder `a`."""
    main(
        *("solver=ode", "assay.t_end=10", "evolution.genes=[beta_bx,alpha]", "evolution.cells=10"),
        *("evolution.starts=[{beta_bx:200,beta_fx:14},{beta_bx:260,beta_fx:16}]",),
        *("evolution.generations=3", "evolution.selected_fraction=0.3", "output=a", "plot=false"),
    )
    return hpcevo.open_run(tmp_path / "a")["evolution"].to_dataset().isel(generation=-1)


def test_it_begins_with_the_offspring_of_the_last_survivors(main, last, tmp_path):
    said = main(*ON, "evolution.sigma=0", "assay.target_period=0.5", "output=b")
    assert "went on from generation 2 of step evolution" in said
    run = hpcevo.open_run(tmp_path / "b")
    assert run.attrs["steps"]["evolution"]["assay"]["target_frequency"] == 2
    for index in range(2):
        survivors = last["genotype"][index].values[np.argsort(-last["fitness"][index].values)[:3]]
        born = {tuple(cell) for cell in run["evolution"]["genotype"][index, 0].values}
        assert len(born) > 1 and born <= set(map(tuple, survivors))


@pytest.mark.slow
def test_it_resumes_and_replays(main, last, tmp_path):
    keys = (*ON, "solver=langevin", "forcing.alpha={period:2,length:1,factor:2}")
    main(*keys, "output=whole")
    main(*keys, "evolution.generations=1", "output=parts")
    (tmp_path / "a").rename(tmp_path / "moved")
    main(*keys, "source=moved", "output=parts")
    assert_same_store(tmp_path / "whole", tmp_path / "parts")
    main("task=replay", "source=parts", "replay.generation=0", "output=cell", "plot=false")
    cell = hpcevo.open_run(tmp_path / "cell")["replay"]
    assert cell["fitness"] == cell["stored_fitness"] > 0


def test_former_genes_keep_their_evolved_values_unless_set(main, last, tmp_path):
    main(*ON, "evolution.genes=[delta_x]", "params.alpha=7", "evolution.generations=1", "output=b")
    record = hpcevo.open_run(tmp_path / "b").attrs["steps"]["evolution"]
    evolved = last["genotype"].isel(cell=last["fittest"]).sel(parameter="beta_bx").values
    assert list(record["evolution"]["genes"]) == ["delta_x"]
    assert record["evolution"]["starts"] == [
        {"beta_bx": evolved[0], "beta_fx": 14},
        {"beta_bx": evolved[1], "beta_fx": 16},
    ]
    assert "are the starts" in main(*ON, "evolution.starts=[{alpha:1}]", succeeds=False)


def test_simulate_shows_the_fittest_cells(main, last, tmp_path):
    main("task=simulate", "source=a", "output=b", "plot=false")
    paths = hpcevo.open_run(tmp_path / "b")["simulation"]
    np.testing.assert_array_equal(paths["X"][:, 0], last["trajectory"])
