"""What a formula of the state may do along a piece of a cell's path, between its two ends.

Five points stand for the piece. The quartic through them stays within its Bernstein coefficients,
which bounds the species, and also any smooth formula of them.
"""

from collections.abc import Callable, Iterable, Sequence

from hpcevo.circuits.bounds import Range, greatest, least
from hpcevo.circuits.expression import (
    COMPARISONS,
    TIME,
    Expr,
    any_of,
    apply,
    fold,
    nodes,
    substitute,
    symbol,
    total,
)
from hpcevo.circuits.syntax import as_number
from hpcevo.kernels.codegen import Writer
from hpcevo.solvers.inputs import is_switch, movement

# The kernel's text for the species of this index, at this share of the step `h`.
Path = Callable[[int, str], str]

_ROUNDING = 1e-13  # of a formula's size; a smaller change of it means nothing
_INNER_COEFFICIENTS = (  # from the rises of the last four points over the first
    (4, -3, 4 / 3, -1 / 4),
    (-32 / 9, 20 / 3, -32 / 9, 13 / 18),
    (4 / 3, -3, 4, -13 / 12),
)


class Piece:
    """It follows the time, and those of the `species` that `roots` read."""

    def __init__(self, species: Sequence[str], roots: Iterable[Expr]) -> None:
        read = frozenset().union(*(root.symbols for root in roots))
        self.followed = {name: index for index, name in enumerate(species) if name in read}
        self._points = [
            {name: symbol(f"#at{k}_{name}") for name in (*self.followed, TIME.name)}
            for k in range(5)
        ]
        self.ranges = {symbol(name): _hull(self._along(symbol(name))) for name in self.followed}
        self.ranges[TIME] = self._points[0][TIME.name], self._points[-1][TIME.name]

    def write_points(self, writer: Writer, path: Path, shares: Sequence[str]) -> None:
        """Take the piece whose five points lie at these evenly spaced shares of the step."""
        for k, (point, share) in enumerate(zip(self._points, shares, strict=True)):
            for name, place in point.items():
                index = self.followed.get(name)
                value = f"fma(h, {share}, now)" if index is None else path(index, share)
                writer.write(f"at{k}_{index} = {value}")
                writer.keep({place.name: f"at{k}_{index}"})

    def differs(self, root: Expr) -> Expr:
        """Whether it has another value at the piece's end than at its start."""
        first, *_, last = self._along(as_number(root))
        return apply("!=", first, last)

    def crosses(self, root: Expr) -> Expr:
        """Whether a switch in it has changed sides from the start to the end."""
        found = []
        for switch in self._switches(root):
            gap = gap_of(switch)
            side = switch if switch.op in COMPARISONS else _side(switch, gap)
            found.append(apply("and", self._spans(gap)[2], self.differs(side)))
        return any_of(found)

    def grazes(self, root: Expr) -> Expr:
        """Whether a switch in it may change sides on the way, or a flash may lie there."""
        found = []
        for switch in self._switches(root):
            low, high, moves = self._spans(gap_of(switch))
            found.append(apply("and", moves, apply("!=", _side(switch, low), _side(switch, high))))
        rough = apply(">", movement([root], self._moves, self.ranges), 1)
        return any_of([*found, substitute(rough, self._points[0])])

    def _moves(self, node: Expr) -> bool:
        return not node.symbols.isdisjoint(self.followed)

    def _switches(self, root: Expr) -> list[Expr]:
        return [node for node in nodes([root]) if is_switch(node) and self._moves(gap_of(node))]

    def _along(self, root: Expr) -> list[Expr]:
        return [substitute(root, point) for point in self._points]

    def _spans(self, gap: Expr) -> tuple[Expr, Expr, Expr]:
        """Its range less what rounding may add, and whether any of that is left."""
        (low, high), sizes = _hull(self._along(gap)), self._along(size_of(gap))
        noise = (sizes[0] + sizes[-1]) * (_ROUNDING / 2)
        return low + noise, high - noise, apply("<", low + noise, high - noise)


def gap_of(switch: Expr) -> Expr:
    """What passes 0 where it switches, or for `floor` and `ceil` a whole number."""
    is_pair = switch.op in (*COMPARISONS, "min", "max")
    return switch.args[0] - switch.args[1] if is_pair else switch.args[0]


def _side(switch: Expr, gap: Expr) -> Expr:
    if switch.op in ("floor", "ceil"):
        return apply(switch.op, gap)
    return as_number(apply("<", gap, 0))


def _hull(values: Sequence[Expr]) -> Range:
    first, *others = values
    inner = (
        first + total((value - first) * weight for value, weight in zip(others, row, strict=True))
        for row in _INNER_COEFFICIENTS
    )
    coefficients = [first, *inner, others[-1]]
    return least(coefficients), greatest(coefficients)


def size_of(root: Expr, leaf: Callable[[Expr], Expr] = lambda node: apply("abs", node)) -> Expr:
    """What its rounding error is in proportion to. `leaf` gives that for a symbol."""

    def visit(node: Expr, sizes: list[Expr]) -> Expr:
        match node.op:
            case "symbol":
                return node if node is TIME else leaf(node)
            case "+" | "-":
                return sizes[0] + sizes[1]
            case "*":
                return sizes[0] * sizes[1]
            case "/":
                return sizes[0] / apply("abs", node.args[1])
            case "**" if node.args[1].value > 0:
                return sizes[0] ** node.args[1]
            case "neg" | "abs" | "sin" | "cos" | "tan":
                return sizes[0]
            case "log" | "log10":
                return apply("abs", node) + 1
        return apply("abs", as_number(node))

    return fold(root, visit)
