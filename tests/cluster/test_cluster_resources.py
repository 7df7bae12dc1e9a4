import itertools
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcevo.cluster import ClusterSettings, connect, planned_workers, preemption
from hpcevo.cluster.resources import cgroup_quotas, expand_counts, local_cores, planned_nodes
from hpcevo.errors import InputError


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"kind": "slrum"}, "Did you mean 'slurm'"),
        ({"workers": 0}, "cluster.workers"),
        ({"workers": True}, "cluster.workers"),
        ({"batch": 1.5}, "cluster.batch"),
        ({"kind": "existing"}, "needs cluster.address"),
        ({"kind": "existing", "address": "ray://localhost:10001"}, "HOST:PORT"),
        ({"address": "localhost:6379"}, "only for cluster=existing"),
    ],
)
def test_bad_settings_name_the_key(keys, message):
    with pytest.raises(InputError, match=message):
        ClusterSettings(**keys)


def test_planning_imports_nothing_heavy():
    code = (
        "import sys, hpcevo.cluster as c; c.planned_workers(c.ClusterSettings());"
        "sys.exit(any(name in sys.modules for name in ('ray', 'numpy')))"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.lists(st.sampled_from([1, 4, 128]), min_size=1))
def test_counts_survive_slurms_compression(counts):
    runs = [(count, len(list(run))) for count, run in itertools.groupby(counts)]
    assert expand_counts(",".join(f"{c}(x{n})" if n > 1 else str(c) for c, n in runs)) == counts


def test_quotas_come_from_the_cgroup_and_its_parents(tmp_path):
    (tmp_path / "a/b").mkdir(parents=True)
    (tmp_path / "a/b/cpu.max").write_text("max 100000\n")
    (tmp_path / "a/cpu.max").write_text("250000 100000\n")
    (tmp_path / "membership").write_text("0::/a/b\n")
    assert cgroup_quotas(tmp_path, tmp_path / "membership") == [3]


def test_workers_is_a_cap():
    assert planned_workers(ClusterSettings("local", workers=1)) == 1
    assert planned_workers(ClusterSettings("local", workers=10**6)) == local_cores()


def test_auto_follows_the_grant_and_slurm_needs_one(monkeypatch):
    monkeypatch.delenv("SLURM_JOB_ID", raising=False)
    with pytest.raises(InputError, match="sbatch or salloc"):
        planned_workers(ClusterSettings("slurm"))
    grant = {"JOB_ID": "7", "JOB_NODELIST": "far", "JOB_CPUS_PER_NODE": "96", "MEM_PER_CPU": "100"}
    for name, value in grant.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert planned_workers(ClusterSettings()) == 96
    assert planned_nodes(slurm=True, workers=None)[0].memory == 9600 * 2**20


def test_a_signal_stops_the_work_between_calls_and_not_within_one():
    def signalled():
        os.kill(os.getpid(), signal.SIGUSR1)
        return "whole"

    before, results = signal.getsignal(signal.SIGTERM), []
    with (
        pytest.raises(preemption.Preempted),
        preemption.stop_on_signals(),
        connect(ClusterSettings("serial")) as executor,
    ):
        for _ in range(2):
            executor.submit(signalled)
            results += executor.wait(1)
    assert [result for _, result in results] == ["whole"]
    assert signal.getsignal(signal.SIGTERM) == before


def test_a_signal_also_stops_work_that_reaches_no_safe_point(monkeypatch):
    monkeypatch.setattr(preemption, "PATIENCE_SECONDS", 1)
    with pytest.raises(preemption.Preempted), preemption.stop_on_signals():
        os.kill(os.getpid(), signal.SIGTERM)
        signal.pause()


def test_only_tries_in_a_row_without_progress_count(tmp_path):
    tries = [("1", 0), ("1", 0), ("1", 5), ("1", 5), ("1", 5), ("2", 5)]
    counts = [preemption.fruitless_tries(tmp_path / "record", *each) for each in tries]
    assert counts == [1, 2, 0, 1, 2, 1]


def test_a_new_keeper_removes_the_folders_of_dead_keepers_only(sandbox):
    code = (
        "import sys; from hpcevo.cluster.node import make_folder; folder = make_folder();"
        "(folder / 'token').write_text('x'); print(folder, flush=True); sys.argv[1:] and input()"
    )
    keeper = [sys.executable, "-c", code]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "env": sandbox.env}
    with subprocess.Popen([*keeper, "stay"], **pipes) as alive:
        kept = alive.stdout.readline().strip()
        sandbox.run(*keeper)
        far = sandbox.run(*keeper).strip()
        Path(far, "host").write_text("a node whose locks do not show here")
        newest = sandbox.run(*keeper).strip()
        assert {str(folder) for folder in sandbox.temp.iterdir()} == {kept, far, newest}
        alive.communicate("\n")
