"""Laws that take either sign, as the reactions of one direction each that noise needs."""

from dataclasses import replace
from functools import lru_cache

from hpcevo.circuits.expression import ZERO, apply
from hpcevo.circuits.model import Model, Reaction
from hpcevo.circuits.reversible import Splitter
from hpcevo.circuits.signs import Signs


def marked(circuit: Model) -> Model:
    """The circuit with `either_sign` on each law that is reversible or can be negative."""
    signs = Signs(circuit)
    reactions = (
        replace(r, either_sign=r.reversible or signs.can_be_negative(r.rate))
        if r.delay is ZERO
        else r
        for r in circuit.reactions
    )
    return replace(circuit, reactions=tuple(reactions))


def unmarked(circuit: Model) -> Model:
    reactions = (replace(reaction, either_sign=False) for reaction in circuit.reactions)
    return replace(circuit, reactions=tuple(reactions))


@lru_cache(maxsize=64)
def one_way(circuit: Model) -> tuple[Model, tuple[str, ...]]:
    """The circuit that noisy solvers run, which has the same ODE, and notes on how it was read."""
    if not any(reaction.either_sign for reaction in circuit.reactions):
        return circuit, ()
    signs, splitter = Signs(circuit), Splitter(circuit)
    reactions, appended, split, net = [], [], [], []
    for reaction in circuit.reactions:
        plain = replace(reaction, either_sign=False, reversible=False)
        if not reaction.either_sign:
            reactions.append(reaction)
        elif reaction.reversible and not signs.can_be_negative(reaction.rate):
            reactions.append(plain)
        elif halves := _conversion(reaction, splitter, signs):
            reactions += halves
            split.append(reaction.label)
        else:
            forward = replace(plain, law=apply("max", reaction.rate, 0), mass_action=False)
            backward = apply("max", -reaction.rate, 0)
            name = reaction.name and f"{reaction.name}_reverse"
            reactions.append(forward)
            appended.append(Reaction(reaction.products, reaction.reactants, backward, name=name))
            net.append(reaction.label)
    readings = (
        (split, "Split into a forward and a reverse reaction, which both make noise"),
        (net, "Run forwards while the rate is positive, and backwards while it is negative"),
    )
    notes = tuple(f"{reading}: {_listed(labels)}." for labels, reading in readings if labels)
    return replace(circuit, reactions=(*reactions, *appended)), notes


def _conversion(reaction: Reaction, splitter: Splitter, signs: Signs) -> list[Reaction]:
    """Its two directions, if it turns some species into others and they drive it back."""
    changes = [reaction.change(name) for name in (*reaction.reactants, *reaction.products)]
    if reaction.mass_action or not min(changes, default=0) < 0 < max(changes, default=0):
        return []
    halves = splitter(replace(reaction, reversible=True, either_sign=False))
    return (
        halves if len(halves) == 2 and not any(signs.can_be_negative(h.law) for h in halves) else []
    )


def _listed(labels: list[str]) -> str:
    return ", ".join(labels[:8]) + (f" and {len(labels) - 8} more" if len(labels) > 8 else "")
