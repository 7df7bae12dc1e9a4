"""A circuit without promoters, which SBML lacks: each of their states becomes a species.

A cell has one copy of a promoter, so the species of its present state is at 1 / omega, and the
others at 0. Exact simulation of the result is that of the circuit. Its ODE tends to the circuit's
as omega grows, since the switching gets faster.
"""

import itertools
import math
from dataclasses import replace

from hpcevo.circuits.document import check_count
from hpcevo.circuits.expression import (
    OMEGA,
    ONE,
    ZERO,
    Expr,
    apply,
    number,
    product,
    substitute,
    symbol,
    total,
)
from hpcevo.circuits.model import Model, Reaction
from hpcevo.circuits.syntax import check_size


def with_promoter_states(circuit: Model) -> Model:
    if not circuit.promoters:
        return circuit
    states = _States(circuit)
    species = dict(circuit.species)
    for names in states.names.values():
        species |= {name: ZERO if bound else ONE / OMEGA for bound, name in enumerate(names)}
    sites = {name: states.mean(symbol(name)) for name in circuit.promoters}
    whole = {name: apply("floor", symbol(name) + 0.5) for name in circuit.promoters}

    def in_event(value: Expr) -> Expr:
        """omega * (1 / omega) may miss 1 by rounding, which would defeat a test such as s == 2."""
        return substitute(circuit.expand(value), whole) if states.reads(value) else value

    return replace(
        circuit,
        species=species,
        promoters={},
        definitions=sites | {name: states.mean(e) for name, e in circuit.definitions.items()},
        rate_rules={name: states.mean(rule) for name, rule in circuit.rate_rules.items()},
        reactions=tuple(part for whole in circuit.reactions for part in states.reactions(whole)),
        events=tuple(
            replace(
                event,
                when=in_event(event.when),
                assignments={name: in_event(value) for name, value in event.assignments.items()},
                delay=in_event(event.delay),
                priority=event.priority and in_event(event.priority),
            )
            for event in circuit.events
        ),
    )


class _States:
    def __init__(self, circuit: Model) -> None:
        self.circuit = circuit
        taken = {*circuit.outputs, *circuit.parameters}
        self.names: dict[str, list[str]] = {}  # of each promoter's states, by the sites bound
        for promoter, sites in circuit.promoters.items():
            stem = f"{promoter}_"
            while any(f"{stem}{bound}" in taken for bound in range(sites + 1)):
                stem += "_"
            self.names[promoter] = [f"{stem}{bound}" for bound in range(sites + 1)]
            taken.update(self.names[promoter])

    def reads(self, expression: Expr) -> list[str]:
        read = self.circuit.expand(expression).symbols
        return [promoter for promoter in self.names if promoter in read]

    def mean(self, expression: Expr) -> Expr:
        """Its value in each state, weighted by how much of the promoter is in that state."""
        for promoter in self.reads(expression):
            expanded = self.circuit.expand(expression)
            expression = check_size(
                total(
                    substitute(expanded, {promoter: number(bound)}) * (OMEGA * symbol(name))
                    for bound, name in enumerate(self.names[promoter])
                )
            )
        return expression

    def reactions(self, reaction: Reaction) -> list[Reaction]:
        """One for each state in which it can fire, of the promoters in its equation."""
        involved = [p for p in self.names if p in reaction.reactants or p in reaction.products]
        if not involved:
            return [replace(reaction, law=self.mean(reaction.law))]
        possible = [self._possible(reaction, promoter) for promoter in involved]
        check_count(math.prod(map(len, possible)), "reactions")
        parts = []
        for state in itertools.product(*possible):
            bound = dict(zip(involved, state, strict=True))
            law = substitute(
                self.circuit.expand(reaction.law), {p: number(n) for p, n in bound.items()}
            )
            reactants = {n: c for n, c in reaction.reactants.items() if n not in bound}
            products = {n: c for n, c in reaction.products.items() if n not in bound}
            if reaction.mass_action:
                ways = (math.perm(n, int(reaction.reactants.get(p, 0))) for p, n in bound.items())
                law = law * math.prod(ways) * product(symbol(n) ** c for n, c in reactants.items())
            law = self.mean(law)
            for promoter, sites in bound.items():
                names = self.names[promoter]
                reactants[names[sites]] = products[
                    names[sites + int(reaction.change(promoter))]
                ] = 1
                law *= OMEGA * symbol(names[sites])
            if law is not ZERO:
                name = reaction.name and "_".join([reaction.name, *map(str, state)])
                sides = {"reactants": reactants, "products": products}
                parts.append(replace(reaction, **sides, law=law, mass_action=False, name=name))  # type: ignore[arg-type]
        return parts

    def _possible(self, reaction: Reaction, promoter: str) -> list[int]:
        sites, needed = self.circuit.promoters[promoter], reaction.reactants.get(promoter, 0)
        return [n for n in range(sites + 1) if needed <= n <= sites - reaction.change(promoter)]
