"""MathML trees as expressions. As in SBML Level 3, true is 1 and false is 0."""

import itertools
import math
from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from typing import Any

import libsbml

from hpcevo.circuits.draws import repeats_a_draw
from hpcevo.circuits.expression import (
    DRAWS,
    ONE,
    TIME,
    TWO,
    ZERO,
    Expr,
    apply,
    fold,
    number,
    product,
    substitute,
    total,
)
from hpcevo.circuits.syntax import as_condition, as_number, check_size
from hpcevo.errors import InputError, suggest

RATE_OF = "rateOf"  # no operation of a circuit's, so the model's reader replaces it


@dataclass(frozen=True)
class Function:
    arguments: list[str]
    body: Expr


def _of(op: str) -> Callable[..., Expr]:
    return lambda *args: apply(op, *args)


def _chain(op: str) -> Callable[..., Expr]:
    return lambda *args: _all(*(apply(op, *pair) for pair in pairwise(args)))


def _all(*args: Expr) -> Expr:
    return reduce(_of("and"), map(as_condition, args), ONE)


def _any(*args: Expr) -> Expr:
    return reduce(_of("or"), map(as_condition, args), ZERO)


def _odd(*args: Expr) -> Expr:
    truths = (as_number(as_condition(arg)) for arg in args)
    return reduce(lambda a, b: as_number(apply("!=", a, b)), truths, ZERO)


def _piecewise(*args: Expr) -> Expr:
    result = args[-1] if len(args) % 2 else number(math.nan)
    for value, condition in reversed(list(zip(args[::2], args[1::2], strict=False))):
        result = apply("if", as_condition(condition), value, result)
    return result


def _quotient(a: Expr, b: Expr) -> Expr:
    return apply("if", apply("<", a / b, 0), apply("ceil", a / b), apply("floor", a / b))


def _logarithm(base: Expr, x: Expr) -> Expr:
    return apply("log10", x) if base is number(10) else apply("log", x) / apply("log", base)


def _drawn(op: str) -> Callable[..., Expr]:
    return lambda *args: apply(op, *args, next(_DRAWS_SO_FAR))


def _drawn_anew(node: Expr, args: list[Expr]) -> Expr:
    """Each call of a function makes its own draws."""
    if node.op in DRAWS:
        return _drawn(node.op)(*args[:-1])
    return Expr(node.op, tuple(args)) if args else node


_DRAWS_SO_FAR = itertools.count()
_ANY = range(10**6)
_SAME_NAME = ("abs", "exp", "floor", "factorial", "sin", "cos", "tan", "sinh", "cosh", "tanh")
_RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan"}
_RECIPROCALS |= {f"{name}h": f"{of}h" for name, of in _RECIPROCALS.items()}
_UNARY: dict[str, Callable[..., Expr]] = {
    **{name: _of(name) for name in _SAME_NAME},
    **{f"arc{name}": _of(f"a{name}") for name in _RECIPROCALS.values()},
    **{name: lambda x, of=of: ONE / apply(of, x) for name, of in _RECIPROCALS.items()},
    **{
        f"arc{name}": lambda x, of=of: apply(f"a{of}", ONE / x) for name, of in _RECIPROCALS.items()
    },
    "ln": _of("log"),
    "ceiling": _of("ceil"),
}
_RELATIONS = {"EQ": "==", "NEQ": "!=", "LT": "<", "LEQ": "<=", "GT": ">", "GEQ": ">="}
# By libsbml's name for the node: how many operands it takes, and what it makes of them.
_BY_NAME: dict[str, tuple[Container[int], Any]] = {
    "PLUS": (_ANY, lambda *args: total(args)),
    "TIMES": (_ANY, lambda *args: product(args)),
    "MINUS": ([1, 2], lambda a, b=None: -a if b is None else a - b),
    "DIVIDE": ([2], _of("/")),
    "POWER": ([2], _of("**")),
    "FUNCTION_POWER": ([2], _of("**")),
    "FUNCTION_ROOT": ([2], lambda n, x: apply("sqrt", x) if n is TWO else x ** (ONE / n)),
    "FUNCTION_LOG": ([2], _logarithm),
    "FUNCTION_MIN": (_ANY[1:], lambda *args: reduce(_of("min"), args)),
    "FUNCTION_MAX": (_ANY[1:], lambda *args: reduce(_of("max"), args)),
    "FUNCTION_QUOTIENT": ([2], _quotient),
    "FUNCTION_REM": ([2], lambda a, b: a - b * _quotient(a, b)),
    "FUNCTION_PIECEWISE": (_ANY[1:], _piecewise),
    "FUNCTION_DELAY": ([2], _of("delay")),
    "FUNCTION_RATE_OF": ([1], lambda a: Expr(RATE_OF, (a, TIME))),  # t keeps it from being folded
    "LOGICAL_AND": (_ANY, _all),
    "LOGICAL_OR": (_ANY, _any),
    "LOGICAL_XOR": (_ANY, _odd),
    "LOGICAL_NOT": ([1], lambda a: apply("not", as_condition(a))),
    "LOGICAL_IMPLIES": ([2], lambda a, b: _any(apply("not", as_condition(a)), b)),
    "CONSTANT_E": ([0], lambda: number(math.e)),
    "CONSTANT_PI": ([0], lambda: number(math.pi)),
    "CONSTANT_TRUE": ([0], lambda: ONE),
    "CONSTANT_FALSE": ([0], lambda: ZERO),
    "NAME_AVOGADRO": ([0], lambda: number(6.02214179e23)),  # the value that SBML fixes
    "NAME_TIME": ([0], lambda: TIME),
}
_BY_NAME |= {f"FUNCTION_{name.upper()}": ([1], build) for name, build in _UNARY.items()}
_BY_NAME |= {f"RELATIONAL_{name}": (_ANY, _chain(op)) for name, op in _RELATIONS.items()}
_BY_NAME |= {
    f"DISTRIB_FUNCTION_{op.upper()}": ([d.arguments], _drawn(op)) for op, d in DRAWS.items()
}
_BY_NAME["DISTRIB_FUNCTION_BERNOULLI"] = [1], lambda chance: _drawn("binomial")(ONE, chance)
_OPERATORS = {getattr(libsbml, f"AST_{name}"): entry for name, entry in _BY_NAME.items()}


def operands_first(root: Any) -> list[Any]:
    """The tree's nodes, each after its operands. A long sum is too deep for recursion."""
    order, stack = [], [root]
    while stack:
        order.append(node := stack.pop())
        stack += map(node.getChild, range(node.getNumChildren()))
    return order[::-1]


def convert(root: Any, read: Callable[[str], Expr], functions: Mapping[str, Function]) -> Expr:
    """The expression for a tree, where `read` gives what each identifier stands for."""
    if root is None:
        raise InputError("It has no math. Give it a formula, or remove it.")
    done: list[Expr] = []
    for node in operands_first(root):
        args = [done.pop() for _ in range(node.getNumChildren())][::-1]
        done.append(check_size(as_number(_node(node, args, read, functions))))
    if repeats_a_draw(done[0]):
        raise InputError(
            "It uses one random draw twice. Let an earlier event set a parameter to it."
        )
    return done[0]


def _node(
    node: Any, args: list[Expr], read: Callable[[str], Expr], functions: Mapping[str, Function]
) -> Expr:
    kind, name = node.getType(), node.getName() or node.getOperatorName()
    if kind == libsbml.AST_REAL_E and "e" not in (mantissa := repr(node.getMantissa())):
        return number(float(f"{mantissa}e{node.getExponent()}"))  # rounded once, not twice
    if node.isNumber():
        return number(node.getValue())
    if kind == libsbml.AST_NAME:
        return read(name)
    if kind == libsbml.AST_FUNCTION:
        if name not in functions:
            raise InputError(f"There is no function {name!r:.60}. {suggest(name, functions)}")
        function = functions[name]
        if len(args) == len(function.arguments):
            body = fold(function.body, _drawn_anew)
            return substitute(body, dict(zip(function.arguments, args, strict=True)))
    elif kind not in _OPERATORS:
        raise InputError(f"The function '{name}' is not supported.")
    elif len(args) in _OPERATORS[kind][0]:
        return _OPERATORS[kind][1](*args)
    raise InputError(f"{name!r:.60} cannot take {len(args)} argument(s).")
