"""Where a step runs, and where its results go."""

import warnings
from collections.abc import Callable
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
    context.executor.submit(_with_warnings, function, *args)
    while not (finished := context.executor.wait(0.5)):
        context.report(0.0)
    result, messages = finished[0][1]
    for message in messages:
        warn(message)
    return result


def _with_warnings(function: Callable[..., Any], *args: Any) -> tuple[Any, list[str]]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", HpcevoWarning)
        result = function(*args)
    return result, [str(w.message) for w in caught if issubclass(w.category, HpcevoWarning)]
