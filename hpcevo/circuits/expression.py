"""Expressions as shared, immutable trees, and the algebra that the solvers need of them.

Only rewrites that keep a value's meaning are made (`x * 1`, not `x / x`), so that a kernel
computes what the user wrote.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache, reduce
from typing import Any, NamedTuple, TypeVar
from weakref import WeakValueDictionary

import numpy as np

T = TypeVar("T")

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
CONDITIONS = (*COMPARISONS, "and", "or", "not")


def _through_libm(function: Callable[..., Any]) -> Callable[..., Any]:
    """NumPy picks among float64 routines by an array's layout; a cell must not depend on that."""
    return lambda *args: function(*(np.asarray(a, np.longdouble) for a in args)).astype(float)


def _factorial(value: Any) -> Any:
    from scipy.special import gamma

    return gamma(value + 1.0)


_TRANSCENDENTAL = "exp log log10 sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh"
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: _through_libm(getattr(np, name)) for name in _TRANSCENDENTAL.split()},
    **{name: getattr(np, name) for name in ("sqrt", "abs", "floor", "ceil")},
    "factorial": _factorial,
    "min": np.minimum,
    "max": np.maximum,
}


class Draw(NamedTuple):
    arguments: int
    mean: Callable[..., Any]


# A draw has one more operand than its arguments, a number that tells it from another like it.
DRAWS = {
    "binomial": Draw(2, operator.mul),
    "poisson": Draw(1, lambda mean: mean),
    "normal": Draw(2, lambda mean, deviation: mean),
    "lognormal": Draw(2, lambda mean, deviation: np.exp(mean + deviation * deviation / 2)),
    "uniform": Draw(2, lambda low, high: (low + high) / 2),
    "exponential": Draw(1, lambda rate: np.divide(1, rate)),
    "gamma": Draw(2, operator.mul),
}
_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: lambda *args, draw=draw: draw.mean(*args[:-1]) for name, draw in DRAWS.items()},
    **FUNCTIONS,
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": _through_libm(np.power),
    "neg": np.negative,
    "if": np.where,
    "delay": lambda value, lag: value,  # as in a state that has stood still; solvers do better
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
}


class Expr:
    """One node. Equal expressions are the same object, so identity finds common terms."""

    __slots__ = ("__weakref__", "_symbols", "args", "name", "op", "size", "value")
    _interned: WeakValueDictionary[tuple[Any, ...], Expr] = WeakValueDictionary()

    op: str  # "number", "symbol" or a key of _OPERATIONS
    args: tuple[Expr, ...]
    name: str
    value: float
    size: int  # its terms when written out, which shared parts can make exponentially many
    _symbols: frozenset[str] | None

    def __new__(
        cls, op: str, args: tuple[Expr, ...] = (), name: str = "", value: float = 0.0
    ) -> Expr:
        key = (op, args, name, repr(value))
        if (node := cls._interned.get(key)) is None:
            node = cls._interned[key] = super().__new__(cls)
            node.op, node.args, node.name, node.value = op, args, name, value
            node._symbols = None if args else frozenset([name] if name else [])
            node.size = 1 + sum(arg.size for arg in args)
        return node

    @property
    def symbols(self) -> frozenset[str]:
        """Found on demand: a set at every node of a long sum would take quadratic memory."""
        if self._symbols is None:
            found: set[str] = set()
            seen, stack = {self}, [self]
            while stack:
                if (node := stack.pop())._symbols is not None:
                    found |= node._symbols
                else:
                    stack += (unseen := set(node.args) - seen)
                    seen |= unseen
            self._symbols = frozenset(found)
        return self._symbols

    def __add__(self, other: Expr | float) -> Expr:
        return apply("+", self, other)

    def __sub__(self, other: Expr | float) -> Expr:
        return apply("-", self, other)

    def __mul__(self, other: Expr | float) -> Expr:
        return apply("*", self, other)

    def __truediv__(self, other: Expr | float) -> Expr:
        return apply("/", self, other)

    def __pow__(self, other: Expr | float) -> Expr:
        return apply("**", self, other)

    def __neg__(self) -> Expr:
        return apply("neg", self)


def number(value: float) -> Expr:
    return Expr("number", value=float(value) + 0.0)


def symbol(name: str) -> Expr:
    return Expr("symbol", name=name)


ZERO, ONE, TWO = number(0), number(1), number(2)
OMEGA, TIME = symbol("omega"), symbol("t")


def apply(op: str, *operands: Expr | float) -> Expr:
    """`op` of the operands, with numbers folded. A settled condition becomes ONE or ZERO."""
    args = tuple(a if isinstance(a, Expr) else number(a) for a in operands)
    if op not in DRAWS and all(arg.op == "number" for arg in args):
        with np.errstate(all="ignore"):
            return number(_OPERATIONS[op](*(arg.value for arg in args)))
    return _shortcut(op, args) or Expr(op, args)


def _shortcut(op: str, args: tuple[Expr, ...]) -> Expr | None:
    a, b = args[0], args[-1]
    match op:
        case "+" if ZERO in args:
            return b if a is ZERO else a
        case "+" if b.op == "neg":
            return a - b.args[0]
        case "-" if ZERO in args:
            return -b if a is ZERO else a
        case "-" if a is b:
            return ZERO
        case "*" | "and" if ZERO in args:
            return ZERO
        case "*" | "and" if ONE in args:
            return b if a is ONE else a
        case "*" if b.op == "number" and b.value == -1:
            return -a
        case "or" if ONE in args:
            return ONE
        case "or" if ZERO in args:
            return b if a is ZERO else a
        case "/" | "**" if b is ONE:
            return a
        case "**" if b is ZERO:
            return ONE
        case "delay" if a.op == "number" or b is ZERO:
            return a
        case "neg" if a.op == "neg":
            return a.args[0]
        case "if" if a.op == "number" or args[1] is b:
            return b if a is ZERO else args[1]
    return None


def total(terms: Iterable[Expr]) -> Expr:
    return sum(terms, ZERO)


def product(factors: Iterable[Expr]) -> Expr:
    return reduce(operator.mul, factors, ONE)


def any_of(conditions: Iterable[Expr]) -> Expr:
    return reduce(lambda a, b: apply("or", a, b), conditions, ZERO)


def remainder(dividend: Expr, divisor: Expr) -> Expr:
    """Python's %, which has the divisor's sign."""
    return dividend - divisor * apply("floor", dividend / divisor)


def nodes(roots: Iterable[Expr]) -> list[Expr]:
    """Every distinct node, each after its operands. Long sums are too deep for recursion."""
    done: dict[Expr, None] = {}
    stack = list(roots)[::-1]
    while stack:
        if waiting := [arg for arg in stack[-1].args if arg not in done]:
            stack.extend(reversed(waiting))
        else:
            done[stack.pop()] = None
    return list(done)


def fold(root: Expr, visit: Callable[[Expr, list[T]], T]) -> T:
    """Call `visit` on each node with the results for its operands, and return the root's."""
    results: dict[Expr, T] = {}
    for node in nodes([root]):
        results[node] = visit(node, [results[arg] for arg in node.args])
    return results[root]


def substitute(root: Expr, replacements: Mapping[str, Expr]) -> Expr:
    if replacements.keys().isdisjoint(root.symbols):
        return root
    return fold(root, lambda n, args: apply(n.op, *args) if args else replacements.get(n.name, n))


def evaluate(root: Expr, values: Mapping[str, Any]) -> Any:
    """The value for the symbols' `values`, which may be arrays."""
    return evaluate_all([root], values)[0]


def evaluate_all(roots: Sequence[Expr], values: Mapping[str, Any]) -> list[Any]:
    """As `evaluate`, with common terms worked out once."""
    results: dict[Expr, Any] = {}
    with np.errstate(all="ignore"):
        for node in _in_order(tuple(roots)):
            if node.args:
                results[node] = _OPERATIONS[node.op](*(results[arg] for arg in node.args))
            else:
                results[node] = values[node.name] if node.name else node.value
    return [results[root] for root in roots]


@lru_cache(maxsize=256)
def _in_order(roots: tuple[Expr, ...]) -> list[Expr]:
    """Every batch of cells evaluates the same formulas."""
    return nodes(roots)


_SLOPES: dict[str, Callable[[Expr, Expr], Expr]] = {  # of y = f(x), given x and y
    "neg": lambda x, y: -ONE,
    "exp": lambda x, y: y,
    "log": lambda x, y: ONE / x,
    "log10": lambda x, y: number(1 / math.log(10)) / x,
    "sqrt": lambda x, y: number(0.5) / y,
    "abs": lambda x, y: apply("if", apply("<", x, 0), -1, 1),
    "sin": lambda x, y: apply("cos", x),
    "cos": lambda x, y: -apply("sin", x),
    "tan": lambda x, y: ONE + y * y,
    "asin": lambda x, y: ONE / apply("sqrt", ONE - x * x),
    "acos": lambda x, y: -ONE / apply("sqrt", ONE - x * x),
    "atan": lambda x, y: ONE / (ONE + x * x),
    "sinh": lambda x, y: apply("cosh", x),
    "cosh": lambda x, y: apply("sinh", x),
    "tanh": lambda x, y: ONE - y * y,
    "asinh": lambda x, y: ONE / apply("sqrt", x * x + 1),
    "acosh": lambda x, y: ONE / apply("sqrt", x * x - 1),
    "atanh": lambda x, y: ONE / (ONE - x * x),
    # There is no digamma among the functions, so this one is a central difference.
    "factorial": lambda x, y: (apply("factorial", x + 1e-5) - apply("factorial", x - 1e-5)) / 2e-5,
}


def derivative(root: Expr, name: str) -> Expr:
    """The derivative by the symbol `name`. Steps count as flat."""

    def visit(node: Expr, slopes: list[Expr]) -> Expr:
        if not node.args:
            return ONE if node.name == name else ZERO
        if node.op in (*CONDITIONS, "floor", "ceil") or all(slope is ZERO for slope in slopes):
            return ZERO
        (a, b), (da, db) = (node.args[0], node.args[-1]), (slopes[0], slopes[-1])
        match node.op:
            case "+" | "-":
                return apply(node.op, da, db)
            case "*":
                return da * b + a * db
            case "/":
                return (da - node * db) / b
            case "**":
                return b * a ** (b - 1) * da + db * apply(
                    "if", apply("==", node, 0), 0, node * apply("log", a)
                )
            case "if":
                return apply("if", a, slopes[1], db)
            case "delay":
                return da
            case "min" | "max":
                return apply("if", apply("==", node, a), da, db)
        return _SLOPES[node.op](a, node) * da

    return fold(root, visit) if name in root.symbols else ZERO
