"""Who descends from whom, in an evolution as `hpcevo.evolve` or a run's store gives it."""

import numpy as np
import xarray as xr

from hpcevo.errors import InputError
from hpcevo.values import as_int

StoredEvolution = xr.Dataset | xr.DataTree


def lineage(
    evolution: StoredEvolution,
    population: int = 0,
    generation: int | None = None,
    cell: int | None = None,
) -> xr.Dataset:
    history = _history(evolution, population, generation)
    parents = history["parent"].values.astype(int)
    if cell is None:
        cell = int(history["fittest"][-1])
    line = [as_int(cell, "cell", most=parents.shape[1] - 1)]
    for row in parents[:0:-1]:
        line.append(row[line[-1]])
    cells = xr.DataArray(line[::-1], dims="generation")
    by_cell = [name for name, array in history.data_vars.items() if "cell" in array.dims]
    return history[by_cell].compute().isel(cell=cells).assign_coords(cell=cells)


def common_ancestor(
    evolution: StoredEvolution, population: int = 0, generation: int | None = None
) -> tuple[int, int] | None:
    parents = _history(evolution, population, generation)["parent"].values.astype(int)
    cells = np.arange(parents.shape[1])
    for earlier in reversed(range(len(parents))):
        if len(cells) == 1:
            return earlier, int(cells[0])
        cells = np.unique(parents[earlier, cells])
    return None


def newick(evolution: StoredEvolution, population: int = 0, generation: int | None = None) -> str:
    parents = _history(evolution, population, generation)["parent"].values.astype(int)
    last = len(parents) - 1
    # For each cell with descendants: their tree, and the generation of that tree's root.
    trees = {cell: (f"g{last}c{cell}", last) for cell in range(parents.shape[1])}
    for earlier in range(last - 1, -2, -1):
        families: dict[int, list[tuple[str, int]]] = {}
        for cell, tree in trees.items():
            families.setdefault(parents[earlier + 1, cell], []).append(tree)
        trees = {}
        for parent, family in families.items():
            name = f"g{earlier}c{parent}" if earlier >= 0 else "start"
            if len(family) == 1 and earlier >= 0:
                trees[parent] = family[0]
            else:
                branches = ",".join(f"{text}:{born - earlier}" for text, born in family)
                trees[parent] = f"({branches}){name}", earlier
    return trees[-1][0] + ";"


def _history(evolution: StoredEvolution, population: int, generation: int | None) -> xr.Dataset:
    """One population, up to and including `generation`."""
    data = evolution.to_dataset() if isinstance(evolution, xr.DataTree) else evolution
    if not isinstance(data, xr.Dataset) or "parent" not in data or "population" not in data.dims:
        raise InputError(
            "This is not an evolution. Pass what hpcevo.evolve returns, or one step of a run, "
            'such as hpcevo.open_run(path)["evolution"].'
        )
    data = data.isel(population=as_int(population, "population", most=data.sizes["population"] - 1))
    if not (done := int(data["generations_done"])):
        raise InputError(f"Population {population} has no generation yet. Resume its run.")
    last = done - 1 if generation is None else as_int(generation, "generation", most=done - 1)
    return data.isel(generation=slice(last + 1))
