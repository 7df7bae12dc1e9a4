"""Bounds on an expression while parts of it, such as the time, range over intervals.

The bounds are expressions too, so a kernel can compute them. They may be wider than the true
range, but close in on it as the intervals shrink. NaN means that nothing is known.
"""

import math
from collections.abc import Iterable, Mapping
from functools import reduce

from hpcevo.circuits.expression import TWO, ZERO, Expr, apply, fold, number

Range = tuple[Expr, Expr]  # low and high; for a condition, whether it surely and possibly holds

INFINITY = number(math.inf)
_ANYTHING = -INFINITY, INFINITY
# Each function that only rises, with its domain.
_RISING: dict[str, tuple[float, float]] = {
    **dict.fromkeys(
        ["exp", "atan", "sinh", "tanh", "asinh", "floor", "ceil"], (-math.inf, math.inf)
    ),
    **dict.fromkeys(("log", "log10", "sqrt"), (0, math.inf)),
    **dict.fromkeys(("asin", "atanh"), (-1, 1)),
    "acosh": (1, math.inf),
}
_LEAST_FACTORIAL = 0.8856  # near 0.46


def bounds(root: Expr, ranges: Mapping[Expr, Range]) -> Range:
    """A part that reads nothing in `ranges` is its own two bounds."""

    def visit(node: Expr, args: list[Range]) -> Range:
        if node in ranges:
            return ranges[node]
        if all(low is high is arg for (low, high), arg in zip(args, node.args, strict=True)):
            return node, node
        if node.op == "*" and node.args[0] is node.args[1]:
            return _fixed_power(args[0], TWO)
        return _of(node.op, args)

    return fold(root, visit)


def least(values: Iterable[Expr]) -> Expr:
    return reduce(lambda a, b: apply("min", a, b), dict.fromkeys(values))


def greatest(values: Iterable[Expr]) -> Expr:
    return reduce(lambda a, b: apply("max", a, b), dict.fromkeys(values))


def clamped(value: Expr, low: Expr | float, high: Expr | float) -> Expr:
    if low != -math.inf:
        value = apply("max", value, low)
    return value if high == math.inf else apply("min", value, high)


def sizes(interval: Range) -> Range:
    """The least and the greatest absolute value."""
    low, high = interval
    return greatest([low, -high, ZERO]), greatest([-low, high])


def _of(op: str, args: list[Range]) -> Range:
    a, b = args[0], args[-1]
    match op:
        case "+" | "min" | "max" | "and" | "or":
            return apply(op, a[0], b[0]), apply(op, a[1], b[1])
        case "-":
            return a[0] - b[1], a[1] - b[0]
        case "delay":  # as `evaluate` takes it
            return a
        case "neg" | "not":
            return apply(op, a[1]), apply(op, a[0])
        case "*":
            return _corners(op, a, b)
        case "/":
            quotient = _corners(op, a, b)
            return quotient if b[0] is b[1] else _choice(_passes_zero(b), _ANYTHING, quotient)
        case "**":
            return _power(a, b)
        case "<" | "<=" | ">" | ">=" | "==" | "!=":
            return _comparison(op, a, b)
        case "if":
            yes, no = args[1:]
            either = no if a[0] is a[1] else _choice(a[1], _hull([*yes, *no]), no)
            return _choice(a[0], yes, either)
    return _function(op, a)


def _function(op: str, a: Range) -> Range:
    match op:
        case "abs":
            return sizes(a)
        case "cosh":
            low, high = sizes(a)
            return apply(op, low), apply(op, high)
        case "acos":
            return apply(op, clamped(a[1], -1, 1)), apply(op, clamped(a[0], -1, 1))
        case "sin" | "cos":
            crest = math.pi / 2 if op == "sin" else 0.0
            low, high = _hull(apply(op, end) for end in a)
            return (
                apply("if", _meets(a, crest + math.pi, 2 * math.pi), -1, low),
                apply("if", _meets(a, crest, 2 * math.pi), 1, high),
            )
        case "tan":
            ends = apply(op, a[0]), apply(op, a[1])
            return _choice(_meets(a, math.pi / 2, math.pi), _ANYTHING, ends)
        case "factorial":
            low, high = _hull(apply(op, end) for end in a)
            dips = apply("and", apply("<", a[0], 0.47), apply(">", a[1], 0.46))
            low = apply("if", dips, _LEAST_FACTORIAL, low)
            return _choice(apply(">", a[0], -1), (low, high), _ANYTHING)
    return apply(op, clamped(a[0], *_RISING[op])), apply(op, clamped(a[1], *_RISING[op]))


def _hull(values: Iterable[Expr]) -> Range:
    values = list(values)
    return least(values), greatest(values)


def _choice(condition: Expr, yes: Range, no: Range) -> Range:
    return apply("if", condition, yes[0], no[0]), apply("if", condition, yes[1], no[1])


def _corners(op: str, a: Range, b: Range) -> Range:
    for fixed, other in ((b, a), (a, b)) if op == "*" else ((b, a),):
        if op != "**" and fixed[0] is fixed[1] and fixed[0].op == "number":
            first, second = (apply(op, end, fixed[0]) for end in other)
            return (first, second) if fixed[0].value >= 0 else (second, first)
    return _hull(apply(op, x, y) for x in a for y in b)


def _passes_zero(a: Range) -> Expr:
    return apply("and", apply("<=", a[0], 0), apply(">=", a[1], 0))


def _meets(a: Range, phase: float, period: float) -> Expr:
    """Whether the interval holds `phase` plus a whole number of periods."""
    low, high = ((end - phase) / period for end in a)
    return apply("not", apply("<", apply("floor", high), low))


def _power(base: Range, exponent: Range) -> Range:
    fixed = _fixed_power(base, exponent[0])
    if exponent[0] is exponent[1]:
        return fixed
    varying = _choice(apply(">=", base[0], 0), _corners("**", base, exponent), _ANYTHING)
    return _choice(apply("==", *exponent), fixed, varying)


def _fixed_power(base: Range, exponent: Expr) -> Range:
    whole = apply("==", exponent, apply("floor", exponent))
    low, high = (apply("if", whole, end, apply("max", end, 0)) for end in base)
    powers = _hull(value**exponent for value in (low, high, clamped(ZERO, low, high)))
    pole = apply("and", apply("<", exponent, 0), _passes_zero(base))
    return _choice(pole, _ANYTHING, powers)


def _comparison(op: str, a: Range, b: Range) -> Range:
    if op in (">", ">="):
        return _comparison(op.replace(">", "<"), b, a)
    if op in ("<", "<="):
        opposite = ">=" if op == "<" else ">"
        return apply(op, a[1], b[0]), apply("not", apply(opposite, a[0], b[1]))
    equal = _of("and", [_comparison("<=", a, b), _comparison("<=", b, a)])
    return equal if op == "==" else _of("not", [equal])
