"""Several pieces of work on one executor at once, such as a sweep's jobs or a run's steps.

Each is a plain function that submits calls and waits for them, so each needs a thread. But the
threads take turns: one runs until it waits for its calls, and only then the next. So they need no
locks, and signals and the real executor stay with the thread that called `side_by_side`.
"""

import contextvars
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

from hpcevo.cluster.executor import Executor

MOST_AT_ONCE = 200  # a job holds two open files, and a process is often allowed 1,024
_SURPLUS = 2  # work is begun until it could use so many times the cores that there are


@dataclass(frozen=True)
class Work:
    run: Callable[[Executor], None]
    cores: float = 0.0  # that it can keep busy. Work that names none begins at once


def side_by_side(executor: Executor, works: Sequence[Work]) -> None:
    """Begin the works in order, as many at a time as the cores need. An exception ends all."""
    if len(works) > 1 and executor.cores > 1:
        _Turns(executor).run(deque(works))
        return
    for work in works:
        work.run(executor)
        executor.abandon()  # the calls of one that has failed


class _Cancelled(BaseException):
    """Unwinds a work, which saves what it has on the way."""


class _Turns:
    def __init__(self, executor: Executor) -> None:
        self.executor = executor
        self.shares: list[_Share] = []
        self.owners: dict[Hashable, _Share] = {}  # of the calls that are out
        self.is_cancelled = False
        self.lock = threading.RLock()
        self.turn: _Share | None = None  # None while it is the caller's
        self.turn_ended = threading.Condition(self.lock)

    @property
    def idle(self) -> int:
        return self.executor.workers - len(self.owners)

    def run(self, waiting: deque[Work]) -> None:
        try:
            while waiting or self.shares:
                self._admit(waiting)
                now = time.monotonic()
                for share in [s for s in self.shares if s.finished or s.wake_at <= now]:
                    self._give_turn(share)
                    if share.error is not None:
                        raise share.error
                wake_at = min((share.wake_at for share in self.shares), default=0.0)
                has_room = waiting and self.idle > 0 and len(self.shares) < MOST_AT_ONCE
                timeout = 0.0 if has_room else max(wake_at - time.monotonic(), 0.0)
                for ticket, result in self.executor.outcomes(timeout):
                    if owner := self.owners.pop(ticket, None):
                        owner.out -= 1
                        owner.finished.append((ticket, result))
                if has_room:  # all have had their turn, and left cores unused
                    self.shares.append(_Share(self, waiting.popleft()))
        finally:
            self.is_cancelled = True
            if (interrupted := self.turn) is not None:  # a signal came during its turn
                self._give_turn(interrupted)
            for share in [*self.shares]:
                self._give_turn(share)

    def _admit(self, waiting: deque[Work]) -> None:
        while waiting and len(self.shares) < MOST_AT_ONCE:
            if sum(s.work.cores for s in self.shares) >= _SURPLUS * self.executor.workers:
                return
            self.shares.append(_Share(self, waiting.popleft()))

    def _give_turn(self, share: "_Share") -> None:
        with self.lock:
            if not share.has_ended:
                self.turn = share
                share.turn_began.notify()
                self.turn_ended.wait_for(lambda: self.turn is None)
        if share.has_ended and share in self.shares:
            self.shares.remove(share)
            share.abandon()


class _Share(Executor):
    """One work's view of the executor: an equal part of the cores, and any that others leave."""

    def __init__(self, turns: _Turns, work: Work) -> None:
        self._turns, self.work = turns, work
        self.out = 0
        self.finished: list[tuple[Hashable, Any]] = []
        self.wake_at = 0.0
        self.has_ended = False
        self.error: BaseException | None = None
        self.turn_began = threading.Condition(turns.lock)
        context = contextvars.copy_context()
        threading.Thread(target=context.run, args=[self._live], daemon=True).start()

    @property
    def workers(self) -> int:
        sharing, idle = len(self._turns.shares), self._turns.idle
        equal = math.ceil(self._turns.executor.workers / sharing)
        return max(equal, self.out + math.ceil(idle / sharing)) if idle > 0 else equal

    @property
    def cores(self) -> int:
        return self._turns.executor.cores

    def submit(self, function: Callable[..., Any], *args: Any) -> Hashable:
        ticket = self._turns.executor.submit(function, *args)
        self._turns.owners[ticket] = self
        self.out += 1
        return ticket

    def outcomes(self, timeout: float) -> list[tuple[Hashable, Any]]:
        if self.out and not self._turns.is_cancelled:
            self.wake_at = time.monotonic() + timeout
            with self._turns.lock:
                self._end_turn()
                self._await_turn()
        if self._turns.is_cancelled:
            raise _Cancelled
        finished, self.finished = self.finished, []
        return finished

    def abandon(self) -> None:
        owners = self._turns.owners
        for ticket in [ticket for ticket, owner in owners.items() if owner is self]:
            del owners[ticket]
        self.out, self.finished = 0, []

    def usage(self) -> dict[str, float]:
        """That of all the works together."""
        return self._turns.executor.usage()

    def _live(self) -> None:
        with self._turns.lock:
            self._await_turn()
        try:
            if not self._turns.is_cancelled:
                self.work.run(self)
        except BaseException as error:
            self.error = error
        with self._turns.lock:
            self.has_ended = True
            self._end_turn()

    def _await_turn(self) -> None:
        self.turn_began.wait_for(lambda: self._turns.turn is self)

    def _end_turn(self) -> None:
        self._turns.turn = None
        self._turns.turn_ended.notify()
