"""Triggers such as `t == 5` and narrow bands, in a form that other simulators do not step over.

They look for a trigger that is false before a step and true after it. So an equality is made to
last a moment, and events that set nothing make them stop where that moment begins, or
within the band.
"""

from dataclasses import replace

from hpcevo.circuits.expression import (
    COMPARISONS,
    TIME,
    ZERO,
    Expr,
    apply,
    derivative,
    fold,
    nodes,
    total,
)
from hpcevo.circuits.model import Event, Model
from hpcevo.circuits.syntax import as_condition, as_number, check_size

_MOMENT = 1e-9  # relative to the time, and far longer than simulators miss a crossing by


def with_lasting_triggers(circuit: Model) -> Model:
    """The events that set nothing come after the circuit's own."""
    stops: dict[Expr, None] = {}

    def lasting(node: Expr, args: list[Expr]) -> Expr:
        rebuilt = apply(node.op, *args) if args else node
        if node.op != "==" or (slope := _slope(circuit, gap := args[0] - args[1])) is ZERO:
            return rebuilt
        stops.update(dict.fromkeys(_crossings(gap)))
        has_crossed = apply(">=", gap * slope, 0)
        is_near = apply("<=", apply("abs", gap), apply("abs", slope) * TIME * _MOMENT)
        return apply("or", rebuilt, apply("and", has_crossed, is_near))

    def rewritten(event: Event) -> Event:
        when = circuit.expand(event.when)
        if (time := _only_time(circuit, event)) is not None:
            return replace(event, when=as_number(apply(">=", TIME, time)))
        for gap in _bands(circuit, when):
            stops.update(dict.fromkeys(_crossings(gap)))
        longer = check_size(fold(when, lasting))
        return event if longer is when else replace(event, when=longer)

    events = [rewritten(event) for event in circuit.events]
    events += [Event(as_number(stop), {}, name="solver stops here") for stop in stops]
    return replace(circuit, events=tuple(events))


def _bands(circuit: Model, when: Expr) -> list[Expr]:
    """Values that pass 0 where the trigger may hold for only a narrow range of a species."""

    def moves(node: Expr) -> bool:
        return not node.symbols.isdisjoint(circuit.species)

    gaps, tests = [], [node for node in nodes([when]) if node.op in COMPARISONS and moves(node)]
    for test in tests:
        left, right = test.args
        if any(test.symbols & other.symbols & {*circuit.species} for other in {*tests} - {test}):
            gaps.append(left - right)
        for side, other in ((left, right), (right, left)):
            if side.op in ("floor", "ceil") and moves(side):
                gaps.append(side.args[0] - other + (0.5 if side.op == "ceil" else -0.5))
    for node in filter(moves, nodes([when])):
        if node.op in ("min", "max") and all(map(moves, node.args)):
            gaps.append(node.args[0] - node.args[1])
        elif node.op in ("abs", "**") or (node.op == "*" and all(map(moves, node.args))):
            gaps += [arg for arg in node.args if arg.op == "-" and moves(arg)]
    return gaps


def _only_time(circuit: Model, event: Event) -> Expr | None:
    """The c of a trigger `t == c`, if `t >= c` means the same."""
    test = as_condition(circuit.expand(event.when))
    if test.op != "==" or TIME not in test.args:
        return None
    if event.delay is not ZERO and not event.persistent:  # it matters that it turns false again
        return None
    time = test.args[test.args[0] is TIME]
    is_constant = time.symbols.isdisjoint(["t", *circuit.outputs])
    may_be_past = time.op != "number" or time.value < 0
    return time if is_constant and not (event.at_start and may_be_past) else None


def _slope(circuit: Model, value: Expr) -> Expr:
    """How fast it changes between events."""
    slope = derivative(value, TIME.name)
    for name in (name for name in circuit.species if name in value.symbols):
        flows = total(r.rate * r.change(name) for r in circuit.reactions if r.change(name))
        slope += derivative(value, name) * circuit.expand(circuit.rate_rules.get(name) or flows)
    return slope


def _crossings(gap: Expr) -> list[Expr]:
    """Conditions that turn true where `gap` meets 0, also by a jump, as `t % 24` does."""
    wrapped = (node.args[0] for node in nodes([gap]) if node.op in ("floor", "ceil"))
    wraps = [apply("<", x - apply("floor", x), 0.5) for x in wrapped if TIME.name in x.symbols]
    return [apply(">=", gap, 0), apply("<=", gap, 0), *wraps]
