import re

import numpy as np
import pytest
import xarray as xr

import hpcevo
from hpcevo.errors import InputError


def evolution_of(parents, fittest=0):
    parents = np.array([np.full_like(parents[0], -1), *parents])
    dims = ("population", "generation", "cell")
    return xr.Dataset(
        {
            "parent": (dims, parents[None]),
            "fitness": (dims, np.arange(parents.size).reshape(1, *parents.shape)),
            "fittest": (dims[:2], np.full((1, len(parents)), fittest)),
            "generations_done": ("population", [len(parents)]),
        },
        {"generation": range(len(parents)), "cell": range(parents.shape[1])},
    )


SMALL = evolution_of([[2, 2, 0], [0, 1, 2], [1, 0, 0]], fittest=2)


def test_a_small_family():
    line = hpcevo.lineage(SMALL)
    assert line["cell"].values.tolist() == [2, 0, 0, 2]
    assert line["fitness"].values.tolist() == [2, 3, 6, 11]
    assert hpcevo.lineage(SMALL, generation=2, cell=2)["cell"].values.tolist() == [0, 2, 2]
    assert hpcevo.common_ancestor(SMALL) == (0, 2)
    assert hpcevo.common_ancestor(SMALL, generation=2) is None
    assert hpcevo.newick(SMALL) == "((g3c0:3,(g3c1:1,g3c2:1)g2c0:2)g0c2:1)start;"


@pytest.mark.parametrize("seed", range(5))
def test_lines_ancestor_and_tree_agree(seed):
    evolution = evolution_of(np.random.default_rng(seed).integers(0, 5, (60, 5)))
    lines = np.array([hpcevo.lineage(evolution, cell=cell)["cell"] for cell in range(5)])
    shared = np.flatnonzero((lines == lines[0]).all(axis=0)).max()
    assert hpcevo.common_ancestor(evolution) == (shared, lines[0, shared])
    tree = hpcevo.newick(evolution)
    assert tree.endswith(f")g{shared}c{lines[0, shared]}:{shared + 1})start;")
    assert sorted(re.findall(r"g60c(\d)", tree)) == list("01234")


def test_an_unfinished_population_ends_at_its_last_generation():
    unfinished = SMALL.assign(generations_done=("population", [2]))
    assert hpcevo.lineage(unfinished).sizes["generation"] == 2
    with pytest.raises(InputError, match="generation must be at most 1"):
        hpcevo.newick(unfinished, generation=2)


def test_mistakes():
    with pytest.raises(InputError, match="cell must be at most 2"):
        hpcevo.lineage(SMALL, cell=3)
    with pytest.raises(InputError, match="population must be at most 0"):
        hpcevo.common_ancestor(SMALL, 1)
    with pytest.raises(InputError, match="not an evolution"):
        hpcevo.lineage(xr.DataTree())


def test_a_real_lineage_moves_by_one_mutation_a_generation():
    genes = {"r0": {"sigma": 0.025}}
    run = hpcevo.evolve("repressilator", genes, [{"r0": 2}], generations=12, cells=20, solver="ode")
    line = hpcevo.lineage(run)
    assert np.abs(np.diff(line["genotype"][:, 0])).max() < 5 * 0.025
    assert line["fitness"][-1] == run["fitness"][0, -1].max()
    survivors = np.sort(run["fitness"][0].values)[:, -2]
    assert (line["fitness"] >= survivors).all()
