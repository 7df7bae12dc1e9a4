"""Progress of a long call from Python, for someone who watches a terminal or a notebook."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_QUIET_FOR = 2.0  # seconds; a shorter call shows nothing
_EVERY = 0.25
_BAR = 20  # characters


def duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 1.5 * length:
            return f"{seconds / length:.1f} {unit}"
    return f"{math.ceil(seconds)} s"


def is_watched() -> bool:
    in_notebook = type(sys.stdout).__module__.startswith("ipykernel")
    return in_notebook or (hasattr(sys.stdout, "isatty") and sys.stdout.isatty())


@contextmanager
def call_progress(name: str) -> Iterator[Callable[[float], None]]:
    """Gives a function to call with the share done. It rewrites one line, and wipes it after."""
    began, width = time.monotonic(), 0
    due = began + _QUIET_FOR if is_watched() else math.inf

    def update(share: float) -> None:
        nonlocal due, width
        if (now := time.monotonic()) < due or share >= 1:
            return
        line = f"{name} {'#' * int(_BAR * share):.<{_BAR}} {share:.0%}"
        if share > 0:
            line += f", about {duration((now - began) * (1 - share) / share)} left"
        due, width = now + _EVERY, max(width, len(line))
        print(f"\r{line:{width}}", end="", flush=True)

    try:
        yield update
    finally:
        if width:
            print(f"\r{'':{width}}\r", end="", flush=True)
