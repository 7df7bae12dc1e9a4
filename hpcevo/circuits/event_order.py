"""Which events can give another result if, being due together, they fire in another order."""

from collections.abc import Callable, Sequence
from itertools import combinations

from hpcevo.circuits.expression import TIME, ZERO, Expr
from hpcevo.circuits.model import Event
from hpcevo.circuits.syntax import as_condition


class Rivalry:
    """Events go by their index. `expand` writes out the definitions in a formula."""

    def __init__(self, events: Sequence[Event], expand: Callable[[Expr], Expr]) -> None:
        self._events = events
        triggers = [expand(event.when) for event in events]
        self._times = [
            _fixed_time(trigger) if event.delay is ZERO else None
            for event, trigger in zip(events, triggers, strict=True)
        ]
        self._watched = [trigger.symbols for trigger in triggers]
        self._set = [set(event.assignments) for event in events]
        self._used = [
            set(event.assignments).union(*(expand(part).symbols for part in event.formulas))
            for event in events
        ]

    def groups(self) -> list[list[int]]:
        """Each has two events or more, and no event outside it sets what it uses, or uses it."""
        groups: list[list[int]] = []
        for event in range(len(self._set)):
            if not any(event in group for group in groups):
                groups.append(self._reached(event, self._share))
        return [group for group in groups if len(group) > 1]

    def may_pile_up(self, event: int) -> bool:
        """Whether those that fire before it could turn its trigger off and on while it waits."""
        is_ranked = any(each.priority is not None for each in self._events)

        def follows(later: int, earlier: int) -> bool:
            return (is_ranked or earlier < event) and self._sets_off(earlier, later)

        causes = [cause for cause in self._reached(event, follows) if cause != event]
        repeats = any(self._events[cause].delay is not ZERO for cause in causes)
        meet = any(self._may_meet(*pair) for pair in combinations(causes, 2))
        return self._events[event].persistent and (repeats or meet)

    def _may_meet(self, first: int, second: int) -> bool:
        times = self._times[first], self._times[second]
        return None in times or times[0] == times[1]

    def _share(self, first: int, second: int) -> bool:
        shared = self._set[first] & self._used[second] or self._set[second] & self._used[first]
        return bool(shared) and self._may_meet(first, second)

    def _sets_off(self, first: int, second: int) -> bool:
        return not self._set[first].isdisjoint(self._watched[second])

    def _reached(self, start: int, leads_to: Callable[[int, int], bool]) -> list[int]:
        found, left = [start], set(range(len(self._set))) - {start}
        for event in found:  # it grows meanwhile
            following = {other for other in left if leads_to(event, other)}
            found += following
            left -= following
        return sorted(found)


def _fixed_time(trigger: Expr) -> float | None:
    """The one time at which a trigger such as `t >= 5` turns true."""
    test = as_condition(trigger)
    if test.op in (">", ">=", "==") and test.args[0] is TIME and test.args[1].op == "number":
        return max(test.args[1].value, 0.0)
    return None
