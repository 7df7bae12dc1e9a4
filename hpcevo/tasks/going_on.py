"""task=evolve with a source: populations that go on from a stored run's last generation."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hpcevo.circuits.syntax import write_number
from hpcevo.errors import InputError
from hpcevo.evolution import SELECTIONS
from hpcevo.evolution.population import Population
from hpcevo.evolution.settings import Evolution
from hpcevo.settings.step import Source, Step
from hpcevo.tasks.sources import fittest_cells, own_values
from hpcevo.values import as_mapping


def start_from(source: Source, asked: Mapping[str, Any]) -> dict[str, Any]:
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
        for key in SELECTIONS[step.options.selection].keys:  # they would do nothing
            del record["evolution"][key]
    return {
        "evolution": record["evolution"] | {"starts": starts, "replicates": 1},
        "store": record["store"],
        "origin": {"generation": (done - 1).tolist()},
        # Under the source's own stream, its first mutations and noise would come again.
        "stream": f"{step.stream} after {done.max()}",
    }


def founders(source: Source, index: int, settings: Evolution) -> dict[str, np.ndarray]:
    """By gene, the parents that the source's population selected from its last generation."""
    step, generation = source.step, int(source.data["generations_done"][index]) - 1
    last = source.data[["genotype", "fitness"]].isel(population=index, generation=generation)
    genotypes = last["genotype"].to_numpy()
    start = dict(zip(step.options.genes, genotypes[0], strict=True))
    population = Population(step.options, start, index, step.seed, step.stream)
    population.generation = generation
    population.tell(genotypes, last["fitness"].to_numpy())
    spread = np.arange(settings.cells) * len(genotypes) // settings.cells  # the size may change
    parents = genotypes[population.parents[spread]]
    # A gene that the start lacks was given a new value, in params.
    kept = {name: parents[:, i] for i, name in enumerate(start) if name in settings.starts[index]}
    for name, values in settings.discrete.items():
        if name in kept and len(others := np.setdiff1d(kept[name], values)):
            raise InputError(
                f"Population {index} of the source has cells with {name} = "
                f"{write_number(float(others[0]))}, which is not among evolution.genes.{name}."
                f"values. Add it there, or give all cells one of them with params.{name}."
            )
    return kept


def provenance(step: Step) -> str:
    generations = sorted(set(step.origin.get("generation", ())))
    cells = (
        f"generation {' or '.join(map(str, generations))}" if generations else "the fittest cell"
    )
    return (
        f"{step.name} went on from {cells} of step {step.origin['step']} in {step.origin['run']}."
    )
