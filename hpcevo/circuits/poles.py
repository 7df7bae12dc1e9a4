"""Find a rate that has no bound in time, which exact simulation could not get past."""

from collections.abc import Mapping

import numpy as np

from hpcevo.circuits.bounds import bounds
from hpcevo.circuits.expression import TIME, evaluate, symbol
from hpcevo.circuits.model import Model
from hpcevo.errors import InputError

_ENDS = symbol("#first"), symbol("#last")
_HALVINGS = 45
_MOST_STRETCHES = 1024


def refuse_poles(circuit: Model, shared: Mapping[str, float], t_end: float) -> None:
    """`shared` holds the values that all cells have. A law that reads any other is left to them."""
    for reaction in circuit.reactions:
        law = circuit.expand(reaction.law)
        if "t" not in law.symbols:
            continue
        # Amounts that no threshold or difference is likely to single out.
        values = {**dict.fromkeys(circuit.species, 0.737), **shared}
        if not law.symbols <= {*values, "t"}:
            continue
        highest, firsts, width = bounds(law, {TIME: _ENDS})[1], np.zeros(1), t_end
        for _ in range(_HALVINGS):
            width /= 2
            firsts = np.column_stack([firsts, firsts + width]).ravel()
            ends = {_ENDS[0].name: firsts, _ENDS[1].name: firsts + width}
            unbounded = np.broadcast_to(evaluate(highest, values | ends) == np.inf, firsts.shape)
            if not len(firsts := firsts[unbounded][:_MOST_STRETCHES]):
                break
        else:
            raise InputError(
                f"The rate of reaction {reaction.label} has no bound near t = {firsts[0]:.6g}, so "
                "it cannot be simulated exactly. Cap it with min(...), or end the assay sooner."
            )
