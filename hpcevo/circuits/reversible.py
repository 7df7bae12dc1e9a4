"""Split a reversible law into its two directions, whose noise adds where their rates cancel."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from hpcevo.circuits.expression import ZERO, Expr, apply, evaluate, nodes, total
from hpcevo.circuits.model import Model, Reaction
from hpcevo.circuits.signs import KEEP_SIGN, NEVER_NEGATIVE

_LARGEST = 400  # terms; no real law comes near it
Directions = tuple[Expr, Expr]


def split_reversible(circuit: Model) -> Model:
    """A law that shows no two directions stays reversible."""
    splitter = Splitter(circuit)
    # One between boundary species alone changes nothing, and need not stand in their way.
    reactions = (r for r in circuit.reactions if r.reactants or r.products)
    return replace(circuit, reactions=tuple(part for r in reactions for part in splitter(r)))


class Splitter:
    def __init__(self, circuit: Model) -> None:
        self.circuit = circuit
        self.constants = {**circuit.parameters, "omega": 1.0}
        self.constants |= {
            name: evaluate(circuit.start_of(name), self.constants | {"t": 0.0})
            for name in circuit.event_variables
        }
        # Uneven values, so that a difference of two species does not vanish by chance.
        state = {
            name: 1 + 0.37 * i**0.5
            for i, name in enumerate(["t", *circuit.species, *circuit.promoters])
        }
        self.somewhere = self.constants | state

    def __call__(self, reaction: Reaction) -> list[Reaction]:
        if not reaction.reversible or self.circuit.expand(reaction.law).size > _LARGEST:
            return [reaction]
        one_way = replace(reaction, reversible=False)
        if self.is_positive(reaction.law):
            return [one_way]
        directions = self.directions(reaction.law)
        if not directions or not self.fits(reaction, *directions):
            return [reaction]
        return [
            replace(one_way, law=directions[0], name=f"{reaction.name}_forward"),
            Reaction(
                reaction.products,
                reaction.reactants,
                directions[1],
                name=f"{reaction.name}_reverse",
            ),
        ]

    def is_constant(self, node: Expr) -> bool:
        return self.constants.keys() >= self.circuit.expand(node).symbols

    def is_positive(self, law: Expr) -> bool:
        """Whether it is 0 or more in every state, at the parameters' default values."""
        positive: dict[Expr, bool] = {}
        for node in nodes([law := self.circuit.expand(law)]):
            if self.is_constant(node):
                positive[node] = not evaluate(node, self.constants) < 0
            else:
                operands = {"if": node.args[1:], "**": node.args[:1]}.get(node.op, node.args)
                positive[node] = node.op in NEVER_NEGATIVE or (
                    node.op in KEEP_SIGN and all(positive[arg] for arg in operands)
                )
        return positive[law]

    def terms(self, node: Expr, sign: int) -> Iterator[tuple[int, Expr]]:
        if node.op in ("+", "-") and not self.is_constant(node):
            yield from self.terms(node.args[0], sign)
            yield from self.terms(node.args[1], -sign if node.op == "-" else sign)
        elif node.op == "neg":
            yield from self.terms(node.args[0], -sign)
        else:
            yield sign, node

    def directions(self, law: Expr) -> Directions | None:
        """The two sides of the outermost difference, each with the factors around it."""
        if self.is_positive(law):
            return law, ZERO
        while law.name in self.circuit.definitions:
            law = self.circuit.definitions[law.name]
        if self.is_constant(law):
            return ZERO, -law
        if law.op in ("+", "-", "neg"):
            terms = list(self.terms(law, 1))
            if len({sign for sign, _ in terms}) == 2:
                return total(t for s, t in terms if s > 0), total(t for s, t in terms if s < 0)
            parts = [part for sign, term in terms if (part := self.directions(term))]
            if len(parts) == len(terms):
                forward, backward = (total(side) for side in zip(*parts, strict=True))
                return (forward, backward) if terms[0][0] > 0 else (backward, forward)
        elif law.op == "if":
            yes, no = map(self.directions, law.args[1:])
            if yes and no:
                return apply("if", law.args[0], yes[0], no[0]), apply(
                    "if", law.args[0], yes[1], no[1]
                )
        elif law.op in ("*", "/"):
            a, b = law.args
            if self.is_constant(a) and not self.is_positive(a):
                part = self.directions(apply(law.op, -a, b))
                return part and (part[1], part[0])
            if self.is_positive(b) and (part := self.directions(a)):
                return apply(law.op, part[0], b), apply(law.op, part[1], b)
            if law.op == "*" and self.is_positive(a) and (part := self.directions(b)):
                return a * part[0], a * part[1]
        return None

    def fits(self, reaction: Reaction, forward: Expr, backward: Expr) -> bool:
        """Each direction must stop without what it uses up, and the reverse not without more.

        That tells `kf * A - kr * B` from `k * A * (A - 1)`, which is one direction alone.
        """

        def stops(law: Expr, absent: Mapping[str, float]) -> bool:
            return evaluate(self.circuit.expand(law), {**self.somewhere, **absent}) == 0

        used = [name for name in reaction.reactants if reaction.change(name) < 0]
        made = [name for name in reaction.products if reaction.change(name) > 0]
        if not all(stops(forward, {name: 0.0}) for name in used):
            return False
        if stops(backward, {}):  # switched off by its constant, which may yet be a gene
            return True
        needs_more = any(stops(backward, {n: 0.0}) for n in used if n not in reaction.products)
        return not needs_more and all(stops(backward, {name: 0.0}) for name in made)
