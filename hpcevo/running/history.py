"""An evolution in its store: laid out, filled generation by generation, and taken up again."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hpcevo.circuits.syntax import write_number
from hpcevo.engine.measurement import Measurement, make_cells
from hpcevo.engine.scores import attributes_of, dims_of, names_of
from hpcevo.errors import InputError
from hpcevo.evolution.optimiser import Optimiser, optimiser_for
from hpcevo.evolution.results import finished_generations, gene_labels, moved_most, visited_grid
from hpcevo.evolution.settings import Evolution
from hpcevo.running.cautions import warn_if_flat
from hpcevo.running.context import Context
from hpcevo.running.generations import STATE, Breeding, advance_all
from hpcevo.running.picking import chosen_cell
from hpcevo.running.tally import STRAY
from hpcevo.settings.cells import MAX_CELLS
from hpcevo.settings.inspection import Replay
from hpcevo.settings.step import Source, Step
from hpcevo.solvers.base import Cells
from hpcevo.solvers.streams import Purpose, stream_keys
from hpcevo.store.background import BackgroundWriter
from hpcevo.store.evolution import save_generations
from hpcevo.store.files import at_flat
from hpcevo.store.group import Blank

_MOST_AXES = 11  # with five points along each, more exceed a landscape's limit


def optimise(step: Step, context: Context) -> None:
    """Store the generations that the step's group still lacks."""
    settings: Evolution = step.options
    if not context.group.exists:
        context.group.create(_labels(step), blanks_of(step))
    context.group.lengthen(settings.generations)
    stored = context.group.read(lazy=True)
    measurement = Measurement.of(step, keep=step.trajectories)
    # Workers get the step, and need none of its source's data.
    breeding = Breeding(measurement, partial(cells_at, replace(step, source=None)), context.batch)
    populations = optimisers_of(step, stored)
    first_fitness: dict[int, np.ndarray] = {}
    done = stored["generations_done"].to_numpy().copy()
    with BackgroundWriter(partial(save_generations, context.group, done)) as writer:
        for advances in advance_all(breeding, populations, context):
            for advance in advances:
                population, fitness = advance.population, advance.generations["fitness"]
                size = sum(array.nbytes for array in advance.generations.values())
                writer.add((population.index, advance.generations), size)
                if population.generation == len(fitness):  # these begin with generation 0
                    first_fitness[population.index] = fitness[0]
                    if len(first_fitness) == settings.populations:
                        warn_if_flat(step, first_fitness)
            writer.tick()
    context.tally.warn(STRAY)


def cells_at(
    step: Step, genotypes: np.ndarray, *place: np.ndarray, purpose: Purpose = "simulation"
) -> Cells:
    """The cells with these genotypes at (population, generation, cell)."""
    settings: Evolution = step.options
    defaults = step.defaults
    # Only the starts of these cells are looked at, since an evolution may have thousands.
    numbers, start = np.unique(place[0] // settings.replicates, return_inverse=True)
    starts = [settings.starts[number] for number in numbers.tolist()]
    fixed = {
        name: np.array([s.get(name, defaults[name]) for s in starts])[start]
        for name in settings.varied
        if name not in settings.genes
    }
    genes = dict(zip(settings.genes, genotypes.T, strict=True))
    return make_cells(step, genes | fixed, stream_keys(step.seed, step.stream, purpose, *place))


def optimisers_of(step: Step, stored: xr.Dataset | None) -> list[Optimiser]:
    """Each population's, at the generation that it has reached."""
    settings: Evolution = step.options
    optimisers, defaults = [], step.defaults
    for index in range(settings.populations):
        optimisers.append(optimiser := _optimiser(step, index, defaults))
        if step.source is not None and step.source.step.task.evolves:
            optimiser.inherit(_founders(step.source, index // settings.replicates, settings))
        if stored is not None and int(stored["generations_done"][index]):
            _catch_up(optimiser, step, stored)
    return optimisers


def _optimiser(step: Step, index: int, defaults: Mapping[str, float]) -> Optimiser:
    start = {**defaults, **step.options.starts[index // step.options.replicates]}
    return optimiser_for(step.options, start, index, step.seed, step.stream)


def _catch_up(optimiser: Optimiser, step: Step, stored: xr.Dataset) -> np.ndarray:
    """Tell it its last stored generation again. Gives that generation's genotypes."""
    optimiser.generation = int(stored["generations_done"][optimiser.index]) - 1
    last = stored.isel(population=optimiser.index, generation=optimiser.generation)
    optimiser.restore({name: last[STATE + name].to_numpy() for name in optimiser.state()})
    genotypes = last["genotype"].to_numpy()
    scores = {name: last[name].to_numpy() for name in ("fitness", *step.fitness.arrays)}
    optimiser.tell(genotypes, scores)
    return genotypes


def _founders(source: Source, index: int, settings: Evolution) -> dict[str, np.ndarray]:
    """By gene, the parents that the source's population selected from its last generation."""
    genes = source.step.options.genes
    earlier = _optimiser(source.step, index, source.step.defaults)
    genotypes = _catch_up(earlier, source.step, source.data)
    spread = np.arange(settings.cells) * len(genotypes) // settings.cells  # the size may change
    parents = genotypes[earlier.parents[spread]]
    # A gene that the start lacks was given a new value, in params.
    kept = {name: parents[:, i] for i, name in enumerate(genes) if name in settings.starts[index]}
    for name, values in settings.discrete.items():
        if name in kept and len(others := np.setdiff1d(kept[name], values)):
            raise InputError(
                f"Population {index} of the source has cells with {name} = "
                f"{write_number(float(others[0]))}, which is not among evolution.genes.{name}."
                f"values. Add it there, or give all cells one of them with params.{name}."
            )
    return kept


def _labels(step: Step) -> xr.Dataset:
    settings: Evolution = step.options
    population = np.arange(settings.populations)
    coordinates = {
        "population": population,
        "generation": np.arange(settings.generations),
        "cell": np.arange(settings.cells),
        "parameter": gene_labels(settings.genes),
        "start": ("population", population // settings.replicates),
        "replicate": ("population", population % settings.replicates),
        **step.ensemble.labels,
    }
    if step.trajectories != "none":
        coordinates["time"] = step.assay.times
    return xr.Dataset({"generations_done": ("population", np.zeros_like(population))}, coordinates)


def blanks_of(step: Step) -> dict[str, Blank]:
    dims, shape = ("population", "generation", "cell"), step.options.shape
    nan, nobody = np.float64("nan"), np.int32(-1)
    measurement = Measurement.of(step)
    pending = measurement.blank_scores(1)

    def score(name: str) -> Blank:
        own = dims_of(pending, name, dims), (*shape, *pending[name].shape[1:])
        return Blank(*own, pending[name].flat[0], attributes_of(name))

    blanks = {
        "genotype": Blank((*dims, "parameter"), (*shape, len(step.options.genes)), nan),
        **{name: score(name) for name in names_of(pending)},
        "parent": Blank(dims, shape, nobody),
        "fittest": Blank(dims[:2], shape[:2], nobody),
    }
    for name, value in _optimiser(step, 0, step.defaults).state().items():
        own = tuple(f"{name}_axis_{axis}" for axis in range(value.ndim))
        blanks[STATE + name] = Blank((*dims[:2], *own), (*shape[:2], *value.shape), nan)
    if kept := {"best": 2, "all": 3}.get(step.trajectories):
        blanks["trajectory"] = Blank(
            (*dims[:kept], *measurement.members.dims, "time"),
            (*shape[:kept], *measurement.path_shape),
            nan,
            {"species": measurement.species},
        )
    return blanks


class StoredEvolution(Source):
    def finished(self) -> np.ndarray:
        return np.flatnonzero(finished_generations(self.data))

    def cells(self, flat: np.ndarray) -> Cells:
        place = np.unravel_index(flat, self.data["fitness"].shape)
        genes = self.data.sizes["parameter"]
        values = at_flat(self.data["genotype"], (flat[:, None] * genes + np.arange(genes)).ravel())
        return cells_at(self.step, values.reshape(-1, genes), *place)

    def places(self) -> dict[str, int]:
        return dict(self.data["fitness"].sizes)

    def preferred(self, asked: Collection[str] = ()) -> np.ndarray:
        """Unless others are asked for, each population's last generation, and its fittest cell."""
        data = self.data
        preferred = finished_generations(data)
        if "generation" not in asked:
            preferred = preferred & (data["generation"] == data["generations_done"] - 1)
        if "cell" not in asked:
            preferred = preferred & (data["cell"] == data["fittest"])
        return np.flatnonzero(preferred)

    def bequest(self) -> dict[str, Any]:
        """What all starts agree on, and a grid over the region that the populations visited."""
        step, record = self.step, self.step.record()
        config = {key: record[key] for key in ("params", "assay")}
        starts = step.options.full_starts(step.defaults)
        for name, value in starts[0].items():
            if all(start[name] == value for start in starts):
                config["assay" if name == "omega" else "params"][name] = value
        grid = visited_grid(self.data, step.options.genes)
        points = math.prod(a["points"] if isinstance(a, dict) else len(a) for a in grid.values())
        if len(grid) > _MOST_AXES or points > MAX_CELLS:
            # A slice through the fittest cell, along the genes that moved most.
            values = self.cells(chosen_cell(self, Replay())[1]).values
            grid = {name: grid[name] for name in moved_most(self.data, step.options.genes, 2)}
            grid = {n: a | {"points": 41} if isinstance(a, dict) else a for n, a in grid.items()}
            for name in step.options.genes:
                config["assay" if name == "omega" else "params"][name] = float(values[name][0])
        return config | {"landscape": {"grid": grid, "discrete": list(step.options.discrete)}}
