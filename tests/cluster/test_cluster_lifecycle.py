"""Ray's start and end, seen from outside the driver."""

import os
import re
import signal
import sys
from importlib import metadata

import pytest
from cluster_support import eventually, finish

pytestmark = pytest.mark.slow

# Holds a cluster until the file `done` appears, with a module of the user's on the workers.
HOLDER = """
import os, pathlib, sys, time
sys.path.append("library")
import mine
from hpcevo.cluster import ClusterSettings, connect
with connect(ClusterSettings("local", workers=1)) as executor:
    import ray
    executor.submit(mine.double, 21)
    assert executor.wait(120)[0][1] == 42
    access = ray.get_runtime_context().gcs_address + " " + os.environ["RAY_AUTH_TOKEN_PATH"]
    pathlib.Path("access.new").write_text(access)
    os.rename("access.new", "access")
    while not os.path.exists("done"):
        time.sleep(0.1)
    executor.submit(mine.double, None)
    executor.wait(120)
"""
GUEST = """
import sys
from hpcevo.cluster import ClusterSettings, connect
with connect(ClusterSettings("existing", address=sys.argv[1])) as executor:
    executor.submit(pow, 2, 10)
    print(executor.workers, executor.wait(120)[0][1])
"""
OLDER_RAY = """
import os
from hpcevo.cluster.node import QUIET
os.environ.update(QUIET)
import ray
ray.__version__ = "2.0.1"
"""


def hold_cluster(sandbox):
    (sandbox.folder / "library").mkdir()
    (sandbox.folder / "library/mine.py").write_text("def double(n): return 2 * n")
    holder = sandbox.start(sys.executable, "-c", HOLDER)
    access = sandbox.folder / "access"
    eventually(lambda: access.exists() or holder.poll() is not None, "Ray")
    assert access.exists(), finish(holder, None)
    assert any("raylet" in command for command in sandbox.processes().values())
    return holder, *access.read_text().split()


def test_only_the_token_opens_a_cluster_and_an_error_ends_it(sandbox):
    holder, address, token = hold_cluster(sandbox)
    guest = (sys.executable, "-c", GUEST, address)
    stranger = sandbox.start(*guest, RAY_AUTH_MODE="disabled")
    assert sandbox.run(*guest, RAY_AUTH_MODE="token", RAY_AUTH_TOKEN_PATH=token) == "1 1024\n"
    assert "authentication" in finish(stranger, succeeds=False).split("cannot be joined")[1].lower()

    older = (sys.executable, "-c", OLDER_RAY + GUEST, address)
    refusal = sandbox.run(*older, succeeds=False, RAY_AUTH_MODE="token", RAY_AUTH_TOKEN_PATH=token)
    versions = (
        rf"cannot be joined.*Ray: {metadata.version('ray')} .*Ray: 2.0.1 .*\nStart the cluster"
    )
    assert re.search(versions, refusal)

    (sandbox.folder / "done").touch()
    assert "TypeError" in finish(holder, succeeds=False)  # so the guest had left it running
    assert not sandbox.leftovers()
    assert "cannot be joined" in sandbox.run(*guest, succeeds=False)


def test_nothing_outlives_a_killed_driver(sandbox):
    holder, *_ = hold_cluster(sandbox)
    os.kill(holder.pid, signal.SIGKILL)
    finish(holder, succeeds=False)
    sandbox.assert_tidy_soon()
