"""Parameters that follow the time, as under light and dark.

Forcing rewrites the circuit, so no solver knows of it. The parameter stays a parameter, with a
value for each cell, and whatever read it reads a formula of that value and the time instead.
"""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from hpcevo.circuits.document import from_document
from hpcevo.circuits.expression import (
    TIME,
    Expr,
    apply,
    evaluate,
    nodes,
    number,
    remainder,
    substitute,
    symbol,
)
from hpcevo.circuits.model import Event, Model
from hpcevo.circuits.syntax import check_size, parse_expression, write_expression
from hpcevo.errors import InputError, suggest, warn
from hpcevo.values import as_float, as_mapping

_CYCLE_KEYS = ("period", "length", "factor")
_EXAMPLE = "{period: 24, length: 12, factor: 2}"


@dataclass(frozen=True)
class LightCycle:
    """It multiplies a parameter by `factor` during the first `length` of each `period`."""

    period: float
    length: float
    factor: float

    @property
    def lit(self) -> Expr:
        if self.length in (0, self.period):  # so that constant light or dark reads no time
            return number(self.length > 0)
        return apply("<", remainder(TIME, number(self.period)), self.length)

    def applied_to(self, name: str) -> Expr:
        return symbol(name) * apply("if", self.lit, self.factor, 1)


Forcing = Mapping[str, LightCycle | Expr]  # by parameter


def parse_forcing(content: Any, circuit: Model) -> Forcing:
    """Check the key `forcing`. An entry of None switches off one that was inherited."""
    given = {name: v for name, v in as_mapping(content, "forcing").items() if v is not None}
    circuit.refuse_derived(given, "forcing")
    for name in given:
        if name in _CYCLE_KEYS and name not in circuit.parameters:
            raise InputError(f"forcing needs a parameter's name first, as in forcing.k={_EXAMPLE}.")
        if name in (*circuit.species, *circuit.promoters, "omega"):
            raise InputError(f"forcing.{name} is no parameter. Force one that sets a rate instead.")
    return {
        name: (_cycle if isinstance(entry, Mapping) else _expression)(name, entry, circuit)
        for name, entry in as_mapping(given, "forcing", circuit.choices(circuit.parameters)).items()
    }


def with_parameters(circuit: Model, values: Mapping[str, float]) -> Model:
    if not values:
        return circuit
    widened = replace(circuit, parameters={**circuit.parameters, **values})
    from_document(widened.document())  # refuses a name that no circuit may have
    return widened


def declared(circuit: Model, params: Any, forcings: Iterable[Any]) -> Model:
    """The circuit with each name that `params` gives and a forcing reads, if it lacks that."""
    read = {word for forcing in forcings for word in re.findall(r"\w+", _texts(forcing))}
    taken = {*circuit.parameters, *circuit.outputs, "omega", "t"}
    new = [name for name in params if name in read - taken] if isinstance(params, Mapping) else []
    return with_parameters(circuit, {n: as_float(params[n], f"params.{n}") for n in new})


def _texts(content: Any) -> str:
    if isinstance(content, Mapping):
        return " ".join(map(_texts, content.values()))
    return content if isinstance(content, str) else ""


def by_condition(usual: Forcing, others: Sequence[Forcing], switch: str) -> Forcing:
    """One forcing for all. Where the parameter `switch` is n, it is the n-th of the `others`."""

    def formula(forcing: Forcing, name: str) -> Expr:
        entry = forcing.get(name, symbol(name))
        return entry.applied_to(name) if isinstance(entry, LightCycle) else entry

    joined = dict(usual)
    for name in dict.fromkeys(name for forcing in (usual, *others) for name in forcing):
        for count, own in enumerate(others, 1):
            if formula(own, name) is not formula(usual, name):
                is_own = apply("==", symbol(switch), count)
                joined[name] = apply("if", is_own, formula(own, name), formula(joined, name))
    return joined


def record_of(forcing: Forcing) -> dict[str, Any]:
    """The form that `parse_forcing` reads back."""
    return {
        name: asdict(entry) if isinstance(entry, LightCycle) else write_expression(entry)
        for name, entry in forcing.items()
    }


def day_of(forcing: Forcing) -> float | None:
    """The period of its light cycles, if they have one and the same."""
    cycles = (entry for entry in forcing.values() if isinstance(entry, LightCycle))
    periods = {cycle.period for cycle in cycles if 0 < cycle.length < cycle.period}
    return periods.pop() if len(periods) == 1 else None


def delayed(forcing: Forcing, circuit: Model, half_day: float) -> dict[str, Expr]:
    """A daily forcing half a day later, which is also half a day earlier."""
    later = {"t": TIME + half_day}
    return {name: substitute(_formula(name, forcing, circuit, {}), later) for name in forcing}


def _formula(name: str, forcing: Forcing, circuit: Model, constants: Mapping[str, Expr]) -> Expr:
    if isinstance(entry := forcing[name], LightCycle):
        return entry.applied_to(name)
    return circuit.expand(substitute(entry, constants))


def _cycle(name: str, content: Any, circuit: Model) -> LightCycle | Expr:
    key = f"forcing.{name}"
    given = as_mapping(content, key, _CYCLE_KEYS)
    if missing := [part for part in _CYCLE_KEYS if given.get(part) is None]:
        raise InputError(f"{key} lacks {' and '.join(missing)}. Give all three, as in {_EXAMPLE}.")
    if any(str(part) in circuit.parameters for part in given.values()):  # it differs by cell
        period, length, factor = (given[part] for part in _CYCLE_KEYS)
        text = f"{name} * (({factor}) if t % ({period}) < ({length}) else 1)"
        return _expression(name, text, circuit)
    period = as_float(given["period"], f"{key}.period", above=0)
    length = as_float(given["length"], f"{key}.length")
    if not 0 <= length <= period:
        raise InputError(
            f"{key}.length={length:g} lies outside the period. Choose from 0 to {period:g}."
        )
    return LightCycle(period, length, as_float(given["factor"], f"{key}.factor", least=0))


def _expression(name: str, content: Any, circuit: Model) -> Expr:
    key = f"forcing.{name}"
    if not isinstance(content, str):
        raise InputError(
            f"{key} must be a mapping such as {_EXAMPLE}, or an expression of t as text, not "
            f"{content!r:.60}. A constant value goes in params."
        )
    try:
        expression = parse_expression(content)
    except InputError as error:
        raise InputError(f"In {key}: {error}") from None
    if expression.op == "number":
        raise InputError(f"{key}={content:.60} is a constant. Set params.{name} instead.")
    state = {*circuit.species, *circuit.promoters}
    readable = {"t", "pi", "omega", *circuit.parameters, *circuit.outputs}
    for read in sorted(expression.symbols):
        behind = circuit.expand(symbol(read)).symbols
        if moving := behind & state:
            way = "" if read in state else f" through '{read}'"
            raise InputError(
                f"{key} reads '{min(moving)}'{way}, but may read only t and parameters. "
                "Put feedback in the circuit's file."
            )
        if read not in readable:
            hint = "The time is 't'." if read == "time" else suggest(read, sorted(readable - state))
            hint += "" if read == "time" else f" To declare a new parameter, set params.{read:.60}."
            raise InputError(f"Unknown name {read!r:.60} in {key}. {hint}")
        if read != name and name in behind:
            raise InputError(
                f"{key} reads '{read}', which is itself worked out from {name}. Write it out, "
                f"with {name} for the cell's own value."
            )
    return expression


def formulas_of(forcing: Forcing, circuit: Model) -> dict[str, Expr]:
    """What is read in each forced parameter's place, in terms of t and the cell's own values."""
    constants = {} if "pi" in (*circuit.parameters, *circuit.outputs) else {"pi": number(math.pi)}
    direct = {name: _formula(name, forcing, circuit, constants) for name in forcing}
    reads = {name: sorted(direct[name].symbols & direct.keys() - {name}) for name in direct}
    formulas: dict[str, Expr] = {}
    try:
        for name in TopologicalSorter(reads).static_order():
            formulas[name] = substitute(direct[name], formulas)
    except CycleError as cycle:
        raise InputError(
            f"The forcings of {' and '.join(sorted(set(cycle.args[1])))} read each other in a "
            "circle. In a forcing, only the parameter's own name stands for its unforced value."
        ) from None
    return {name: formulas[name] for name in forcing}


def forced(circuit: Model, forcing: Forcing) -> Model:
    """The circuit under this forcing. It starts from the same initial values."""
    if not forcing:
        return circuit
    formulas = formulas_of(forcing, circuit)

    def driven(expression: Expr) -> Expr:
        return check_size(substitute(expression, formulas))

    def initial(expression: Expr) -> Expr:
        """Definitions follow the forcing, so one that does is written out."""
        expanded = circuit.expand(expression)
        return expression if expanded.symbols.isdisjoint(formulas) else check_size(expanded)

    def assigned(name: str, value: Expr) -> Expr:
        """`k: 2 * k` doubles the cell's own k, and must not keep the light's factor for good."""
        if name not in formulas:
            return driven(value)
        return check_size(substitute(circuit.expand(value), formulas | {name: symbol(name)}))

    def event(original: Event) -> Event:
        assignments = {name: assigned(name, v) for name, v in original.assignments.items()}
        timing: dict[str, Any] = {key: driven(value) for key, value in original.timing.items()}
        return replace(original, when=driven(original.when), assignments=assignments, **timing)

    try:
        rewritten = replace(
            circuit,
            species={name: initial(value) for name, value in circuit.species.items()},
            event_variables={name: initial(v) for name, v in circuit.event_variables.items()},
            reactions=tuple(
                replace(r, law=driven(r.law), delay=driven(r.delay)) for r in circuit.reactions
            ),
            definitions={name: driven(value) for name, value in circuit.definitions.items()},
            rate_rules={name: driven(value) for name, value in circuit.rate_rules.items()},
            events=tuple(map(event, circuit.events)),
        )
        from_document(rewritten.document())  # workers get this form, so it must meet the limits
    except InputError as error:
        raise InputError(f"The circuit cannot take this forcing. {error}") from None
    return rewritten


def check_effect(
    forcing: Forcing, circuit: Model, shared: Mapping[str, float], set_by_user: set[str]
) -> None:
    """Speak up where a forcing does nothing. `shared` has the values that all cells keep."""
    formulas = formulas_of(forcing, circuit)
    read = set().union(*(part.symbols for part in circuit.formulas))
    for name, entry in forcing.items():
        others = (e for n, e in forcing.items() if n != name and isinstance(e, Expr))
        if name not in read and not any(name in other.symbols for other in others):
            raise InputError(
                f"forcing.{name} would do nothing, as no rate, definition or event reads {name}, "
                "and initial values are not forced. Force another parameter."
            )
        if isinstance(entry, LightCycle) and shared.get(name) == 0:
            warn(
                f"forcing.{name} multiplies a value of 0, and so does nothing. Set params.{name}, "
                "or give an expression such as '1 if t % 24 < 12 else 0'."
            )
        if name in set_by_user and name not in formulas[name].symbols:
            warn(
                f"forcing.{name} does not read {name}, so the cells' own {name} has no effect on "
                f"it. Write '{name} * (...)' to scale that value."
            )


def check_values(
    forcing: Forcing, circuit: Model, shared: Mapping[str, float], times: np.ndarray
) -> None:
    """Refuse a formula that has no value with the parameters that all cells share."""
    values = {**shared, "t": times}
    for name, formula in formulas_of(forcing, circuit).items():
        # A condition would hide the NaN of a period of 0, and leave the cell in the dark.
        counts = [node for node in nodes([formula]) if node.op == "floor"]
        for count in (node for node in counts if node.symbols <= values.keys()):
            if not np.isfinite(evaluate(count, values)).any():
                raise InputError(f"forcing.{name} divides by 0. A period must be more than 0.")
        if formula.symbols <= values.keys():
            undefined = ~np.isfinite(np.broadcast_to(evaluate(formula, values), times.shape))
            if undefined.any():
                raise InputError(
                    f"forcing.{name} is no finite number at t = {times[undefined][0]:g}. Look for "
                    "a division by 0, or a root or logarithm of a negative number."
                )
