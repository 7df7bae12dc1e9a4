"""Watch the rates that could jump, bend or flash within a step, at a time that the state decides.

Watching costs time, so a circuit without events is spared it where a rate has one plain threshold.
"""

from collections import Counter
from collections.abc import Collection

from hpcevo.circuits.bounds import bounds
from hpcevo.circuits.expression import COMPARISONS, Expr, any_of, apply, derivative, nodes, total
from hpcevo.kernels.codegen import Writer
from hpcevo.kernels.factoring import gather_constants
from hpcevo.solvers.averaging import Averaged
from hpcevo.solvers.inputs import is_switch
from hpcevo.solvers.paths import Path, Piece, gap_of
from hpcevo.solvers.windows import Windows

_STEEP = ("exp", "tanh", "cosh", "atan")  # each can make a smooth edge as sharp as a jump
_WAVES = ("sin", "cos", "tan")


class Kinks:
    def __init__(self, averaged: Averaged, windows: Windows, watches: bool = True) -> None:
        species = list(averaged.circuit.species)
        self._rates = [
            (windows.hold(gather_constants(rate, windows.is_steady)), changes)
            for law, rate, changes in (averaged.terms() if watches else ())
            if can_hide(law, species, windows, bool(averaged.circuit.events)) and any(changes)
        ]
        self._piece = Piece(species, [rate for rate, _ in self._rates])
        self.changed = [i for i in range(len(species)) if any(c[i] for _, c in self._rates)]

    def __bool__(self) -> bool:
        return bool(self._rates)

    def write_doubts(self, writer: Writer, path: Path) -> None:
        """For each species i that is `changed`, set `doubt{i}`: by how much a step may be off."""
        piece = self._piece
        piece.write_points(writer, path, [f"(zeros_like(h) + {k / 4})" for k in range(5)])
        unsure = [any_of([piece.crosses(rate), piece.grazes(rate)]) for rate, _ in self._rates]
        spreads = []
        for (rate, changes), is_unsure in zip(self._rates, unsure, strict=True):
            low, high = bounds(rate, piece.ranges)
            spreads.append((apply("if", is_unsure, high - low, 0), changes))
        writer.test("unsure", any_of(unsure), {})
        for i in self.changed:
            writer.write(f"doubt{i} = zeros_like(h)")
        with writer.block("if lane_set(unsure):"):
            sums = {i: total(s * abs(changes[i]) for s, changes in spreads) for i in self.changed}
            writer.assign({f"doubt{i}": spread for i, spread in sums.items()}, {})
            for i in self.changed:
                writer.write(f"doubt{i} = h * where(doubt{i} < 1e200, doubt{i}, 1e200)")


def can_hide(law: Expr, species: Collection[str], windows: Windows, has_events: bool) -> bool:
    """Whether the state can give it a pulse, a band or a moving threshold."""
    edges: dict[Expr, None] = {}
    for node in nodes([law]):
        if is_switch(node) and node.op not in ("==", "!="):
            operand = gap_of(node)
        elif node.op in (*_STEEP, "/", "**"):
            operand = node.args[node.op == "/"]
        else:
            continue
        if not (read := operand.symbols.intersection(species)):
            continue
        if is_switch(node):
            is_curved = any(not windows.is_stateless(derivative(operand, name)) for name in read)
            if has_events or windows.flows(operand) or node.op in ("floor", "ceil"):
                return True
            if node.op in COMPARISONS and is_curved:
                return True
        is_mild = node.op == "**" and 0 < node.args[1].value <= 4
        if not is_mild and any(_turns(part, windows) for part in nodes([operand])):
            return True
        if node.op in _STEEP or (is_switch(node) and not _is_clamp(node, windows)):
            edges[operand] = None
    readers = Counter(name for edge in edges for name in edge.symbols.intersection(species))
    return max(readers.values(), default=0) > 1


def _turns(node: Expr, windows: Windows) -> bool:
    """Whether it can near a value and leave it again, though the state never turns back."""

    def subtracts(part: Expr) -> bool:
        return any(n.op == "-" and not windows.is_stateless(n) for n in nodes([part]))

    if windows.is_stateless(node):
        return False
    if node.op == "*":
        return all(map(subtracts, node.args))
    if node.op == "**":
        return subtracts(node.args[0])
    return node.op in _WAVES or (node.op == "-" and windows.flows(node))


def _is_clamp(node: Expr, windows: Windows) -> bool:
    """As in `min(max(X, 0), 1)`, whose two edges make a ramp and no band."""
    moving = [arg for arg in node.args if not windows.is_stateless(arg)]
    return node.op in ("min", "max") and len(moving) == 1 and _is_capped(moving[0], windows)


def _is_capped(node: Expr, windows: Windows) -> bool:
    return node.op in ("min", "max") and any(map(windows.is_stateless, node.args))
