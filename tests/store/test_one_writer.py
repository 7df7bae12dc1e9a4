"""The lock on a folder, where flock does nothing and each process is on a node of its own."""

import errno
import fcntl
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from hpcevo.errors import InputError, StoreError
from hpcevo.store import files, lock
from hpcevo.store.lock import Permit, sole_writer

pytestmark = pytest.mark.filterwarnings("ignore:The last run in")
SILENCE = 1.0
FLOCK = fcntl.flock
# Its clock is a day behind. It locks the folders, and holds them until its input closes.
HOLDER = """
import contextlib, fcntl, pathlib, socket, sys, time
from hpcevo.store import lock
if sys.argv[1] != "with flock":
    fcntl.flock = lambda *_: None
socket.gethostname = lambda: sys.argv[1]
time.time = lambda now=time.time: now() - 86400
lock.BEAT_SECONDS = 0.05
with contextlib.ExitStack() as stack:
    for folder in sys.argv[2:]:
        stack.enter_context(lock.sole_writer(pathlib.Path(folder)))
    print(flush=True)
    sys.stdin.read()
"""


@pytest.fixture(autouse=True)
def no_flock(monkeypatch):
    monkeypatch.setattr(fcntl, "flock", lambda *_: None)
    monkeypatch.setattr(lock, "BEAT_SECONDS", 0.05)
    monkeypatch.setattr(lock, "SILENCE_SECONDS", SILENCE)


@pytest.fixture
def holder():
    with ExitStack() as stack:

        def start(host, *folders):
            command = [sys.executable, "-c", HOLDER, host, *map(str, folders)]
            process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
            stack.enter_context(process)
            stack.callback(process.kill)
            assert process.stdout.readline()
            return process

        yield start


class Clock:
    """Stands in for the module `time`. Only sleeping moves it, and that takes no real time."""

    now = 0.0

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(lock, "time", Clock())
    return lock.time


def kill(process):
    """It is dead when this returns, but not yet reaped."""
    process.kill()
    os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOWAIT)


def locks(folder):
    return [path.name for path in folder.glob(".writer.*")]


@pytest.mark.parametrize("sweep", [(), ("-m", "seed=1,2")], ids=["run", "sweep"])
def test_a_writer_on_another_node_keeps_a_second_out(main, holder, tmp_path, monkeypatch, sweep):
    monkeypatch.setattr(lock, "SILENCE_SECONDS", 60)
    first = holder("far", tmp_path / "run")
    command = (*sweep, "task=simulate", "solver=ode", "assay.t_end=1", "plot=false", "output=run")
    refusal = main(*command, succeeds=False)
    assert f"Another run is writing to run (process {first.pid} on far)" in refusal
    assert {path.name for path in (tmp_path / "run").iterdir()} == {".lock", ".writer.1"}
    first.communicate()
    main(*command)
    assert not locks(tmp_path / "run")


@pytest.mark.parametrize("reaped", [True, False])
def test_a_killed_writer_on_this_node_is_not_waited_for(holder, tmp_path, clock, reaped):
    first = holder(os.uname().nodename, tmp_path)
    kill(first)
    if reaped:
        first.wait()
    with sole_writer(tmp_path):
        assert locks(tmp_path) == [".writer.2"]
    assert clock.now == 0


def test_a_stopped_writer_is_replaced_though_it_keeps_its_flock(
    holder, tmp_path, clock, monkeypatch
):
    monkeypatch.setattr(fcntl, "flock", FLOCK)
    first = holder("with flock", tmp_path)
    first.send_signal(signal.SIGSTOP)
    os.waitid(os.P_PID, first.pid, os.WSTOPPED | os.WNOWAIT)
    with sole_writer(tmp_path):
        assert clock.now > SILENCE and locks(tmp_path) == [".writer.2"]
    with sole_writer(tmp_path):  # nor does it hold up any later run
        assert clock.now < 2 * SILENCE


def test_a_release_that_knows_only_flock_keeps_us_out_and_is_kept_out(tmp_path, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", FLOCK)
    with (tmp_path / ".lock").open("a") as theirs:
        with sole_writer(tmp_path), pytest.raises(BlockingIOError):
            FLOCK(theirs, fcntl.LOCK_EX | fcntl.LOCK_NB)
        FLOCK(theirs, fcntl.LOCK_EX | fcntl.LOCK_NB)
        with pytest.raises(InputError, match="Another run is writing"), sole_writer(tmp_path):
            pass


def test_only_the_latest_attempt_at_a_job_can_write(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "SILENCE_SECONDS", 600)
    job, file = tmp_path / "job", tmp_path / "job/run.zarr/c"

    def attempt(number, is_dismissed=False):
        """As a process of its own, whose locks the result stands for."""
        monkeypatch.setattr(lock, "_held", held := {})
        stack.enter_context(permit.used(number, lambda: is_dismissed))
        stack.enter_context(sole_writer(job))
        return held

    def write(held, content):
        monkeypatch.setattr(lock, "_held", held)
        files.replace_file(file, content)

    with sole_writer(tmp_path):
        permit, head = Permit.of(tmp_path), lock._held
        with ExitStack() as stack:
            second, third = attempt(2), attempt(3)
            write(third, b"third")
            with pytest.raises(StoreError, match="no longer the writer"):
                write(second, b"second")
            with pytest.raises(InputError, match="Another run is writing"):
                attempt(1)
        with ExitStack() as stack, pytest.raises(StoreError, match="no longer the writer"):
            attempt(1, is_dismissed=True)  # it wakes only after its successor has ended
        with ExitStack() as stack:
            fourth = attempt(4)
            (tmp_path / permit.file_name).unlink()  # as another sweep would, on taking over
            with pytest.raises(StoreError, match="no longer the writer"):
                write(fourth, b"fourth")
        monkeypatch.setattr(lock, "_held", head)
    assert file.read_bytes() == b"third"


def test_a_killed_sweep_on_another_node_is_waited_for_once(holder, tmp_path, clock):
    jobs = [tmp_path / name for name in "abc"]
    kill(holder("far", tmp_path, *jobs))
    with pytest.warns(UserWarning, match="takes over"), sole_writer(tmp_path):
        assert clock.now > SILENCE
        for job in jobs:
            with sole_writer(job):
                assert locks(job) == [".writer.2"]
    assert clock.now < 2 * SILENCE


def test_so_are_its_jobs_after_the_sweeps_own_lock_has_gone(holder, tmp_path, clock):
    """Their locks name no sweep, as those of earlier releases do not."""
    jobs = [tmp_path / name for name in "abc"]
    kill(holder("far", *jobs))
    with sole_writer(tmp_path):
        for job in jobs:
            with sole_writer(job):
                assert locks(job) == [".writer.2"]
    assert SILENCE < clock.now < 2 * SILENCE


def test_of_many_that_find_a_dead_lock_one_wins(tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "as on Lustre with noflock")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    (tmp_path / ".writer.7").touch()  # its writer died as it made it
    all_answered, create = threading.Barrier(8, timeout=600), lock._Lock._create

    def create_for_good(*arguments):  # or a winner that is kept from its core would pass for dead
        monkeypatch.setattr(lock, "SILENCE_SECONDS", 600)
        create(*arguments)

    monkeypatch.setattr(lock._Lock, "_create", create_for_good)

    def contend(_):
        with ExitStack() as stack:
            try:
                stack.enter_context(sole_writer(tmp_path))
            except InputError:
                return False
            finally:
                all_answered.wait()
            return True

    with ThreadPoolExecutor(8) as pool:
        assert sum(pool.map(contend, range(8))) == 1


@pytest.mark.parametrize("stall", ["before its check", "after its check"])
def test_a_stalled_writer_cannot_finish_its_write(tmp_path, monkeypatch, stall):
    monkeypatch.setattr(lock._Lock, "_beat", lambda self: None)
    monkeypatch.setattr(lock, "SILENCE_SECONDS", 0.1)
    file, confirm = tmp_path / "run.zarr/step/c/0", lock.confirm

    def taken_over_meanwhile(path):
        monkeypatch.setattr(lock, "confirm", confirm)
        if stall == "after its check":
            confirm(path)
        with monkeypatch.context() as other_process:
            other_process.setattr(lock, "_held", {})
            with sole_writer(tmp_path):
                files.replace_file(file, b"the successor's")
        if stall == "before its check":
            confirm(path)

    with sole_writer(tmp_path):
        monkeypatch.setattr(lock, "confirm", taken_over_meanwhile)
        for _ in range(2):
            with pytest.raises(StoreError, match="no longer the writer"):
                files.replace_file(file, b"late")
    assert [path.read_bytes() for path in file.parent.iterdir()] == [b"the successor's"]


@pytest.mark.parametrize("sweep", [(), ("-m", "seed=1,2")], ids=["run", "sweep"])
def test_a_run_that_has_lost_its_lock_changes_nothing_more(main, tmp_path, monkeypatch, sweep):
    from hpcevo.evolution.optimiser import Optimiser

    def stored():
        paths = (tmp_path / "run").rglob("*")
        return {p: p.read_bytes() for p in paths if p.is_file() and not p.name.startswith(".")}

    before, tell = {}, Optimiser.tell

    def lose_the_lock(*arguments):
        if not before:
            (tmp_path / "run/.writer.1").rename(tmp_path / "taken")
            before.update(stored())
        return tell(*arguments)

    monkeypatch.setattr(Optimiser, "tell", lose_the_lock)
    small = "solver=ode", "assay.t_end=3", "evolution.cells=10", "evolution.generations=2"
    command = (*sweep, "evolution.genes={alpha:0.1}", *small, "output=run")
    assert "no longer the writer of run" in main(*command, succeeds=False)
    changed = {path.name for path, content in stored().items() if before.get(path) != content}
    assert changed <= {"run.log"}


@pytest.mark.slow
def test_a_run_needs_no_locks_at_all(cli, tmp_path, monkeypatch):
    """As on Lustre with noflock, with the kernels' cache there too."""
    (tmp_path / "sitecustomize.py").write_text(
        "import errno, fcntl\n"
        "def flock(*_):\n"
        "    raise OSError(errno.ENOSYS, 'Function not implemented')\n"
        "fcntl.flock = flock\n"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    assert "Finished" in cli("task=simulate", "solver=ode", "assay.t_end=1", "plot=false").stdout
