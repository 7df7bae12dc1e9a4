"""Write out the exponents that are whole for a whole step, so that kernels multiply them out."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

from hpcevo.circuits.expression import Expr, apply, fold, number, substitute
from hpcevo.circuits.model import Model

_LARGEST = 16


def with_whole_exponents(circuit: Model, shared: Mapping[str, float]) -> Model:
    """`shared` holds the parameters that have one value in every cell."""
    whole = {
        name: value
        for name, value in shared.items()
        if name in circuit.parameters and value in range(1, _LARGEST + 1)
    }
    return _written_out(circuit, frozenset(whole.items()))


@lru_cache(maxsize=64)
def _written_out(circuit: Model, whole: frozenset[tuple[str, float]]) -> Model:
    known = {name: number(value) for name, value in whole if name not in circuit.reset_parameters}

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if node.op == "**":
            exponent = substitute(circuit.expand(args[1]), known)
            if exponent.op == "number":
                return args[0] ** exponent
        return apply(node.op, *args) if args else node

    return replace(
        circuit,
        reactions=tuple(replace(r, law=fold(r.law, visit)) for r in circuit.reactions),
        definitions={name: fold(value, visit) for name, value in circuit.definitions.items()},
        rate_rules={name: fold(rule, visit) for name, rule in circuit.rate_rules.items()},
    )
