"""evolution.from_silence: start a little beyond where the genes stop the oscillation."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from itertools import compress, zip_longest
from typing import Any

import numpy as np

from hpcevo.analysis.oscillation import oscillates
from hpcevo.errors import InputError
from hpcevo.evolution.genes import Gene
from hpcevo.evolution.settings import Evolution
from hpcevo.planning.findings import Commentary, Finding, Known, found
from hpcevo.settings.step import Step
from hpcevo.values import as_float, rounded

_RINGS = np.geomspace(0.02, 3, 16)  # distances from the circuit's own values, in powers of ten
_BANDS = 6
_AT_ONCE = 16  # cells, which cost no more than one
_SCREENING = 1 / 8  # of the test of oscillation, by which most changes are ruled out
_GAP = 0.05, 0.1  # the least and the most by which a start lies beyond the edge, likewise
_STEPS = 20  # standard deviations of a mutation, from the start to the edge
_POINTS = 61

Change = tuple[str, float]  # a gene and a value for it


class NoEdge(InputError):
    """No change of these genes starts or stops the oscillation."""


def edge_of(step: Step, known: Known, distance: float | None = None) -> Finding:
    """An evolution's `gene` with the nearest `edge`, and a `start` on the silent side of it."""
    settings: Evolution = step.options
    genes = {name: asdict(gene) for name, gene in settings.genes.items()}
    question = [list(genes.items()), settings.starts, step.assay.t_end]
    if distance is None:
        return found(step, question, known, lambda: _described(step, *_find(step)))
    return found(
        step, [*question, distance], known, lambda: _moved(step, edge_of(step, known), distance)
    )


def from_silence(step: Step, config: Mapping[str, Any], known: Known) -> dict[str, Any]:
    """The config with a start, steps to suit it, and a landscape across the edge.

    `step` is the config's evolution, with its assay complete.
    """
    settings: Evolution = step.options
    evolution = dict(config["evolution"])
    if (distance := evolution.get("distance")) is not None:
        distance = as_float(distance, "evolution.distance", above=0)
        if any(settings.starts):
            raise InputError("evolution.distance chooses the start. Leave out evolution.starts.")
    edge = edge_of(step, known, distance)
    if not any(settings.starts):
        evolution["starts"] = [edge["start"]]
    text = edge["found"]
    if evolution.get("sigma") is None and not isinstance(evolution["genes"], Mapping):
        evolution["sigma"] = edge["sigma"]
        text += f" evolution.sigma={edge['sigma']:g}"
    filled = {**config, "evolution": evolution, "params": step.params}
    filled["findings"] = {**step.findings, "edge": {**edge, "text": text}}
    landscape = config.get("landscape") or {}
    if config["task"] != step.task.name and not landscape.get("grid"):
        others = {n: v for n, v in edge["start"].items() if n not in (edge["gene"], "omega")}
        filled["params"] = {**step.params, **others}
        filled["landscape"] = {**landscape, "grid": {edge["gene"]: edge["axis"]}}
    return filled


def beyond(step: Step, edge: Finding, distance: float) -> float:
    """The gene's value so far into the silence, in log10."""
    name, value = edge["gene"], edge["edge"]
    gene = step.options.genes[name]
    if gene.values or value <= 0:
        raise InputError(
            f"A distance in log10 needs a positive gene without values, unlike {name}."
        )
    start = value * 10 ** math.copysign(distance, edge["start"][name] - value)
    if not _is_allowed(gene, start):
        raise InputError(
            f"At a distance of {distance:g} beyond its edge, {name} would be {start:.3g}, which is "
            f"outside the min and max of evolution.genes.{name}. Choose a smaller distance."
        )
    return start


def _moved(step: Step, edge: Finding, distance: float) -> Finding:
    start = {edge["gene"]: rounded(beyond(step, edge, distance), 6)}
    if (verdict := _verdicts(step, [start])[0]) != 0:
        raise InputError(
            f"At evolution.distance={distance:g} beyond the edge of {edge['gene']}, the circuit "
            f"{'oscillates again' if verdict == 1 else 'cannot be solved'}. Choose a smaller one."
        )
    return _described(step, edge["gene"], edge["edge"], start)


def _find(step: Step) -> tuple[str, float, dict[str, float]]:
    """A gene, its edge, and a start in silence."""
    genes, starts = list(step.options.genes), [dict(start) for start in step.options.starts]
    among = genes[0] if len(genes) == 1 else f"{len(genes)} genes"
    commentary = Commentary(f"Looking for the edge of oscillation along {among}.")
    if np.isnan(lasts := _verdicts(step, [{}])[0]):
        raise InputError(
            "evolution.from_silence cannot tell whether the circuit oscillates, as its ODE fails "
            "in a long run. task=simulate solver=ode shows where."
        )
    if any(starts) and (live := _verdicts(step, starts) != 0).any():
        raise InputError(
            f"Start {live.argmax() + 1} is not silent, so there is no arrival to wait for. Give "
            "other evolution.starts, or leave them out."
        )
    if not lasts:
        return _nearest_rhythm(step, starts[0], commentary)
    return _from_start(step, starts[0]) if any(starts) else _nearest_silence(step, commentary)


def _described(step: Step, gene: str, edge: float, start: dict[str, float]) -> Finding:
    own, first = step.defaults[gene], start[gene]
    low, high = min(own, first, edge), max(own, first, edge)
    if logarithmic := low > 0:
        # From behind the start to about as far as the fastest populations go.
        reach = [own, *(first * (edge / first) ** gaps for gaps in (-0.75, 4))]
        low, high = min(reach), max(reach)
    sigma = abs(math.log10(edge / first)) / _STEPS if logarithmic else 0.0
    axis = {
        "low": rounded(low, 4),
        "high": rounded(high, 4),
        "points": _POINTS,
        "scale": "log10" if logarithmic else "linear",
    }
    change = f"{gene} {'falls' if edge < own else 'rises'} from {own:.6g} to"
    text = f"The oscillation stops where {change} {edge:.3g}. Populations start beyond that"
    if (own > edge) == (first > edge):
        text = f"The rhythm begins to last where {change} {edge:.4g}. Populations start before that"
    typed = ",".join(f"{name}:{value:.12g}" for name, value in start.items())
    discrete = step.options.discrete
    return {
        "gene": gene,
        "edge": edge,
        "start": start,
        "sigma": rounded(sigma, 2),
        "axis": {"values": discrete[gene]} if gene in discrete else axis,
        "found": f"{text}:\n  'evolution.starts=[{{{typed}}}]'",
    }


def _verdicts(step: Step, cells: list[dict[str, float]], share: float = 1.0) -> np.ndarray:
    """By the test of oscillation, or one that has only a share of its length."""
    base = step.defaults | step.noiseless_values
    columns = {name: [cell.get(name, base[name]) for cell in cells] for name in set().union(*cells)}
    return oscillates(step.circuit, step.noiseless_values | columns, share * step.assay.t_end)


def _changes(
    step: Step, start: dict[str, float], wanted: int, commentary: Commentary
) -> Iterator[Change]:
    """Each value of one gene that gives the `wanted` verdict, the nearest to the start first.

    A quick test at the outermost of a few rings rules out most genes for all of those rings.
    """

    def giving(changes: list[Change], share: float, doing: str) -> Iterator[Change]:
        for first in range(0, len(changes), _AT_ONCE):
            commentary.say(f"  {doing}: {first} of {len(changes)}")
            batch = changes[first : first + _AT_ONCE]
            verdicts = _verdicts(step, [start | {name: value} for name, value in batch], share)
            yield from compress(batch, verdicts == wanted)

    own = step.defaults | start
    genes = {n: g for n, g in step.options.genes.items() if n != "omega" and g.probability}
    for rings in np.array_split(_RINGS, _BANDS):
        ways, reach = _ways(genes, own, rings), f"up to a factor of {10 ** rings[-1]:.3g}"
        suspects = set(giving([way[-1] for way in ways], _SCREENING, f"trying changes {reach}"))
        by_ring = zip_longest(*(way for way in ways if way[-1] in suspects))
        nearest_first = [change for ring in by_ring for change in ring if change]
        yield from giving(nearest_first, 1, f"confirming changes {reach}")
    jumps = [(name, value) for name, gene in genes.items() for value in gene.values or ()]
    jumps.sort(key=lambda jump: abs(jump[1] - own[jump[0]]) / (abs(own[jump[0]]) or 1))
    yield from giving(jumps, 1, "trying the values of discrete genes")


def _ways(
    genes: Mapping[str, Gene], own: Mapping[str, float], rings: np.ndarray
) -> list[list[Change]]:
    """For each gene, its values at these rings below its own, and those above."""
    ways = [
        [(name, value) for value in values if _is_allowed(gene, value)]
        for name, gene in genes.items()
        if not gene.values and own[name] > 0
        for values in (own[name] / 10**rings, own[name] * 10**rings)
    ]
    return [way for way in ways if way]


def _is_allowed(gene: Gene, value: float) -> bool:
    return (gene.min or 0) <= value <= (math.inf if gene.max is None else gene.max)


def _nearest_silence(step: Step, commentary: Commentary) -> tuple[str, float, dict[str, float]]:
    for name, silent in _changes(step, {}, 0, commentary):
        own, gene = step.defaults[name], step.options.genes[name]
        edge = _edge(step, {}, name, own, silent)
        if gene.values:
            return name, edge, {name: silent}
        gap = np.clip(abs(math.log10(edge / own)), *_GAP)
        start = rounded(edge * 10 ** math.copysign(gap, edge - own))
        start = float(np.clip(start, gene.min, math.inf if gene.max is None else gene.max))
        if _verdicts(step, [{name: start}])[0] == 0:  # else the silence is a narrow window
            return name, edge, {name: start}
    raise _no_edge(
        step,
        "stops the oscillation. Choose other evolution.genes, or all, or give evolution.starts at "
        "which the circuit is silent.",
    )


def _nearest_rhythm(
    step: Step, start: dict[str, float], commentary: Commentary
) -> tuple[str, float, dict[str, float]]:
    """For a circuit that is silent at its own values, which are then the start."""
    for name, live in _changes(step, start, 1, commentary):
        silent = start.get(name, step.defaults[name])
        return name, _edge(step, start, name, live, silent), start | {name: silent}
    raise _no_edge(
        step,
        "makes the circuit oscillate by itself, with any light held constant. Choose other "
        "evolution.genes, or all.",
    )


def _no_edge(step: Step, rest: str) -> NoEdge:
    other = " or to another of its values" if step.options.discrete else ""
    return NoEdge(
        f"No change of one gene ({', '.join(step.options.genes):.100}), by up to a factor of "
        f"{10 ** _RINGS[-1]:.0f}{other}, {rest}"
    )


def _from_start(step: Step, start: dict[str, float]) -> tuple[str, float, dict[str, float]]:
    """The gene that leads from the user's first start back to oscillation, and its edge."""
    own = step.defaults
    moved = [name for name in step.options.genes if start.get(name, own[name]) != own[name]]
    for name in moved:
        if _verdicts(step, [start | {name: own[name]}])[0] == 1:
            return name, _edge(step, start, name, own[name], start[name]), start
    raise InputError(
        "No single gene, set back to the circuit's value, makes the first start oscillate, so "
        "there is no edge to draw a landscape across. Put such a start first, or run your own "
        "steps as in the manual's page on analysis."
    )


def _edge(step: Step, others: dict[str, float], gene: str, live: float, silent: float) -> float:
    """The last value that oscillates on the way to `silent`, to a part in 4,000 of that way."""
    for _ in range(3):
        spaced = np.geomspace if min(live, silent) > 0 else np.linspace
        values = spaced(live, silent, _AT_ONCE + 1)
        verdicts = _verdicts(step, [others | {gene: value} for value in values[1:]])
        last = max(np.flatnonzero(verdicts[:-1] == 1) + 1, default=0)
        live, silent = values[last : last + 2]
    return float(live + silent) / 2
