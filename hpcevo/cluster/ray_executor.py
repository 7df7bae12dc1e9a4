"""Calls as Ray tasks: placed on the emptiest node, and tried again when a worker is lost."""

import logging
import pickle
import socket
import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from types import ModuleType
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from hpcevo.cluster.executor import Executor, attempt
from hpcevo.cluster.preemption import stop_if_asked
from hpcevo.errors import HpcevoError, InputError

log = logging.getLogger(__name__)

TRIES = 4
SURVEY_SECONDS = 2.0
_INLINE_BYTES = 50_000  # a larger function goes to each node once, through Ray's object store


@dataclass(eq=False)  # it is its own ticket
class _Call:
    function: Any  # pickled, or Ray's reference to that
    payload: bytes
    node: str | None = None
    failures: int = 0
    is_once: bool = False  # its caller decides whether to try again, and counts its time


class LostError(HpcevoError):
    """A call's process or node has died."""

    def explained(self, subject: str) -> HpcevoError:
        """For the user, after the last try."""
        failure = HpcevoError(
            f"{subject} was lost {TRIES} times, last with {self}. If memory ran out, ask for more "
            "or lower cluster.batch. cluster=serial shows a crash directly."
        )
        failure.__cause__ = self.__cause__
        return failure


@lru_cache(maxsize=32)
def _unpacked(function: bytes) -> Callable[..., Any]:
    return pickle.loads(function)


def _run_call(function: bytes, payload: bytes) -> tuple[str, float, np.ndarray | HpcevoError]:
    """On a worker. Results travel pickled, so they pin no memory in Ray's object store.

    Ray would copy bytes once more than it does an array.
    """
    from ray import cloudpickle

    def call() -> np.ndarray:
        result = _unpacked(function)(*pickle.loads(payload))
        return np.frombuffer(cloudpickle.dumps(result), np.uint8)

    return socket.gethostname(), *attempt(call)


class RayExecutor(Executor):
    """Runs calls on a connected Ray. A `shared` cluster has other users, so Ray places those."""

    def __init__(self, ray: ModuleType, cap: int | None, shared: bool) -> None:
        self._ray = ray
        self._cap = cap
        self._shared = shared
        self._remote = ray.remote(num_cpus=1, max_retries=0)(_run_call)
        self._queue: deque[_Call] = deque()
        self._running: dict[Any, _Call] = {}
        self._load: Counter[str | None] = Counter()
        self._busy: defaultdict[str, float] = defaultdict(float)
        self._cores: dict[str, int] = {}
        self._all_cores = 0
        self._packed: WeakKeyDictionary[Callable[..., Any], Any] = WeakKeyDictionary()
        self._survey()

    @property
    def workers(self) -> int:
        return min(self._all_cores, self._cap or self._all_cores)

    def submit(self, function: Callable[..., Any], *args: Any) -> Hashable:
        try:
            if function not in self._packed:
                packed = self._ray.cloudpickle.dumps(function)
                is_large = len(packed) > _INLINE_BYTES
                self._packed[function] = self._ray.put(packed) if is_large else packed
            payload = self._ray.cloudpickle.dumps(args)
        except (pickle.PicklingError, TypeError) as error:
            raise InputError(
                f"This work cannot be sent to other processes ({error}). Keep open files and locks "
                "out of your function, or use cluster=serial."
            ) from error
        call = _Call(self._packed[function], payload)
        self._queue.append(call)
        self._dispatch()
        return call

    def submit_once(self, function: Callable[..., Any], *args: Any) -> Hashable:
        """As `submit`, but a call that is lost gives a LostError, and none adds to `usage`."""
        call = self.submit(function, *args)
        assert isinstance(call, _Call)
        call.is_once = True
        return call

    def tell_node(self, node: str, function: Callable[..., Any], *args: Any) -> Any:
        """Begin a brief call there, even if no core is free. Gives Ray's reference to it."""
        affinity = self._ray.util.scheduling_strategies.NodeAffinitySchedulingStrategy
        remote = self._remote.options(num_cpus=0, scheduling_strategy=affinity(node, soft=False))
        return remote.remote(*map(self._ray.cloudpickle.dumps, (function, args)))

    def nodes_that_deny(self, question: Callable[[], bool]) -> list[str]:
        """Ask on every node. One that is lost meanwhile has no say."""
        asked, names = [self.tell_node(node, question) for node in self._cores], []
        while self._ray.wait(asked, num_returns=len(asked), timeout=0.5)[1]:
            stop_if_asked()
        for task in asked:
            with suppress(self._ray.exceptions.RayError):
                host, _, answer = self._ray.get(task)
                if isinstance(answer, HpcevoError) or not pickle.loads(answer):
                    names.append(host)
        return sorted(set(names))

    def outcomes(self, timeout: float) -> list[tuple[Hashable, Any]]:
        deadline = time.monotonic() + timeout
        finished: list[tuple[Hashable, Any]] = []
        while self._running and not finished:
            tasks = list(self._running)
            left = max(deadline - time.monotonic(), 0)
            ready, _ = self._ray.wait(tasks, timeout=min(left, 0.5))
            stop_if_asked()
            if ready:
                for task in self._ray.wait(tasks, num_returns=len(tasks), timeout=0)[0]:
                    finished += self._collect(task)
            if time.monotonic() > self._next_survey:
                self._survey()
            self._dispatch()
            if not left:
                break
        return finished

    def abandon(self) -> None:
        # Running calls are short, and are left to end. ray.cancel aborts this whole process if it
        # meets a call that is just finishing (Ray 2.61).
        self._running.clear()
        self._queue.clear()
        self._load.clear()

    def usage(self) -> dict[str, float]:
        return dict(self._busy)

    def add_usage(self, usage: Mapping[str, float]) -> None:
        for host, seconds in usage.items():
            self._busy[host] += seconds

    def _dispatch(self) -> None:
        # One call more than cores hides the driver's delay, but would break a shared cluster's cap.
        slots = self.workers if self._shared else self.workers + 1
        while self._queue and len(self._running) < slots:
            call = self._queue.popleft()
            remote = self._remote
            if not self._shared:
                call.node = min(self._cores, key=lambda node: self._load[node] / self._cores[node])
                self._cores[call.node] = self._cores.pop(call.node)  # equal nodes take turns
                remote = self._pinned[call.node]
            self._load[call.node] += 1
            self._running[remote.remote(call.function, call.payload)] = call

    def _collect(self, task: Any) -> list[tuple[Hashable, Any]]:
        call = self._running.pop(task)
        self._load[call.node] -= 1
        try:
            host, seconds, outcome = self._ray.get(task)
        except self._ray.exceptions.RayError as error:
            return self._retry(call, error)
        self._busy[host] += 0.0 if call.is_once else seconds
        return [(call, outcome if isinstance(outcome, HpcevoError) else pickle.loads(outcome))]

    def _retry(self, call: _Call, error: Exception) -> list[tuple[Hashable, Any]]:
        call.failures += 1
        self._survey()
        if call.is_once or call.failures == TRIES:
            cause = " ".join(str(getattr(error, "cause", error)).split()).split(". ")[0]
            lost = LostError(f"{type(error).__name__}: {cause}")
            lost.__cause__ = error
            return [(call, lost if call.is_once else lost.explained("A batch of cells"))]
        log.warning("A worker was lost (%s). Its cells run again.", type(error).__name__)
        self._queue.appendleft(call)
        return []

    def _survey(self) -> None:
        """Learn which nodes are alive."""
        cores = {}
        for node in self._ray.nodes():
            if node["Alive"] and node["Resources"].get("CPU", 0) >= 1:
                cores[node["NodeID"]] = int(node["Resources"]["CPU"])
            elif node["NodeID"] in self._cores:
                log.warning("Node %s was lost. The run goes on without it.", node["NodeName"])
        if not cores:
            raise HpcevoError(
                "The Ray cluster has no live node with a core. The same command resumes the run."
            )
        if cores != self._cores:
            # Ray alone fills the head first, and learns of free cores elsewhere only with a delay.
            affinity = self._ray.util.scheduling_strategies.NodeAffinitySchedulingStrategy
            self._cores, self._all_cores = cores, sum(cores.values())
            self._pinned = {
                node: self._remote.options(scheduling_strategy=affinity(node, soft=True))
                for node in cores
            }
        self._next_survey = time.monotonic() + SURVEY_SECONDS
