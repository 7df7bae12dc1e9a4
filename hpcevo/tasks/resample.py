"""task=resample: many populations evolve on a stored landscape, whose cells lend their fitness."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from hpcevo.analysis.arrival import Arrivals, oscillating_among
from hpcevo.analysis.resampling import POPULATIONS, Resampler
from hpcevo.analysis.terrain import Terrain, coordinates
from hpcevo.engine.estimate import Cost
from hpcevo.errors import InputError, warn
from hpcevo.evolution.resampled import Resampling
from hpcevo.evolution.results import gene_labels
from hpcevo.running.context import Context, on_a_worker
from hpcevo.settings.step import Source
from hpcevo.solvers import NOISELESS, solver_for
from hpcevo.solvers.streams import generator
from hpcevo.tasks.base import Overview, Own, Row, Task
from hpcevo.values import as_mapping

_SECONDS_A_CELL = 2e-7
_ENOUGH_REPLICATES = 32


class ResampleTask(Task[Resampling]):
    @classmethod
    def start_from(cls, source: Source, asked: Mapping[str, Any]) -> dict[str, Any]:
        """The landscape's axes are the genes. One drawn across an edge gives the start too."""
        axes = [name for name, axis in source.step.options.grid.items() if len(axis) > 1]
        genes = [name for name in axes if name != "omega"] or axes
        has_starts = as_mapping(asked.get("evolution"), "evolution").get("starts") is not None
        from_silence = "edge" in source.step.findings and not has_starts
        return {
            "evolution": {"genes": genes, "replicates": POPULATIONS, "from_silence": from_silence}
        }

    def cost(self, stored: xr.Dataset | None) -> Cost:
        landscape = self.source.step
        if len(self.source.finished()) < self.source.data["fitness"].size:
            raise InputError("The source's landscape is unfinished. Resume that run first.")
        if landscape.is_noisy and (count := landscape.options.replicates) < _ENOUGH_REPLICATES:
            advice = f"Make it with landscape.replicates={3 * _ENOUGH_REPLICATES}."
            if count == 1:
                raise InputError(f"One noisy cell a point shows no spread to select on. {advice}")
            warn(f"With {count} cells a point, the landscape has slopes that are chance. {advice}")
        cells = 0 if stored is not None else math.prod(self.options.shape)
        return Cost(chain=cells * _SECONDS_A_CELL, disk=16 * cells / self.options.cells)

    def run(self, context: Context) -> None:
        if context.group.exists:
            return
        step, options = self.step, self.options
        starts = options.full_starts(step.defaults)
        parts: list[xr.Dataset] = []
        for index, start in enumerate(starts):
            terrain = self._terrain(start)
            random = generator(step.seed, step.stream, "mutation", index)
            genotypes, fitness = Resampler(options, terrain, random).follow(
                start, lambda share: context.report((len(parts) + share) / len(starts))
            )
            self._warn_of_cliffs(terrain, genotypes)
            parts.append(
                xr.Dataset(
                    {
                        "genotype": (("population", "generation", "parameter"), genotypes),
                        "fitness": (("population", "generation"), fitness),
                        "on_grid": ("population", np.isfinite(genotypes[..., 0]).sum(axis=1)),
                        **self._arrivals(start, genotypes, context),
                    },
                    {"start": ("population", np.full(len(fitness), index))},
                )
            )
        data = xr.concat(parts, "population")
        axes = {name: np.arange(data.sizes[name]) for name in ("population", "generation")}
        context.group.create(data.assign_coords(axes | {"parameter": gene_labels(options.genes)}))

    def _terrain(self, start: Mapping[str, float]) -> Terrain:
        grid, genes = self.source.step.options.grid, self.options.genes
        fitness = self.source.data["fitness"].to_numpy()[self.options.slice_of(start, self.step)]
        order = [name for name in grid if name in genes]
        fitness = fitness.transpose(*map(order.index, genes), len(genes))
        return Terrain(genes, grid, fitness)

    def _arrivals(
        self, start: Mapping[str, float], genotypes: np.ndarray, context: Context
    ) -> dict[str, Any]:
        step = self.step
        if not step.fitness.rewards_oscillation:
            return {}
        try:
            solver_for(step.circuit, NOISELESS.name)
        except InputError:  # its promoters cannot be averaged, so it has no ODE
            return {}
        test = step.circuit, step.noiseless_values | dict(start), step.assay.t_end
        lasts = on_a_worker(context, oscillating_among, genotypes, self.options.genes, *test)
        return {"arrival": ("population", np.where(lasts.any(axis=1), lasts.argmax(1), np.nan))}

    def _warn_of_cliffs(self, terrain: Terrain, genotypes: np.ndarray) -> None:
        for name, (low, high) in terrain.coarse_cliffs(genotypes).items():
            gene, axis = self.options.genes[name], self.source.step.options.grid[name]
            ends = [value for value in axis if value > 0 or gene.scale == "linear"]
            points = math.ceil(2 * np.ptp(coordinates(ends, gene)) / gene.sigma) + 1
            warn(
                f"Fitness jumps somewhere between {name} = {low:.4g} and {high:.4g}, which is over "
                "a mutation, so the landscape is too coarse to time an arrival there. Refine it "
                f"with task=landscape 'landscape.grid.{name}={{low:{min(ends):.6g},"
                f"high:{max(ends):.6g},points:{points},scale:{gene.scale}}}'."
            )

    def summary(self, data: xr.Dataset) -> list[Row]:
        """For each start, its populations' arrivals and the medians of their last generation."""
        rows = []
        for index, start in enumerate(self.options.full_starts(self.step.defaults)):
            own = data.isel(population=data["start"].to_numpy() == index)
            stayed = own["on_grid"].to_numpy() == self.options.generations
            row: Row = {"start": ", ".join(f"{value:g}" for value in start.values())}
            row |= {"populations": len(stayed), "left the grid": int((~stayed).sum())}
            if "arrival" in own:
                arrivals = arrivals_of(own)
                (least, most), (low, high) = arrivals.median(), arrivals.interval()
                row["arrive"] = int(arrivals.arrived.sum())
                row["median"] = most if least == most else f"> {least:g}"
                row |= {"95% low": low, "95% high": high}
            if stayed.any():
                last = own.isel(population=stayed, generation=-1).median("population")
                row |= {
                    Own(n): float(last["genotype"].sel(parameter=n)) for n in self.options.genes
                }
                row["fitness"] = float(last["fitness"])
            rows.append(row)
        return rows

    def notes(self, data: xr.Dataset) -> list[str]:
        if not (left := data["on_grid"] < self.options.generations).any():
            return []
        return [
            f"{int(left.sum())} of {left.size} populations left the landscape's grid, the first in "
            f"generation {int(data['on_grid'].min())}. They stop there, and the last generation's "
            "values are those of the others. A wider landscape would follow them."
        ]

    def overview(self, data: xr.Dataset) -> Overview:
        best = data["fitness"]
        last = best.isel(generation=-1).rename("final fitness")
        return best.mean("population").rename("best fitness"), last


def arrivals_of(data: xr.Dataset) -> Arrivals:
    """A population that left the grid is known to wait only until then."""
    arrival = data["arrival"].to_numpy()
    arrived = np.isfinite(arrival)
    return Arrivals(np.where(arrived, arrival, data["on_grid"] - 1).astype(int), arrived)
