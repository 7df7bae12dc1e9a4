"""What the user sees: messages, progress and tables, copied to the run's log."""

import logging
import math
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, suppress
from contextvars import ContextVar, copy_context
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpcevo.errors import HpcevoWarning
from hpcevo.report.progress import call_progress
from hpcevo.report.progress import duration as duration

if TYPE_CHECKING:
    from hpcevo.report.present import Presentation

_LINE_EVERY = 30  # seconds between progress lines, where there is no terminal for a bar
_BAR_EVERY = 0.1
_CALLED = ContextVar("called from Python", default=False)
_log = logging.getLogger("hpcevo")
# Jobs run side by side, so each says where its own messages go.
_folder: ContextVar[Path | None] = ContextVar("folder", default=None)
_held: ContextVar[list[str] | None] = ContextVar("held", default=None)


class _Screen(logging.Handler):
    """Looks up the stream each time, since a progress bar redirects it."""

    def __init__(self, pass_on: Callable[[str], None] | None) -> None:
        super().__init__()
        self._pass_on = pass_on

    def emit(self, record: logging.LogRecord) -> None:
        worrying = record.levelno >= logging.WARNING
        if not worrying and (held := _held.get()) is not None:
            held.append(record.getMessage())
            return
        if worrying and self._pass_on:
            self._pass_on(record.getMessage())
            return
        with suppress(OSError):  # a closed pipe or full disk under the log must not end the run
            text = f"Warning: {record.getMessage()}" if worrying else record.getMessage()
            print(text, file=sys.stderr if worrying else sys.stdout, flush=True)


class _LogFile(logging.FileHandler):
    def handleError(self, record: logging.LogRecord) -> None:
        """On a full disk the store says what is wrong."""


def say(text: str) -> None:
    _log.info(text)


@contextmanager
def showing_warnings(pass_on: Callable[[str], None] | None = None) -> Iterator[None]:
    """Send this package's messages and warnings to the screen, each warning once.

    A process that has no screen gives its warnings to `pass_on`.
    """
    original, seen, screen = warnings.showwarning, set(), _Screen(pass_on)

    def show(message: Any, category: Any, *place: Any, **more: Any) -> None:
        if not issubclass(category, HpcevoWarning):
            original(message, category, *place, **more)
        elif str(message) not in seen:
            seen.add(str(message))
            _log.warning(str(message))

    _log.setLevel(logging.INFO)
    _log.addHandler(screen)
    _log.propagate, _log.disabled = False, False
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", HpcevoWarning)
            warnings.showwarning = show
            yield
    finally:
        _log.removeHandler(screen)


@contextmanager
def held_back() -> Iterator[list[str]]:
    """Collect what would go to the screen, but for warnings. The log gets it as it comes."""
    lines: list[str] = []
    token = _held.set(lines)
    try:
        yield lines
    finally:
        _held.reset(token)


@contextmanager
def logging_to(folder: Path) -> Iterator[None]:
    file = _LogFile(folder / "run.log", encoding="utf-8")
    file.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%F %T"))
    file.addFilter(lambda _: _folder.get() == folder)
    token = _folder.set(folder)
    _log.addHandler(file)
    try:
        yield
    except Exception as error:
        file.handle(logging.makeLogRecord({"msg": str(error), "levelname": "ERROR"}))
        raise
    finally:
        _log.removeHandler(file)
        _folder.reset(token)
        with suppress(OSError):
            file.close()


@contextmanager
def within_a_call() -> Iterator[None]:
    """From Python, messages go to the run's log alone, and warnings stay warnings."""
    before, inside = (_log.level, _log.propagate, _log.disabled), _CALLED.set(True)
    _log.setLevel(logging.INFO)
    _log.propagate, _log.disabled = False, False
    try:
        yield
    finally:
        _CALLED.reset(inside)
        _log.setLevel(before[0])
        _log.propagate, _log.disabled = before[1:]


def size(count: float) -> str:
    return f"{count / 1e9:.1f} GB" if count >= 1e9 else f"{max(1, round(count / 1e6))} MB"


def time_left(elapsed: float, share: float, expected: float) -> float:
    """The pace so far, with the estimate counted as a tenth of a step's worth of evidence.

    An evolution's first generations say little about the cost of its later ones.
    """
    weight = max(expected / 10, 5.0)
    return (elapsed + weight) / (share + weight / max(expected, 1.0)) * (1 - share)


@contextmanager
def progress(
    name: str, expected: float, detail: Callable[[], str]
) -> Iterator[Callable[[float], None]]:
    """Gives a function to call with the share done. `detail` gives words to show beside it."""
    if _CALLED.get():
        with call_progress(name) as show:
            yield show
        return
    has_bar = sys.stdout.isatty() and _held.get() is None
    began, last_update = time.monotonic(), -math.inf

    def update(share: float) -> None:
        nonlocal last_update
        if (now := time.monotonic()) < last_update + _BAR_EVERY:
            return
        last_update, left = now, time_left(now - began, share, expected)
        display(share, f"{share:.0%}, about {duration(left)} left{detail()}")

    with _bar(name) if has_bar else nullcontext(_lines(name)) as display:
        yield update


@contextmanager
def _bar(name: str) -> Iterator[Callable[[float, str], None]]:
    from rich.progress import BarColumn, Progress, TextColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn()
    bar = Progress(*columns, TextColumn("{task.fields[text]}", markup=False), transient=True)
    task = bar.add_task(name, total=1.0, text="")
    with bar:
        yield lambda share, text: bar.update(task, completed=share, text=text)


def _lines(name: str) -> Callable[[float, str], None]:
    last_line = time.monotonic()
    context = copy_context()  # the line goes where this caller's do, whoever reports

    def display(share: float, text: str) -> None:
        nonlocal last_line
        if (now := time.monotonic()) - last_line >= _LINE_EVERY:
            last_line = now
            context.run(_note, f"{name}: {text}")

    return display


def _note(text: str) -> None:
    """A line that is worth nothing later, and so is not held back."""
    with held_back() if _held.get() is not None else nullcontext():
        say(text)


def table(title: str, rows: Sequence[Mapping[str, Any]], most: int = 40) -> str:
    def cell(value: Any) -> str:
        if value is None or (isinstance(value, float) and math.isnan(value)):
            return "-"
        if not isinstance(value, float):
            return str(value)
        return f"{value:.4g}" if abs(value) < 1e3 else f"{value:.6g}"

    names = list(dict.fromkeys(name for row in rows for name in row))
    lines = [names, *([cell(row.get(name)) for name in names] for row in rows[:most])]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    text = ["  ".join(t.rjust(w) for t, w in zip(line, widths, strict=True)) for line in lines]
    if len(rows) > most:
        text.append(f"... and {len(rows) - most} more rows in the CSV file")
    return "\n".join(["", title, *text])


def show(presentation: "Presentation") -> None:
    for name, rows in (presentation.tables | presentation.abridged).items():
        say(table(name, rows) if rows else f"\n{name}: nothing found")
    for line in ("", *presentation.notes):
        say(line)
    for path in presentation.files:
        say(f"Wrote {path}")
