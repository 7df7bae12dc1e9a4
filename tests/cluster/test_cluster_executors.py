import os
import signal
import socket
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest

from hpcevo.cluster import ClusterSettings, connect
from hpcevo.errors import HpcevoError, InputError


@pytest.fixture(scope="module", params=["serial", "local"])
def connected(request):
    with connect(ClusterSettings(request.param, workers=2)) as executor:
        yield executor


@pytest.fixture
def executor(connected):
    yield connected
    connected.abandon()


only_ray = pytest.mark.parametrize("connected", ["local"], indirect=True)


def results_of(executor, *calls):
    tickets = [executor.submit(*call) for call in calls]
    results = {}
    while len(results) < len(tickets):
        finished = executor.wait(120)
        assert finished
        results.update(finished)
    return [results[ticket] for ticket in tickets]


def throw(error):
    raise error


def crash(tally, times):
    with tally.open("a") as file:
        file.write("x")
    if len(tally.read_text()) <= times:
        os.kill(os.getpid(), signal.SIGKILL)
    return "survived"


def test_each_ticket_gets_its_own_writable_result(executor):
    size = 200_000
    arrays = results_of(executor, *[(lambda n: np.full(size, n), n) for n in range(9)])
    assert [array.sum() for array in arrays] == [n * size for n in range(9)]
    assert all(array.flags.writeable for array in arrays)
    assert executor.usage()[socket.gethostname()] > 0


def test_errors_keep_their_kind_or_give_their_cause(executor):
    with pytest.raises(InputError, match="^as it was$"):
        results_of(executor, (throw, InputError("as it was")))
    with pytest.raises(HpcevoError, match=r"KeyError: 'k'.*test_cluster_executors.py.*throw"):
        results_of(executor, (throw, KeyError("k")))


def test_abandoned_calls_never_come_back_even_if_just_finishing(executor):
    for delay in np.random.default_rng(0).uniform(0, 0.004, 400):
        for _ in range(5):
            executor.submit(abs, -1)
        time.sleep(delay)
        executor.abandon()
        assert results_of(executor, (abs, -2)) == [2]
    assert executor.wait(0.1) == []


@only_ray
def test_wait_returns_nothing_when_its_time_is_up(executor, tmp_path):
    def await_file(file):
        while not file.exists():
            time.sleep(0.01)

    ticket = executor.submit(await_file, tmp_path / "go")
    assert executor.wait(0.05) == []
    (tmp_path / "go").touch()
    assert executor.wait(120) == [(ticket, None)]


@only_ray
def test_workers_have_one_thread_and_a_private_folder(executor):
    (theirs,) = results_of(executor, (lambda: dict(os.environ),))
    assert theirs["OPENBLAS_NUM_THREADS"] == theirs["OMP_NUM_THREADS"] == "1"
    assert theirs.get("TMPDIR") == os.getenv("TMPDIR")
    token = Path(theirs["RAY_AUTH_TOKEN_PATH"])
    assert (token.stat().st_mode & 0o777, token.parent.stat().st_mode & 0o777) == (0o600, 0o700)


@only_ray
def test_what_cannot_be_sent_or_started_is_explained(executor):
    with pytest.raises(InputError, match="cluster=serial"):
        executor.submit(id, threading.Lock())
    with pytest.raises(InputError, match="already connected"), connect(ClusterSettings("local")):
        pass


@only_ray
@pytest.mark.slow
def test_lost_workers_are_retried_a_bounded_number_of_times(executor, tmp_path):
    assert results_of(executor, (crash, tmp_path / "once", 1)) == ["survived"]
    with pytest.raises(HpcevoError, match="lost 4 times, last with WorkerCrashedError"):
        results_of(executor, (crash, tmp_path / "always", 99))
    assert (tmp_path / "always").read_text() == "xxxx"


@pytest.mark.slow
def test_ray_starts_twice_and_leaves_the_process_as_it_was(sandbox):
    code = """
import os, signal
from hpcevo.cluster import ClusterSettings, connect
state = lambda: (dict(os.environ), signal.getsignal(signal.SIGTERM))
before = state()
for _ in range(2):
    with connect(ClusterSettings("local", workers=1)) as executor:
        executor.submit(abs, -3)
        print(executor.wait(120)[0][1])
    assert state() == before
"""
    assert sandbox.run(sys.executable, "-c", code) == "3\n3\n"
    assert not sandbox.leftovers()
