"""A circuit: what there is, and at what rates it changes."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from pkgutil import resolve_name
from typing import Any

from hpcevo.circuits.expression import ZERO, Expr, product, substitute, symbol
from hpcevo.circuits.past import delays_in, with_delays_inside
from hpcevo.circuits.syntax import Side, as_condition, write_equation, write_expression
from hpcevo.errors import InputError, Labelled

EVENT_SWITCHES = ("at_start", "values_at_trigger", "persistent")
MOLECULES = "molecules"  # the unit that SBML calls item


@dataclass(frozen=True)
class Reaction:
    reactants: Side
    products: Side
    law: Expr  # the whole rate, or the constant of mass action
    mass_action: bool = False
    reversible: bool = False  # a net rate of either sign, which only the ODE can follow
    name: str = ""
    either_sign: bool = False  # noisy solvers run it backwards where its rate is negative
    delay: Expr = ZERO  # its net losses happen when it fires, and its net gains this much later

    @property
    def equation(self) -> str:
        return write_equation(self.reactants, self.products)

    @property
    def label(self) -> str:
        return f"{self.name} ({self.equation})" if self.name else f"'{self.equation}'"

    @property
    def rate(self) -> Expr:
        """Concentration per time, where molecules are many."""
        powers = (symbol(name) ** count for name, count in self.reactants.items())
        return product([self.law, *powers]) if self.mass_action else self.law

    def change(self, name: str) -> float:
        return self.products.get(name, 0.0) - self.reactants.get(name, 0.0)

    def document(self) -> dict[str, Any]:
        law = {"k" if self.mass_action else "rate": write_expression(self.law)}
        if self.delay is not ZERO:
            law["delay"] = write_expression(self.delay)
        extras = {"reversible": self.reversible, "name": self.name, "either_sign": self.either_sign}
        return {"equation": self.equation, **law, **{k: v for k, v in extras.items() if v}}


@dataclass(frozen=True)
class Event:
    when: Expr  # it fires as this turns from 0 to anything else
    assignments: Mapping[str, Expr]  # of species and parameters, all from the values before it
    at_start: bool = False  # it also fires if `when` holds at time 0
    # These two matter where several events are due at one instant, and fire one after another.
    values_at_trigger: bool = False  # it reads the values from before the others fired
    persistent: bool = True  # it fires even if one of the others has made `when` false again
    name: str = ""
    delay: Expr = ZERO  # from the trigger to the firing, worked out at the trigger
    priority: Expr | None = None  # of those due at one instant, the highest fires first

    @property
    def timing(self) -> dict[str, Expr]:
        """Its delay and its priority, if it has them."""
        delay = {} if self.delay is ZERO else {"delay": self.delay}
        return delay if self.priority is None else delay | {"priority": self.priority}

    @property
    def formulas(self) -> tuple[Expr, ...]:
        return self.when, *self.assignments.values(), *self.timing.values()

    def document(self) -> dict[str, Any]:
        assignments = {name: write_expression(value) for name, value in self.assignments.items()}
        options = {key: getattr(self, key) for key in (*EVENT_SWITCHES, "name")}
        unusual = {key: value for key, value in options.items() if value != getattr(Event, key)}
        when = self.when if self.when.op == "number" else as_condition(self.when)
        timing = {key: write_expression(value) for key, value in self.timing.items()}
        return {"when": write_expression(when), **timing, "set": assignments, **unusual}


@dataclass(frozen=True)
class SbmlFile:
    """What an SBML file says beside its dynamics. No solver reads it, and equality ignores it."""

    text: str = ""
    labels: Mapping[str, str] = field(default_factory=dict)  # such as "PER mRNA" for the id M
    compartments: frozenset[str] = frozenset()
    molecules_per_unit: float | None = None  # the omega that its units imply
    units: Mapping[str, str] = field(default_factory=dict)  # such as "nmol" for M, and "h" for t


@dataclass(frozen=True, eq=False, repr=False)
class Circuit:
    """A reaction network, as `load_circuit` returns it. Printing it shows every rate law."""

    name: str
    species: Mapping[str, Expr]  # initial concentrations, which may read parameters
    promoters: Mapping[str, int]  # binding sites
    parameters: Mapping[str, float]
    reactions: tuple[Reaction, ...]
    definitions: Mapping[str, Expr] = field(default_factory=dict)  # each after those it reads
    rate_rules: Mapping[str, Expr] = field(default_factory=dict)
    assay: Mapping[str, Any] = field(default_factory=dict)
    events: tuple[Event, ...] = ()
    # Values that only events change, each with its start, which may read parameters.
    event_variables: Mapping[str, Expr] = field(default_factory=dict)
    _sbml: SbmlFile = field(default_factory=SbmlFile)

    @cached_property
    def _model(self) -> Model:
        return self if isinstance(self, Model) else Model(**_fields_of(self))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Circuit) and self._model.text == other._model.text

    def __hash__(self) -> int:
        return hash(self._model.text)

    def __repr__(self) -> str:
        # By name, as that package imports this module.
        return resolve_name("hpcevo.circuits.display.terminal:listing")(self._model)

    def _repr_html_(self) -> str:
        return resolve_name("hpcevo.circuits.display.notebook:tables")(self._model)


def _fields_of(circuit: Circuit) -> dict[str, Any]:
    return {field.name: getattr(circuit, field.name) for field in fields(circuit)}


class Model(Circuit):
    """A circuit as the package works with it. Users get a Circuit, so these names may change."""

    @staticmethod
    def of(circuit: Circuit) -> Model:
        return circuit._model

    def public(self) -> Circuit:
        return Circuit(**_fields_of(self))

    @property
    def sbml(self) -> SbmlFile:
        return self._sbml

    def with_sbml(self, sbml: SbmlFile) -> Model:
        return replace(self, _sbml=sbml)

    def called(self, name: str) -> str:
        """As in "M (PER mRNA)"."""
        return f"{name} ({self.sbml.labels[name]})" if name in self.sbml.labels else name

    def title_of(self, part: Reaction | Event) -> str:
        """The file's own words for it, or else its name. Half of a reaction says which it is."""
        for half in ("forward", "reverse"):
            whole = part.name.removesuffix(f"_{half}")
            if part.name not in self.sbml.labels and whole in self.sbml.labels:
                return f"{self.sbml.labels[whole]} ({half})"
        return self.sbml.labels.get(part.name, part.name)

    def choices(self, names: Iterable[str]) -> Labelled:
        """These names, for a message that offers them."""
        return Labelled(names, self.sbml.labels)

    @property
    def example_parameter(self) -> str:
        """One to suggest as a gene or an axis: no compartment, and if possible one in a rate."""
        laws = (*(reaction.law for reaction in self.reactions), *self.rate_rules.values())
        read = set().union(*(self.expand(law).symbols for law in laws))
        free = [name for name in self.parameters if name not in self.sbml.compartments]
        usual = (name for name in free if name in read and self.parameters[name] > 0)
        return next(usual, free[0] if free else "omega")

    @cached_property
    def expanded(self) -> dict[str, Expr]:
        expanded: dict[str, Expr] = {}
        for name, definition in self.definitions.items():
            expanded[name] = self._with_delays_inside(substitute(definition, expanded))
        return expanded

    @property
    def formulas(self) -> tuple[Expr, ...]:
        """All that is worked out while a cell runs."""
        return (
            *(part for reaction in self.reactions for part in (reaction.law, reaction.delay)),
            *self.definitions.values(),
            *self.rate_rules.values(),
            *(part for event in self.events for part in event.formulas),
        )

    @cached_property
    def calls_delay(self) -> bool:
        starts = *self.species.values(), *self.event_variables.values()
        return bool(delays_in([*self.formulas, *starts]))

    def _with_delays_inside(self, expression: Expr) -> Expr:
        if not self.calls_delay:
            return expression
        variables = {*self.species, *self.promoters, *self.reset_parameters}
        return with_delays_inside(expression, variables)

    @cached_property
    def reset_parameters(self) -> tuple[str, ...]:
        """The state beside the species: parameters that an event sets, and event variables."""
        assigned = {name for event in self.events for name in event.assignments}
        return (*(name for name in self.parameters if name in assigned), *self.event_variables)

    def start_of(self, name: str) -> Expr:
        """Where one of `reset_parameters` starts, in terms of the cell's own parameters."""
        return self.expand(self.event_variables.get(name, symbol(name)))

    @property
    def outputs(self) -> tuple[str, ...]:
        return (*self.species, *self.promoters, *self.definitions, *self.reset_parameters)

    @property
    def reads_omega(self) -> bool:
        """Whether omega changes more than the size of the noise."""
        starts = (*self.species.values(), *self.event_variables.values())
        formulas = (*self.formulas, *starts)
        return any("omega" in formula.symbols for formula in formulas)

    def expand(self, expression: Expr) -> Expr:
        """`expression` in terms of species, promoters, parameters, omega and t alone.

        Each `delay` in the result is that of a single variable.
        """
        return self._with_delays_inside(substitute(expression, self.expanded))

    def refuse_derived(self, content: Any, key: str) -> None:
        """A definition cannot be set, and the parameter with the nearest name is rarely meant."""
        for name in content if isinstance(content, Mapping) else ():
            if name in self.definitions or name in self.event_variables:
                formula = self.expanded.get(name) or self.start_of(name)
                read = [p for p in self.parameters if p in formula.symbols]
                read = [p for p in read if p not in self.sbml.compartments] or read
                fix = (
                    f"Set {' or '.join(read[:8])} instead." if read else "Edit the circuit's file."
                )
                raise InputError(f"'{name}' in {key} is worked out by a formula or rule. {fix}")

    def document(self) -> dict[str, Any]:
        """The circuit in the form of its YAML file."""

        def written(expressions: Mapping[str, Expr]) -> dict[str, str]:
            return {name: write_expression(value) for name, value in expressions.items()}

        sections = {
            "name": self.name,
            "species": written(self.species),
            "promoters": dict(self.promoters),
            "parameters": dict(self.parameters),
            "event_variables": written(self.event_variables),
            "definitions": written(self.definitions),
            "reactions": [reaction.document() for reaction in self.reactions],
            "rate_rules": written(self.rate_rules),
            "events": [event.document() for event in self.events],
            "assay": dict(self.assay),
        }
        return {key: section for key, section in sections.items() if section}

    @cached_property
    def text(self) -> str:
        return json.dumps(self.document())
