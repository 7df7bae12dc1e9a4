"""Random draws in what an event sets. Their names and arguments are those of SBML's distrib."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from hpcevo.circuits.expression import DRAWS, OMEGA, ONE, Expr, apply, evaluate, fold, nodes
from hpcevo.circuits.model import Model
from hpcevo.errors import InputError

# What each draw needs of its arguments, in words and as a test.
_NEEDS: dict[str, tuple[str, Any]] = {
    "binomial": ("a probability from 0 to 1", lambda p: (p >= 0) & (p <= 1)),
    "poisson": ("a mean of 0 or more", lambda mean: mean >= 0),
    "normal": ("a deviation of 0 or more", lambda deviation: deviation >= 0),
    "lognormal": ("a deviation of 0 or more", lambda deviation: deviation >= 0),
    "exponential": ("a rate above 0", lambda rate: rate > 0),
    "gamma": ("a shape and a scale above 0", lambda least: least > 0),
    "uniform": ("its lower limit first", lambda width: width >= 0),
}


def draws_in(roots: Iterable[Expr]) -> list[Expr]:
    """Each after those within its arguments."""
    return [node for node in nodes(roots) if node.op in DRAWS]


def repeats_a_draw(root: Expr) -> bool:
    """Written out, one draw would then stand twice, and so become two."""
    written = fold(root, lambda node, counts: sum(counts) + (node.op in DRAWS))
    return written > len(draws_in([root]))


def with_means(root: Expr) -> Expr:
    def visit(node: Expr, args: list[Expr]) -> Expr:
        if node.op == "lognormal":
            return apply("exp", args[0] + args[1] * args[1] / 2)
        if node.op == "exponential":
            return ONE / args[0]
        if node.op in DRAWS:
            return DRAWS[node.op].mean(*args[:-1])
        return apply(node.op, *args) if args else node

    return fold(root, visit) if draws_in([root]) else root


def in_molecules(root: Expr, species: Collection[str], size: Expr = OMEGA) -> Expr:
    """`binomial` of a species draws its molecules, of which one unit has `size`."""

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if node.op == "binomial" and node.args[0].name in species:
            return apply(node.op, args[0] * size, *args[1:]) / size
        return apply(node.op, *args) if args else node

    return fold(root, visit) if draws_in([root]) else root


def check_draws(circuit: Model, values: Mapping[str, Any]) -> None:
    """Refuse an argument that is impossible at these values. They may be arrays."""
    fixed = {n: v for n, v in values.items() if n not in circuit.reset_parameters}
    for draw in draws_in(v for event in circuit.events for v in event.assignments.values()):
        first, last = draw.args[0], draw.args[-2]
        tested = {"gamma": apply("min", first, last), "uniform": last - first}.get(draw.op, last)
        if (tested := circuit.expand(tested)).symbols <= fixed.keys() and not draws_in([tested]):
            need, holds = _NEEDS[draw.op]
            if not np.all(holds(evaluate(tested, fixed))):
                raise InputError(f"In an event, {draw.op}() needs {need}.")
