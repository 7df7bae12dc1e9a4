import os
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import pytest
from cluster_support import FIG6, HPCEVO, Sandbox, Slurm


@pytest.fixture
def sandbox(tmp_path):
    if sys.platform != "linux":
        pytest.skip("finds processes through Linux's /proc")
    with tempfile.TemporaryDirectory(prefix="h", dir="/tmp") as temp:  # short enough for Ray
        sandbox = Sandbox(tmp_path, Path(temp))
        shared_cache = Path(tempfile.gettempdir(), f"hpcevo-{os.getuid()}")
        sandbox.env.setdefault("HPCEVO_CACHE", str(shared_cache))
        yield sandbox
        for pid in sandbox.processes():
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)


@pytest.fixture
def slurm(sandbox):
    probe = subprocess.run([*Slurm.LOGIN, "true"], capture_output=True, text=True)
    if probe.returncode:
        pytest.skip(probe.stderr.strip())
    slurm = Slurm(sandbox)
    yield slurm
    if slurm.jobs:
        slurm.run("scancel", *slurm.jobs, succeeds=None)


@pytest.fixture(scope="session")
def serial_fig6(tmp_path_factory):
    """The run that every other way of running FIG6 must equal."""
    folder = tmp_path_factory.mktemp("serial")
    command = [*HPCEVO, *FIG6, "cluster=serial", f"output={folder}"]
    subprocess.run(command, check=True, capture_output=True)
    return folder
