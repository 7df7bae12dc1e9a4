"""How fast a model's values change between events."""

from collections.abc import Callable

from hpcevo.circuits.expression import ONE, Expr, derivative, nodes, symbol, total
from hpcevo.circuits.past import delays_in
from hpcevo.circuits.sbml.reader import Reader
from hpcevo.circuits.sbml.screen import refuse


class Slopes:
    """`flow` gives how fast reactions change a species, and `expand` writes out definitions."""

    def __init__(
        self, reader: Reader, flow: Callable[[str], Expr], expand: Callable[[Expr], Expr]
    ) -> None:
        self._reader, self._flow, self._expand = reader, flow, expand
        self._rules, self._named = reader.values.rate_rules, reader.elements.named
        self._moving = {"t", *reader.values.species}

    def of_formula(self, formula: Expr) -> Expr:
        whole = self._expand(formula)
        if delays_in([whole]) or not whole.symbols.isdisjoint(self._reader.slopes_read.values()):
            problem = "The rate of change of a delay or of a rateOf is not supported."
            refuse(self._named.get(min(formula.symbols), self._reader.elements.model), problem)
        moving = sorted(whole.symbols & self._moving)
        return total(derivative(whole, name) * self.of(name) for name in moving)

    def of(self, name: str) -> Expr:
        """Of the time, or of a species' amount."""
        if name not in self._rules:
            return ONE if name == "t" else self._flow(name)
        if not self._is_diluted(name):
            return self._rules[name]
        # The rule is for a concentration, so the amount also grows with the compartment.
        element = self._named[name]
        size = self._expand(scale := self._reader.scale(element))
        if any(map(self._is_diluted, size.symbols)):
            refuse(element, "Its compartment's size follows a rate rule's concentration.")
        if any(node.op in ("if", "floor", "ceil") for node in nodes([size])):
            refuse(element, "It follows a rate rule in a compartment whose rule may jump.")
        return self._rules[name] + symbol(name) / scale * self.of_formula(scale)

    def _is_diluted(self, name: str) -> bool:
        """Whether it is a concentration with a rate rule, in a compartment that grows."""
        size = self._expand(self._reader.scale(self._named[name])) if name in self._rules else ONE
        return not size.symbols.isdisjoint(self._moving)
