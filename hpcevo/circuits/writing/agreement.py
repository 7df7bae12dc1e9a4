"""Whether two circuits, written differently, have the same start and the same dynamics."""

import numpy as np

from hpcevo.circuits.expression import ZERO, Expr, evaluate_all, symbol
from hpcevo.circuits.model import EVENT_SWITCHES, Model

_STATES = 64
_ROUNDING = 1e-9


def agree(circuit: Model, other: Model) -> bool:
    """They are tried in states about the start, at times of all scales. Neither has promoters."""
    state = [*circuit.species, *circuit.reset_parameters]
    if {*state} != {*other.species, *other.reset_parameters}:
        return False
    if _kinds_of_events(circuit) != _kinds_of_events(other):
        return False
    starts = [
        _values(c, [c.species.get(name) or c.start_of(name) for name in state], {"t": 0.0})
        for c in (circuit, other)
    ]
    random = np.random.default_rng(0)
    usual = np.abs(starts[0][: len(circuit.species), 0]).max() or 1.0
    at = {
        name: (start if start.any() else usual) * random.uniform(0.2, 2, _STATES)
        for name, start in zip(state, starts[0], strict=True)
    }
    at["t"] = 10 ** random.uniform(-2, 5, _STATES)
    shared = [symbol(name) for name in circuit.definitions if name in other.definitions]
    formulas = [
        _values(c, [*shared, *(part for e in c.events if e.assignments for part in e.formulas)], at)
        for c in (circuit, other)
    ]
    (drift, flow), (other_drift, other_flow) = (_drift(c, state, at) for c in (circuit, other))
    return (
        _close(starts[0], starts[1], np.abs(starts[0]))
        and _close(formulas[0], formulas[1], np.abs(formulas[0]))
        and _close(drift, other_drift, flow + other_flow)
    )


def _kinds_of_events(circuit: Model) -> list[tuple]:
    return [
        (
            {*event.assignments},
            [*event.timing],
            *(getattr(event, switch) for switch in EVENT_SWITCHES),
        )
        for event in circuit.events
        if event.assignments
    ]


def _values(circuit: Model, formulas: list[Expr], at: dict) -> np.ndarray:
    values = {**circuit.parameters, "omega": 1.0, **at}
    results = evaluate_all([circuit.expand(formula) for formula in formulas], values)
    return np.array([np.broadcast_to(result, _STATES) for result in results], float)


def _drift(circuit: Model, names: list[str], at: dict) -> tuple[np.ndarray, np.ndarray]:
    """Each name's net rate of change, and the gross rate by which its rounding is judged."""
    drift = _values(circuit, [circuit.rate_rules.get(name, ZERO) for name in names], at)
    flow, row = np.abs(drift), {name: index for index, name in enumerate(names)}
    rates = _values(circuit, [reaction.rate for reaction in circuit.reactions], at)
    with np.errstate(all="ignore"):
        for reaction, rate in zip(circuit.reactions, rates, strict=True):
            for name in filter(reaction.change, {*reaction.reactants, *reaction.products}):
                drift[row[name]] += reaction.change(name) * rate
                flow[row[name]] += np.abs(reaction.change(name) * rate)
    return drift, flow


def _close(a: np.ndarray, b: np.ndarray, scale: np.ndarray) -> bool:
    with np.errstate(all="ignore"):
        return bool(
            ((np.abs(a - b) <= _ROUNDING * scale) | ~(np.isfinite(a) | np.isfinite(b))).all()
        )
