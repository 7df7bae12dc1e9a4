"""Write the random draws of what an event sets.

A sampler is long, and the compiler writes out every call. So draws of one kind share a loop.
"""

from collections.abc import Mapping

from hpcevo.circuits.draws import draws_in
from hpcevo.circuits.expression import DRAWS, TIME, Expr, apply, fold, symbol
from hpcevo.kernels.codegen import Writer


def write_drawn(
    writer: Writer, mask: str, targets: Mapping[str, Expr], state: Mapping[str, str]
) -> None:
    """Set those of the `targets` that are random, in the lanes of `mask`."""
    values = {target: value for target, value in targets.items() if draws_in([value])}
    if not values:
        return
    variables, count = (
        {**state, TIME.name: "instant"},
        sum(len(draws_in([v])) for v in values.values()),
    )
    with writer.block(f"if lane_set({mask}):"):
        writer.write(f"drawn = blank_rows(rows, {2 * count})")  # for each, its two arguments
        first = 0
        while ready := _ready(values):
            op = ready[0][1].op
            alike = [(name, draw) for name, draw in ready if draw.op == op]
            for row, (name, draw) in enumerate(alike, first):
                given = {f"drawn[{2 * row + i}]": arg for i, arg in enumerate(draw.args[:-1])}
                writer.assign(given, variables)
                writer.keep({f"#drawn{row}": f"drawn[{2 * row}]"})
                values[name] = _replaced(values[name], draw, symbol(f"#drawn{row}"))
            arguments = ", ".join(f"drawn[2 * each + {i}]" for i in range(DRAWS[op].arguments))
            with writer.block(f"for each in range({first}, {(first := first + len(alike))}):"):
                writer.write(f"drawn[2 * each] = draw_{op}({mask}, rows, {arguments})")
        writer.assign(values, variables)


def _ready(values: Mapping[str, Expr]) -> list[tuple[str, Expr]]:
    """The draws whose arguments have none."""
    every = ((name, draw) for name, value in values.items() for draw in draws_in([value]))
    return [(name, draw) for name, draw in every if not draws_in(draw.args)]


def _replaced(root: Expr, old: Expr, new: Expr) -> Expr:
    def visit(node: Expr, args: list[Expr]) -> Expr:
        if node is old:
            return new
        return apply(node.op, *args) if args else node

    return fold(root, visit)
