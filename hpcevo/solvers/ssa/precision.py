"""Where single precision will do for a propensity, and how far it can then be off.

Sums, products, quotients and powers of terms that are not negative lose only a few roundings, as
long as the counts are exact and nothing overflows or underflows. Nothing else is attempted.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from hpcevo.circuits.bounds import greatest, least
from hpcevo.circuits.expression import (
    COMPARISONS,
    CONDITIONS,
    ONE,
    ZERO,
    Expr,
    apply,
    fold,
    nodes,
    number,
    symbol,
)
from hpcevo.kernels.factoring import has_factor

ROUNDING = 2.0**-24
CAP = symbol("#cap")  # what every count of a cell must stay below
CAPS = (2.0**24, 2.0**21, 2.0**18, 2.0**15, 2.0**12)
_MOST_EXPONENT = 8
_POWER_ROUNDINGS = 64  # of a fractional power, at the largest exponent

IsFixed = Callable[[Expr], bool]  # whether it reads no count


def is_small_whole(node: Expr) -> bool:
    return node.op == "number" and node.value in range(1, 65)


def roundings(rate: Expr, is_fixed: IsFixed) -> int | None:
    """A bound on its relative error, in roundings, or None if there is none."""

    def is_exact(node: Expr) -> bool:
        if is_fixed(node):
            return node.op == "number" and 0 <= node.value < 2**24 and node.value % 1 == 0
        return node.op == "symbol"

    def visit(node: Expr, errors: list[int | None]) -> int | None:
        if is_fixed(node) or node.op == "symbol":
            return 0 if is_exact(node) else 1
        if node.op in COMPARISONS:
            return 0 if all(map(is_exact, node.args)) else None
        if _is_rest_of_count(node) and all(map(is_exact, node.args[0].args)):
            return 0
        known = [error for error in errors if error is not None]
        if len(known) < len(errors):
            return None
        match node.op:
            case "and" | "or" | "not":
                return 0
            case "if" | "min" | "max":
                return max(known)
            case "+" | "sqrt":
                return max(known) + 1
            case "*" | "/":
                return sum(known) + 1
            case "**" if is_small_whole(node.args[1]):
                return int(node.args[1].value) * (known[0] + 1)
            case "**" if is_fixed(node.args[1]):
                return _MOST_EXPONENT * known[0] + _POWER_ROUNDINGS
        return None

    return fold(rate, visit)


def _is_rest_of_count(node: Expr) -> bool:
    """As in the max(N - 1, 0) of a dimerisation."""
    return node.op == "max" and node.args[1] is ZERO and node.args[0].op == "-"


def unguarded(rate: Expr, is_fixed: IsFixed) -> tuple[Expr, list[Expr]]:
    """The rate without its test for a reactant, if it is 0 without that reactant anyway.

    That holds for k X / (K + X) as long as K is positive. Such provisos are returned too.
    """
    guard = rate.args[0] if rate.op == "if" and rate.args[2] is ZERO else ZERO
    if guard.op != ">=" or guard.args[1] is not ONE or guard.args[0].op != "symbol":
        return rate, []
    law, provisos = rate.args[1], []
    if is_fixed(guard) or not has_factor(law, guard.args[0].name):
        return rate, []
    for node in nodes([law]):
        if node.op == "/" and not is_fixed(divisor := node.args[1]):
            if (term := _fixed_term(divisor, is_fixed)) is None:
                return rate, []
            provisos.append(apply(">", term, 0))
    return law, provisos


def _fixed_term(node: Expr, is_fixed: IsFixed) -> Expr | None:
    """A term of this sum that reads no count."""
    if is_fixed(node):
        return node
    terms = (_fixed_term(arg, is_fixed) for arg in node.args if node.op == "+")
    return next((term for term in terms if term is not None), None)


class _Extent(NamedTuple):
    floor: Expr  # the least value
    low: Expr  # the least that is not 0
    high: Expr


def in_range(rates: Sequence[Expr], is_fixed: IsFixed, limit: float) -> list[Expr]:
    """Conditions under which no part is negative, above `limit`, or between 0 and 1 / `limit`."""
    conditions: dict[Expr, None] = {}

    def extent_of(node: Expr, known: _Extent | None) -> _Extent:
        if known is not None:
            return known
        conditions[apply(">=", node, 0)] = None
        size = apply("if", apply(">", node, 0), node, 1)
        return checked(_Extent(node, size, size))

    def checked(extent: _Extent) -> _Extent:
        conditions[apply(">", extent.low, 1 / limit)] = None
        conditions[apply("<", extent.high, limit)] = None
        return extent

    def visit(node: Expr, known: list[_Extent | None]) -> _Extent | None:
        if is_fixed(node) or node.op in (*CONDITIONS, "-"):
            return None
        if node.op == "symbol" or _is_rest_of_count(node):
            return _Extent(ZERO, ONE, CAP)
        if node.op in ("**", "sqrt"):
            exponent = node.args[1] if node.op == "**" else number(0.5)
            if not is_small_whole(exponent):
                conditions[apply(">", exponent, 0)] = None
                conditions[apply("<=", exponent, _MOST_EXPONENT)] = None
            return checked(_Extent(*(end**exponent for end in extent_of(node.args[0], known[0]))))
        a, b = map(extent_of, node.args[-2:], known[-2:])
        low = least([a.low, b.low])
        match node.op:
            case "*":
                return checked(_Extent(a.floor * b.floor, a.low * b.low, a.high * b.high))
            case "/":
                return checked(_Extent(a.floor / b.high, a.low / b.high, a.high / b.low))
            case "+":
                floor = a.floor + b.floor
                return checked(_Extent(floor, greatest([floor, low]), a.high + b.high))
        return _Extent(least([a.floor, b.floor]), low, greatest([a.high, b.high]))

    for rate in rates:
        extent_of(rate, fold(rate, visit))
    return [condition for condition in conditions if condition is not ONE]
