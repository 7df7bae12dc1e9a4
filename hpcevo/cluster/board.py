"""What a sweep's head and its jobs' drivers tell each other while the jobs run.

Each side pins its notes on a board, Ray's table of keys and values, and never waits for the other.
"""

import pickle
import secrets
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

STOP = 0  # cores. A driver that is granted none saves what it has, and ends


@dataclass(frozen=True)
class Process:
    node: str  # Ray's id for it
    pid: int
    started: float  # tells it from a later process with its pid


@dataclass(frozen=True)
class Report:
    process: Process
    beat: int  # changes with each report, to show life
    share: float  # of its work that is done
    calls: int  # the most that were out or waiting at once, since the last report
    warnings: tuple[str, ...]  # all so far


class Board:
    """Notes are kept by attempt: a number that a job gets anew each time that it is begun."""

    def __init__(self) -> None:
        self._name = f"hpcevo-{secrets.token_hex(8)}".encode()  # a cluster may have other sweeps

    def grant(self, attempt: int, cores: int) -> None:
        self._pin(f"grant {attempt}", cores)

    def granted(self, attempt: int) -> int | None:
        """None if the cores with which it began still hold."""
        note = _table().internal_kv_get(f"grant {attempt}".encode(), self._name)
        return None if note is None else pickle.loads(note)

    def report(self, attempt: int, report: Report) -> None:
        self._pin(f"report {attempt}", report)

    def reports(self, attempts: Collection[int]) -> dict[int, Report]:
        """The latest of each that has made one."""
        keys = {f"report {attempt}".encode(): attempt for attempt in attempts}
        notes = _table().internal_kv_multi_get(list(keys), self._name)
        return {keys[key]: pickle.loads(note) for key, note in notes.items()}

    def clear_reports(self) -> None:
        """Grants stay, since a driver that was given up may yet wake and look for its STOP."""
        _table().internal_kv_del(b"report ", True, self._name)

    def _pin(self, key: str, note: object) -> None:
        _table().internal_kv_put(key.encode(), pickle.dumps(note), True, self._name)


def _table() -> Any:
    from ray.experimental.internal_kv import internal_kv_get_gcs_client

    return internal_kv_get_gcs_client()
