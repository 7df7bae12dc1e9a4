"""Saving beside the scheduling: results are buffered, and another thread writes them."""

import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Generic, Self, TypeVar

_MOST_BUFFERED = 2**24  # bytes; as many again may be on their way to the disk
_PAUSES = 1.0, 10.0  # the least and the most seconds between two saves

Result = TypeVar("Result")


class BackgroundWriter(Generic[Result]):
    """Hands results to `save` in order, and no more after it has failed. Its block saves all.

    It saves often, but tries to spend only the given `share` of the time on that.
    """

    def __init__(self, save: Callable[[list[Result]], None], share: float = 0.02) -> None:
        self._save, self._share = save, share
        self._buffer: list[Result] = []
        self._bytes = 0
        self._thread = ThreadPoolExecutor(1, "hpcevo-store")
        self._saving: Future[None] | None = None
        self._due = time.monotonic() + _PAUSES[0]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._thread:
            self._begin_saving()
            self._finish_saving()

    def add(self, result: Result, size: int) -> None:
        self._buffer.append(result)
        self._bytes += size

    def tick(self) -> None:
        """Save if it is time. This waits only where the disk cannot keep up."""
        is_free = self._saving is None or self._saving.done()
        if is_free:
            self._finish_saving()
        if self._bytes > _MOST_BUFFERED or (is_free and time.monotonic() >= self._due):
            self._begin_saving()

    def _finish_saving(self) -> None:
        if self._saving is not None:
            self._saving.result()

    def _begin_saving(self) -> None:
        self._finish_saving()
        # In this order, Ctrl-C may lose results but cannot have any saved twice.
        results, self._buffer, self._bytes = self._buffer, [], 0
        if results:
            self._saving = self._thread.submit(self._save_and_pause, results)

    def _save_and_pause(self, results: list[Result]) -> None:
        began = time.monotonic()
        self._save(results)
        spent = time.monotonic() - began
        self._due = time.monotonic() + min(max(spent / self._share, _PAUSES[0]), _PAUSES[1])
