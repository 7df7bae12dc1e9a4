"""The interface that all executors share, and the one that needs no Ray."""

import itertools
import socket
import time
import traceback
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Hashable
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
        self._tickets = itertools.count()
        self._queue: deque[tuple[int, Callable[..., Any], tuple[Any, ...]]] = deque()
        self._busy = 0.0

    def submit(self, function: Callable[..., Any], *args: Any) -> Hashable:
        ticket = next(self._tickets)
        self._queue.append((ticket, function, args))
        return ticket

    def outcomes(self, timeout: float) -> list[tuple[Hashable, Any]]:
        stop_if_asked()
        if not self._queue:
            return []
        ticket, function, args = self._queue.popleft()
        start = time.perf_counter()
        try:
            result = function(*args)
        except HpcevoError as error:
            result = error
        except Exception as error:
            result = explain(error)
            result.__cause__ = error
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
