"""Read a stored evolution: its fittest cells, and where its populations went."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from hpcevo.evolution.genes import Gene

_POINTS = {1: 101, 2: 41, 3: 15}  # of a grid along each gene, by their number
_OMEGA_POINTS = 4
_MARGIN = 0.05
_MOST_LOADED = 2**19  # values at once, of an array that is still in its store
MOST_SHOWN = 6  # genes, in a table or a figure


def gene_labels(genes: Mapping[str, Gene]) -> xr.Variable:
    """The coordinate `parameter`. Its attributes say which genes are discrete."""
    values = {f"values_of_{name}": list(gene.values) for name, gene in genes.items() if gene.values}
    return xr.Variable("parameter", list(genes), values)


def values_of(data: xr.Dataset | xr.DataArray, gene: str) -> list[float]:
    """Those that a discrete gene may take, in an evolution or a part of one. Else none."""
    return list(data["parameter"].attrs.get(f"values_of_{gene}", ()))


def of_fittest(data: xr.Dataset, name: str) -> xr.DataArray:
    """A variable at each generation's fittest cell; NaN for generations not yet done."""
    done = data["generation"] < data["generations_done"]
    values, fittest = data[name], data["fittest"].where(done, 0).astype(int)
    if values.size <= _MOST_LOADED or "population" not in values.dims:
        chosen = values.load().isel(cell=fittest)
    else:
        count = max(_MOST_LOADED * values.sizes["population"] // values.size, 1)
        firsts = range(0, values.sizes["population"], count)
        parts = [{"population": slice(first, first + count)} for first in firsts]
        picked = [values[part].load().isel(cell=fittest[part]) for part in parts]
        chosen = xr.concat(picked, "population", coords="minimal", compat="override")
    return chosen.drop_vars("cell", errors="ignore").where(done)


def fittest_genotypes(data: xr.Dataset) -> xr.DataArray:
    return of_fittest(data, "genotype").transpose("population", "generation", "parameter")


def moved_most(data: xr.Dataset, genes: Mapping[str, Gene], most: int = MOST_SHOWN) -> list[str]:
    """All of a few genes. Of more, those whose fittest cells went farthest, in mutations."""
    done = data["generations_done"].to_numpy()
    if len(genes) <= most or not done.any():
        return list(genes)[:most]
    begun = np.flatnonzero(done)
    paths = fittest_genotypes(data).to_numpy()
    ends = np.stack([paths[begun, 0], paths[begun, done[begun] - 1]])
    distances = {}
    for column, (name, gene) in enumerate(genes.items()):
        first, last = np.log10(ends[..., column]) if gene.scale == "log10" else ends[..., column]
        if gene.values:
            distances[name] = (last != first).mean()
        else:
            distances[name] = np.abs(last - first).mean() / gene.sigma if gene.sigma else 0.0
    return sorted(genes, key=lambda name: -distances[name])[:most]


def finished_generations(data: xr.Dataset) -> xr.DataArray:
    """True for their cells, over (population, generation, cell)."""
    return (data["status"] >= 0) & (data["generation"] < data["generations_done"])


def visited_grid(data: xr.Dataset, genes: Mapping[str, Gene]) -> dict[str, Any]:
    """A landscape's grid over the region that the populations visited, and over discrete values."""
    genotypes = data["genotype"].to_numpy()[finished_generations(data)]
    points = _POINTS.get(len(genes.keys() - {"omega"}), 5)
    grid: dict[str, Any] = {}
    for (name, gene), values in zip(genes.items(), genotypes.T, strict=True):
        if gene.values:
            grid[name] = list(gene.values)
            continue
        low, high = float(values.min()), float(values.max())
        if low == high:
            grid[name] = [low]
            continue
        if gene.scale == "linear":
            low, high = low - _MARGIN * (high - low), high + _MARGIN * (high - low)
        grid[name] = {
            "low": low if gene.min is None else max(low, gene.min),
            "high": high if gene.max is None else min(high, gene.max),
            "points": _OMEGA_POINTS if name == "omega" and len(genes) > 1 else points,
            "scale": gene.scale,
        }
    return grid
