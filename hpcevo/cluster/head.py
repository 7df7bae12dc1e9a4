"""The head of a sweep: it hands each job to a driver, shares out the cores, and gathers results."""

import heapq
import itertools
import logging
import math
import time
from collections import deque
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from hpcevo.cluster.board import STOP, Board, Report
from hpcevo.cluster.driver import Commission, Driver, Ending, drive, end_if_stalled
from hpcevo.cluster.preemption import signals_held_back
from hpcevo.cluster.ray_executor import TRIES, LostError, RayExecutor
from hpcevo.errors import HpcevoError, warn

log = logging.getLogger(__name__)

SILENCE_SECONDS = 30.0  # after which a driver is looked for on its node
_SAVING_SECONDS = 20.0  # that stopped drivers are given. Slurm kills a job 30 s after its SIGTERM
_REPORTS_A_SECOND = 2000  # from all drivers together, at most
_WORTH_SPREADING = 5.0  # seconds of work left. A further worker takes about half of that to start

_attempts = itertools.count(1)


@dataclass(eq=False)
class Assignment:
    job: Any  # for its driver
    seconds: float  # of one core, as estimated
    on_progress: Callable[[float], None]  # gets the share that is done
    on_end: Callable[[Any], None]  # gets its result, or an HpcevoError
    losses: int = 0


@dataclass(eq=False)
class _Attempt:
    assignment: Assignment
    number: int
    began: float
    cores: int = 1
    report: Report | None = None
    silence: float = 0.0  # seconds for which the head has looked for a new report in vain

    def seconds_left(self, now: float) -> float:
        """A job that outlasts its estimate is taken to go on for a tenth as long again."""
        share = self.report.share if self.report else 0.0
        return max(self.assignment.seconds * (1 - share), (now - self.began) / 10)

    @property
    def usable(self) -> float:
        """The cores that it may soon have calls for."""
        return 2 * self.report.calls + 1 if self.report and self.report.beat > 1 else math.inf


def share_cores(cores: int, seconds_left: Sequence[float], usable: Sequence[float]) -> list[int]:
    """One for each job. Each further one goes to the job that would end last, if it can use it."""
    grants = [1] * len(seconds_left)

    def claim(job: int) -> tuple[bool, float, int]:
        return grants[job] >= usable[job], -seconds_left[job] / grants[job], job

    claims = [claim(job) for job, left in enumerate(seconds_left) if left > _WORTH_SPREADING]
    heapq.heapify(claims)
    for _ in range(cores - len(grants) if claims else 0):
        job = claims[0][-1]
        grants[job] += 1
        heapq.heapreplace(claims, claim(job))
    return grants


def hand_out(
    cluster: RayExecutor, run: Callable[[Any, Driver], Any], assignments: Sequence[Assignment]
) -> None:
    """Have `run` called for each job on some node. They begin in order, at most one a core."""
    head = _Head(cluster, partial(drive, run), deque(assignments))
    try:
        head.run()
    except BaseException:
        with suppress(Exception), signals_held_back():  # the first cause is the one to tell
            head.stop_all()
        raise
    finally:
        cluster.abandon()
        with suppress(Exception):
            head.board.clear_reports()


class _Head:
    def __init__(
        self, cluster: RayExecutor, drive: Callable[..., Ending], waiting: deque[Assignment]
    ) -> None:
        self._cluster, self._drive, self._waiting = cluster, drive, waiting
        self._running: dict[Hashable, _Attempt] = {}
        self._period = max(min(len(waiting), cluster.workers) / _REPORTS_A_SECOND, 1.0)
        self.board = Board()

    def run(self) -> None:
        due = time.monotonic() + self._period
        while self._waiting or self._running:
            self._begin_jobs()
            for ticket, outcome in self._cluster.outcomes(max(due - time.monotonic(), 0)):
                self._end(self._running.pop(ticket), outcome)
            if self._running and time.monotonic() >= due:
                self._read_reports()
                if not self._waiting:
                    self._share_cores([])
                due = time.monotonic() + self._period

    def stop_all(self) -> None:
        for attempt in self._running.values():
            self.board.grant(attempt.number, STOP)
        deadline = time.monotonic() + _SAVING_SECONDS
        while self._running and time.monotonic() < deadline:
            for ticket, _ in self._cluster.outcomes(0.5):
                self._running.pop(ticket, None)

    def _begin_jobs(self) -> None:
        count = min(self._cluster.workers - len(self._running), len(self._waiting))
        now = time.monotonic()
        new = [_Attempt(self._waiting.popleft(), next(_attempts), now) for _ in range(count)]
        if new and not self._waiting:
            self._share_cores(new)
        for attempt in new:
            commission = Commission(self.board, attempt.number, attempt.cores, self._period)
            ticket = self._cluster.submit_once(self._drive, attempt.assignment.job, commission)
            self._running[ticket] = attempt

    def _share_cores(self, new: list[_Attempt]) -> None:
        """Those that are `new` learn of theirs as they begin."""
        attempts, now = [*self._running.values(), *new], time.monotonic()
        left, usable = [a.seconds_left(now) for a in attempts], [a.usable for a in attempts]
        for place, cores in enumerate(share_cores(self._cluster.workers, left, usable)):
            attempt = attempts[place]
            if cores != attempt.cores and place < len(self._running):
                self.board.grant(attempt.number, cores)
            attempt.cores = cores

    def _read_reports(self) -> None:
        attempts = {attempt.number: attempt for attempt in self._running.values()}
        for number, report in self.board.reports(attempts).items():
            attempt, last = attempts[number], attempts[number].report
            # Not by the clock, or a head that was suspended with its drivers would blame them.
            attempt.silence = attempt.silence + self._period if report == last else 0.0
            if attempt.silence > SILENCE_SECONDS:
                attempt.silence = 0.0
                self._cluster.tell_node(report.process.node, end_if_stalled, report.process)
            for text in report.warnings[len(last.warnings) if last else 0 :]:
                warn(text)
            attempt.report = report
            attempt.assignment.on_progress(report.share)

    def _end(self, attempt: _Attempt, outcome: Ending | HpcevoError) -> None:
        assignment = attempt.assignment
        if isinstance(outcome, Ending):
            for text in outcome.warnings:
                warn(text)
            self._cluster.add_usage(outcome.usage)
            assignment.on_end(outcome.result)
        elif not isinstance(outcome, LostError):
            assignment.on_end(outcome)
        else:
            self.board.grant(attempt.number, STOP)  # it may live on, on a node that is cut off
            assignment.losses += 1
            if assignment.losses < TRIES:
                log.warning("A job's driver was lost. The job goes on from its store.")
                self._waiting.appendleft(assignment)
            else:
                assignment.on_end(outcome.explained("Its driver"))
