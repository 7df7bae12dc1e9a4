"""A job's own driver: a worker that runs a whole job, on the cores that the head grants it."""

import math
import os
import socket
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from hpcevo.cluster.board import STOP, Board, Process, Report
from hpcevo.cluster.executor import Executor, attempt
from hpcevo.cluster.ray_executor import RayExecutor

_WATCH_SECONDS = 2.0  # for which a silent driver must use no CPU time, to count as stalled


@dataclass(frozen=True)
class Commission:
    """The terms on which the head hands out a job."""

    board: Board
    attempt: int
    cores: int  # to begin with
    report_every: float  # seconds


@dataclass(frozen=True)
class Ending:
    result: Any  # None if the head has stopped it
    warnings: tuple[str, ...]
    usage: dict[str, float]


class _Stopped(BaseException):
    """Unwinds a job, which saves what it has on the way."""


@dataclass(frozen=True, eq=False)  # it is its own ticket
class _Call:
    function: Callable[..., Any]
    args: tuple[Any, ...]


class _Helpers(RayExecutor):
    """Ray places these calls, and only the head keeps track of the nodes."""

    def _survey(self) -> None:
        self._all_cores, self._next_survey = 2**31, math.inf


class Driver(Executor):
    """With one core it makes its calls itself. With more it sends them to other workers.

    Ray then counts the driver's own core as free, since it mostly waits.
    """

    def __init__(self, commission: Commission, helpers: Executor) -> None:
        self.attempt = commission.attempt
        self.share = 0.0  # of its work that is done, for the job to set
        self.warnings: list[str] = []  # for the job to add to
        self._commission, self._cores, self._helpers = commission, commission.cores, helpers
        self._waiting: deque[_Call] = deque()
        self._out: dict[Hashable, _Call] = {}
        self._most_calls = 0
        self._began, self._waited = time.monotonic(), 0.0

    @property
    def workers(self) -> int:
        return max(self._cores, 1)

    def submit(self, function: Callable[..., Any], *args: Any) -> Hashable:
        self._waiting.append(call := _Call(function, args))
        self._send()
        return call

    def outcomes(self, timeout: float) -> list[tuple[Hashable, Any]]:
        if self._cores == STOP:
            raise _Stopped
        self._send()
        if self._out:
            began = time.monotonic()
            finished = self._helpers.outcomes(timeout)
            self._waited += time.monotonic() - began
            return [(self._out.pop(ticket), result) for ticket, result in finished]
        if not self._waiting:
            return []
        call = self._waiting.popleft()
        return [(call, attempt(lambda: call.function(*call.args))[1])]

    def abandon(self) -> None:
        self._helpers.abandon()
        self._waiting.clear()
        self._out.clear()

    def usage(self) -> dict[str, float]:
        """With the driver's own work, such as saving and drawing."""
        busy: Counter[Any] = Counter()
        busy.update(self._helpers.usage())
        busy.update({socket.gethostname(): time.monotonic() - self._began - self._waited})
        return dict(busy)

    def is_dismissed(self) -> bool:
        """Ask the head now."""
        if (cores := self._commission.board.granted(self.attempt)) is not None:
            self._cores = cores
        return self._cores == STOP

    def keep_in_touch(self, process: Process, ended: threading.Event) -> None:
        beat = 0
        while not ended.is_set():
            beat += 1
            calls, self._most_calls = self._most_calls, len(self._out) + len(self._waiting)
            report = Report(process, beat, self.share, calls, tuple(self.warnings))
            with suppress(Exception):  # without its head, Ray soon ends this process
                self._commission.board.report(self.attempt, report)
                self.is_dismissed()
            ended.wait(self._commission.report_every)

    def _send(self) -> None:
        self._most_calls = max(self._most_calls, len(self._out) + len(self._waiting))
        while self._waiting and self._cores > 1 and len(self._out) < self._cores:
            call = self._waiting.popleft()
            self._out[self._helpers.submit(call.function, *call.args)] = call


def drive(run: Callable[[Any, Driver], Any], job: Any, commission: Commission) -> Ending:
    """The call that the head makes for each job."""
    import ray

    driver, ended, result = Driver(commission, _Helpers(ray, None, True)), threading.Event(), None
    process = Process(ray.get_runtime_context().get_node_id(), os.getpid(), _started(os.getpid()))
    threading.Thread(target=driver.keep_in_touch, args=(process, ended), daemon=True).start()
    try:
        with suppress(_Stopped):
            result = run(job, driver)
    finally:
        ended.set()
    return Ending(result, tuple(driver.warnings), driver.usage())


def end_if_stalled(process: Process) -> None:
    """On the node of a driver that has fallen silent. Ray frees its cores only when it dies.

    One that uses CPU time is merely in a long call that lets no other thread run.
    """
    import psutil  # Ray brings it

    with suppress(psutil.Error):
        found = psutil.Process(process.pid)
        if _started(process.pid) == process.started and found.cpu_percent(_WATCH_SECONDS) < 5:
            found.kill()


def _started(pid: int) -> float:
    import psutil

    return psutil.Process(pid).create_time()
