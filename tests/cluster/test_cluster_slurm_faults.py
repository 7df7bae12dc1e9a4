"""Requeues, kills and rival writers on a real Slurm. Each must leave an undisturbed run's bits."""

import os
import random
import re
import signal
import subprocess
import time
from contextlib import suppress

import pytest
from cluster_support import HPCEVO, ROOT, TINY, eventually
from support import assert_same_store

from hpcevo.store.run import units_stored

pytestmark = pytest.mark.slurm
RUN, CORES = ROOT / "slurm/run.sbatch", ROOT / "slurm/cores.sbatch"
# While the file `slowly` exists, a run lasts for a minute and costs almost no CPU time.
PACED = """
import os, time
def fitness(paths):
    time.sleep(1 if os.path.exists("slowly") else 0)
    return paths["X"].mean("time")
"""
ROUNDS = int(os.getenv("HPCEVO_FAULT_ROUNDS", 1))  # of three faults each
LONG = (*TINY, f"evolution.generations={30 + 20 * ROUNDS}", "fitness=paced.fitness", "plot=false")
SWEEP = ("-m", *LONG, "seed=1,2,3")
JOBS = ("seed=1", "seed=2", "seed=3")


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    (folder / "paced.py").write_text(PACED)
    command = [*HPCEVO, *SWEEP, "cluster=serial", "output=a"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return folder / "a"


@pytest.fixture
def paced(slurm, sandbox, undisturbed):
    """Gives a function that lets a job finish, and compares its runs with undisturbed ones."""
    (sandbox.folder / "paced.py").write_text(PACED)
    (sandbox.folder / "slowly").touch()

    def finish_and_compare(job, runs=JOBS):
        (sandbox.folder / "slowly").unlink()
        log = slurm.await_state(job, "COMPLETED")
        for name in runs:
            assert_same_store(undisturbed / name, sandbox.folder / "a" / name)
        assert not list((sandbox.folder / "a").rglob(".writer.*"))
        return log

    return finish_and_compare


def await_more_stored(slurm, job):
    def stored():
        roots = (slurm.sandbox.folder / "a").glob("**/run.zarr/zarr.json")
        return sum(units_stored(root.parents[1]) for root in roots)

    def grown():
        time.sleep(0.5)
        assert slurm.fact(job, "JobState") in ("PENDING", "RUNNING"), slurm.log(job)
        return stored() > before

    before = stored()
    eventually(grown, "more work to be stored")


def kill(sandbox, text, *settings, choose=list):
    found = [pid for pid, line in sorted(sandbox.processes(*settings).items()) if text in line]
    for pid in choose(found) if found else ():
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
    return found


def test_a_sweep_is_requeued_and_resumes_all_its_jobs(slurm, sandbox, paced):
    job = slurm.submit("--nodes=2", RUN, *SWEEP, "output=a")
    await_more_stored(slurm, job)
    slurm.run("scancel", "--batch", "--signal=USR1", job)
    slurm.release(job)
    log = paced(job)
    assert re.search(r"Stopped by SIGUSR1.*is requeued.*Sweeping", log, re.DOTALL)
    sandbox.assert_tidy_soon()


def test_faults_at_random_moments_change_no_bit(slurm, sandbox, paced):
    chance = random.Random(16)

    def submit():
        job = slurm.submit("--nodes=2", RUN, *SWEEP, "output=a")
        await_more_stored(slurm, job)
        return job

    job = submit()
    for _ in range(ROUNDS):
        # The second node is lost once in a job, so the driver's turn comes after it.
        for fault in [*chance.sample(["worker", "node"], 2), "driver"]:
            time.sleep(chance.uniform(0, 2))
            ours = f"SLURM_JOB_ID={job}"
            if fault == "worker":
                one = lambda pids: chance.sample(pids, 1)  # noqa: E731
                eventually(lambda o=ours, c=one: kill(sandbox, "ray::_", o, choose=c), "work")
            elif fault == "node":
                assert kill(sandbox, "", ours, "SLURMD_NODENAME=n2")
                slurm.run("scontrol", "update", "NodeName=n2", "State=DOWN", "Reason=test")
                slurm.run("scontrol", "update", "NodeName=n2", "State=RESUME")
                eventually(lambda j=job: re.search("Node .* was lost", slurm.log(j)), "the loss")
            else:
                assert kill(sandbox, "-m hpcevo", ours)
                slurm.await_state(job, "FAILED")
                job = submit()
                assert "takes over" not in slurm.log(job)  # on the same node it does not wait
                continue
            await_more_stored(slurm, job)
    paced(job)


def test_without_flock_a_second_node_is_refused_and_later_takes_over(slurm, sandbox, paced):
    (sandbox.folder / "sitecustomize.py").write_text(
        "import fcntl\nfcntl.flock = lambda *_: None\n"
    )
    sandbox.env["PYTHONPATH"] = f"{sandbox.folder}:{sandbox.env.get('PYTHONPATH', '')}"

    def submit(node):
        run = (*LONG, "seed=1", "cluster=serial", "output='a/seed=1'")
        return slurm.submit(f"--nodelist={node}", CORES, *run)

    first = submit("n1")
    await_more_stored(slurm, first)
    refusal = slurm.await_state(submit("n2"), "FAILED")
    assert re.search(r"Another run is writing to a/seed=1 \(process \d+ on n1\)", refusal)

    (driver,) = sandbox.processes(f"SLURM_JOB_ID={first}")
    os.kill(driver, signal.SIGSTOP)
    successor = submit("n2")
    eventually(lambda: "Resuming" in slurm.log(successor), "the takeover", 120)
    os.kill(driver, signal.SIGCONT)
    assert "no longer the writer of a" in slurm.await_state(first, "FAILED")
    assert "takes over" in paced(successor, ["seed=1"])
