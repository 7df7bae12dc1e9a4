"""Rewrite rates so that the integrator's own small errors cannot make them undefined or stuck.

Each width here is a share of what the species concerned have reached, so it has their units.
"""

from collections.abc import Mapping, Sequence

from hpcevo.circuits.bounds import clamped
from hpcevo.circuits.expression import ONE, ZERO, Expr, any_of, apply, fold, nodes, number

NEGLIGIBLE = 1e-9  # below this share of its own peak, a species' tolerance is absolute
_TINY = 1e-150
_SLACK = 1e-5  # a base further below 0 than this is no error of the integrator's
_RAMP = 1e-6

Peaks = Mapping[str, Expr]  # by species, the largest size that it has had


def _size(root: Expr, peaks: Peaks) -> Expr:
    """What `root` would be if nothing in it cancelled, with each species in `peaks` at that."""

    def visit(node: Expr, sizes: list[Expr]) -> Expr:
        if node.name in peaks:
            return peaks[node.name]
        if node.op in ("+", "-", "max", "min"):
            return sizes[0] + sizes[1]
        if node.op == "*":
            return sizes[0] * sizes[1]
        if node.op == "/":
            return sizes[0] / apply("abs", node.args[1])
        return sizes[0] if node.op == "neg" else apply("abs", node)

    return fold(root, visit)


def _as_root(node: Expr, args: Sequence[Expr], peaks: Peaks) -> tuple[Expr, Expr, Expr] | None:
    """The base, the exponent and whether that is a positive fraction, if it may be."""
    if node.op not in ("sqrt", "**") or peaks.keys().isdisjoint(node.args[0].symbols):
        return None
    exponent = number(0.5) if node.op == "sqrt" else args[1]
    fractional = apply(
        "and", apply(">", exponent, 0), apply("!=", exponent, apply("floor", exponent))
    )
    return None if fractional is ZERO else (args[0], exponent, fractional)


def _floor(exponent: Expr) -> Expr:
    """The share of its peak below which a base's power is negligible."""
    low = apply("and", apply(">", exponent, 0), apply("<", exponent, 1))
    return apply(
        "if", low, apply("max", number(NEGLIGIBLE) ** (ONE / exponent), 1e-100), NEGLIGIBLE
    )


def with_safe_roots(rate: Expr, peaks: Peaks) -> Expr:
    """A fractional power goes on straight through 0, where it would be NaN or infinitely steep."""

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if root := _as_root(node, args, peaks):
            base, exponent, fractional = root
            straight = apply("if", apply("<", exponent, 1), _floor(exponent), 0)
            size = apply("abs", base) + (straight * _size(base, peaks) + _TINY)
            lower = exponent - apply("if", fractional, 1, 0)
            return apply("if", fractional, size, base) ** lower * apply("if", fractional, base, 1)
        return apply(node.op, *args) if args else node

    return fold(rate, visit)


def floors(rates: Sequence[Expr], peaks: Peaks) -> dict[str, Expr]:
    """For each species, the share of its peak down to which it is followed.

    A low power of a tiny amount is not tiny, so a species under one is followed further.
    """
    shares = dict.fromkeys(peaks, number(NEGLIGIBLE))
    for node in nodes(rates):
        if root := _as_root(node, node.args, peaks):
            for name in sorted(root[0].symbols & peaks.keys()):
                shares[name] = apply("min", shares[name], _floor(root[1]))
    return shares


def is_undefined(rates: Sequence[Expr], peaks: Peaks) -> Expr:
    """Whether some fractional power that counts has a base that is truly negative."""

    def visit(node: Expr, faults: list[Expr]) -> Expr:
        if node.op == "if":
            chosen = apply("and", node.args[0], faults[1])
            other = apply("and", apply("not", node.args[0]), faults[2])
            return any_of([chosen, other])
        if root := _as_root(node, node.args, peaks):
            negative = apply("<", root[0], _size(root[0], peaks) * -_SLACK)
            faults.append(apply("and", root[2], negative))
        return any_of(dict.fromkeys(faults))

    return any_of(dict.fromkeys(fold(rate, visit) for rate in rates))


def with_ramps(rate: Expr, peaks: Peaks) -> Expr:
    """Each jump at a threshold of the state becomes a steep ramp.

    A cell that is pushed onto the threshold from both sides then rests there, as an exact cell
    with many molecules does. The ramp lies on the open side, so the threshold keeps its value.
    """

    def weight(condition: Expr, parts: list[Expr]) -> Expr:
        if condition.op in ("and", "or"):
            return apply("min" if condition.op == "and" else "max", *parts)
        if condition.op == "not":
            return ONE - parts[0]
        if condition.op not in ("<", "<=", ">", ">="):
            return apply("if", condition, 1, 0)
        a, b = condition.args
        gap = b - a if condition.op in ("<", ">=") else a - b
        if peaks.keys().isdisjoint(gap.symbols):
            return apply("if", condition, 1, 0)
        width = _size(gap, {}) * _RAMP + _size(gap, peaks) * NEGLIGIBLE + 1e-300
        ramp = clamped(gap / width, 0, 1)
        return ramp if condition.op in ("<", ">") else ONE - ramp

    def share_of(condition: Expr) -> Expr:
        parts = condition.args if condition.op in ("and", "or", "not") else ()
        return weight(condition, [share_of(part) for part in parts])

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if node.op != "if" or peaks.keys().isdisjoint(node.args[0].symbols):
            return apply(node.op, *args) if args else node
        if not any(part.op in ("<", "<=", ">", ">=") for part in _atoms(args[0])):
            return apply(node.op, *args)
        share, yes, no = share_of(args[0]), args[1], args[2]
        between = apply("if", apply(">", share, 0), no + share * (yes - no), no)
        return apply("if", apply(">=", share, 1), yes, between)

    return fold(rate, visit)


def _atoms(condition: Expr) -> list[Expr]:
    if condition.op not in ("and", "or", "not"):
        return [condition]
    return [atom for part in condition.args for atom in _atoms(part)]
