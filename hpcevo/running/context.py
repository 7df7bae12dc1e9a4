"""Where a step runs, and where its results go."""

import warnings
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from hpcevo.cluster import Executor
from hpcevo.errors import HpcevoWarning, warn
from hpcevo.running.tally import Tally
from hpcevo.store.group import StepGroup


@dataclass(frozen=True)
class Context:
    executor: Executor
    group: StepGroup = field(default_factory=StepGroup.in_memory)
    batch: int | None = None
    report: Callable[[float], None] = lambda share: None  # of the work that was left at the start
    tally: Tally = field(default_factory=Tally)


def on_a_worker(context: Context, function: Callable[..., Any], *args: Any) -> Any:
    """Make one long call, which in the driver would hold up all other steps and jobs."""
    return on_workers(context, function, [args])[0]


def on_workers(
    context: Context, function: Callable[..., Any], calls: Iterable[Sequence[Any]]
) -> list[Any]:
    """The result of the function for each of these arguments."""
    tickets = [context.executor.submit(_with_warnings, function, *args) for args in calls]
    results: dict[Hashable, Any] = {}
    while len(results) < len(tickets):
        context.report(len(results) / len(tickets))
        for ticket, (result, messages) in context.executor.wait(0.5):
            results[ticket] = result
            for message in messages:
                warn(message)
    return [results[ticket] for ticket in tickets]


def _with_warnings(function: Callable[..., Any], *args: Any) -> tuple[Any, list[str]]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", HpcevoWarning)
        result = function(*args)
    return result, [str(w.message) for w in caught if issubclass(w.category, HpcevoWarning)]
