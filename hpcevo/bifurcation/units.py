"""A circuit's own units of amount and time, read from its equations.

Terms that are added or compared tend to be of like size: X + K says that X matters near K. In
logarithms each such hint is linear in the unknown sizes, and a change of the user's units shifts
the best fit by exactly that change. Nothing is simulated, so species may start at 0.
"""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import scipy

from hpcevo.circuits.expression import COMPARISONS, Expr, evaluate, nodes

# A log size: the factor of each unknown, and under _KNOWN a number. None stands for a size of 0.
Size = dict[object, float] | None

_KNOWN, _TIME = "#known", "#time"
_WEAK = 0.1  # the weight of a hint that should settle only what the others leave open
_MINOR = 0.3  # a term far below its sum is common, and one far above it is impossible
_ROUNDS = 20


def natural_units(
    drift: Mapping[str, Expr], starts: Mapping[str, float], constants: Mapping[str, float]
) -> tuple[np.ndarray, float]:
    """A rough size of each species of `drift`, and a rough time in which they change."""
    hints = _Hints(drift, constants)
    for name, slope in drift.items():
        hints.add(_of_number(starts[name]), {name: 1.0})
        hints.add(hints.size(slope), {name: 1.0, _TIME: -1.0}, _WEAK)
    sizes = np.exp(hints.fit([*drift, _TIME]))
    return sizes[:-1], float(sizes[-1])


def _of_number(value: float) -> Size:
    return {_KNOWN: float(np.log(abs(value)))} if value and np.isfinite(value) else None


def _product(*factors: tuple[Size, float]) -> Size:
    """Of sizes, each raised to a power."""
    result: dict[object, float] = defaultdict(float)
    for size, power in factors:
        if size is None:
            return None
        for unknown, factor in size.items():
            result[unknown] += power * factor
    return result


class _Hints:
    """Pairs of sizes that should be alike, gathered from every node that reads a species."""

    def __init__(self, drift: Mapping[str, Expr], constants: Mapping[str, float]) -> None:
        self._constants = constants
        self._gaps: list[tuple[dict[object, float], float]] = []  # each with its weight
        self._terms: dict[Expr, list[Size]] = {}  # of each node, if it is a sum, or else itself
        self._sizes: dict[Expr, Size] = {}
        for node in nodes(drift.values()):
            if node.name in drift:
                self._terms[node] = [{node.name: 1.0}]
            elif any(arg in self._terms for arg in node.args):
                self._terms[node] = self._visit(node)

    def add(self, part: Size, whole: Size, weight: float = 1.0) -> None:
        if gap := _product((part, 1), (whole, -1)):
            self._gaps.append((gap, weight))

    def size(self, node: Expr) -> Size:
        """That of a sum is a new unknown, which each of its terms hints at."""
        if node not in self._sizes:
            terms = self._terms_of(node)
            if len(terms) > 1:
                self._sizes[node] = {node: 1.0}
                for term in terms:
                    self.add(term, {node: 1.0})
            else:
                self._sizes[node] = terms[0] if terms else None
        return self._sizes[node]

    def _value(self, node: Expr) -> float:
        return float(evaluate(node, self._constants))

    def _terms_of(self, node: Expr) -> list[Size]:
        terms = self._terms[node] if node in self._terms else [_of_number(self._value(node))]
        return [term for term in terms if term is not None]

    def _visit(self, node: Expr) -> list[Size]:
        a, b = node.args[0], node.args[-1]
        match node.op:
            case "+" | "-" | "neg" | "abs" | "min" | "max":
                return [term for arg in node.args for term in self._terms_of(arg)]
            case "delay":
                return self._terms_of(a)
            case "if" if a in self._terms:
                return self._terms_of(node.args[1]) + self._terms_of(b)
            case "if":
                return self._terms_of(node.args[1] if self._value(a) else b)
            case "*" | "/":
                return [_product((self.size(a), 1), (self.size(b), 1 if node.op == "*" else -1))]
            case "sqrt":
                return [_product((self.size(a), 0.5))]
            case "**" if b not in self._terms:
                return [_product((self.size(a), self._value(b)))]
            case op if op in COMPARISONS:
                self.add(self.size(a), self.size(b))
            case "log" | "log10":  # log(X) - log(K) says nothing of X against 1
                self.add(self.size(a), {}, _WEAK**2)
            case _:  # any other function takes a pure number, and gives one
                self.add(self.size(b), {})
        return [{}]

    def fit(self, wanted: list[str]) -> np.ndarray:
        """By least absolute gaps, nearly, so that a negligible term or start is outvoted."""
        columns = {unknown: index for index, unknown in enumerate[object]([_KNOWN, *wanted])}
        entries = [
            (factor, row, columns.setdefault(unknown, len(columns)))
            for row, (gap, _) in enumerate(self._gaps)
            for unknown, factor in gap.items()
        ]
        if not entries:
            return np.zeros(len(wanted))
        factors, *places = zip(*entries, strict=True)
        table = scipy.sparse.coo_array((factors, places), (len(self._gaps), len(columns))).tocsc()
        known, matrix = table[:, [0]].toarray()[:, 0], table[:, 1:]
        weights = trust = np.array([weight for _, weight in self._gaps])
        # What no hint settles is a symmetry of the equations, so that any value of it will do.
        ridge = 1e-11 * scipy.sparse.eye_array(matrix.shape[1])
        logs, gaps = np.zeros(matrix.shape[1]), known
        for _ in range(_ROUNDS):
            weighted = matrix.T @ scipy.sparse.diags_array(weights)
            logs -= scipy.sparse.linalg.spsolve(
                (weighted @ matrix + ridge).tocsc(), weighted @ gaps
            )
            gaps = matrix @ logs + known
            weights = trust * np.where(gaps < 0, _MINOR, 1) / np.hypot(1, gaps)
        return logs[: len(wanted)]
