"""The command line on a real Slurm with two nodes of two cores."""

import os
import re
import shlex
import signal

import pytest
from cluster_support import (
    BRIEF_FIG6,
    FIG6,
    HPCEVO,
    ROOT,
    TINY,
    await_progress,
    eventually,
    finish,
    generations_done,
)
from support import assert_same_store

import hpcevo

pytestmark = pytest.mark.slurm
RUN = ROOT / "slurm/run.sbatch"


def matching(sandbox, text, *settings):
    return {pid: line for pid, line in sandbox.processes(*settings).items() if text in line}


def test_two_nodes_share_the_work_and_a_warning_requeues_it_into_the_same_folder(
    slurm, sandbox, serial_fig6
):
    job = slurm.submit("--nodes=2", RUN, *FIG6)
    (folder,) = eventually(lambda: list(sandbox.folder.glob("outputs/*")), "the run's folder")
    await_progress(folder)
    slurm.run("scancel", "--batch", "--signal=USR1", job)
    slurm.release(job)
    log = slurm.await_state(job, "COMPLETED")
    assert re.search(r"Saved.*Stopped by SIGUSR1.*is requeued.*Resuming", log, re.DOTALL)
    shares = re.search(r"Work by node: n1 (\d+)%, n2 (\d+)%", log).groups()
    assert min(map(int, shares)) >= 30
    assert list(sandbox.folder.glob("outputs/*")) == [folder]
    assert_same_store(folder, serial_fig6)
    sandbox.assert_tidy_soon()


def test_two_jobs_share_nodes_but_not_clusters(slurm, sandbox):
    share = ("--nodes=2", ROOT / "slurm/cores.sbatch", *FIG6, "evolution.generations=2")
    jobs = [slurm.submit(*share, f"output={name}") for name in "ab"]
    drivers = []
    for job in jobs:  # held still, so that both are sure to be there for the checks
        eventually(lambda job=job: "Ray is up" in slurm.log(job), "Ray")
        (driver,) = matching(sandbox, "-m hpcevo", f"SLURM_JOB_ID={job}")
        os.kill(driver, signal.SIGSTOP)
        drivers.append(driver)
    raylets = matching(sandbox, "raylet/raylet ").values()
    addresses = {re.search(r"--gcs-address=(\S+)", line)[1] for line in raylets}
    assert (len(raylets), len(addresses)) == (4, 2)

    guest = (*HPCEVO, *TINY, "cluster=existing", f"cluster.address={addresses.pop()}")
    refusal = slurm.run(*guest, succeeds=False, RAY_AUTH_MODE="disabled")
    assert re.search("cannot be joined.*authentication", refusal, re.IGNORECASE)

    for driver in drivers:
        os.kill(driver, signal.SIGCONT)
    for job in jobs:
        slurm.await_state(job, "COMPLETED")
    assert_same_store(sandbox.folder / "a", sandbox.folder / "b")
    sandbox.assert_tidy_soon()


@pytest.mark.parametrize("launcher", [(), ("srun",)], ids=["login shell", "srun"])
def test_salloc_with_unequal_nodes_runs_once_on_all_cores(slurm, sandbox, launcher):
    output = slurm.run("salloc", "--nodes=2", "--ntasks=3", *launcher, *HPCEVO, *BRIEF_FIG6)
    assert sorted(re.findall(r"n[12] \((\d) cores?\)", output)) == ["1", "2"]
    assert ("It runs once" in output) == bool(launcher)
    (folder,) = sandbox.folder.glob("outputs/*")
    assert generations_done(folder) == [1] * 8
    sandbox.assert_tidy_soon()


def test_a_cancelled_job_saves_and_stays_cancelled(slurm, sandbox):
    job = slurm.submit(RUN, *FIG6, "evolution.generations=1000", "output=a")
    await_progress(sandbox.folder / "a")
    slurm.run("scancel", job)
    log = slurm.await_state(job, "CANCELLED")
    assert re.search(r"Saved.*Stopped by SIGTERM.*was cancelled", log, re.DOTALL)
    sandbox.assert_tidy_soon()


def test_requeueing_ends_without_progress(slurm, sandbox):
    (sandbox.folder / "stuck.py").write_text(
        "import os, signal\n"
        "def fitness(paths):\n"
        "    if callable(signal.getsignal(signal.SIGUSR1)):  # planning tries a fitness too\n"
        "        os.kill(os.getpid(), signal.SIGUSR1)\n"
        "    return paths['X'].mean('time')\n"
    )
    job = slurm.submit(RUN, *TINY, "fitness=stuck.fitness", "cluster=serial", "output=a")
    for tries in (1, 2):
        eventually(lambda n=tries: slurm.log(job).count("is requeued") == n, "a requeue")
        slurm.release(job)
    assert "stored nothing new in 3 tries" in slurm.await_state(job, "FAILED")


def test_a_sweep_goes_out_in_arrays_that_slurm_allows_and_a_job_requeues(slurm, sandbox):
    assert re.search(r"MaxArraySize += 3\b", slurm.run("scontrol", "show", "config"))
    (sandbox.folder / "warned.py").write_text(
        "import os, signal\n"
        "def fitness(paths):\n"
        "    is_first = not os.getenv('SLURM_RESTART_COUNT')\n"
        "    is_planned = 'hpcevo' in getattr(signal.getsignal(signal.SIGUSR2), '__module__', '')\n"
        "    if os.getenv('SLURM_ARRAY_TASK_ID') == '2' and is_first and is_planned:\n"
        "        os.kill(os.getpid(), signal.SIGUSR2)\n"
        "    return paths['X'].mean('time')\n"
    )
    sweep = (*TINY, "seed=1,2", "params.r0=3,4", "fitness=warned.fitness", "cluster=serial")
    sandbox.run(*HPCEVO, "-m", *sweep, "plot=false", "output=local")
    script = (ROOT / "slurm/sweep.sh", "hydra.launcher.cpus_per_task=1")
    waiting = sandbox.start(*slurm.LOGIN, "bash", *script, *sweep, "plot=false", "output=array")

    def requeued():
        assert waiting.poll() is None, finish(waiting, succeeds=None)
        logs = sandbox.folder.glob("array/.submitit/*_2/*.out")
        return re.search(r"Job (\d+_2) is requeued", "".join(log.read_text() for log in logs))

    job = eventually(requeued, "a requeue")[1]
    slurm.jobs.append(job)
    slurm.release(job)
    assert (output := finish(waiting)).count(" done ") == 4 and "Submitting 2 arrays" in output
    array, local = (hpcevo.open_sweep(sandbox.folder / name) for name in ("array", "local"))
    assert array["evolution/fitness"].shape == (2, 2, 1, 3, 10)
    assert array["evolution/fitness"].notnull().all()
    assert array["evolution"].equals(local["evolution"])
    again = slurm.run("bash", *script, *sweep, "plot=false", "output=array")
    assert again.count(" done ") == 4 and "Submitting" not in again


def test_a_sweep_in_a_folder_of_one_node_is_saved_from_there(slurm, sandbox):
    sweep = (*HPCEVO, "-m", *TINY, "seed=1,2", "plot=false")
    (sandbox.folder / "disk").mkdir()
    run = f"mount -t tmpfs tmpfs disk && {shlex.join(sweep)} output=disk/a && cp -r disk/a a"
    private = shlex.join(["unshare", "--mount", "sh", "-c", run])
    log = slurm.await_state(slurm.submit("--nodes=2", "--ntasks=2", "--wrap", private), "COMPLETED")
    assert "Node n2 cannot see disk/a, so this process saves every job" in log
    assert not list((sandbox.folder / "disk").iterdir())
    assert hpcevo.open_sweep(sandbox.folder / "a")["evolution/fitness"].notnull().all()
