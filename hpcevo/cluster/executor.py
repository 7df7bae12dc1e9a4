"""The interface that all executors share, and the one that needs no Ray."""

import itertools
import socket
import time
import traceback
from collections import deque
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any, Protocol

from hpcevo.cluster.preemption import stop_if_asked
from hpcevo.errors import HpcevoError


class Executor(Protocol):
    @property
    def workers(self) -> int:
        """The number of cores at present. It shrinks when a node is lost."""

    def submit(self, function: Callable[..., Any], *args: Any) -> Hashable:
        """Queue a call, which may run more than once, and return its ticket."""

    def wait(self, timeout: float) -> list[tuple[Hashable, Any]]:
        """Tickets and results of finished calls: at least one, unless `timeout` seconds pass."""

    def abandon(self) -> None:
        """Forget all unfinished calls, so that other work can follow a failure."""

    def usage(self) -> dict[str, float]:
        """Seconds spent in finished calls, by node name."""


class SerialExecutor:
    """Runs one call in this process at each `wait`."""

    workers = 1

    def __init__(self) -> None:
        self._tickets = itertools.count()
        self._queue: deque[tuple[int, Callable[..., Any], tuple[Any, ...]]] = deque()
        self._busy = 0.0

    def submit(self, function: Callable[..., Any], *args: Any) -> Hashable:
        ticket = next(self._tickets)
        self._queue.append((ticket, function, args))
        return ticket

    def wait(self, timeout: float) -> list[tuple[Hashable, Any]]:
        stop_if_asked()
        if not self._queue:
            return []
        ticket, function, args = self._queue.popleft()
        start = time.perf_counter()
        try:
            result = function(*args)
        except HpcevoError:
            raise
        except Exception as error:
            raise explain(error) from error
        self._busy += time.perf_counter() - start
        return [(ticket, result)]

    def abandon(self) -> None:
        self._queue.clear()

    def usage(self) -> dict[str, float]:
        return {socket.gethostname(): self._busy}


def explain(error: BaseException) -> HpcevoError:
    """An error in a call, with the place that raised it."""
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return HpcevoError(
        f"A batch of cells failed on {socket.gethostname()} with {type(error).__name__}: {error} "
        f"({Path(frame.filename).name}, line {frame.lineno}, in {frame.name})"
    )
