"""evolution.from_silence: start a little beyond where the genes stop the oscillation."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from hpcevo.analysis.oscillation import oscillates
from hpcevo.errors import InputError
from hpcevo.evolution.settings import Evolution
from hpcevo.planning.findings import Finding, Known, found, rounded
from hpcevo.settings.step import Step

_RINGS = np.geomspace(0.02, 3, 16)  # distances from the circuit's own values, in powers of ten
_AT_ONCE = 16  # cells, which cost no more than one
_GAP = 0.05, 0.1  # the least and the most by which a start lies beyond the edge, likewise
_STEPS = 20  # standard deviations of a mutation, from the start to the edge
_POINTS = 61


class NoEdge(InputError):
    """No change of these genes starts or stops the oscillation."""


def edge_of(step: Step, known: Known) -> Finding:
    """An evolution's `gene` with the nearest `edge`, and a `start` on the silent side of it."""
    settings: Evolution = step.options
    genes = {name: asdict(gene) for name, gene in settings.genes.items()}
    question = [list(genes.items()), settings.starts, step.assay.t_end]
    return found(step, question, known, lambda: _find(step))


def from_silence(step: Step, config: Mapping[str, Any], known: Known) -> dict[str, Any]:
    """The config with a start, steps to suit it, and a landscape across the edge.

    `step` is the config's evolution, with its assay complete.
    """
    settings: Evolution = step.options
    edge = edge_of(step, known)
    evolution = dict(config["evolution"])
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


def _find(step: Step) -> Finding:
    settings: Evolution = step.options
    if _verdicts(step, [{}])[0] != 1:
        raise InputError(
            "evolution.from_silence needs a circuit that oscillates by itself at its own values, "
            "with any light held constant. Set params.NAME to values at which it does."
        )
    gene, edge, start = _from_start(step) if any(settings.starts) else _nearest(step)
    own, first = step.defaults[gene], start[gene]
    low, high = sorted([own, first])
    if logarithmic := low > 0:
        # From behind the start to about as far as the fastest populations go.
        reach = [own, *(first * (edge / first) ** gaps for gaps in (-0.75, 4))]
        low, high = min(reach), max(reach)
    sigma = abs(math.log10(edge / first)) / _STEPS if logarithmic else 0.0
    typed = ",".join(f"{name}:{value:.12g}" for name, value in start.items())
    axis = {
        "low": rounded(low, 4),
        "high": rounded(high, 4),
        "points": _POINTS,
        "scale": "log10" if logarithmic else "linear",
    }
    return {
        "gene": gene,
        "edge": edge,
        "start": start,
        "sigma": rounded(sigma, 2),
        "axis": {"values": settings.discrete[gene]} if gene in settings.discrete else axis,
        "found": f"The oscillation stops where {gene} {'falls' if first < own else 'rises'} from "
        f"{own:.6g} to {edge:.3g}. Populations start beyond that:\n"
        f"  'evolution.starts=[{{{typed}}}]'",
    }


def _verdicts(step: Step, cells: list[dict[str, float]]) -> np.ndarray:
    base = step.defaults | step.noiseless_values
    columns = {name: [cell.get(name, base[name]) for cell in cells] for name in set().union(*cells)}
    return oscillates(step.circuit, step.noiseless_values | columns, step.assay.t_end)


def _nearest(step: Step) -> tuple[str, float, dict[str, float]]:
    """The gene that stops the oscillation by the least change, its edge, and a start beyond."""
    genes, trials = step.options.genes, _trials(step)
    for first in range(0, len(trials), _AT_ONCE):
        batch = trials[first : first + _AT_ONCE]
        for index in np.flatnonzero(_verdicts(step, [{n: v} for n, v in batch]) == 0):
            name, silent = batch[index]
            own, gene = step.defaults[name], genes[name]
            edge = _edge(step, {}, name, own, silent)
            if gene.values:
                return name, edge, {name: silent}
            gap = np.clip(abs(math.log10(edge / own)), *_GAP)
            start = rounded(edge * 10 ** math.copysign(gap, edge - own))
            start = float(np.clip(start, gene.min, math.inf if gene.max is None else gene.max))
            if _verdicts(step, [{name: start}])[0] == 0:  # else the silence is a narrow window
                return name, edge, {name: start}
    raise NoEdge(
        f"No change of one gene ({', '.join(step.options.genes):.100}), by up to a factor of "
        f"{10 ** _RINGS[-1]:.0f}{' or to another of its values' if step.options.discrete else ''}, "
        "stops the oscillation. Choose other evolution.genes, or all, or "
        "give evolution.starts at which the circuit is silent."
    )


def _trials(step: Step) -> list[tuple[str, float]]:
    """Changes of one gene, the smallest first. Those of discrete genes follow all others."""
    genes = {n: g for n, g in step.options.genes.items() if n != "omega" and g.probability}
    own = step.defaults
    gradual = [
        (name, value)
        for ring in _RINGS
        for name, gene in genes.items()
        if not gene.values and own[name] > 0
        for value in (own[name] / 10**ring, own[name] * 10**ring)
        if (gene.min or 0) <= value <= (math.inf if gene.max is None else gene.max)
    ]
    jumps = [(name, value) for name, gene in genes.items() for value in gene.values or ()]
    jumps.sort(key=lambda jump: abs(jump[1] - own[jump[0]]) / (abs(own[jump[0]]) or 1))
    return gradual + jumps


def _from_start(step: Step) -> tuple[str, float, dict[str, float]]:
    """The gene that leads from the user's first start back to oscillation, and its edge."""
    starts = [dict(start) for start in step.options.starts]
    if (live := _verdicts(step, starts) != 0).any():
        raise InputError(
            f"Start {live.argmax() + 1} is not silent, so there is no arrival to wait for. Give "
            "other evolution.starts, or leave them out."
        )
    start, own = starts[0], step.defaults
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
