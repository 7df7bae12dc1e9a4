"""Write the exact solver's kernel, laid out to suit the circuit's size and the CPU."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import accumulate, pairwise
from typing import NamedTuple

from hpcevo.circuits.expression import ZERO, Expr, apply
from hpcevo.circuits.model import Reaction
from hpcevo.kernels.codegen import Writer
from hpcevo.kernels.status import Status
from hpcevo.kernels.target import MASKED, VECTOR
from hpcevo.solvers.ssa.under_way import UnderWay

TRIES = 24  # events tried in a pass; part of the definition of a cell's random stream
ROUNDING = 1e-9  # a propensity may be this many events a sample below 0


class Pause(NamedTuple):
    """A lane stops after an event that leaves `condition` true. `row` gets the time it had left."""

    condition: Expr
    row: int


def write_pass(
    writer: Writer,
    count_rows: Mapping[str, int],
    reactions: list[Reaction],
    propensities: list[Expr],
    watched: list[Expr],
    under_way: UnderWay,
    pause: Pause | None = None,
    tries: int = TRIES,
    in_turns: bool = False,
) -> list[int]:
    """Write a pass's events, and return the widths that suit them, in the CPU's vectors.

    An event is a chain of dependent steps, so the events of several vectors must overlap.

    A small circuit's vectors take turns, each loading its state, since together they would
    overflow the registers. Stores are dear, so the random words are made beforehand. A larger
    circuit's chain is too long for turns to overlap, and its vectors move in step.

    AVX2 has half the registers. Four vectors overlap better there if a turn is half an event.
    """
    if len(reactions) <= 16 or in_turns:
        turn, vectors = "VECTOR", [4, 2, 1]
    else:
        most = 16 if len(reactions) <= 40 else VECTOR
        turn, vectors = "LANES", [n for n in (4, 2, 1) if n * VECTOR <= most]
    counts = {name: f"n{index}" for index, name in enumerate(count_rows)}
    edges = list(accumulate(propensities, _add)) or [ZERO]
    sums = {f"c{index}": edge for index, edge in enumerate(edges)}
    state = {"left": "LEFT", "events": "STEPS"} | ({"status": "STATUS"} if watched else {})
    state |= {counts[name]: str(row) for name, row in count_rows.items()}
    if pause:
        state["unspent"] = str(pause.row)
    load = "; ".join(f"{name} = rows[{row}]" for name, row in state.items())
    store = "; ".join(f"rows[{row}] = {name}" for name, row in state.items())

    @contextmanager
    def turns() -> Iterator[None]:
        with writer.block(f"for turn in range(LANES // {turn}):"):
            writer.write(f"""
                rows = part_of(whole, turn, {turn})
                if LANES > {turn}: {load}
                word = as_bits(part_of(words, turn, {turn})[attempt])
            """)
            yield

    def second_half() -> None:
        _write_waiting(writer, under_way, turn)
        _write_updates(writer, reactions, counts)
        under_way.write_effects(writer, turn, counts)
        if pause:
            writer.test_each("stops", pause.condition, counts)
            writer.write(f"""
                stops = stops & {"(fires | completes)" if under_way else "fires"}
                unspent, left = where(stops, left, unspent), where(stops, 0.0, left)
            """)
        writer.write(f"if LANES > {turn}: fence(); {store}")

    def in_halves() -> None:
        names = [*list(sums)[:-1], "total", "pick", "numerator", "denominator"]
        names += ["status"] if watched else []
        held = {name: f"part_of(halfway, turn, VECTOR)[{row}]" for row, name in enumerate(names)}
        writer.write(f"halfway = blank_rows(whole, {len(held)})")
        with turns():
            _write_rates(writer, sums, watched, counts)
            writer.write("\n".join(f"{place} = {name}" for name, place in held.items()))
            writer.write("fence()")
        with under_way.attempt(writer), turns():
            writer.write("\n".join(f"{name} = {place}" for name, place in held.items()))
            second_half()

    with under_way.agenda(writer, "now + span"):  # so the clock shows -left
        writer.write(f"""
            whole, words = rows, blank_rows(rows, {tries})
            fill_with_words(words, {tries}, whole, LANES // VECTOR)
            rows = part_of(whole, 0, {turn})
            {load}
        """)
        with writer.block(f"for attempt in range({tries}):"):
            if len(reactions) <= 16 and not MASKED:
                with writer.block("if LANES >= 4 * VECTOR:"):
                    in_halves()
                    writer.write("continue")
            with under_way.attempt(writer), turns():
                _write_rates(writer, sums, watched, counts)
                second_half()
        writer.write(f"if LANES == {turn}: {store}")
        writer.write("rows = whole")
    return vectors


def write_choice(
    writer: Writer,
    count_rows: Mapping[str, int],
    reactions: Sequence[Reaction],
    propensities: Sequence[Expr],
) -> None:
    """Where a lane `fires`, change its counts by the reaction at its `share` of the total."""
    counts = {name: f"rows[{row}]" for name, row in count_rows.items()}
    writer.assign({f"c{i}": edge for i, edge in enumerate(accumulate(propensities, _add))}, counts)
    writer.write(f"total = c{len(propensities) - 1}\npick = share * total")
    _write_updates(writer, reactions, counts)


def _write_rates(
    writer: Writer, sums: dict[str, Expr], watched: list[Expr], counts: dict[str, str]
) -> None:
    """An event's first half: the propensities, its `pick` among them, and a unit exponential."""
    writer.write("# c[r] sums the propensities of reactions 0 to r.")
    writer.assign(sums | {f"a{i}": rate for i, rate in enumerate(watched)}, counts)
    if watched:
        writer.write("lowest = zeros_like(left)")
        for index in range(len(watched)):
            writer.write(f"lowest = minimum(lowest, a{index})")
        negative = f"lowest * rows[DT] < {-ROUNDING}"
        writer.write(f"status = where({negative}, {Status.NEGATIVE_PROPENSITY:.1f}, status)")
    total = list(sums)[-1]
    writer.write(f"""
        total = {f"fabs({total})" if watched else total}
        pick = fma(uniform_from(word), total, -total)
        numerator, denominator = exponential_from(word)
    """)


def _write_waiting(writer: Writer, under_way: UnderWay, turn: str) -> None:
    """Whether an event `fires` before the next sample."""
    writer.write("""
        spoiled = left + (total - total)  # NaN if a propensity is not finite
        # Waiting times are memoryless, so stopping at a sample time is exact.
        left = fma(numerator / (denominator * total), -LN2, spoiled)
        fires = left > 0.0
    """)
    if under_way:
        under_way.write_race(writer, turn, "-spoiled", "-left", "0.0")
        writer.write("fires, left = fires & ~completes, where(completes, -soonest, left)")
    writer.write("events = add_where(fires, events, 1.0)")


def _add(edge: Expr, propensity: Expr) -> Expr:
    """Add a guarded propensity by one masked instruction, or else by zeroing its constant."""
    if propensity.op != "if" or propensity.args[2] is not ZERO:
        return edge + propensity
    guard, rate, _ = propensity.args
    if not MASKED and rate.op == "*" and rate.args[1].op == "symbol":  # so 0 times it is 0
        return edge + apply("if", guard, rate.args[0], 0) * rate.args[1]
    if not MASKED and rate.op != "*":  # a product is rounded with its sum, on every CPU
        return edge + propensity
    return apply("if", guard, edge + rate, edge)


def _write_updates(writer: Writer, reactions: Sequence[Reaction], counts: dict[str, str]) -> None:
    """Walk through the reactions up to the chosen one, noting each count's change as it differs."""
    changes = {name: repr(reactions[0].change(name)) if reactions else "0.0" for name in counts}
    position = {name: index for index, name in enumerate(counts)}
    for index, (before, reaction) in enumerate(pairwise(reactions)):
        writer.write(f"past = pick >= c{index}")
        named = (*before.reactants, *before.products, *reaction.reactants, *reaction.products)
        for name in dict.fromkeys(named):
            if reaction.change(name) != before.change(name):
                change = f"d{position[name]}_{index}"
                writer.write(f"{change} = where(past, {reaction.change(name)!r}, {changes[name]})")
                changes[name] = change
    for name, count in counts.items():
        writer.write(f"{count} = add_where(fires, {count}, {changes[name]})")
