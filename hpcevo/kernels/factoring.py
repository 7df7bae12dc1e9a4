"""Rearrange rates so that a kernel does little for each event or step."""

from collections.abc import Callable, Collection, Iterable, Mapping

from hpcevo.circuits.expression import COMPARISONS, ONE, ZERO, Expr, apply, fold, nodes

IsConstant = Callable[[Expr], bool]
_Split = tuple[Expr, Expr]  # a constant factor, and the varying rest


def gather_constants(root: Expr, is_constant: IsConstant) -> Expr:
    """The same value, with each product's constant factors in one, which is worked out once."""

    def joined(split: _Split) -> Expr:
        factor, rest = split
        if rest.op == "if" and all(map(is_constant, rest.args[1:])):
            return apply("if", rest.args[0], factor * rest.args[1], factor * rest.args[2])
        return factor * rest

    def visit(node: Expr, args: list[_Split]) -> _Split:
        if is_constant(node):
            return node, ONE
        if node.op == "!=" and node.args[0] is node.args[1]:  # it asks whether that is NaN
            return ONE, apply("!=", joined(args[0]), joined(args[0]))
        if node.op in (*COMPARISONS, "floor", "ceil"):  # here another rounding could show
            return ONE, node
        if node.op == "*":
            return args[0][0] * args[1][0], args[0][1] * args[1][1]
        if node.op == "/":
            return args[0][0] / args[1][0], args[0][1] / args[1][1]
        if node.op == "neg":
            return -args[0][0], args[0][1]
        exponent = node.args[-1] if node.op == "**" else ZERO
        if exponent.op == "number" and exponent.value in range(1, 9):
            return args[0][0] ** exponent, args[0][1] ** exponent
        return ONE, apply(node.op, *map(joined, args)) if args else node

    return joined(fold(root, visit))


def ask_if_below(root: Expr, most: Mapping[str, int]) -> Expr:
    """Turn a choice on `s == most[s]` into one on `s < most[s]`, which binding tests anyway."""

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if node.op == "if" and args[0].op == "==":
            count, wanted = args[0].args
            if wanted.op == "number" and wanted.value == most.get(count.name):
                return apply("if", apply("<", count, wanted), args[2], args[1])
        return apply(node.op, *args) if args else node

    return fold(root, visit)


def has_factor(node: Expr, name: str) -> bool:
    """Whether the expression is plainly 0 when the symbol is."""
    stack = [node]
    while stack:
        node = stack.pop()
        if node.name == name:
            return True
        if node.op == "*":
            stack += node.args
        elif node.op == "/" or (node.op == "**" and node.args[1].value > 0):
            stack.append(node.args[0])
    return False


def may_be_undefined(law: Expr, amounts: Collection[str]) -> bool:
    """Whether it could be 0 / 0 or 0 * infinity where some of the amounts are 0."""

    def is_risky(node: Expr) -> bool:
        if node.op == "**" and node.args[1].op == "number" and node.args[1].value > 0:
            return False
        risky = {"/": node.args[1:], "**": node.args[:1], "log": node.args, "log10": node.args}
        return any(not arg.symbols.isdisjoint(amounts) for arg in risky.get(node.op, ()))

    return any(map(is_risky, nodes([law])))


def sign_checks(rates: Iterable[Expr], is_constant: IsConstant) -> tuple[list[Expr], list[Expr]]:
    """What must not be negative if no rate is: constants to check once, and rates to watch.

    Counts are never negative, so most rates have the sign of their constant factor.
    """

    def visit(node: Expr, args: list[list[Expr] | None]) -> list[Expr] | None:
        if node.op == "number":
            return [] if node.value >= 0 else None
        if is_constant(node):
            return [node]
        if node.name.startswith("#"):  # no count, but a value that a row holds
            return None
        parts = args[1:] if node.op == "if" else args
        if any(part is None for part in parts):
            return None
        deciding = [constant for part in parts for constant in part or ()]
        if node.op in ("symbol", "if") or (node.op in ("*", "/") and not all(parts)):
            return deciding
        return [] if node.op in ("+", "**", "max", "min") and not deciding else None

    constants, watched = [], []
    for rate in rates:
        if (deciding := fold(rate, visit)) is None:
            watched.append(rate)
        else:
            constants += deciding
    return constants, watched
