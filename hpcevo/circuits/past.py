"""Find the calls of `delay` in expressions, and bring them into one form."""

from collections.abc import Collection, Iterable

from hpcevo.circuits.expression import TIME, Expr, apply, fold, nodes


def delays_in(roots: Iterable[Expr]) -> list[Expr]:
    return [node for node in nodes(roots) if node.op == "delay"]


def with_delays_inside(root: Expr, variables: Collection[str]) -> Expr:
    """The same, with each `delay` of one of the `variables` alone, and the time in it shifted."""

    def earlier(part: Expr, lag: Expr) -> Expr:
        done: dict[Expr, Expr] = {}
        for node in nodes([part]):
            if node.op == "delay":
                done[node] = apply("delay", node.args[0], lag + done[node.args[1]])
            elif node.args:
                done[node] = apply(node.op, *(done[arg] for arg in node.args))
            elif node.name in variables:
                done[node] = apply("delay", node, lag)
            else:
                done[node] = node - lag if node is TIME else node
        return done[part]

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if node.op == "delay":
            return earlier(*args)
        return apply(node.op, *args) if args else node

    return fold(root, visit)
