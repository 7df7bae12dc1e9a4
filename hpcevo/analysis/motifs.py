"""Which motifs won an evolution, and which score best in a landscape over wirings."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import xarray as xr

from hpcevo.analysis.oscillation import oscillates
from hpcevo.analysis.wiring import Motif, Network, motif_of, rewired_network
from hpcevo.errors import InputError
from hpcevo.evolution.results import fittest_genotypes, of_fittest
from hpcevo.settings.step import Step

_MOST_RELABELLINGS = 2e7  # of all a landscape's wirings. More would take minutes to sort


def evolving_network(step: Step) -> Network | None:
    """The network whose wiring the step evolves, if it does."""
    return rewired_network(step.circuit, step.options.discrete) if step.task.evolves else None


def mapped_network(step: Step) -> Network | None:
    """The network whose wirings a landscape maps, if all its axes are links."""
    grid = getattr(step.options, "grid", {})
    network = rewired_network(step.circuit, grid)
    if not network or not network.links.keys() >= grid.keys():
        return None
    relabellings = math.prod(map(len, grid.values())) * math.factorial(len(network.nodes))
    return network if relabellings <= _MOST_RELABELLINGS else None


def fittest_wirings(step: Step, data: xr.Dataset, network: Network) -> list[np.ndarray]:
    """For each population, its fittest cell's wiring in each finished generation."""
    return [network.wirings(step.defaults | own) for own in _fittest_values(step, data)]


def _fittest_values(step: Step, data: xr.Dataset) -> list[dict[str, np.ndarray]]:
    histories = fittest_genotypes(data).to_numpy()
    starts, done = data["start"].to_numpy(), data["generations_done"].to_numpy()
    return [
        {name: np.full(count, value) for name, value in step.options.starts[start].items()}
        | dict(zip(step.options.genes, history[:count].T, strict=True))
        for history, start, count in zip(histories, starts, done, strict=True)
    ]


@dataclass(frozen=True)
class Wins:
    """How often each motif was the wiring of a population's last fittest cell.

    The motif None counts the populations that have no winner, as none of their cells scored.
    """

    won: Counter[Motif | None]
    oscillating: Counter[Motif | None] | None  # those that do so without noise, if that was tested


def count_wins(step: Step, data: xr.Dataset, network: Network) -> Wins:
    histories, fitness = _fittest_values(step, data), of_fittest(data, "fitness").to_numpy()
    motifs, cells = [], []
    for own, scores, done in zip(histories, fitness, data["generations_done"].values, strict=True):
        if done:
            cells.append(step.defaults | step.noiseless_values | {n: v[-1] for n, v in own.items()})
            best = scores[done - 1]
            has_won = best > 0 if step.fitness.rewards_oscillation else not np.isnan(best)
            motifs.append(motif_of(network.wirings(cells[-1])) if has_won else None)
    oscillating = None
    if cells and step.fitness.rewards_oscillation:
        values = {name: [cell[name] for cell in cells] for name in cells[0]}
        with suppress(InputError):  # its promoters cannot be averaged, so it has no ODE
            lasting = oscillates(step.circuit, values, step.assay.t_end) == 1
            oscillating = Counter(motifs[index] for index in np.flatnonzero(lasting))
    return Wins(Counter(motifs), oscillating)


def by_wins(steps: Mapping[str, Wins]) -> list[Motif | None]:
    """All motifs that won in any step, the most frequent first, and None last."""
    total = sum((wins.won for wins in steps.values()), Counter())
    return sorted(total, key=lambda motif: (motif is None, -total[motif], motif))


def motif_scores(step: Step, data: xr.Dataset, network: Network) -> dict[Motif, list[float]]:
    """The mean fitness of each wiring in a landscape, by motif, with the best motif first."""
    mean = data["fitness"].mean("replicate").to_numpy().ravel()
    scored = np.flatnonzero(~np.isnan(mean))
    wirings = network.wirings(step.defaults | step.options.values_at(scored))
    scores = defaultdict(list)
    for wiring, fitness in zip(wirings, mean[scored].tolist(), strict=True):
        scores[motif_of(wiring)].append(fitness)
    return dict(sorted(scores.items(), key=lambda item: -max(item[1])))
