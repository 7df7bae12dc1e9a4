"""task=evolve: populations that advance independently, each as soon as its cells are scored."""

import math
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from hpcevo.circuits.syntax import write_number
from hpcevo.cluster.executor import SerialExecutor
from hpcevo.engine.estimate import Cost, estimate
from hpcevo.engine.measurement import Measurement
from hpcevo.engine.scores import names_of
from hpcevo.errors import InputError
from hpcevo.evolution import OPTIMISERS
from hpcevo.evolution.optimiser import Optimiser, optimiser_for
from hpcevo.evolution.pareto import front_of
from hpcevo.evolution.results import of_fittest
from hpcevo.evolution.settings import Evolution
from hpcevo.running import winners
from hpcevo.running.context import Context
from hpcevo.running.generations import ROUND_TRIP
from hpcevo.running.history import blanks_of, cells_at, optimise, optimisers_of
from hpcevo.running.picking import fittest_cells, own_values
from hpcevo.running.scoring import score_cells
from hpcevo.settings.step import Source, Step
from hpcevo.solvers import APPROXIMATE, BY_CODE
from hpcevo.solvers.streams import generator
from hpcevo.tasks.base import Overview, Own, Row, Task, by_condition
from hpcevo.values import as_mapping

_SAMPLE = 512
_WORTH_REHEARSING = 300  # seconds of one core
_FEWEST_REHEARSED = 40  # cells of each population


class EvolveTask(Task[Evolution]):
    @classmethod
    def start_from(cls, source: Source, asked: Mapping[str, Any]) -> dict[str, Any]:
        """Each population's fittest cell is a start, which holds whatever is no longer a gene."""
        step, starts = source.step, own_values(source, fittest_cells(source), asked)
        if not step.task.evolves:
            return {"evolution": {"starts": starts}}
        done = source.data["generations_done"].to_numpy()
        if not done.all():
            raise InputError(
                f"Population {done.argmin()} of the source has no generation yet. "
                "Resume that run first."
            )
        record = step.record()
        if asked.get("fitness", record["fitness"]) != record["fitness"]:  # its default follows that
            del record["evolution"]["elite"]
        evolution = as_mapping(asked.get("evolution"), "evolution")
        for key in ("sigma", "probability"):
            if evolution.get(key) is not None:
                for gene in record["evolution"]["genes"].values():
                    del gene[key]
        if evolution.get("selection", step.options.selection) != step.options.selection:
            for key in OPTIMISERS[step.options.selection].keys:  # they would do nothing
                del record["evolution"][key]
        return {
            "evolution": record["evolution"] | {"starts": starts, "replicates": 1},
            "store": record["store"],
            "origin": {"generation": (done - 1).tolist()},
            # Under the source's own stream, its first mutations and noise would come again.
            "stream": f"{step.stream} after {done.max()}",
        }

    def cost(self, stored: xr.Dataset | None) -> Cost:
        """A cell's cost depends on where evolution takes it, so a long exact run is rehearsed."""
        step, populations = self.step, optimisers_of(self.step, stored)
        left = np.array([self.options.generations - p.generation for p in populations])
        generations, longest = int(left.sum()), int(left.max())
        sizes = (math.prod(b.shape[2:]) * b.fill.itemsize for b in blanks_of(step).values())
        disk, count = sum(sizes) * generations, generations * self.options.cells
        random, measurement = generator(step.seed, step.stream, "estimate"), Measurement.of(step)
        owners = random.choice(len(left), _SAMPLE, p=left / left.sum() if left.any() else None)
        ages = (random.random(_SAMPLE) * left[owners]).astype(int)

        def of(genotypes: np.ndarray) -> Cost:
            sample = cells_at(step, genotypes, owners, np.arange(_SAMPLE), purpose="estimate")
            cost = estimate(measurement, sample, count, longest, disk)
            # Each population keeps to one core, or else the driver takes every generation in turn.
            chain = min(cost.seconds * longest / max(generations, 1), ROUND_TRIP * generations)
            return replace(cost, chain=max(cost.chain, float(chain)))

        rough = of(np.array([population.ask()[0] for population in populations])[owners])
        if not step.solver.exact or rough.seconds < _WORTH_REHEARSING:
            return rough
        seconds, first = min(rough.seconds / 200, 20), np.array([p.ask()[0] for p in populations])
        place = np.arange(len(first)), np.zeros(len(first), int)
        try:
            quick = Measurement.of(replace(step, solver=APPROXIMATE))
            one = estimate(quick, cells_at(step, first, *place, purpose="estimate"), len(first))
        except InputError:  # the circuit has no Langevin equation
            return rough
        if _FEWEST_REHEARSED * one.seconds > seconds:  # it is stiff, or too large
            return rough
        history = _rehearse(step, populations, longest, seconds)
        cell = random.integers(history.shape[2], size=_SAMPLE)
        return of(history[np.minimum(ages, len(history) - 1), owners, cell])

    def run(self, context: Context) -> None:
        optimise(self.step, context)

    def summary(self, data: xr.Dataset) -> list[Row]:
        """Each population's start, and the fittest cell of its last generation."""
        names = ["genotype", "fitness", "solver", *self.step.fitness.shown]
        starts, genes, rows = self.options.full_starts(self.step.defaults), self.options.genes, []
        for index, done in enumerate(data["generations_done"].to_numpy()):
            start = starts[int(data["start"][index])]
            row: Row = {"population": index, "start": ", ".join(f"{v:g}" for v in start.values())}
            row["generations"] = int(done)
            if done:
                last = data.isel(population=[index], generation=[done - 1])
                best = {name: of_fittest(last, name).to_numpy().ravel() for name in names}
                for (name, gene), value in zip(genes.items(), best.pop("genotype"), strict=True):
                    # As text, a category is never rounded.
                    row[Own(name)] = write_number(value) if gene.values else value
                for name, values in best.items():
                    row |= by_condition(name, values, self.step)
                row |= {column: own[index] for column, own in winners.columns(data).items()}
                row["solver"] = BY_CODE[int(row["solver"])].name
            rows.append(row)
        return rows

    def tables(self, data: xr.Dataset) -> dict[str, list[Row]]:
        """Under Pareto selection, each population's last front."""
        if not self.options.is_pareto:
            return {}
        rows: list[Row] = []
        for index in np.flatnonzero(done := data["generations_done"].to_numpy()).tolist():
            last = data.isel(population=index, generation=done[index] - 1)
            front = front_of(last, self.options.objectives)
            for cell in (front.isel(cell=place) for place in range(front.sizes["cell"])):
                rows.append({"population": index, "cell": int(cell["cell"])})
                rows[-1] |= {Own(name): float(cell[name]) for name in self.options.objectives}
                rows[-1] |= zip(map(Own, self.options.genes), cell["genotype"].values, strict=True)
        return {f"front of {self.step.name}": rows}

    def notes(self, data: xr.Dataset) -> list[str]:
        return [_provenance(self.step)] if self.step.origin else []

    def overview(self, data: xr.Dataset) -> Overview:
        best = of_fittest(data, "fitness")
        last = best.isel(generation=(data["generations_done"] - 1).clip(min=0))
        return best.mean("population").rename("best fitness"), last.rename("final fitness")


def _rehearse(step: Step, real: list[Optimiser], generations: int, seconds: float) -> np.ndarray:
    """Genotypes over (generation, population, cell) of small Langevin populations."""
    cells = min(step.options.cells, max(math.ceil(2 / step.options.selected_fraction), 4))
    settings = replace(step.options, cells=cells)
    measurement = Measurement.of(replace(step, solver=APPROXIMATE))
    starts = [dict(zip(settings.genes, p.ask()[0], strict=True)) for p in real]
    populations = [optimiser_for(settings, s, i, step.seed, "") for i, s in enumerate(starts)]
    owners = np.repeat(np.arange(len(real)), cells)
    history: list[np.ndarray] = []
    context, deadline = Context(SerialExecutor()), math.inf
    while len(history) < generations and time.monotonic() < deadline:
        history.append(np.array([population.ask() for population in populations]))
        place = owners, np.full_like(owners, len(history)), np.arange(len(owners))
        batch = cells_at(step, np.concatenate(history[-1]), *place, purpose="estimate")
        scores = score_cells(measurement, batch, context)[0].reshape(-1, cells)
        for population, genotypes, own in zip(populations, history[-1], scores, strict=True):
            population.tell(genotypes, {name: own[name] for name in names_of(own)})
        deadline = min(deadline, time.monotonic() + seconds)  # from after the compiling
    return np.array(history)


def _provenance(step: Step) -> str:
    generations = sorted(set(step.origin.get("generation", ())))
    cells = (
        f"generation {' or '.join(map(str, generations))}" if generations else "the fittest cell"
    )
    return (
        f"{step.name} went on from {cells} of step {step.origin['step']} in {step.origin['run']}."
    )
