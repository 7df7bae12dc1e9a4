"""What a circuit's rates do over a stretch of time: whether they jump, and how far they move.

Both are judged from bounds on the expressions, so nothing between two samples can be missed.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence

from hpcevo.circuits.bounds import Range, bounds, clamped, greatest, sizes
from hpcevo.circuits.expression import (
    COMPARISONS,
    ONE,
    TIME,
    ZERO,
    Expr,
    any_of,
    apply,
    fold,
    nodes,
    number,
    symbol,
)

FIRST, LAST = symbol("#first"), symbol("#last")  # the stretch's two ends
STRETCH = {TIME: (FIRST, LAST)}
_SWITCHES = (*COMPARISONS, "floor", "ceil", "min", "max", "abs")
_ALWAYS = {TIME: (ZERO, number(1e100))}
_SATURATION = {"exp": 50, "sinh": 50, "cosh": 50, "tanh": 12}  # beyond this, nothing new happens


def is_switch(node: Expr) -> bool:
    """Whether it can jump or turn a corner. `x != x` only asks whether x is undefined."""
    return node.op in _SWITCHES and (len(node.args) == 1 or node.args[0] is not node.args[1])


def may_switch(switches: Iterable[Expr]) -> Expr:
    """Whether any of these nodes may jump, or turn a corner, within the stretch."""

    def is_open(node: Expr) -> Expr:
        if node.op in ("min", "max", "abs"):
            node = apply("<", node.args[0], 0 if node.op == "abs" else node.args[1])
        low, high = bounds(node, STRETCH)
        if node.op in COMPARISONS:
            return apply("and", high, apply("not", low))
        return apply("not", apply("==", low, high))

    return any_of(map(is_open, switches))


def movement(
    roots: Sequence[Expr], counts: Callable[[Expr], bool], ranges: Mapping[Expr, Range] = STRETCH
) -> Expr:
    """At most 1 if the stretch is too short to hide a flash in any operand that `counts`.

    A flash needs a function that turns a large change of its operand into a brief one of its
    value. So each such operand may move only by about the width of that function's features.
    """

    def saturated(node: Expr, args: list[Expr]) -> Expr:
        if node.op == "**" and counts(args[1]):
            return saturated(apply("exp", TIME), [args[1] * apply("log", args[0])])
        if node.op in _SATURATION and counts(args[0]):
            args = [clamped(args[0], -_SATURATION[node.op], _SATURATION[node.op])]
        return apply(node.op, *args) if args else node

    shares = [ZERO]  # first, so that a NaN among the others is passed over
    for node in nodes(fold(root, saturated) for root in roots):
        operand = node.args[1] if node.op == "/" else node.args[0] if node.args else ZERO
        if counts(operand):
            shares.append(_share(node, bounds(operand, ranges)))
    return greatest(shares)


def _share(node: Expr, operand: Range) -> Expr:
    width, (smallest, _) = operand[1] - operand[0], sizes(operand)
    match node.op:
        case "sin" | "cos" | "tan":
            return width
        case "exp" | "sinh" | "cosh" | "tanh":
            return width / 2
        case "atan" | "asinh":
            return width / (ONE + smallest)
        case "/" | "log" | "log10":
            return width / smallest
        case "**":  # a high power of a bounded wave is a train of flashes
            base, exponent = node.args
            crest = sizes(bounds(base, _ALWAYS))[1]
            falling = apply("<", exponent, 0)
            return apply("abs", exponent) * width / apply("if", falling, smallest, crest * 2)
    return ZERO
