"""The sections of a circuit that a model fills, and where each of their values starts."""

from collections.abc import Collection, Iterable, Mapping
from graphlib import CycleError, TopologicalSorter

from hpcevo.circuits.expression import TIME, ZERO, Expr, apply, evaluate, number, substitute, symbol
from hpcevo.circuits.past import delays_in, with_delays_inside
from hpcevo.circuits.sbml.elements import Elements
from hpcevo.circuits.sbml.screen import refuse

_AT_START = {TIME.name: ZERO}
_ROUNDING = 1e-12  # of the largest initial amount
_NEGLIGIBLE = 1e-24  # less than a molecule, even in moles


class Values:
    def __init__(self, elements: Elements) -> None:
        self._elements = elements
        self.parameters: dict[str, float] = {}
        self.definitions: dict[str, Expr] = {}  # hold at all times
        self.constants: dict[str, Expr] = {}  # definitions that keep their value at the start
        self.event_variables: dict[str, Expr] = {}  # where each starts
        self.species: dict[str, Expr] = {}
        self.rate_rules: dict[str, Expr] = {}
        self.reset = {elements.names[id_] for id_ in elements.reset}  # by events
        self._varying: set[str] = set()  # the names whose values change in time
        self._frozen: set[str] = set()  # the parameters that `fixed` has read

    def in_order(self, formulas: Mapping[str, Expr]) -> list[str]:
        """Their names, each after those of them that it reads."""
        graph = {name: sorted(e.symbols & formulas.keys()) for name, e in formulas.items()}
        try:
            return list(TopologicalSorter(graph).static_order())
        except CycleError as cycle:
            names = cycle.args[1]
            problem = f"It is defined by itself: {' <- '.join(names):.200}."
            refuse(self._elements.named[names[0]], problem)

    def by_rules(self, formula: Expr) -> Expr:
        """With what holds at all times written out. The definitions must have no cycle."""
        return _written_out(formula, self.definitions)

    def expanded(self, formula: Expr) -> Expr:
        """With the constants written out too, once the start is settled."""
        return _written_out(formula, self.constants | self.definitions)

    def moves(self, formula: Expr) -> bool:
        return not self.by_rules(formula).symbols.isdisjoint(["t", *self.species, *self.reset])

    def recalled(self, others: Iterable[Expr]) -> set[str]:
        """The names whose past is read, in these sections or in the `others`."""
        formulas = {**self.definitions, **self.constants, **self.species}
        calls = delays_in([*formulas.values(), *self.rate_rules.values(), *others])
        found: set[str] = set()
        ahead = set().union(*(call.args[0].symbols for call in calls))
        while ahead := ahead - found:
            found |= ahead
            ahead = set().union(*(formulas[name].symbols for name in ahead & formulas.keys()))
        return found

    def settle_start(self, recalled: set[str]) -> None:
        """Write initial values and constants in terms of parameters alone.

        An initial assignment also holds before time 0, so a `recalled` value's keeps the time.
        """
        formulas = {**self.definitions, **self.constants, **self.species}
        # Of everything that varies. A parameter that an event sets stands for its own start.
        until_start = {n: symbol(n) for n in ("t", *self.reset & self.parameters.keys())}
        steady = set()
        for name in self.in_order(formulas):
            formula = substitute(formulas[name], until_start)
            if recalled:
                formula = with_delays_inside(formula, ())
            start = formula if name in recalled else substitute(formula, _AT_START)
            if name in self.species:
                self.species[name], until_start[name] = start, formula
            elif name in self.definitions:
                if not until_start.keys().isdisjoint(formulas[name].symbols):
                    until_start[name] = formula
            elif name in self.reset or not start.symbols.isdisjoint(["t", *self.reset]):
                del self.constants[name]  # as a definition it would follow events, or the time
                self.event_variables[name], until_start[name] = start, formula
                if name not in self.reset and "t" not in start.symbols:
                    steady.add(name)
            else:
                self.constants[name] = start
        self._varying = until_start.keys() - steady

    def fixed(self, formula: Expr) -> float | None:
        """The value of what a circuit holds as a number, or None if it changes in time.

        The number could not follow the parameters that it reads, so these can no longer be set.
        """
        if not self._varying.isdisjoint(formula.symbols):
            return None
        formula = self.expanded(formula)
        while not self.event_variables.keys().isdisjoint(formula.symbols):
            formula = self.expanded(substitute(formula, self.event_variables))
        self._frozen |= formula.symbols
        return float(evaluate(formula, self.parameters))

    def freeze(self) -> None:
        """Turn the parameters that `fixed` has read into constants."""
        values = {n: number(self.parameters.pop(n)) for n in sorted(self._frozen)}
        for section in (self.species, self.event_variables):
            section |= {name: substitute(start, values) for name, start in section.items()}
        for name, value in values.items():
            (self.event_variables if name in self.reset else self.constants)[name] = value

    def could_be_species(self, constants: Collection[str]) -> bool:
        """A species cannot start below 0, nor from the value of another."""
        others = {
            n: e for n, e in (self.constants | self.definitions).items() if n not in constants
        }
        starts = (_written_out(self.constants[name], others) for name in constants)
        return all(
            start.symbols <= self.parameters.keys() and evaluate(start, self.parameters) >= 0
            for start in starts
        )

    def raise_to_zero(self) -> dict[str, float]:
        """Initial amounts that are negative only by rounding become 0. Returns what they were."""
        amounts = {
            name: float(evaluate(self.expanded(start), {**self.parameters, "t": 0.0}))
            for name, start in self.species.items()
            if name not in self.rate_rules
        }
        least = -max([_NEGLIGIBLE, *(_ROUNDING * amount for amount in amounts.values())])
        raised = {name: amount for name, amount in amounts.items() if least <= amount < 0}
        self.species |= {name: apply("max", self.species[name], 0) for name in raised}
        return raised


def _written_out(formula: Expr, definitions: Mapping[str, Expr]) -> Expr:
    while not definitions.keys().isdisjoint(formula.symbols):
        formula = substitute(formula, definitions)
    return formula
