"""Which events can give another result if, being due together, they fire in another order."""

from collections.abc import Callable, Sequence

from hpcevo.circuits.expression import TIME, Expr
from hpcevo.circuits.model import Event
from hpcevo.circuits.syntax import as_condition


class Rivalry:
    """Events go by their index. `expand` writes out the definitions in a formula."""

    def __init__(self, events: Sequence[Event], expand: Callable[[Expr], Expr]) -> None:
        triggers = [expand(event.when) for event in events]
        self._times = [_fixed_time(trigger) for trigger in triggers]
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

    def order_matters(self, first: int, second: int) -> bool:
        """Whether these two, or the events that they set off, may meet and share a value."""
        if not self._may_meet(first, second):
            return False
        ones, others = (self._reached(event, self._sets_off) for event in (first, second))
        return any(self._share(one, other) for one in ones for other in others)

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
