"""Constant priorities, as the order of a circuit's events.

Of the events that are due, a circuit fires its first, and then looks at every trigger again. SBML
does the same with the one of highest priority. It leaves the turn of an event without one open.
"""

import math
from collections.abc import Callable, Sequence
from itertools import combinations
from typing import Any

from hpcevo.circuits.event_order import Rivalry
from hpcevo.circuits.sbml.screen import label, refuse


def has_priority(event: Any) -> bool:
    return event.isSetPriority() and event.getPriority().isSetMath()


def contested(elements: Sequence[Any], rivalry: Rivalry) -> list[list[int]]:
    """The groups of events, by index, whose priorities could change the result."""
    ranked = ([i for i in group if has_priority(elements[i])] for group in rivalry.groups())
    return [group for group in ranked if len(group) > 1]


def firing_order(
    elements: Sequence[Any], rivalry: Rivalry, value_of: Callable[[Any], float | None]
) -> list[int]:
    """The events' indices. `value_of` gives an event's priority, or None if that changes."""
    order = list(range(len(elements)))
    for group in contested(elements, rivalry):
        priorities = {}
        for index in group:
            value = value_of(elements[index])
            if value is None or math.isnan(value):
                rival = next(elements[other] for other in group if other != index)
                refuse(
                    elements[index],
                    "A priority that changes or has no value is not supported, and its order "
                    f"with {label(rival)} could matter. Give it a constant priority.",
                )
            priorities[index] = value
        for first, second in combinations(group, 2):
            if priorities[first] == priorities[second] and rivalry.order_matters(first, second):
                refuse(
                    elements[first],
                    f"Its priority equals that of {label(elements[second])}, which asks for a "
                    "random order. That is not supported. Give them different priorities.",
                )
        by_priority = sorted(group, key=lambda index: -priorities[index])
        for place, index in zip(group, by_priority, strict=True):
            order[place] = index
    return order
