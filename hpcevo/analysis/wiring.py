"""A circuit's wiring, where its links are parameters, and the motifs that wirings fall into.

A link is a parameter that is named for two species, as in `X_to_Y`. It represses if it is negative,
and activates if it is positive. A wiring is a matrix of those signs, with a row for each regulator.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cache
from itertools import permutations
from string import ascii_uppercase
from typing import Any

import numpy as np

from hpcevo.circuits import Model

Motif = tuple[tuple[int, ...], ...]  # the wiring that stands for all its relabellings
_SIGNS = {-1, 0, 1}
_ARROWS = {-1: "-|", 1: "->"}
_MOST_NODES = 8  # finding a motif tries each of their orders


@dataclass(frozen=True)
class Network:
    nodes: tuple[str, ...]  # species
    links: Mapping[str, tuple[int, int]]  # by parameter, the regulator's and the target's number

    def wirings(self, values: Mapping[str, Any]) -> np.ndarray:
        """Over the links' own dimensions, and then (regulator, target)."""
        signs = np.broadcast_arrays(*(np.sign(values[name]) for name in self.links))
        wirings = np.zeros((*signs[0].shape, len(self.nodes), len(self.nodes)), np.int8)
        for (regulator, target), sign in zip(self.links.values(), signs, strict=True):
            wirings[..., regulator, target] = sign
        return wirings


def rewired_network(circuit: Model, choices: Mapping[str, Collection[float]]) -> Network | None:
    """The circuit's network, if these choices of values change its wiring.

    Some link must be able to repress, since a plain rate may also be called `A_to_B`.
    """
    pairs = {name: name.split("_to_") for name in circuit.parameters}
    pairs = {n: p for n, p in pairs.items() if len(p) == 2 and circuit.species.keys() >= {*p}}
    signs = {value for name in pairs for value in choices.get(name, ())}
    nodes = tuple(name for name in circuit.species if any(name in p for p in pairs.values()))
    if -1 not in signs or not signs <= _SIGNS or len(nodes) > _MOST_NODES:
        return None
    return Network(nodes, {n: (nodes.index(a), nodes.index(b)) for n, (a, b) in pairs.items()})


def motif_of(wiring: np.ndarray) -> Motif:
    """The same for wirings that differ only in the names of their genes, and for no others."""
    orders = _orders(len(wiring))
    relabelled = wiring[orders[:, :, None], orders[:, None, :]]
    first = np.lexsort(relabelled.reshape(len(orders), -1).T[::-1])[0]
    return tuple(map(tuple, relabelled[first].tolist()))


@cache
def _orders(nodes: int) -> np.ndarray:
    return np.array(list(permutations(range(nodes))))


def as_text(wiring: np.ndarray | Motif, nodes: Collection[str] = ascii_uppercase) -> str:
    """As in "X-|Y Y->X", where X represses Y and Y activates X. A motif's genes are A, B, C."""
    names = list(nodes)
    links = [
        f"{names[regulator]}{_ARROWS[int(sign)]}{names[target]}"
        for (regulator, target), sign in np.ndenumerate(wiring)
        if sign
    ]
    return " ".join(links) or "no links"
