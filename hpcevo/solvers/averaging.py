"""Average fast promoters out of a circuit, keeping the noise that their switching adds.

At fixed concentrations a promoter is a birth-death chain with stationary distribution pi. With
b(s) the drift in state s, the mean drift is pi . b. The noise follows from the corrector g that
solves Q g = pi . b - b: a reaction jumps by j = nu + g(s') - g(s), and adds
pi(s) a(s) j j^T / omega to the diffusion.
"""

import operator
from collections import Counter
from collections.abc import Sequence
from itertools import accumulate

from hpcevo.circuits import Model
from hpcevo.circuits.expression import (
    ONE,
    ZERO,
    Expr,
    any_of,
    apply,
    number,
    product,
    substitute,
    symbol,
    total,
)
from hpcevo.circuits.model import Reaction
from hpcevo.circuits.shadows import with_gains_apart
from hpcevo.errors import InputError
from hpcevo.kernels.factoring import has_factor, may_be_undefined

Direction = tuple[Expr, ...]  # a change of each species


class Averaged:
    """A circuit in terms of its species alone.

    With `guarded`, a reaction stops when a reactant runs out. With `roughly`, a promoter that
    cannot be averaged is taken to be in each state equally often, which will do for a cost.
    """

    def __init__(self, circuit: Model, guarded: bool = False, roughly: bool = False) -> None:
        self.circuit = circuit
        self.rates = [self._rate(reaction, guarded) for reaction in circuit.reactions]
        self._occupancy: dict[str, list[Expr]] = {}
        for name, sites in circuit.promoters.items():
            try:
                self._occupancy[name] = _stationary(*self._switching(name))
            except InputError:
                if not roughly:
                    raise
                self._occupancy[name] = [number(1 / (sites + 1))] * (sites + 1)
        self._changes = [self._net_change(reaction) for reaction in circuit.reactions]

    def mean(self, expression: Expr) -> Expr:
        for name, occupancy in self._occupancy.items():
            if name in expression.symbols:
                values = self._by_state(expression, name)
                usual = Counter(values).most_common(1)[0][0]  # states that agree cost nothing
                pairs = zip(values, occupancy, strict=True)
                expression = usual + total((value - usual) * share for value, share in pairs)
        return expression

    def observable(self, name: str) -> Expr:
        return self.mean(self.circuit.expand(symbol(name)))

    def drift(self) -> list[Expr]:
        means = [self.mean(rate) for rate in self.rates]
        drift = []
        for index, name in enumerate(self.circuit.species):
            rule = self.mean(self.circuit.expand(self.circuit.rate_rules.get(name, ZERO)))
            drift.append(rule + _combine(means, [change[index] for change in self._changes]))
        return drift

    def terms(self) -> list[tuple[Expr, Expr, list[float]]]:
        """Of each reaction and rule: its law, its mean rate, and its change of each species."""
        expand, species = self.circuit.expand, self.circuit.species
        terms = [(expand(r.law), self.mean(rate), change) for r, rate, change in self._reactions()]
        for ruled, rule in self.circuit.rate_rules.items():
            change = [float(name == ruled) for name in species]
            terms.append((expand(rule), self.mean(expand(rule)), change))
        return terms

    def labelled_rates(self) -> dict[str, Expr]:
        """Each reaction's and rule's mean rate, by what a message calls it."""
        rules = self.circuit.rate_rules
        return {
            **{f"reaction {r.label}": self.mean(rate) for r, rate, _ in self._reactions()},
            **{f"the rule for {n}": self.mean(self.circuit.expand(rules[n])) for n in rules},
        }

    def noise(self) -> dict[Direction, Expr]:
        """Independent sources of noise. The diffusion is the sum of weight * j j^T / omega."""
        sources: dict[Direction, Expr] = {}

        def add(jump: Sequence[Expr], weight: Expr) -> None:
            moved = [change for change in jump if change is not ZERO]
            if len(moved) == 1:  # all that move one species alone can share a variate
                jump, weight = [ZERO if j is ZERO else ONE for j in jump], weight * moved[0] ** 2
            elif moved and moved[0].value < 0:
                jump = [-change for change in jump]
            if moved and weight is not ZERO:
                sources[tuple(jump)] = sources.get(tuple(jump), ZERO) + weight

        for reaction, rate, change in self._reactions():
            if len(read := self._promoters_of(reaction, rate)) > 1:
                raise _refusal(
                    f"reaction {reaction.label} reads two promoters, {' and '.join(read)}"
                )
            if not any(map(reaction.change, read)):
                add([number(n) for n in change], self.mean(rate))
        for name, occupancy in self._occupancy.items():
            for edge, rise in enumerate(self._corrector_rises(name)):
                flows: dict[Direction, Expr] = {}
                for reaction, rate, change in self._reactions():
                    if step := reaction.change(name):
                        state = edge + 1 if step < 0 else edge
                        jump = tuple(g + step * n for g, n in zip(rise, change, strict=True))
                        flow = occupancy[state] * self._by_state(rate, name)[state]
                        flows[jump] = flows.get(jump, ZERO) + flow
                for jump, flow in flows.items():
                    add(jump, flow)
        return sources

    def rates_by_state(self) -> list[Expr]:
        """Every value that a rate can take at given concentrations."""
        rates = self.rates
        for name in self.circuit.promoters:
            rates = list(dict.fromkeys(r for rate in rates for r in self._by_state(rate, name)))
        return rates

    def _reactions(self) -> list[tuple[Reaction, Expr, list[float]]]:
        return list(zip(self.circuit.reactions, self.rates, self._changes, strict=True))

    def _rate(self, reaction: Reaction, guarded: bool) -> Expr:
        rate = self.circuit.expand(reaction.law)
        for name, needed in reaction.reactants.items():
            amount = symbol(name)
            if name in self.circuit.promoters:
                if reaction.mass_action:
                    rate = rate * product(amount - k for k in range(int(needed)))
                rate = apply("if", apply(">=", amount, needed), rate, 0)
            elif reaction.mass_action:
                rate = rate * amount**needed
            elif guarded and not has_factor(self.circuit.expand(reaction.law), name):
                rate = apply("if", apply(">", amount, 0), rate, 0)
        if may_be_undefined(self.circuit.expand(reaction.law), self.circuit.species):
            # A reaction without its reactant stands still, even if its law is then 0 / 0.
            used = (name for name in reaction.reactants if name in self.circuit.species)
            absent = any_of(apply("==", symbol(name), 0) for name in used)
            rate = apply("if", apply("and", absent, apply("!=", rate, rate)), 0, rate)
        for name, sites in self.circuit.promoters.items():
            if reaction.change(name) > 0:
                rate = apply(
                    "if", apply("<=", symbol(name), sites - reaction.change(name)), rate, 0
                )
        return rate

    def _by_state(self, expression: Expr, promoter: str) -> list[Expr]:
        states = range(self.circuit.promoters[promoter] + 1)
        return [substitute(expression, {promoter: number(state)}) for state in states]

    def _promoters_of(self, reaction: Reaction, rate: Expr) -> list[str]:
        return [p for p in self.circuit.promoters if p in rate.symbols or reaction.change(p)]

    def _switching(self, promoter: str) -> tuple[list[Expr], list[Expr]]:
        """The rates up and down across each edge between two states."""
        rates = {1.0: ZERO, -1.0: ZERO}
        for reaction, rate in zip(self.circuit.reactions, self.rates, strict=True):
            if step := reaction.change(promoter):
                if step not in rates:
                    raise _refusal(
                        f"reaction {reaction.label} moves {promoter} by more than one site"
                    )
                if len(read := self._promoters_of(reaction, rate)) > 1:
                    raise _refusal(f"reaction {reaction.label} couples {' and '.join(read)}")
                rates[step] += rate
        return self._by_state(rates[1], promoter)[:-1], self._by_state(rates[-1], promoter)[1:]

    def _net_change(self, reaction: Reaction) -> list[float]:
        """The change of each species, counting what a promoter holds as not yet gone.

        Binding and release balance, so this alters neither drift nor noise, and it saves the
        kernel two large terms that cancel.
        """
        change = [reaction.change(name) for name in self.circuit.species]
        for promoter in self.circuit.promoters:
            binding = next((r for r in self.circuit.reactions if r.change(promoter) > 0), None)
            if binding and (step := reaction.change(promoter)):
                held = map(binding.change, self.circuit.species)
                change = [n - step * h for n, h in zip(change, held, strict=True)]
        return change

    def _corrector_rises(self, promoter: str) -> list[Direction]:
        """g(s + 1) - g(s), from the top state down, which holds where nothing binds too."""
        up, down = self._switching(promoter)
        own = [(rate, change) for _, rate, change in self._reactions() if promoter in rate.symbols]
        columns = []
        for index in range(len(self.circuit.species)):
            drift = _combine([rate for rate, _ in own], [change[index] for _, change in own])
            by_state, mean = self._by_state(drift, promoter), self.mean(drift)
            rises, carried = [], ZERO
            for edge in reversed(range(len(up))):
                # An edge that is never crossed downwards carries no flow, so any value will do.
                dwell = apply("if", apply(">", down[edge], 0), ONE / down[edge], 0)
                rises.append((by_state[edge + 1] - mean + carried) * dwell)
                carried = up[edge] * rises[-1]
            columns.append(rises[::-1])
        return list(zip(*columns, strict=True))


def as_equations(circuit: Model, roughly: bool = False) -> Model:
    """A circuit with the same ODE, in which no reaction has a delay."""
    if all(reaction.delay is ZERO for reaction in circuit.reactions):
        return circuit
    averaged = Averaged(circuit, roughly=roughly)
    return with_gains_apart(circuit, [averaged.mean(rate) for rate in averaged.rates])


def _refusal(problem: str) -> InputError:
    return InputError(f"This circuit's promoters cannot be averaged: {problem}. Use solver=ssa.")


def _combine(rates: Sequence[Expr], counts: Sequence[float]) -> Expr:
    return total(rate * count for rate, count in zip(rates, counts, strict=True) if count)


def _stationary(up: list[Expr], down: list[Expr]) -> list[Expr]:
    """Detailed balance, without a division by a rate, which may be 0."""
    states = len(up) + 1
    reached = up.index(ZERO) if ZERO in up else len(up)
    up, down = up[:reached], down[:reached]
    if reached > 6:  # longer products could leave the range of a double
        scales = [ONE / (u + d + 1e-300) for u, d in zip(up, down, strict=True)]
        up, down = ([r * s for r, s in zip(rates, scales, strict=True)] for rates in (up, down))
    below = accumulate(up, operator.mul, initial=ONE)
    above = list(accumulate(down[::-1], operator.mul, initial=ONE))[::-1]
    weights = [a * b for a, b in zip(below, above, strict=True)]
    weights[0] += 1e-300  # a promoter that cannot switch stays empty
    scale = ONE / total(weights)
    return [weight * scale for weight in weights] + [ZERO] * (states - len(weights))
