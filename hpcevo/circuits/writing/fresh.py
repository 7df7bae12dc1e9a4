"""A new SBML file, of Level 3 Version 2, for a circuit.

Its one compartment has size 1, so an amount in the file is a concentration in the circuit.
"""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any
from xml.sax.saxutils import quoteattr

from hpcevo.circuits.draws import draws_in, in_molecules
from hpcevo.circuits.expression import ZERO, Expr, apply, evaluate, number
from hpcevo.circuits.model import Event, Model, Reaction
from hpcevo.circuits.sbml.aside import ASSAY_NAMESPACE, DELAY_NAMESPACE
from hpcevo.circuits.sbml.reactions import arrivals
from hpcevo.circuits.shadows import late_gains, on_firing
from hpcevo.circuits.syntax import Side, write_expression
from hpcevo.circuits.writing.mathml import (
    Read,
    condition,
    formula,
    identifier,
    math_element,
    time_symbol,
)
from hpcevo.circuits.writing.promoters import with_promoter_states

_CORE = "http://www.sbml.org/sbml/level3/version2/core"
_DISTRIB = {
    "xmlns:distrib": "http://www.sbml.org/sbml/level3/version1/distrib/version1",
    "distrib:required": "true",
}
_WITHIN = "\n        "  # the indent inside a reaction or an event


def element(tag: str, content: str = "", **attributes: Any) -> str:
    """An attribute of None is left out."""
    written = "".join(
        f" {key}={quoteattr(str(value).lower() if isinstance(value, bool) else str(value))}"
        for key, value in attributes.items()
        if value is not None
    )
    return f"<{tag}{written}>{content}</{tag}>" if content else f"<{tag}{written}/>"


def list_of(kind: str, entries: Iterable[str], indent: str = "\n    ") -> str:
    content = "".join(f"{indent}  {entry}" for entry in entries)
    return f"{indent}<listOf{kind}>{content}{indent}</listOf{kind}>" if content else ""


def new_id(name: str, taken: set[str]) -> str:
    """An id has ASCII letters only, so β becomes beta. It is added to `taken`."""

    def spelt(letter: re.Match[str]) -> str:
        words = unicodedata.name(letter[0], "").split()
        if words[:1] == ["GREEK"]:
            return words[-1].capitalize() if "CAPITAL" in words else words[-1].lower()
        return unicodedata.normalize("NFKD", letter[0])[0]

    id_ = re.sub(r"\W", "_", re.sub(r"[^\x00-\x7f]", spelt, name), flags=re.ASCII)
    id_ = f"_{id_}" if id_[0].isdigit() else id_
    while id_ in taken:
        id_ += "_"
    taken.add(id_)
    return id_


def parts(reaction: Reaction) -> Iterator[tuple[str, Side, Side, Expr]]:
    """The suffix of its id, its sides and its rate.

    One of either sign is two, as it is run. A delayed one is its start, and its end.
    """
    used, made, rate = reaction.reactants, reaction.products, reaction.rate
    if reaction.either_sign:
        yield "_forward", used, made, apply("max", rate, 0)
        yield "_reverse", made, used, apply("max", -rate, 0)
    elif gains := late_gains(reaction):
        if used:
            yield "", used, on_firing(reaction, {}).products, rate
        yield "_end" if used else "", {}, gains, arrivals(rate, reaction.delay)
    else:
        yield "", used, made, rate


def reaction_content(
    sides: tuple[Side, Side], law: str, is_species: Callable[[str], bool], level: int = 3
) -> str:
    """What a <reaction> holds. The sides are by id, and the law is MathML."""
    indent, constant = _WITHIN, True if level == 3 else None
    content = ""
    for kind, side in zip(("Reactants", "Products"), sides, strict=True):
        references = (
            element("speciesReference", species=id_, stoichiometry=count, constant=constant)
            for id_, count in side.items()
        )
        content += list_of(kind, references, indent)
    read = dict.fromkeys(re.findall(r"<ci>(\w+)</ci>", law))
    modifiers = (
        element("modifierSpeciesReference", species=id_)
        for id_ in read
        if is_species(id_) and id_ not in {*sides[0], *sides[1]}
    )
    content += list_of("Modifiers", modifiers, indent)
    return f"{content}{indent}<kineticLaw>{math_element(law)}</kineticLaw>\n      "


def trigger(event: Event, read: Read) -> str:
    test = math_element(condition(event.when, read))
    return element("trigger", test, initialValue=not event.at_start, persistent=event.persistent)


def priority(rank: int) -> str:
    """Without priorities, SBML leaves the order of events that are due together open."""
    return element("priority", math_element(formula(number(rank), identifier)))


def _priorities(events: Sequence[Event]) -> list[Expr | None]:
    """Equal ones ask for a random order in SBML, so numbers that tie give way to ranks."""
    given = [event.priority or ZERO for event in events]
    if len(events) == 1:
        return [events[0].priority]
    if len({*given}) == len(given) or any(value.op != "number" for value in given):
        return [*given]
    order = sorted(range(len(events)), key=lambda index: -given[index].value)
    return [number(len(events) - order.index(index)) for index in range(len(events))]


def event_element(event: Event, content: str, **attributes: Any) -> str:
    early = event.values_at_trigger
    return element(
        "event", f"{_WITHIN}{content}\n      ", **attributes, useValuesFromTriggerTime=early
    )


def fresh_sbml(circuit: Model) -> str:
    return _Writer(with_promoter_states(circuit)).text()


class _Writer:
    def __init__(self, circuit: Model) -> None:
        self.circuit = circuit
        names = list(dict.fromkeys([*circuit.outputs, *circuit.parameters, "omega"]))
        self.taken = {name for name in names if name.isascii()}
        self.ids = {name: name if name.isascii() else new_id(name, self.taken) for name in names}
        self.compartment = new_id("cell", self.taken)
        self.time = time_symbol(self.taken)
        self.taken.add(re.sub("<.*?>", "", self.time))  # so that no reaction gets it as an id
        self.read_names: set[str] = set()

    def read(self, name: str) -> str:
        if name == "t":
            return self.time
        self.read_names.add(name)
        return identifier(self.ids[name])

    def math(self, expression: Expr) -> str:
        return math_element(formula(expression, self.read))

    def named(self, name: str) -> dict[str, Any]:
        label = self.circuit.sbml.labels.get(name) or (None if name.isascii() else name)
        return {"id": self.ids[name], "name": label}

    def setters(self, tag: str, key: str, formulas: Mapping[str, Expr]) -> list[str]:
        return [element(tag, self.math(e), **{key: self.ids[n]}) for n, e in formulas.items()]

    def text(self) -> str:
        circuit = self.circuit
        starts = {**circuit.species, **circuit.event_variables}
        computed = {name: start for name, start in starts.items() if start.op != "number"}
        rules = self.setters("assignmentRule", "variable", circuit.definitions)
        rules += self.setters("rateRule", "variable", circuit.rate_rules)
        dynamics = (
            list_of("InitialAssignments", self.setters("initialAssignment", "symbol", computed))
            + list_of("Rules", rules)
            + list_of("Reactions", self.reactions())
            + list_of("Events", self.events())
        )
        cell = element(
            "compartment", id=self.compartment, spatialDimensions=3, size=1, constant=True
        )
        content = (
            self.assay()
            + list_of("Compartments", [cell])
            + list_of("Species", self.species())
            + list_of("Parameters", self.parameters())
            + dynamics
        )
        id_ = new_id(circuit.name, self.taken)
        model = element("model", f"{content}\n  ", id=id_, name=circuit.name)
        packages = _DISTRIB if draws_in(circuit.formulas) else {}
        sbml = element("sbml", f"\n  {model}\n", xmlns=_CORE, level=3, version=2, **packages)
        return f'<?xml version="1.0" encoding="UTF-8"?>\n{sbml}\n'

    def assay(self) -> str:
        """SBML has no place for it but an annotation, which `load_circuit` reads back."""
        assay = dict(self.circuit.assay)
        if "species" in assay:
            assay["species"] = self.ids[assay["species"]]
        written = element("assay", xmlns=ASSAY_NAMESPACE, **assay)
        return f"\n    {element('annotation', written)}" if assay else ""

    @property
    def values(self) -> dict[str, float]:
        return {**self.circuit.parameters, "omega": self.circuit.assay.get("omega", 1.0), "t": 0.0}

    def start(self, expression: Expr) -> float:
        return float(evaluate(self.circuit.expand(expression), self.values))

    def species(self) -> Iterator[str]:
        for name, start in self.circuit.species.items():
            yield element(
                "species",
                **self.named(name),
                compartment=self.compartment,
                initialAmount=self.start(start),
                hasOnlySubstanceUnits=True,
                boundaryCondition=name in self.circuit.rate_rules,
                constant=False,
            )

    def parameters(self) -> Iterator[str]:
        circuit = self.circuit
        for name in (*circuit.parameters, *self.read_names & {"omega"}):
            constant = name not in circuit.reset_parameters
            yield element(
                "parameter", **self.named(name), value=self.values[name], constant=constant
            )
        for name, start in circuit.event_variables.items():
            value = start.value if start.op == "number" else None
            yield element("parameter", **self.named(name), value=value, constant=False)
        for name in circuit.definitions:
            yield element("parameter", **self.named(name), constant=False)

    def reactions(self) -> Iterator[str]:
        species = {self.ids[name] for name in self.circuit.species}
        for index, reaction in enumerate(self.circuit.reactions, 1):
            id_ = None
            for suffix, used, made, rate in parts(reaction):
                left, right = ({self.ids[n]: c for n, c in side.items()} for side in (used, made))
                law, title = formula(rate, self.read), self.circuit.title_of(reaction)
                content = reaction_content((left, right), law, species.__contains__)
                if late_gains(reaction) and not used:
                    whole = {
                        "equation": reaction.equation,
                        "delay": write_expression(reaction.delay),
                    }
                    mark = element("delayed", "", xmlns=DELAY_NAMESPACE, start=id_, **whole)
                    content = _WITHIN + element("annotation", mark) + content
                id_ = new_id(f"{reaction.name or f'reaction_{index}'}{suffix}", self.taken)
                yield element(
                    "reaction",
                    content,
                    id=id_,
                    name=f"{title} (reverse)" if title and suffix == "_reverse" else title or None,
                    reversible=reaction.reversible and not reaction.either_sign,
                )

    def events(self) -> Iterator[str]:
        events = self.circuit.events
        for index, (event, rank) in enumerate(zip(events, _priorities(events), strict=True)):
            content = trigger(event, self.read)
            content += element("priority", self.math(rank)) if rank else ""
            content += element("delay", self.math(event.delay)) if event.delay is not ZERO else ""
            values = event.assignments
            if self.values["omega"] != 1:
                values = {n: in_molecules(v, self.circuit.species) for n, v in values.items()}
            setters = self.setters("eventAssignment", "variable", values)
            yield event_element(
                event,
                content + list_of("EventAssignments", setters, _WITHIN),
                id=new_id(event.name or f"event_{index + 1}", self.taken),
                name=self.circuit.title_of(event) or None,
            )
