"""A circuit as plain text."""

import textwrap
from collections.abc import Mapping
from typing import Any

from hpcevo.circuits.expression import ZERO
from hpcevo.circuits.model import Event, Model, Reaction
from hpcevo.circuits.syntax import write_expression, write_number

_WIDTH = 100
_WIDEST_EQUATION = 40  # to which the others are padded


def listing(circuit: Model) -> str:
    document = circuit.document()
    lines = [f"Circuit {circuit.name}"]
    for section in ("species", "promoters", "parameters", "event_variables"):
        values = {circuit.called(name): value for name, value in document.get(section, {}).items()}
        lines += _section(section, _entries(values))
    lines += _section("assay", _entries(circuit.assay))
    formulas = _entries({circuit.called(n): v for n, v in document.get("definitions", {}).items()})
    widths = [len(reaction.equation) for reaction in circuit.reactions]
    width = max((each for each in widths if each <= _WIDEST_EQUATION), default=0)
    for reaction in circuit.reactions:
        rate = write_expression(reaction.rate)
        formulas.append(f"{reaction.equation:{width}}   at rate {rate}{_remarks(reaction)}")
    formulas += [f"d{name}/dt = {text}" for name, text in document.get("rate_rules", {}).items()]
    for event, written in zip(circuit.events, document.get("events", ()), strict=True):
        assignments = ", ".join(_entries(written["set"]))
        formulas.append(f"when {written['when']}: {assignments}{_remarks(event)}")
    return "\n".join([*lines, *map(_wrapped, formulas)])


def remarks_on(part: Reaction | Event) -> str:
    """Its delay, its priority, and its switches that are not as usual."""
    remarks = {f"delay {write_expression(part.delay)}": part.delay is not ZERO}
    if isinstance(part, Event):
        if part.priority is not None:
            remarks[f"priority {write_expression(part.priority)}"] = True
        remarks |= {"at_start": part.at_start, "values_at_trigger": part.values_at_trigger}
        remarks["not persistent"] = not part.persistent
    else:
        remarks |= {"mass action": part.mass_action, "either sign": part.either_sign}
    return ", ".join(text for text, holds in remarks.items() if holds)


def _remarks(part: Reaction | Event) -> str:
    return f" ({remarks})" if (remarks := remarks_on(part)) else ""


def _entries(values: Mapping[str, Any]) -> list[str]:
    return [
        f"{name} = {write_number(value) if isinstance(value, float) else value}"
        for name, value in values.items()
    ]


def _section(title: str, entries: list[str]) -> list[str]:
    """One line if they fit in it, and otherwise columns."""
    if len(line := f"  {title}: {', '.join(entries)}") <= _WIDTH:
        return [line] if entries else []
    width = max(map(len, entries)) + 3
    columns = max(1, (_WIDTH - 4) // width)
    rows = (entries[first : first + columns] for first in range(0, len(entries), columns))
    lines = ("  " + "".join(entry.ljust(width) for entry in row) for row in rows)
    return [f"  {title}:", *map(_wrapped, lines)]


def _wrapped(text: str) -> str:
    return textwrap.fill(
        f"  {text}",
        _WIDTH,
        subsequent_indent=" " * 8,
        break_long_words=False,
        break_on_hyphens=False,
    )
