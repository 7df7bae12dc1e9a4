"""A formula as a sum of signed terms, in one form however it was written."""

from collections import Counter
from collections.abc import Iterable, Mapping

from hpcevo.circuits.expression import (
    ONE,
    Expr,
    apply,
    fold,
    number,
    product,
    substitute,
    symbol,
)
from hpcevo.circuits.signs import Signs
from hpcevo.circuits.syntax import write_expression

_MOST_TERMS = 200  # of a product that is multiplied out
_HIGHEST_POWER = 100
Factors = frozenset[tuple[Expr, int]]  # each with its power
Terms = list[tuple[float, Factors]]  # each with its coefficient


class Expansion:
    """Products of sums are multiplied out. A factor is turned so that it is not always negative."""

    def __init__(self, signs: Signs, values: Mapping[str, float]) -> None:
        """The parameters in `values` are taken as those numbers."""
        self.signs, self.species = signs, signs.circuit.species.keys()
        self.written_out = {name: number(value) for name, value in values.items()}
        # Others keep their names, as `light` does.
        for name, definition in signs.circuit.definitions.items():
            if self._reads_species(symbol(name)):
                self.written_out[name] = substitute(definition, self.written_out)
        self._first_written: dict[object, Expr] = {}

    def __call__(self, formula: Expr) -> Terms:
        return fold(substitute(formula, self.written_out), self._visit)

    def _reads_species(self, node: Expr) -> bool:
        return not self.species.isdisjoint(self.signs.circuit.expand(node).symbols)

    def _visit(self, node: Expr, operands: list[Terms]) -> Terms:
        if node.op == "number":
            return [(node.value, frozenset())] if node.value else []
        if not operands:
            return self._whole(node)
        a, b = operands[0], operands[-1]
        match node.op:
            case "neg":
                return _negated(a)
            case "+" | "-":
                terms = a + (b if node.op == "+" else _negated(b))
                # 1 - light switches a reaction off. It is not a second reaction that undoes it.
                is_switch = _is_mixed(terms) and not self._reads_species(node)
                return self._whole(node) if is_switch and self._keeps_sign(node) else terms
            case "*" if len(a) * len(b) <= _MOST_TERMS:
                return _times(a, b)
            case "/":
                # In (T - x) / (K + T - x), the difference is an amount that has no name.
                if _is_mixed(a) and not self._keeps_sign(node.args[1]):
                    a = self._whole(node.args[0])
                divisor = b if len(b) == 1 else self._whole(node.args[1])
                return _times(a, _power(divisor, -1))
            case "**" if len(a) == 1 and _is_small_whole_number(node.args[1]):
                return _power(a, int(node.args[1].value))
        return self._whole(node)

    def _keeps_sign(self, node: Expr) -> bool:
        return not (self.signs.can_be_negative(node) and self.signs.can_be_negative(-node))

    def _whole(self, node: Expr) -> Terms:
        """As one factor. K + x and x + K are the same, and are written as the first of them was."""
        node = self._first_written.setdefault(fold(node, _unordered), node)
        if self.signs.can_be_negative(node) and not self.signs.can_be_negative(-node):
            return [(-1.0, frozenset([(-node, 1)]))]
        return [(1.0, frozenset([(node, 1)]))]


def written(coefficient: float, factors: Factors, species: Iterable[str]) -> Expr:
    """Constants first, then species, then the rest."""
    amounts = set(species)

    def place(factor: tuple[Expr, int]) -> tuple[bool, bool, str]:
        node = factor[0]
        return not amounts.isdisjoint(node.symbols), bool(node.args), write_expression(node)

    ordered = sorted(factors, key=place)
    result = product([number(coefficient), *(node**n for node, n in ordered if n > 0)])
    # One at a time, since the product of several small volumes may underflow.
    for node, power in ordered:
        result = apply("/", result, node**-power if power < 0 else ONE)
    return result


def _unordered(node: Expr, operands: list[object]) -> object:
    """A key that is the same for any order of a sum's terms or a product's factors."""
    if node.op not in ("+", "*"):
        return (node.op, *operands) if operands else node
    parts: Counter[object] = Counter()
    for operand in operands:
        is_same = isinstance(operand, tuple) and operand[0] == node.op
        parts.update(dict(operand[1]) if is_same else [operand])  # type: ignore[index]
    return node.op, frozenset(parts.items())


def _is_small_whole_number(node: Expr) -> bool:
    return node.op == "number" and abs(node.value) <= _HIGHEST_POWER and node.value.is_integer()


def _is_mixed(terms: Terms) -> bool:
    return len({coefficient > 0 for coefficient, _ in terms}) == 2


def _negated(terms: Terms) -> Terms:
    return [(-coefficient, factors) for coefficient, factors in terms]


def _power(terms: Terms, power: int) -> Terms:
    ((coefficient, factors),) = terms
    scaled = (number(coefficient) ** power).value
    return [(scaled, frozenset((node, own * power) for node, own in factors))]


def _times(first: Terms, second: Terms) -> Terms:
    terms = []
    for a, these in first:
        for b, those in second:
            powers = Counter(dict(these))
            powers.update(dict(those))
            terms.append((a * b, frozenset(pair for pair in powers.items() if pair[1])))
    return terms
