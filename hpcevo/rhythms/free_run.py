"""A driven circuit under constant conditions, as a clock is tested in constant light or dark.

Its inputs follow the time up to a moment of the assay, and then stay as they are.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from hpcevo.circuits import Model
from hpcevo.circuits.expression import TIME, Expr, apply, evaluate, fold, nodes, symbol
from hpcevo.errors import warn
from hpcevo.solvers import NOISELESS, solver_for

if TYPE_CHECKING:
    from hpcevo.solvers.base import Cells  # which loads LLVM

STOP = "#stop"  # no circuit can have this name
_MOMENTS = 1009  # a prime, so that none falls on the edge of a pulse
_BATCH = 256
_LINEAR = ("+", "-", "*", "/")


def reacting(circuit: Model) -> set[str]:
    """The amounts that change between events. A lamp may be a species that only events set."""
    changed = {name for r in circuit.reactions for name in circuit.species if r.change(name)}
    return {*changed, *circuit.rate_rules, *circuit.promoters}


def _moving(circuit: Model) -> set[str]:
    """What the cell changes by itself: its amounts, and the parameters that they trigger."""
    names = reacting(circuit)
    for _ in circuit.events:  # one event may set off another
        for event in circuit.events:
            if circuit.expand(event.when).symbols & names:
                names |= event.assignments.keys()
    return names


def _stopped(circuit: Model) -> dict[Expr, Expr]:
    """The rates and triggers that read the time of day, and each with that time stopped.

    A time counted from one that the cell noted, as in `t - last_division`, is its own and goes on.
    """
    laws = [reaction.law for reaction in circuit.reactions]
    formulas = [*laws, *circuit.rate_rules.values(), *(event.when for event in circuit.events)]
    noted = _moving(circuit) & {
        name
        for event in circuit.events
        for name, value in event.assignments.items()
        if "t" in circuit.expand(value).symbols and name in circuit.parameters
    }

    def held(node: Expr, args: list[Expr]) -> Expr:
        if not args:
            return apply("min", TIME, symbol(STOP)) if node is TIME else node
        if noted and node.symbols & noted:
            args = [
                a if _is_stopwatch(a, noted) else b for a, b in zip(node.args, args, strict=True)
            ]
        return apply(node.op, *args)

    timed = (formula for formula in formulas if "t" in circuit.expand(formula).symbols)
    changed = {formula: fold(circuit.expand(formula), held) for formula in timed}
    return {formula: new for formula, new in changed.items() if STOP in new.symbols}


def _is_stopwatch(part: Expr, noted: set[str]) -> bool:
    """Whether it is the time itself, or a sum or multiple of it, beside a noted time."""
    return not part.symbols & noted and all(
        node.op in _LINEAR for node in nodes([part]) if node.args and "t" in node.symbols
    )


def is_driven(circuit: Model) -> bool:
    return bool(_stopped(circuit))


def has_part_beyond(circuit: Model, parameters: Iterable[str]) -> bool:
    """Whether these parameters have no way to affect something that the cell changes by itself."""
    links = [
        (r.rate, [n for n in (*r.reactants, *r.products) if r.change(n)]) for r in circuit.reactions
    ]
    links += [(rule, [name]) for name, rule in circuit.rate_rules.items()]
    links += [(part, [*e.assignments]) for e in circuit.events for part in e.formulas]
    reads = [(circuit.expand(formula).symbols, changed) for formula, changed in links]
    reached = set(parameters)
    while new := {n for read, changed in reads if read & reached for n in changed} - reached:
        reached |= new
    return not reached >= _moving(circuit)


def warn_if_driven(circuit: Model) -> None:
    if is_driven(circuit):
        warn(
            "This circuit has an input in time, such as light. A genotype counts as oscillating "
            "only if it goes on when that input is held at one of its two extremes."
        )


def free_running(circuit: Model) -> Model:
    """The circuit whose time stops, for cells that `stopping_times` gives."""
    stopped = _stopped(circuit)

    def held(formula: Expr) -> Expr:
        return stopped.get(formula, formula)

    return replace(
        circuit,
        parameters={**circuit.parameters, STOP: 0.0},
        reactions=tuple(replace(r, law=held(r.law)) for r in circuit.reactions),
        rate_rules={name: held(rule) for name, rule in circuit.rate_rules.items()},
        events=tuple(replace(event, when=held(event.when)) for event in circuit.events),
    )


def stopping_times(circuit: Model, cells: "Cells", t_end: float) -> tuple["Cells", "Cells"]:
    """The cells twice, to stop at the two moments of the assay's second half that differ most."""
    batches = (cells[first : first + _BATCH] for first in range(0, len(cells), _BATCH))
    moments = np.hstack([_extremes(circuit, batch, t_end) for batch in batches])
    first, second = (replace(cells, values={**cells.values, STOP: row}) for row in moments)
    return first, second


def _extremes(circuit: Model, cells: "Cells", t_end: float) -> np.ndarray:
    times, moving = np.arange(_MOMENTS) * t_end / _MOMENTS, _moving(circuit)
    values = {**circuit.parameters, **{k: v[:, None] for k, v in cells.values.items()}, "t": times}
    if scheduled := [n for n in (*circuit.species, *circuit.reset_parameters) if n not in moving]:
        ode = solver_for(circuit, NOISELESS.name)
        values |= ode.solve(cells, t_end / _MOMENTS, _MOMENTS, scheduled)[0]
    late = slice(_MOMENTS // 2 + 1, None)
    shape = (len(cells), _MOMENTS)
    inputs = [np.broadcast_to(evaluate(i, values), shape)[:, late] for i in _inputs(circuit)]

    def farthest(index: np.ndarray) -> np.ndarray:
        distance = np.zeros((len(cells), len(times[late])))
        for levels in (np.nan_to_num(levels.astype(float)) for levels in inputs):
            gaps = np.abs(levels - np.take_along_axis(levels, index[:, None], axis=1))
            distance += gaps / (np.ptp(levels, axis=1, keepdims=True) + 1e-300)
        return distance.argmax(axis=1)

    first = farthest(np.zeros(len(cells), int))
    return times[late][np.array([first, farthest(first)])]


def _inputs(circuit: Model) -> list[Expr]:
    """The largest parts of the rates that change with time, but not with the cell."""
    moving = _moving(circuit)
    changing = {"t", *(name for event in circuit.events for name in event.assignments)}
    laws = [*(reaction.rate for reaction in circuit.reactions), *circuit.rate_rules.values()]
    parts = [circuit.expand(law) for law in laws]
    parts += [arg for node in nodes(parts) if node.symbols & moving for arg in node.args]
    return [p for p in dict.fromkeys(parts) if p.symbols & changing and not p.symbols & moving]
