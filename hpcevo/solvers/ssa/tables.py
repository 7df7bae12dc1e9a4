"""Write a pass of exact events for a large circuit: one cell at a time, driven by tables.

After an event only the propensities that read a changed count are worked out again, and a tree of
their sums finds the next reaction in logarithmic time. Propensities of one form share their code,
so the kernel stays small however many reactions there are.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import accumulate, chain

from hpcevo.circuits.expression import CONDITIONS, Expr, apply, fold, symbol
from hpcevo.circuits.model import Reaction
from hpcevo.circuits.syntax import as_condition, as_number
from hpcevo.kernels.codegen import Writer
from hpcevo.kernels.rows import Layout
from hpcevo.kernels.status import Status
from hpcevo.solvers.ssa.kernel import ROUNDING, Pause

TRIES = 64  # events in a pass


def write_table_pass(
    writer: Writer,
    layout: Layout,
    count_rows: Mapping[str, int],
    reactions: Sequence[Reaction],
    propensities: Sequence[Expr],
    pause: Pause | None,
    outdated: str,
) -> None:
    """`outdated` masks a cell whose propensities may all have changed since its last pass."""
    leaves = 1 << (len(reactions) - 1).bit_length()
    tree = layout.take(2 * leaves)  # node n has the children 2n and 2n + 1; the root is 1
    is_built = tree  # which leaves row 0 free
    forms = _define_propensities(writer, count_rows, propensities)
    _define_effects(writer, count_rows, reactions, propensities)
    writer.write(f"""
        left, status, events = rows[LEFT], rows[STATUS], rows[STEPS]
        a, b, c, d = load_generator(rows)
        # The effect after the last reaction's changes nothing, and renews every propensity.
        is_stale = lane_set((rows[{is_built}] == 0.0) | {outdated}) != 0
        chosen, stops = where(is_stale, {len(reactions)}, {len(reactions) + 1}), False
        rows[{is_built}] = 1.0
    """)
    with writer.block(f"for attempt in range({TRIES + 1}):"):
        with writer.block("for k in range(READERS_END[chosen], READERS_END[chosen + 1]):"):
            writer.write("reader = READERS[k]\nform, at = FORM[reader], OPERANDS_START[reader]")
            writer.write("rate = zeros_like(left)")
            _write_forms(writer, forms, 0)
            writer.write(f"""
                negative = rate * rows[DT] < {-ROUNDING}
                status = where(negative, {Status.NEGATIVE_PROPENSITY:.1f}, status)
                node, rate = {leaves} + reader, maximum(rate, 0.0)
                for _ in range({leaves.bit_length() - 1}):
                    rows[{tree} + node] = rate
                    rate, node = rate + rows[{tree} + (node ^ 1)], unsigned_shift(node, 1)
                rows[{tree + 1}] = rate
            """)
        writer.write(f"""
            if stops | (attempt == {TRIES}) | (lane_set(status != 0.0) != 0): break
            word, a, b, c, d = xoshiro(a, b, c, d)
            total = rows[{tree + 1}]
            numerator, denominator = exponential_from(word)
            # Waiting times are memoryless, so stopping at a sample time is exact.
            left = fma(numerator / (denominator * total), -LN2, left + (total - total))
            if not lane_set(left > 0.0): break
            node, pick = 1, fma(uniform_from(word), total, -total)
            for _ in range({leaves.bit_length() - 1}):
                first = rows[{tree} + 2 * node]
                past = (pick >= first) & (rows[{tree + 1} + 2 * node] > 0.0)
                node, pick = 2 * node + lane_set(past), pick - where(past, first, 0.0)
            chosen, events = node - {leaves}, events + 1.0
            for k in range(CHANGES_END[chosen], CHANGES_END[chosen + 1]):
                rows[CHANGES[k, 0]] = rows[CHANGES[k, 0]] + float(CHANGES[k, 1])
        """)
        if pause:
            counts = {name: f"rows[{row}]" for name, row in count_rows.items()}
            writer.test_each("pauses", pause.condition, counts)
            writer.write(f"""
                stops = lane_set(pauses) != 0
                rows[{pause.row}], left = where(pauses, left, 0.0), where(pauses, 0.0, left)
                rows[{is_built}] = where(pauses, 0.0, 1.0)  # a maybe may yet change the counts
            """)
    writer.write("""
        rows[LEFT], rows[STATUS], rows[STEPS] = left, status, events
        store_generator(rows, a, b, c, d)
    """)


def _define_propensities(
    writer: Writer, count_rows: Mapping[str, int], propensities: Sequence[Expr]
) -> list[Expr]:
    """Returns the distinct forms. Each propensity is one of them, and the rows of its operands."""
    forms: dict[Expr, int] = {}
    numbers, operands = [], []
    for propensity in propensities:
        form, parts = _form_of(writer, propensity)
        numbers.append(forms.setdefault(form, len(forms)))
        operands.append([count_rows.get(part.name) or writer.row_of(part) for part in parts])
    most = max(map(len, operands))
    writer.keep({f"#operand{i}": f"rows[OPERANDS[at + {i}]]" for i in range(most)})
    writer.define("FORM", numbers)
    writer.define("OPERANDS", [*chain(*operands), 0])
    writer.define("OPERANDS_START", list(accumulate(map(len, operands), initial=0)))
    return list(forms)


def _form_of(writer: Writer, propensity: Expr) -> tuple[Expr, list[Expr]]:
    parts: dict[Expr, Expr] = {}

    def operand(node: Expr, rebuilt: Expr) -> Expr:
        if node.op != "symbol" and not writer.is_constant(node):
            return rebuilt
        name = parts.setdefault(as_number(node), symbol(f"#operand{len(parts)}"))
        return as_condition(name) if node.op in CONDITIONS else name

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if not args or writer.is_constant(node):
            return node
        if node.op == "**" and node.args[1].op == "number":
            return operand(node.args[0], args[0]) ** node.args[1]
        return apply(node.op, *map(operand, node.args, args))

    return operand(propensity, fold(propensity, visit)), list(parts)


def _define_effects(
    writer: Writer,
    count_rows: Mapping[str, int],
    reactions: Sequence[Reaction],
    propensities: Sequence[Expr],
) -> None:
    """For each reaction, its changes of the counts, and the propensities that read those."""
    readers_of = defaultdict(list)
    for index, propensity in enumerate(propensities):
        for name in propensity.symbols:
            readers_of[name].append(index)
    changes, readers = [], []
    for reaction in reactions:
        changed = [n for n in {**reaction.reactants, **reaction.products} if reaction.change(n)]
        changes.append([(count_rows[name], int(reaction.change(name))) for name in changed])
        readers.append(sorted({index for name in changed for index in readers_of[name]}))
    readers += [list(range(len(reactions))), []]
    writer.define("CHANGES", [*chain(*changes), (0, 0)])
    writer.define("CHANGES_END", list(accumulate(map(len, changes), initial=0)))
    writer.define("READERS", list(chain(*readers)))
    writer.define("READERS_END", list(accumulate(map(len, readers), initial=0)))


def _write_forms(writer: Writer, forms: Sequence[Expr], first: int) -> None:
    """Set `rate`, finding its `form` by halves."""
    if len(forms) == 1:
        writer.assign({"rate": forms[0]}, {})
        return
    half = len(forms) // 2
    with writer.block(f"if form < {first + half}:"):
        _write_forms(writer, forms[:half], first)
    with writer.block("else:"):
        _write_forms(writer, forms[half:], first + half)
