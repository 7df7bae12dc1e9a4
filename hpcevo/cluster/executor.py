"""The interface that all executors share, and the one that needs no Ray."""

import socket
import time
import traceback
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Hashable
from functools import partial
from pathlib import Path
from typing import Any

from hpcevo.cluster.preemption import stop_if_asked
from hpcevo.errors import HpcevoError

_CALLS_A_SECOND = 200  # that a driver makes with ease
_MOST_STRETCH = 10.0  # since a kill loses the calls that are running


class Executor(ABC):
    @property
    @abstractmethod
    def workers(self) -> int:
        """The number of cores at present. It shrinks when a node is lost."""

    @property
    def cores(self) -> int:
        """All that the driver feeds. They are more than `workers` where others share them."""
        return self.workers

    @property
    def stretch(self) -> float:
        """How much longer than usual a call should last, so that the driver can feed all cores."""
        return min(max(self.cores / _CALLS_A_SECOND, 1.0), _MOST_STRETCH)

    @abstractmethod
    def submit(self, function: Callable[..., Any], *args: Any) -> Hashable:
        """Queue a call, which may run more than once, and return its ticket.

        A function is packed only once, so what many calls have in common belongs in a `partial`.
        """

    @abstractmethod
    def outcomes(self, timeout: float) -> list[tuple[Hashable, Any]]:
        """As `wait`, but a call that has failed gives its HpcevoError as its result."""

    def wait(self, timeout: float) -> list[tuple[Hashable, Any]]:
        """Tickets and results of finished calls: at least one, unless `timeout` seconds pass."""
        finished = self.outcomes(timeout)
        for _, result in finished:
            if isinstance(result, HpcevoError):
                raise result
        return finished

    @abstractmethod
    def abandon(self) -> None:
        """Forget all unfinished calls, so that other work can follow a failure."""

    @abstractmethod
    def usage(self) -> dict[str, float]:
        """Seconds spent in finished calls, by node name."""


class SerialExecutor(Executor):
    """Runs one call in this process at each `wait`."""

    workers = 1

    def __init__(self) -> None:
        self._queue: deque[Callable[[], Any]] = deque()
        self._busy = 0.0

    def submit(self, function: Callable[..., Any], *args: Any) -> Hashable:
        self._queue.append(partial(function, *args))
        return self._queue[-1]

    def outcomes(self, timeout: float) -> list[tuple[Hashable, Any]]:
        stop_if_asked()
        if not self._queue:
            return []
        seconds, result = attempt(call := self._queue.popleft())
        self._busy += seconds
        return [(call, result)]

    def abandon(self) -> None:
        self._queue.clear()

    def usage(self) -> dict[str, float]:
        return {socket.gethostname(): self._busy}


def attempt(call: Callable[[], Any]) -> tuple[float, Any]:
    """The seconds that a call takes, and its result or else an HpcevoError that explains it."""
    start = time.perf_counter()
    try:
        result = call()
    except HpcevoError as error:
        result = error
    except Exception as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        result = HpcevoError(
            f"A batch of cells failed on {socket.gethostname()} with {type(error).__name__}: "
            f"{error} ({Path(frame.filename).name}, line {frame.lineno}, in {frame.name})"
        )
        result.__cause__ = error
    return time.perf_counter() - start, result
