"""How a saved circuit differs from the one that it came from, in words for its file."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from hpcevo.circuits.expression import Expr
from hpcevo.circuits.model import Model
from hpcevo.circuits.syntax import write_expression, write_number


@dataclass(frozen=True)
class Changes:
    entries: list[str]
    evolved_as: str = ""  # such as "population 0, generation 49, cell 3"

    @property
    def verb(self) -> str:
        return "evolved" if self.evolved_as else "changed"

    def heading(self, original: str) -> str:
        cell = f" It is {self.evolved_as} of its run." if self.evolved_as else ""
        return f"This model was {self.verb} with hpcevo from {original}.{cell} What differs:"


def changes_of(given: Model, saved: Model, forced: Mapping[str, Expr], evolved_as: str) -> Changes:
    """`saved` is the `given` circuit with its new values, but without the `forced` formulas."""
    entries = [
        f"{saved.called(name)} is {write_number(value)}, and was {write_number(before)}."
        for name, value in saved.parameters.items()
        if value != (before := given.parameters[name])
    ]
    entries += [
        f"The initial amount of {saved.called(name)} is {write_expression(start)}, and was "
        f"{write_expression(given.species[name])}."
        for name, start in saved.species.items()
        if start is not given.species[name]
    ]
    entries += [
        f"{saved.called(name)} is forced: what read it now reads {write_expression(formula)}."
        for name, formula in forced.items()
    ]
    if not saved.rate_rules and re.search(r"<(\w+:)?rateRule\b", saved.sbml.text):
        entries.append("Reactions with the same ODE stand in place of its rate rules.")
    omega = saved.assay.get("omega", 1.0)
    if evolved_as and omega != float(given.assay.get("omega", 1.0)):
        entries.append(f"Its cell had {write_number(omega)} molecules in a unit (omega).")
    return Changes(entries, evolved_as)
