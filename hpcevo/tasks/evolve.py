"""task=evolve: populations that advance independently, each as soon as its cells are scored."""

import math
import time
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hpcevo.analysis.motifs import evolving_network, fittest_wirings
from hpcevo.analysis.wiring import as_text
from hpcevo.circuits.syntax import write_number
from hpcevo.cluster.executor import SerialExecutor
from hpcevo.engine.estimate import Cost, estimate
from hpcevo.engine.measurement import Measurement, make_cells
from hpcevo.engine.scores import attributes_of, names_of, unscored
from hpcevo.errors import InputError, warn
from hpcevo.evolution.population import Population
from hpcevo.evolution.results import (
    finished_generations,
    gene_labels,
    moved_most,
    of_fittest,
    visited_grid,
)
from hpcevo.evolution.settings import Evolution
from hpcevo.settings.cells import MAX_CELLS
from hpcevo.settings.step import Source, Step
from hpcevo.solvers import APPROXIMATE, BY_CODE
from hpcevo.solvers.base import Cells
from hpcevo.solvers.streams import Purpose, generator, stream_keys
from hpcevo.store.evolution import GenerationWriter
from hpcevo.store.group import Blank
from hpcevo.tasks import winners
from hpcevo.tasks.common import (
    Context,
    Overview,
    Row,
    score_cells,
)
from hpcevo.tasks.generations import ROUND_TRIP, Breeding, advance_all
from hpcevo.tasks.going_on import founders, provenance
from hpcevo.tasks.going_on import start_from as start_from
from hpcevo.tasks.tally import STRAY
from hpcevo.values import unused_name

_SAMPLE = 512
_MOST_AXES = 11  # with five points along each, more exceed a landscape's limit
_WORTH_REHEARSING = 300  # seconds of one core
_FLAT = 1e-4  # a spread of fitness, relative to its size, that selection cannot usefully rank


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


def _populations(step: Step, stored: xr.Dataset | None) -> list[Population]:
    """Each population at the generation that it has reached."""
    settings: Evolution = step.options
    starts, populations = settings.full_starts(step.defaults), []
    for index in range(settings.populations):
        start = starts[index // settings.replicates]
        population = Population(settings, start, index, step.seed, step.stream)
        if step.source is not None and step.source.step.task.evolves:
            population.inherit(founders(step.source, index // settings.replicates, step.options))
        if stored is not None and (done := int(stored["generations_done"][index])):
            population.generation = done - 1
            last = stored[["genotype", "fitness"]].isel(population=index, generation=done - 1)
            population.tell(last["genotype"].to_numpy(), last["fitness"].to_numpy())
        populations.append(population)
    return populations


def cost(step: Step, stored: xr.Dataset | None) -> Cost:
    """A cell's cost depends on where evolution takes it, so a long exact run is first rehearsed."""
    settings: Evolution = step.options
    populations = _populations(step, stored)
    left = np.array([settings.generations - p.generation for p in populations])
    blanks = _blanks(step).values()
    disk = sum(math.prod(blank.shape[2:]) * blank.fill.itemsize for blank in blanks) * left.sum()
    random, measurement = generator(step.seed, step.stream, "estimate"), Measurement.of(step)
    owners = random.choice(len(left), _SAMPLE, p=left / left.sum() if left.any() else None)
    ages = (random.random(_SAMPLE) * left[owners]).astype(int)

    def of(genotypes: np.ndarray) -> Cost:
        sample = cells_at(step, genotypes, owners, np.arange(_SAMPLE), purpose="estimate")
        generations = int(left.sum())
        cost = estimate(measurement, sample, generations * settings.cells, int(left.max()), disk)
        # Either each population keeps to one core, or the driver takes every generation in turn.
        chain = min(cost.seconds * left.max() / max(generations, 1), ROUND_TRIP * generations)
        return replace(cost, chain=max(cost.chain, float(chain)))

    rough = of(np.array([population.ask()[0] for population in populations])[owners])
    if not step.solver.exact or rough.seconds < _WORTH_REHEARSING:
        return rough
    try:
        history = _rehearse(step, populations, int(left.max()), min(rough.seconds / 200, 20))
    except InputError:  # the circuit has no Langevin equation
        return rough
    cell = random.integers(history.shape[2], size=_SAMPLE)
    return of(history[np.minimum(ages, len(history) - 1), owners, cell])


def _rehearse(step: Step, real: list[Population], generations: int, seconds: float) -> np.ndarray:
    """Genotypes over (generation, population, cell) of small Langevin populations."""
    cells = min(step.options.cells, math.ceil(2 / step.options.selected_fraction))
    settings, measurement = (
        replace(step.options, cells=cells),
        Measurement.of(replace(step, solver=APPROXIMATE)),
    )
    populations = [
        Population(
            settings, dict(zip(settings.genes, p.ask()[0], strict=True)), p.index, step.seed, ""
        )
        for p in real
    ]
    owners = np.repeat(np.arange(len(real)), cells)
    history: list[np.ndarray] = []
    context, deadline = Context(SerialExecutor()), math.inf
    while len(history) < generations and time.monotonic() < deadline:
        history.append(np.array([population.ask() for population in populations]))
        place = owners, np.full_like(owners, len(history)), np.arange(len(owners))
        batch = cells_at(step, np.concatenate(history[-1]), *place, purpose="estimate")
        scores = score_cells(measurement, batch, context)[0].reshape(-1, cells)
        for population, genotypes, own in zip(populations, history[-1], scores, strict=True):
            population.tell(genotypes, own["fitness"])
        deadline = min(deadline, time.monotonic() + seconds)  # from after the compiling
    return np.array(history)


def run(step: Step, context: Context) -> None:
    settings: Evolution = step.options
    if not context.group.exists:
        context.group.create(_labels(step), _blanks(step))
    context.group.lengthen(settings.generations)
    stored = context.group.read(lazy=True)
    measurement = Measurement.of(step, keep=step.trajectories)
    # Workers get the step, and need none of its source's data.
    breeding = Breeding(measurement, partial(cells_at, replace(step, source=None)), context.batch)
    populations = _populations(step, stored)
    first_fitness: dict[int, np.ndarray] = {}
    with GenerationWriter(context.group, stored) as writer:
        for advances in advance_all(breeding, populations, context):
            for advance in advances:
                population, fitness = advance.population, advance.generations["fitness"]
                writer.append(population.index, advance.generations)
                if population.generation == len(fitness):  # these begin with generation 0
                    first_fitness[population.index] = fitness[0]
                    if len(first_fitness) == settings.populations:
                        _warn_if_flat(step, first_fitness)
            writer.tick()
    context.tally.warn(STRAY)


def conclude(step: Step, context: Context) -> None:
    if evolving_network(step):
        winners.check_winners(step, context)


def _warn_if_flat(step: Step, fitness: Mapping[int, np.ndarray]) -> None:
    scored = {index: values[np.isfinite(values)] for index, values in sorted(fitness.items())}
    flat = {i: v for i, v in scored.items() if len(v) > 1 and np.ptp(v) <= _FLAT * abs(v).max()}
    if not flat or "edge" in step.findings or evolving_network(step):
        return  # a start in silence, or without links, is meant to be flat
    all_zero = not any(values.any() for values in flat.values())
    is_rare = all(gene.probability < 1 or gene.values for gene in step.options.genes.values())
    if is_rare and not all_zero and not any(np.ptp(values) for values in flat.values()):
        return  # no mutation has come yet, which is no fault of the assay
    # An assay that tells other populations' cells apart is not to blame.
    advice = step.fitness.advice_if_flat(step.assay, all_zero) if len(flat) == len(fitness) else ""
    warn(
        f"In step {step.name}, {len(flat)} of {len(fitness)} populations start with no differences "
        f"in fitness to select on, so for now they only drift. {advice}".rstrip()
    )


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
    }
    if step.trajectories != "none":
        coordinates["time"] = step.assay.times
    return xr.Dataset({"generations_done": ("population", np.zeros_like(population))}, coordinates)


def _blanks(step: Step) -> dict[str, Blank]:
    dims, shape = ("population", "generation", "cell"), step.options.shape
    nan, nobody = np.float64("nan"), np.int32(-1)
    pending = unscored(step.fitness.arrays)
    blanks = {
        "genotype": Blank((*dims, "parameter"), (*shape, len(step.options.genes)), nan),
        **{n: Blank(dims, shape, pending[n].flat[0], attributes_of(n)) for n in names_of(pending)},
        "parent": Blank(dims, shape, nobody),
        "fittest": Blank(dims[:2], shape[:2], nobody),
    }
    if kept := {"best": 2, "all": 3}.get(step.trajectories):
        attributes = {"species": Measurement.of(step).species}
        blanks["trajectory"] = Blank(
            (*dims[:kept], "time"), (*shape[:kept], step.assay.samples), nan, attributes
        )
    return blanks


def summary(step: Step, data: xr.Dataset) -> list[Row]:
    """Each population's start, and the fittest cell of its last generation."""
    names = ["genotype", "fitness", "solver", *step.fitness.shown]
    starts, genes, rows = step.options.full_starts(step.defaults), step.options.genes, []
    for index, done in enumerate(data["generations_done"].to_numpy()):
        start = starts[int(data["start"][index])]
        row: Row = {"population": index, "start": ", ".join(f"{v:g}" for v in start.values())}
        row["generations"] = int(done)
        if done:
            last = data.isel(population=[index], generation=[done - 1])
            best = {name: of_fittest(last, name).to_numpy().ravel() for name in names}
            taken = {"step", "censored", *row, *names}
            for (name, gene), value in zip(genes.items(), best.pop("genotype"), strict=True):
                # As text, a category is never rounded.
                row[unused_name(name, taken)] = write_number(value) if gene.values else value
            row |= {name: values[0] for name, values in best.items()}
            row["solver"] = BY_CODE[int(row["solver"])].name
        rows.append(row)
    if network := evolving_network(step):
        checks = winners.columns(data)
        for index, wirings in enumerate(fittest_wirings(step, data, network)):
            rows[index] |= {name: values[index] for name, values in checks.items()}
            if len(wirings):
                rows[index]["fittest wiring"] = as_text(wirings[-1], network.nodes)
    return rows


def abridged(step: Step, data: xr.Dataset, rows: list[Row]) -> tuple[list[Row], str] | None:
    """The summary's rows for a screen, and what they leave out, if there are many genes."""
    genes, shown = step.options.genes, moved_most(data, step.options.genes)
    note = f"The {len(shown)} of {len(genes)} genes that moved most are shown."
    if evolving_network(step):
        shown, note = [], "The wiring is shown in place of the genes."
    if len(shown) == len(genes):
        return None
    own = {"population", "start", "generations", "fitness", "solver", "censored"}
    taken = {"step", "genotype", *own, *step.fitness.shown}
    hidden = {unused_name(gene, taken) for gene in genes if gene not in shown}
    short = [
        {key: value for key, value in row.items() if key not in hidden} | {"start": int(start)}
        for row, start in zip(rows, data["start"].values, strict=True)
    ]
    return short, f"{note} The CSV file has all."


def notes(step: Step, data: xr.Dataset) -> list[str]:
    return ([provenance(step)] if step.origin else []) + winners.sentences(step, data)


def overview(step: Step, data: xr.Dataset) -> Overview:
    best = of_fittest(data, "fitness")
    last = best.isel(generation=(data["generations_done"] - 1).clip(min=0))
    return best.mean("population").rename("best fitness"), last.rename("final fitness")


def finished_cells(source: Source) -> np.ndarray:
    return np.flatnonzero(finished_generations(source.data))


def stored_cells(source: Source, flat: np.ndarray) -> Cells:
    place = np.unravel_index(flat, source.data["fitness"].shape)
    return cells_at(source.step, source.data["genotype"].to_numpy()[place], *place)


def places(source: Source) -> dict[str, int]:
    return dict(source.data["fitness"].sizes)


def preferred_cells(source: Source, asked: Collection[str]) -> np.ndarray:
    """Unless others are asked for, each population's last generation, and its fittest cell."""
    data = source.data
    preferred = finished_generations(data)
    if "generation" not in asked:
        preferred = preferred & (data["generation"] == data["generations_done"] - 1)
    if "cell" not in asked:
        preferred = preferred & (data["cell"] == data["fittest"])
    return np.flatnonzero(preferred)


def bequest(source: Source) -> dict[str, Any]:
    """What all starts agree on, and a grid over the region that the populations visited."""
    step, record = source.step, source.step.record()
    config = {key: record[key] for key in ("params", "assay")}
    starts = step.options.full_starts(step.defaults)
    for name, value in starts[0].items():
        if all(start[name] == value for start in starts):
            config["assay" if name == "omega" else "params"][name] = value
    grid = visited_grid(source.data, step.options.genes)
    points = math.prod(a["points"] if isinstance(a, dict) else len(a) for a in grid.values())
    if len(grid) > _MOST_AXES or points > MAX_CELLS:
        # A slice through the fittest cell, along the genes that moved most.
        cells = preferred_cells(source, ())
        best = cells[np.nan_to_num(source.data["fitness"].values.flat[cells], nan=-np.inf).argmax()]
        values = stored_cells(source, np.array([best])).values
        grid = {name: grid[name] for name in moved_most(source.data, step.options.genes, 2)}
        grid = {n: a | {"points": 41} if isinstance(a, dict) else a for n, a in grid.items()}
        for name in step.options.genes:
            config["assay" if name == "omega" else "params"][name] = float(values[name][0])
    return config | {"landscape": {"grid": grid, "discrete": list(step.options.discrete)}}
