"""One writer a folder, on file systems whose own locks do not reach other nodes.

A writer locks a folder by creating the file `.writer.N`, and keeps changing it to show that it
lives. Another takes over, as N + 1, once that process is known to be dead or the file has stood
still for a while. No times are compared, so the nodes need not agree on the time.

Taking over is safe even from a writer that was only stalled. A writer makes each file under a
partial name, checks its lock, and then renames it. Its successor removes the lock and then all
partial files, so either the check or the renaming fails.

A job of a sweep has two locks, its own and the sweep's, and writes only while both stand. So the
sweep need not wait for a job's former writer: a later attempt takes over at once.
"""

import errno
import fcntl
import json
import os
import secrets
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hpcevo.errors import InputError, StoreError, warn

BEAT_SECONDS = 2.0
SILENCE_SECONDS = 30.0  # after which a writer on another node counts as dead
_PREFIX = ".writer."

_held: dict[tuple[str, ...], "_Lock"] = {}  # by the parts of its absolute folder


@contextmanager
def sole_writer(folder: Path) -> Iterator[None]:
    """Refuse the folder if another run writes to it, and keep others out during the block."""
    lock = _Lock(folder)
    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(_flocked(folder))
            stack.callback(lock.release)
            lock.take()
        except OSError as error:
            raise InputError(
                f"Cannot write to {folder}: {error.strerror}. Choose another output."
            ) from None
        yield


def confirm(path: Path) -> None:
    """Raise StoreError if this process has lost its lock on a folder that holds `path`."""
    for lock in _locks_over(path):
        if not lock.stands():
            raise _superseded(lock.folder)


@dataclass(frozen=True)
class Permit:
    """Lets another process write under this one's lock, for as long as that stands."""

    folder: Path
    file_name: str
    token: str

    @classmethod
    def of(cls, folder: Path) -> "Permit":
        """From the process that holds the lock."""
        lock = _held[folder.absolute().parts]
        assert lock.file
        return cls(folder, lock.file.name, lock.token)

    def is_seen(self) -> bool:
        """Whether this process sees the very folder that is locked."""
        try:
            return self.token.encode() in (self.folder / self.file_name).read_bytes()
        except OSError:
            return False

    @contextmanager
    def used(
        self, attempt: int = 0, is_dismissed: Callable[[], bool] = lambda: False
    ) -> Iterator[None]:
        """For a job of a sweep, say which `attempt` this is. A later one has a higher number."""
        lock, folder = _Lock(self.folder), self.folder.absolute()
        lock.token, lock.file = self.token, folder / self.file_name
        lock.attempt, lock.is_dismissed = attempt, is_dismissed
        _held.setdefault(folder.parts, lock)  # this may be the very process that has the lock
        try:
            confirm(folder)
            yield
        finally:
            if _held.get(folder.parts) is lock:
                del _held[folder.parts]


def partial_path(path: Path) -> Path:
    """Where to write a file before it takes its name. No two writers share it."""
    tag = next((f".{lock.tag}" for lock in _locks_over(path)), "")
    return path.with_name(f".{path.name}{tag}.partial")


def _locks_over(path: Path) -> list["_Lock"]:
    """The innermost first."""
    parts = path.absolute().parts  # Path.parents would take most of a small file's time
    return [lock for end in range(len(parts), 0, -1) if (lock := _held.get(parts[:end]))]


@contextmanager
def _flocked(folder: Path) -> Iterator[None]:
    """Keep out earlier releases, which take this flock alone and may know no other lock.

    It is shared, since a stalled writer keeps it, and must not hold up its successor.
    """
    with (folder / ".lock").open("a+") as file:  # on NFS a shared lock needs a readable file
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            raise _refusal(folder, {}) from None
        except OSError:  # this file system has no locks
            pass
        yield


def _refusal(folder: Path, writer: dict[str, Any]) -> InputError:
    who = f" (process {writer['pid']} on {writer['host']})" if writer else ""
    return InputError(
        f"Another run is writing to {folder}{who}. Wait for it to end, or choose another output."
    )


def _superseded(folder: Path) -> StoreError:
    return StoreError(
        f"This run has stopped, since it is no longer the writer of {folder}. "
        "Another run took over while this one was stalled, or the folder was removed. "
        "If no other run is at work there, the same command resumes."
    )


class _Lock:
    def __init__(self, folder: Path) -> None:
        self.folder, self._absolute = folder, folder.absolute()
        self.token = self.tag = secrets.token_hex(8)  # under a permit, only the tag is its own
        self.outlasted: list[dict[str, Any]] = []  # writers that fell silent, here or below
        self.file: Path | None = None
        # In a sweep's lock: which attempt at a job this process makes, and whether that is over.
        self.attempt = 0
        self.is_dismissed: Callable[[], bool] = lambda: False
        self._sweep = next(iter(_locks_over(self._absolute.parent)), None)
        self._writer = _identity(os.getpid())
        self._released = threading.Event()

    def take(self) -> None:
        while self.file is None:
            last = max(self._numbers(), default=0)
            if last == 0 or self._is_abandoned(self._path(last)):
                self._create(last + 1)
        if self._sweep and self._sweep.is_dismissed():  # its successor may have come and gone
            raise _superseded(self.folder)
        _held[self._absolute.parts] = self
        threading.Thread(target=self._beat, daemon=True).start()
        for number in self._numbers():
            if number < int(self.file.suffix[1:]):
                self._path(number).unlink(missing_ok=True)
        for pattern in (".*.partial", "*.zarr/**/.*.partial"):
            for partial in self._absolute.glob(pattern):
                partial.unlink(missing_ok=True)

    def stands(self) -> bool:
        return self.file is not None and self.token.encode() in (_content(self.file) or b"")

    def release(self) -> None:
        self._released.set()
        if _held.get(self._absolute.parts) is self:
            del _held[self._absolute.parts]
        with suppress(OSError):  # then it is taken for a killed run's
            if self.file is not None and self.stands():
                self.file.unlink()

    def _path(self, number: int) -> Path:
        return self._absolute / f"{_PREFIX}{number}"

    def _numbers(self) -> list[int]:
        endings = (path.name.removeprefix(_PREFIX) for path in self._absolute.glob(f"{_PREFIX}*"))
        return [int(ending) for ending in endings if ending.isdecimal()]

    def _create(self, number: int) -> None:
        """Of several that try at once, one succeeds: exclusive creation is atomic across nodes."""
        path = self._path(number)
        try:
            file = path.open("xb")
        except FileExistsError:
            return
        try:
            with file:
                file.write(self._record(0))
            # A later writer may have come first, and already have freed this number.
            if max(self._numbers(), default=0) == number:
                self.file = path
        finally:
            if self.file is None:
                path.unlink(missing_ok=True)

    def _record(self, beat: int) -> bytes:
        sweep = self._sweep and {"token": self._sweep.token, "attempt": self._sweep.attempt}
        record = {"token": self.token, "writer": self._writer, "sweep": sweep, "beat": beat}
        return json.dumps(record).encode()

    def _beat(self) -> None:
        assert self.file
        beat = 0
        while not self._released.wait(BEAT_SECONDS):
            beat += 1
            # Opened anew each time, since NFS shows a change to others only after a close.
            with suppress(OSError), self.file.open("r+b") as file:
                if self.token.encode() not in file.read():
                    return
                file.seek(0)
                file.write(self._record(beat))

    def _is_abandoned(self, path: Path) -> bool:
        """Watch a lock. False if it goes away meanwhile. Refuses the folder if it shows life."""
        first = _content(path)
        writer = _writer_in(first)
        enclosing = [self._sweep] if self._sweep else []
        if self._sweep:
            confirm(self._absolute.parent)
        # Earlier releases wrote a sweep's jobs from one process, which is waited for only once.
        if self._replaces(first) or any(writer and writer in lock.outlasted for lock in enclosing):
            return True
        began, told = time.monotonic(), False
        while not _is_dead(writer):
            waited = time.monotonic() - began
            if (content := _content(path)) is None:
                time.sleep(BEAT_SECONDS / 10)  # a cached listing may still show it
                return False
            if self._replaces(content):  # at first it was only half written
                break
            if content != first:
                raise _refusal(self.folder, _writer_in(content))
            if waited > SILENCE_SECONDS:
                for lock in (self, *enclosing):
                    lock.outlasted.append(writer)
                break
            if waited > 2 * BEAT_SECONDS and not told:
                told = True
                warn(
                    f"The last run in {self.folder} did not end in order. This one takes over if "
                    f"that one shows no sign of life for {SILENCE_SECONDS:g} s."
                )
            time.sleep(BEAT_SECONDS / 10)
        return True

    def _replaces(self, content: bytes | None) -> bool:
        """Whether that lock is of a sweep that has lost the folder, or of an earlier attempt."""
        try:
            theirs = json.loads(content or b"")["sweep"]
            token, attempt = theirs["token"], theirs["attempt"]
        except (ValueError, KeyError, TypeError):
            return False
        ours = self._sweep
        return ours is not None and (token != ours.token or attempt < ours.attempt)


def _content(path: Path) -> bytes | None:
    try:
        return path.read_bytes()
    except OSError as error:
        if error.errno in (errno.ENOENT, errno.ESTALE):
            return None
        raise


def _writer_in(content: bytes | None) -> dict[str, Any]:
    """Empty for a lock that was cut short."""
    try:
        writer = json.loads(content or b"")["writer"]
        return {key: writer[key] for key in ("host", "system", "pid", "started")}
    except (ValueError, KeyError, TypeError):
        return {}


def _identity(pid: int) -> dict[str, Any]:
    """`host` and `system` say where a pid means this process. Containers can share a host name."""
    system = ""
    with suppress(OSError):
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        system = f"{boot} {Path('/proc/self/ns/pid').readlink()}"
    return {"host": socket.gethostname(), "system": system, "pid": pid, "started": _started(pid)}


def _started(pid: int) -> str | None:
    """What tells a process from a later one with its pid, where the system shows it."""
    try:
        fields = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()
    except OSError:
        return None
    state, start_time = fields[0], fields[19]
    return "ended" if state == b"Z" else start_time.decode()


def _is_dead(writer: dict[str, Any]) -> bool:
    """Only a process on this machine can be known to be."""
    if not writer:
        return False
    now = _identity(writer["pid"])
    if (now["host"], now["system"]) != (writer["host"], writer["system"]):
        return False
    try:
        os.kill(writer["pid"], 0)  # sends nothing
    except ProcessLookupError:
        return True
    except PermissionError:  # another user's
        pass
    return now["started"] not in (None, writer["started"])
