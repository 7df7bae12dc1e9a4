"""Reactions that have a circuit's rate rules as their ODE.

Terms that match across species become one reaction, so that a conversion stays a conversion
(Fages, Gay and Soliman, Theor Comput Sci 599:64, 2015).
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hpcevo.circuits.expression import Expr, derivative, evaluate, nodes, number, total
from hpcevo.circuits.model import Model, Reaction
from hpcevo.circuits.signs import Signs
from hpcevo.circuits.terms import Expansion, Factors, written
from hpcevo.errors import InputError

_MOST_MADE = 10  # molecules at once; a higher ratio of two coefficients is taken as chance
_SAME = 1e-13  # coefficients this close differ by rounding
Shares = dict[str, float]  # a term's coefficient in the rule of each species


def with_inferred_reactions(circuit: Model) -> Model:
    signs, compartments = Signs(circuit), circuit.sbml.compartments
    _check_amounts(signs, compartments)
    gains, losses = _terms(signs, {})
    # A transport between two compartments is one reaction only for a given ratio of their sizes.
    sizes = [n for n in circuit.parameters if n in compartments and n not in signs.varying]
    fixed = {name: circuit.parameters[name] for name in _unmatched(gains, losses, sizes)}
    if fixed:
        gains, losses = _terms(signs, fixed)
    reactions = []
    for factors in {**gains, **losses}:
        reads = circuit.expand(written(1, factors, ())).symbols & circuit.species.keys()
        orders = {node.name: power for node, power in factors}
        for rate, used, made in _steps(losses[factors], gains[factors], orders, bool(reads)):
            law = written(rate, factors, circuit.species)
            reactions.append(Reaction(used, made, law, either_sign=signs.can_be_negative(law)))
    return replace(
        circuit,
        parameters={name: v for name, v in circuit.parameters.items() if name not in fixed},
        definitions={name: number(value) for name, value in fixed.items()}
        | {**circuit.definitions},
        reactions=(*circuit.reactions, *reactions),
        rate_rules={},
    )


def _terms(
    signs: Signs, fixed: Mapping[str, float]
) -> tuple[dict[Factors, Shares], dict[Factors, Shares]]:
    """What each term adds and takes. 2 * x - x stays a birth and a death, which both make noise."""
    expand = Expansion(signs, fixed)
    gains: dict[Factors, Shares] = defaultdict(dict)
    losses: dict[Factors, Shares] = defaultdict(dict)
    for name, rule in signs.circuit.rate_rules.items():
        for coefficient, factors in expand(rule):
            if not math.isfinite(coefficient):
                raise InputError(f"The rate rule of '{name}' has a term that is not finite.")
            if coefficient:
                shares = (gains if coefficient > 0 else losses)[factors]
                shares[name] = shares.get(name, 0.0) + abs(coefficient)
    for factors in gains.keys() & losses.keys():
        for name in gains[factors].keys() & losses[factors].keys():
            if gains[factors][name] == losses[factors][name]:
                del gains[factors][name], losses[factors][name]
    return gains, losses


def _unmatched(
    gains: Mapping[Factors, Shares], losses: Mapping[Factors, Shares], sizes: list[str]
) -> list[str]:
    """The compartments by which alone a loss differs from another term."""
    alike = defaultdict(list)
    for factors in {**gains, **losses}:
        alike[frozenset(pair for pair in factors if pair[0].name not in sizes)].append(factors)
    found = {
        node.name
        for group in alike.values()
        if any(factors in losses for factors in group)
        for factors in group
        for node, _ in factors ^ group[0]
    }
    return [name for name in sizes if name in found]


def _steps(
    losses: Shares, gains: Shares, orders: Mapping[str, int], reads_species: bool
) -> Iterator[tuple[float, Shares, Shares]]:
    """One term's reactions: the coefficient of each, and what it uses up and makes."""
    losses, gains = dict(losses), dict(gains)
    # Nothing ties a constant supply to another, or a birth to a death of the same species.
    for name in [name for name in gains if name in losses or not (reads_species or losses)]:
        yield gains.pop(name), {}, {name: 1.0}
    while losses or gains:
        rate = min([*losses.values(), *gains.values()])
        # Two molecules go at once only where the term is of the second order in them.
        used = {name: _count(c / rate, orders.get(name, 1)) for name, c in losses.items()}
        made = {name: _count(c / rate, _MOST_MADE) for name, c in gains.items()}
        left = min((c / used[name] for name, c in losses.items()), default=0.0)
        if gains and sum(gains.values()) <= left * (1 + _SAME):  # it branches
            made = {min(gains, key=lambda name: gains[name]): 1.0}
        yield rate, used, made
        for shares, counts in ((losses, used), (gains, made)):
            for name, count in counts.items():
                shares[name] -= count * rate
                if shares[name] <= _SAME * rate:
                    del shares[name]


def _count(ratio: float, most: int) -> float:
    """The ratio if it is a small whole number, or else 1."""
    is_whole = ratio < most + 0.5 and abs(ratio - round(ratio)) <= _SAME
    return float(round(ratio)) if is_whole else 1.0


def _check_amounts(signs: Signs, compartments: Collection[str]) -> None:
    rules = {name: signs.circuit.expand(rule) for name, rule in signs.circuit.rate_rules.items()}
    remainders = _remainders(signs, rules)
    for name, rule in rules.items():
        absent = {**signs.states, name: np.zeros_like(signs.states[name])}
        if name in compartments:
            reason = "it is the size of a compartment"
        elif signs.start[name] < 0:
            reason = f"it starts at {signs.start[name]:g}"
        elif (signs.negative(rule, absent) & _within(signs, remainders, absent)).any():
            reason = "its rate rule can be negative where it is 0, so it can go below 0"
        else:
            continue
        raise InputError(
            f"infer_reactions cannot count '{name}' in molecules: {reason}. Run the model with "
            "solver=ode and without infer_reactions."
        )


def _remainders(signs: Signs, rules: Mapping[str, Expr]) -> list[Expr]:
    """Differences such as total - x - y that the rules keep at 0 or more: unnamed amounts."""
    slopes: dict[Expr, dict[str, float]] = {}
    for node in nodes(rules.values()):
        names = sorted(node.symbols & signs.varying) if node.op in ("+", "-") else []
        if names and rules.keys() >= set(names) and evaluate(node, signs.start) >= 0:
            own = {name: derivative(node, name) for name in names}
            if all(signs.varying.isdisjoint(slope.symbols) for slope in own.values()):
                values = {name: float(evaluate(s, signs.start)) for name, s in own.items()}
                if max(values.values()) < 0:
                    slopes[node] = values

    def can_be_crossed(node: Expr) -> bool:
        edge: dict[str, Any] = dict(signs.states)
        whole = evaluate(node, signs.start | dict.fromkeys(slopes[node], 0.0))
        taken = -sum(slope * edge[name] for name, slope in slopes[node].items())
        with np.errstate(all="ignore"):
            edge |= {name: edge[name] * whole / taken for name in slopes[node]}
        change = total(rules[name] * slope for name, slope in slopes[node].items())
        return bool((signs.negative(change, edge) & _within(signs, slopes, edge)).any())

    while crossed := [node for node in slopes if can_be_crossed(node)]:
        slopes = {node: own for node, own in slopes.items() if node not in crossed}
    return list(slopes)


def _within(signs: Signs, remainders: Collection[Expr], states: Mapping[str, Any]) -> Any:
    return ~np.any([signs.negative(node, states) for node in remainders], axis=0)
