"""Whether a formula can be negative, where every species is an amount.

Bounds cannot show that x - x * y / (1 + y) or a sum of tanh ramps stays above 0, and published
laws are full of these. So what its form does not settle is tried in thousands of states, of every
scale and at every time. A negative value that this misses fails its cell, and is never used.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from hpcevo.circuits.expression import Expr, apply, evaluate, fold, nodes, symbol
from hpcevo.circuits.model import Model

KEEP_SIGN = {"symbol", "+", "*", "/", "**", "if", "min", "max", "floor", "ceil", "tanh", "delay"}
NEVER_NEGATIVE = {"exp", "sqrt", "abs", "cosh"}
_STATES = 4096
_EVENT_ROUNDS = 3
_ROUNDING = 1e-12  # of the terms that a value is the difference of
_MOST_VALUES = 4_000_000  # held at once
States = Mapping[str, Any]  # an array over the states for each name that varies, else a number


class Signs:
    """At the default values of the circuit's parameters."""

    def __init__(self, circuit: Model) -> None:
        self.circuit = circuit
        self.start = {**circuit.parameters, "omega": circuit.assay.get("omega", 1.0), "t": 0.0}
        starts = {name: circuit.start_of(name) for name in circuit.reset_parameters}
        starts |= {name: circuit.expand(initial) for name, initial in circuit.species.items()}
        self.start |= {name: float(evaluate(start, self.start)) for name, start in starts.items()}
        self.varying = {"t", *starts, *circuit.promoters}

    def can_be_negative(self, formula: Expr) -> bool:
        formula = self.circuit.expand(formula)
        if self._is_plainly_positive(formula):
            return False
        return bool(self.negative(formula, self.states).any())

    def negative(self, formula: Expr, states: States) -> np.ndarray:
        """In which of the states it is below 0, by more than rounding."""
        formula, past = self._with_past_apart(self.circuit.expand(formula))
        states = {**states, **past}
        step, found = max(1, _MOST_VALUES // len(nodes([formula]))), np.zeros(_STATES, bool)
        varying = {*self.varying, *past}
        for first in range(0, _STATES, step):
            part = slice(first, first + step)
            values = {n: states[n][part] if n in varying else states[n] for n in formula.symbols}
            value, size = _with_size(formula, values)
            found[part] = value < -_ROUNDING * size
        return found

    def _with_past_apart(self, formula: Expr) -> tuple[Expr, States]:
        """Each past value becomes a name, whose values owe nothing to the present ones."""
        past: dict[str, np.ndarray] = {}

        def visit(node: Expr, args: list[Expr]) -> Expr:
            if node.op != "delay":
                return apply(node.op, *args) if args else node
            name = f"#past{len(past)}"
            past[name] = np.roll(self.states[node.args[0].name], len(past) + 1)
            return symbol(name)

        return fold(formula, visit) if self.circuit.calls_delay else formula, past

    def _is_plainly_positive(self, formula: Expr) -> bool:
        def visit(node: Expr, positive: list[bool]) -> bool:
            if node.op == "number":
                return node.value >= 0
            if node.name in self.circuit.reset_parameters:
                return bool(np.all(self.states[node.name] >= 0))
            if node.name:
                return node.name in self.varying or self.start[node.name] >= 0
            operands = {"if": positive[1:], "**": positive[:1]}.get(node.op, positive)
            return node.op in NEVER_NEGATIVE or (node.op in KEEP_SIGN and all(operands))

        return fold(formula, visit)

    @cached_property
    def states(self) -> dict[str, Any]:
        """Always the same ones, so that a file always gives the same circuit."""
        random = np.random.Generator(np.random.PCG64(0)).random
        circuit = self.circuit

        def decades(low: float, high: float) -> np.ndarray:
            return 10.0 ** (low + (high - low) * random(_STATES))

        def pick(choices: list[float]) -> np.ndarray:
            return np.array(choices)[(random(_STATES) * len(choices)).astype(int)]

        def near(values: np.ndarray) -> np.ndarray:
            return values * (1 + pick([-0.5, 0, 1]) * decades(-9, 0))

        def mostly(usual: np.ndarray, share: float, other: Any) -> np.ndarray:
            return np.where(random(_STATES) < share, other, usual)

        # A law changes its sign near the numbers that it holds, more often than elsewhere.
        formulas = [r.law for r in circuit.reactions] + [*circuit.rate_rules.values()]
        numbers = {node.value for node in nodes([*formulas, *circuit.definitions.values()])}
        marks = sorted({abs(x) for x in (1.0, *numbers, *self.start.values()) if 0 < abs(x) < 1e99})
        amounts = [self.start[name] for name in circuit.species if self.start[name] > 0]
        scale = mostly(pick(amounts or marks), 0.3, decades(-24, 24))
        states: dict[str, Any] = dict(self.start)
        for name in circuit.species:
            spread = mostly(scale * decades(-4, 4), 0.3, scale * decades(-1, 1))
            states[name] = mostly(mostly(spread, 0.15, near(pick(marks))), 0.15, 0.0)
        for name, sites in circuit.promoters.items():
            states[name] = pick([*range(sites + 1)])
        states["t"] = mostly(mostly(decades(-1, 4), 0.2, decades(-9, 9)), 0.3, near(pick(marks)))
        # What events set is tried with the values that they give it, together as they give them.
        states |= {name: np.full(_STATES, self.start[name]) for name in circuit.reset_parameters}
        for event in circuit.events * _EVENT_ROUNDS:
            fires = random(_STATES) < 0.25
            states |= {
                name: np.where(fires, evaluate(circuit.expand(value), states), states[name])
                for name, value in event.assignments.items()
                if name not in circuit.species
            }
        return states


def _with_size(formula: Expr, values: States) -> tuple[Any, Any]:
    """Its value, and the size that its rounding error is in proportion to."""

    def visit(node: Expr, operands: list[tuple[Any, Any]]) -> tuple[Any, Any]:
        names = {str(index): value for index, (value, _) in enumerate(operands)}
        step = Expr(node.op, tuple(map(symbol, names))) if operands else node
        value, sizes = evaluate(step, names or values), [size for _, size in operands]
        match node.op:
            case "+" | "-" | "neg":
                return value, sum(sizes)
            case "*":
                return value, sizes[0] * sizes[1]
            case "/":
                return value, (sizes[0] + abs(value) * sizes[1]) / np.abs(names["1"])
            case "if":
                return value, np.where(names["0"], *sizes[1:])
        return value, np.abs(value * 1.0)

    with np.errstate(all="ignore"):
        return fold(formula, visit)
