"""A model's events as those of a circuit.

Of the events that are due, a circuit fires the one of highest priority or else its first, and then
looks at every trigger again. So priorities that are plain numbers become the events' order.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from hpcevo.circuits.event_order import Rivalry
from hpcevo.circuits.expression import ONE, ZERO, Expr, apply, number, symbol
from hpcevo.circuits.model import Event
from hpcevo.circuits.sbml.elements import has_math
from hpcevo.circuits.sbml.reader import Reader
from hpcevo.circuits.sbml.screen import refuse
from hpcevo.circuits.syntax import as_number


@dataclass
class Entry:
    element: Any  # None for an event that the file does not have
    event: Event
    sets: Mapping[str, tuple[Expr, Expr]]  # SBML's value, and the circuit's over it


def read_event(reader: Reader, element: Any, setters: Mapping[str, Any]) -> Entry:
    trigger, delay, elements = element.getTrigger(), element.getDelay(), reader.elements
    when = reader.math(trigger, element)
    sets = {
        elements.names[id_]: (reader.math(setter), reader.scale(elements.named[id_]))
        for id_, setter in setters.items()
    }
    event = Event(
        when,
        {name: value * scale for name, (value, scale) in sets.items()},
        # For Level 2, libsbml answers true to all three, as that level defines.
        at_start=not trigger.getInitialValue(),
        values_at_trigger=element.getUseValuesFromTriggerTime(),
        persistent=trigger.getPersistent(),
        name=element.getId() or element.getName(),
        delay=reader.math(delay, element) if has_math(delay) else ZERO,
    )
    return Entry(element, event, sets)


def contested(reader: Reader, entries: list[Entry]) -> list[list[int]]:
    """The groups of events, by index, whose priorities could change the result."""
    groups = Rivalry([entry.event for entry in entries], reader.values.by_rules).groups()
    ranked = ([i for i in group if has_math(entries[i].element.getPriority())] for group in groups)
    return [group for group in ranked if len(group) > 1]


def with_priorities(reader: Reader, entries: list[Entry]) -> list[Entry]:
    """In the order of firing, or else with their priorities. Those that cannot matter go unread."""
    groups = contested(reader, entries)

    def priority(entry: Entry) -> Expr | None:
        if not has_math(part := entry.element.getPriority()):
            return None
        if math.isnan((formula := reader.math(part, entry.element)).value):
            refuse(entry.element, "Its priority has no value. Give it one.")
        return formula

    ranks = {index: priority(entries[index]) or ZERO for group in groups for index in group}
    if any(rank.op != "number" for rank in ranks.values()):
        return [replace(e, event=replace(e.event, priority=priority(e))) for e in entries]
    ordered = list(entries)
    for group in groups:
        by_priority = sorted(group, key=lambda index: -ranks[index].value)
        for place, index in zip(group, by_priority, strict=True):
            ordered[place] = entries[index]
    return ordered


def with_sizes_at_firing(reader: Reader, entries: list[Entry]) -> list[Entry]:
    """A concentration from the time of the trigger goes into the compartment as it is later.

    So such an event only notes its values, and a second one sets them before any other can fire.
    """
    values, elements = reader.values, reader.elements
    is_ranked = any(entry.event.priority is not None for entry in entries)

    def may_be_resized(entry: Entry) -> bool:
        scales = [scale for _, scale in entry.sets.values()]
        if entry.event.delay is not ZERO:
            return any(map(values.moves, scales))
        read = set().union(*(values.by_rules(scale).symbols for scale in scales))
        resizes = (not read.isdisjoint(other.sets) for other in entries if other is not entry)
        return has_math(entry.element.getPriority()) and any(resizes)

    def noted(name: str) -> str:
        values.event_variables[name := elements.new_name(name)] = ZERO
        values.reset.add(name)
        return name

    relays, changed = [], []
    for entry in entries:
        event = entry.event
        if event.values_at_trigger and may_be_resized(entry):
            if any(values.moves(value) for value, _ in entry.sets.values()):
                notes = {name: noted(f"{name}_next") for name in entry.sets}
                due = noted(f"{next(iter(entry.sets))}_is_due")
                sets = {n: symbol(notes[n]) * scale for n, (_, scale) in entry.sets.items()}
                when = as_number(apply(">", symbol(due), 0))
                first = number(math.inf) if is_ranked else None
                relays.append(Entry(None, Event(when, sets | {due: ZERO}, priority=first), {}))
                sets = {notes[name]: value for name, (value, _) in entry.sets.items()}
                event = replace(event, assignments=sets | {due: ONE})
            else:
                event = replace(event, values_at_trigger=False)
        changed.append(replace(entry, event=event))
    return relays + changed
