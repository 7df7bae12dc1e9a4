"""Processes die or stall at seeded moments, and the results stay the same to the bit.

A sweep suffers six faults, and a single run three. With HPCEVO_ALL_FAULTS=1, two sweeps suffer
fifteen each, on Slurm and again on local Ray, and so does the single run.
"""

import json
import os
import random
import re
import signal
import subprocess
import sys
import time
from contextlib import suppress

import pytest
from cluster_support import HPCEVO, ROOT, eventually, finish
from support import assert_same_store

import hpcevo
from hpcevo.store.run import units_stored

IS_FULL = bool(os.getenv("HPCEVO_ALL_FAULTS"))
SEEDS = (1, 2) if IS_FULL else (1,)
DIVIDING = """
species: {M: 1}
parameters: {k: 2, g: 0.2}
reactions: [{equation: -> M, k: k}, {equation: M ->, k: g}]
events: [{when: M >= 3, set: {M: M / 2}}]
assay: {t_end: 6, dt: 0.5, omega: 40}
"""
# While the file `dawdle` is there, a run lasts long at no cost. `brisk` generations then still go
# out on errands, and `slow` ones in batches.
FITNESS = """
import os, time

def brisk(paths, seconds=0.2):
    time.sleep(seconds * os.path.exists("dawdle"))
    return paths["M"].std("time")

def slow(paths):
    return brisk(paths, 0.6)
"""
RUN = (
    *("circuit=dividing.yaml", "forcing.k={period:2,length:1,factor:2}", "fitness=mine.brisk"),
    *("evolution.genes={k:{sigma:0.1}}", "evolution.cells=10", "evolution.replicates=2"),
    *("landscape.grid={k:{low:1,high:3,points:3000}}", "plot=false"),
    "+steps={map:{task:landscape,solver:ode},exact:{task:evolve,evolution:{generations:120}},"
    "spread:{task:evolve,fitness:mine.slow,evolution:{generations:40}}}",
)
SWEEP = ("-m", *RUN, f"steps.spread.evolution.generations={600 if IS_FULL else 200}", "seed=1,2")
JOBS = ("seed=1", "seed=2")
# The command line, with shorter waits. Its jobs spread however little they cost, and never give up.
IMPATIENT = """
from hpcevo.cli import main
from hpcevo.cluster import head
from hpcevo.store import lock
head.SILENCE_SECONDS, head._WORTH_SPREADING, lock.SILENCE_SECONDS = 3, -1, 3
lock.BEAT_SECONDS, head.TRIES = 1, 99
"""
# Ray with a second node on loopback, whose processes have a mark.
ON_TWO_NODES = """
import os, pathlib
from contextlib import contextmanager
from unittest.mock import patch
from hpcevo.cluster import launch
from hpcevo.cluster.resources import Node

@contextmanager
def two_nodes(nodes, one_node=launch.private_ray):
    with one_node([Node("first", 2)]) as ray:
        token = pathlib.Path(os.environ["RAY_AUTH_TOKEN_PATH"]).read_text()
        with patch.dict(os.environ, NODE="second"):
            second = launch.Keeper(Node("second", 1), token)
        second.start(ray.get_runtime_context().gcs_address, None)
        launch._await([second])
        yield ray

launch.private_ray = two_nodes
"""


def prepare(folder):
    (folder / "dividing.yaml").write_text(DIVIDING)
    (folder / "mine.py").write_text(FITNESS)


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    prepare(folder := tmp_path_factory.mktemp("undisturbed"))
    command = [*HPCEVO, *SWEEP, "cluster=serial", "output=a"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return folder / "a"


def send(number, pids):
    assert pids
    for pid in pids:
        with suppress(ProcessLookupError):
            os.kill(pid, number)


class Local:
    """A command on two nodes of this machine."""

    second_node = "NODE=second"

    def __init__(self, sandbox, command):
        self.sandbox, name = sandbox, f"{len(list(sandbox.folder.glob('*.log')))}.log"
        self.mark, self._log = f"COMMAND={name}", sandbox.folder / name
        self._log.touch()
        script = (sys.executable, "-c", f"{IMPATIENT}{ON_TWO_NODES}main()")
        logged = ("sh", "-c", 'exec "$@" >"$COMMAND" 2>&1', "sh")
        self._process = sandbox.start(*logged, *script, *command, "cluster=local", COMMAND=name)

    def head(self):
        return [self._process.pid]

    def log(self):
        return self._log.read_text()

    def is_running(self):
        return self._process.poll() is None

    def ends(self, succeeds):
        finish(self._process, succeeds=None)
        assert (self._process.returncode == 0) == succeeds, self.log()
        return self.log()

    def tell_of_the_lost_node(self):
        pass


class OnSlurm:
    second_node = "SLURMD_NODENAME=n2"

    def __init__(self, slurm, command, option):
        self.slurm, self.sandbox = slurm, slurm.sandbox
        script = (ROOT / "slurm/cores.sbatch").read_text().replace("-m hpcevo", "impatient.py")
        (self.sandbox.folder / "impatient.sbatch").write_text(script)
        (self.sandbox.folder / "impatient.py").write_text(f"{IMPATIENT}main()")
        self.job = slurm.submit(option, "impatient.sbatch", *command)
        self.mark = f"SLURM_JOB_ID={self.job}"

    def head(self):
        return [pid for pid, line in self.sandbox.processes(self.mark).items() if "impat" in line]

    def log(self):
        return self.slurm.log(self.job)

    def is_running(self):
        return self.slurm.fact(self.job, "JobState") in ("PENDING", "RUNNING")

    def ends(self, succeeds):
        return self.slurm.await_state(self.job, "COMPLETED" if succeeds else "FAILED")

    def tell_of_the_lost_node(self):
        self.slurm.run("scontrol", "update", "NodeName=n2", "State=DOWN", "Reason=test")
        self.slurm.run("scontrol", "update", "NodeName=n2", "State=RESUME")


class Victim:
    """The faults that a command can suffer. Each returns when the command has noticed it."""

    def __init__(self, command, runs, chance):
        self.command, self.runs, self.chance = command, runs, chance

    def waits_for(self, condition, what):
        def checked():
            assert self.command.is_running(), self.command.log()
            time.sleep(0.2)
            return condition()

        return eventually(checked, what)

    def processes(self, *settings):
        return self.command.sandbox.processes(self.command.mark, *settings)

    def writers(self):
        """The command's processes that have locked a run, by the run's folder."""
        found, own = {}, self.processes()
        for file in (file for run in self.runs for file in run.glob(".writer.*")):
            with suppress(OSError, ValueError):
                if (pid := json.loads(file.read_bytes())["writer"]["pid"]) in own:
                    found[file.parent] = pid
        return found

    def saves(self):
        self.waits_for(self.writers, "a writer")
        before = sum(map(units_stored, self.runs))
        self.waits_for(lambda: sum(map(units_stored, self.runs)) > before, "a save")
        time.sleep(self.chance.uniform(0, 1))

    def kill_worker(self):
        def workers():
            if len(drivers := self.writers().values()) < len(self.runs):
                return []
            busy = [pid for pid, line in self.processes().items() if "ray::_run_call" in line]
            return sorted({*busy} - {*drivers})

        send(signal.SIGKILL, [self.chance.choice(self.waits_for(workers, "a call"))])

    def kill_driver(self, number=signal.SIGKILL):
        run, pid = self.chance.choice(sorted(self.waits_for(self.writers, "a driver").items()))
        send(number, [pid])
        send(signal.SIGCONT, [self.waits_for(lambda: self._after(run, pid), "a successor")])

    def stop_driver(self):
        self.kill_driver(signal.SIGSTOP)

    def lose_node(self, number=signal.SIGKILL):
        send(number, pids := list(self.processes(self.command.second_node)))
        if number == signal.SIGKILL:
            self.command.tell_of_the_lost_node()
        self.waits_for(lambda: re.search("Node .* was lost", self.command.log()), "the loss")
        if number == signal.SIGSTOP:
            self.saves()
            send(signal.SIGCONT, pids)
            self.command.tell_of_the_lost_node()

    def stop_node(self):
        """Ray takes a minute to give it up."""
        self.lose_node(signal.SIGSTOP)

    def kill_head(self):
        send(signal.SIGKILL, self.command.head())
        self.command.ends(succeeds=False)

    def _after(self, run, pid):
        return pid if self.writers().get(run, pid) != pid else None


def suffer_faults(start, folder, seed):
    """`start` gives a command on so many cores. Returns a last one, which is at work."""
    prepare(folder)
    (folder / "dawdle").touch()
    runs, chance = [folder / "a" / job for job in JOBS], random.Random(seed)
    first = Victim(start(cores=3), runs, chance)
    faults = [first.kill_worker, first.kill_driver, first.stop_driver] * (4 if IS_FULL else 1)
    chance.shuffle(faults)
    # Without its second node the sweep has no core to spare, and so no worker to kill.
    earliest = len(faults) - faults[::-1].index(first.kill_worker)
    node_fault = first.stop_node if seed == 2 else first.lose_node
    faults.insert(chance.randint(earliest, len(faults)), node_fault)
    first.saves()
    for fault in faults:
        fault()
        print("Fault:", fault.__name__, flush=True)
        time.sleep(chance.uniform(0, 1))
    first.saves()

    send(signal.SIGSTOP, first.command.head())  # its drivers go on, until they are replaced
    second = Victim(start(cores=2), runs, chance)
    second.saves()
    send(signal.SIGCONT, first.command.head())
    assert "no longer the writer of a" in first.command.ends(succeeds=False)
    second.kill_head()
    print("Fault: stop_head\nFault: kill_head", flush=True)
    last = Victim(start(cores=3), runs, chance)
    last.saves()
    return last.command


def assert_as_undisturbed(sandbox, undisturbed):
    for job in JOBS:
        assert_same_store(undisturbed / job, sandbox.folder / "a" / job)
    assert (undisturbed / "summary.csv").read_text() == (
        sandbox.folder / "a/summary.csv"
    ).read_text()
    assert not list((sandbox.folder / "a").rglob(".writer.*"))
    eventually(lambda: not sandbox.processes(), "the end of all processes", 60)


@pytest.mark.slow
@pytest.mark.skipif(not IS_FULL, reason="it runs with HPCEVO_ALL_FAULTS=1")
@pytest.mark.parametrize("seed", SEEDS)
def test_a_sweep_on_local_ray_is_the_same_after_faults(sandbox, undisturbed, seed):
    def start(cores):
        return Local(sandbox, (*SWEEP, "output=a"))

    last = suffer_faults(start, sandbox.folder, seed)
    (sandbox.folder / "dawdle").unlink()
    last.ends(succeeds=True)
    assert_as_undisturbed(sandbox, undisturbed)


@pytest.mark.slurm
@pytest.mark.parametrize("seed", SEEDS)
def test_a_sweep_on_slurm_is_the_same_after_faults_and_a_requeue(slurm, sandbox, undisturbed, seed):
    def start(cores):
        return OnSlurm(slurm, (*SWEEP, "output=a"), f"--ntasks={cores}")

    last = suffer_faults(start, sandbox.folder, seed)
    slurm.run("scancel", "--batch", "--signal=USR1", last.job)
    slurm.release(last.job)
    assert not list((sandbox.folder / "a").rglob(".writer.*"))  # so each driver saved, and ended
    (sandbox.folder / "dawdle").unlink()
    log = last.ends(succeeds=True)
    assert re.search(r"Stopped by SIGUSR1.*is requeued.*Sweeping.*Work by node", log, re.DOTALL)
    assert_as_undisturbed(sandbox, undisturbed)


@pytest.mark.slurm
def test_without_flock_a_second_node_is_refused_and_later_takes_over(slurm, sandbox, undisturbed):
    prepare(sandbox.folder)
    (sandbox.folder / "dawdle").touch()
    (sandbox.folder / "sitecustomize.py").write_text("import fcntl\nfcntl.flock = lambda *_: None")
    sandbox.env["PYTHONPATH"] = f"{sandbox.folder}:{sandbox.env.get('PYTHONPATH', '')}"
    run = (*SWEEP[1:-1], JOBS[0], "cluster=serial", "output=a")

    first = OnSlurm(slurm, run, "--nodelist=n1")
    Victim(first, [sandbox.folder / "a"], random.Random(0)).saves()
    patient = slurm.submit("--nodelist=n2", ROOT / "slurm/cores.sbatch", *run)
    refusal = slurm.await_state(patient, "FAILED")
    assert re.search(r"Another run is writing to a \(process \d+ on n1\)", refusal)

    send(signal.SIGSTOP, first.head())
    successor = OnSlurm(slurm, run, "--nodelist=n2")
    eventually(lambda: "Resuming" in successor.log(), "the takeover")
    send(signal.SIGCONT, first.head())
    assert "no longer the writer of a" in first.ends(succeeds=False)
    (sandbox.folder / "dawdle").unlink()
    assert "takes over" in successor.ends(succeeds=True)
    assert_same_store(sandbox.folder / "a", undisturbed / JOBS[0])


@pytest.mark.slow
def test_a_forced_evolution_with_events_is_the_same_after_faults(sandbox, undisturbed):
    serial, run = undisturbed / JOBS[0], sandbox.folder / "a"
    assert hpcevo.open_run(serial)["exact/trajectory"].max() < 3  # the event fires
    prepare(sandbox.folder)
    (sandbox.folder / "dawdle").touch()
    command, chance = (*SWEEP[1:-1], JOBS[0], "output=a"), random.Random(0)
    for _ in range(5 if IS_FULL else 1):
        victim = Victim(Local(sandbox, command), [run], chance)
        victim.saves()
        for fault in chance.sample([victim.kill_worker, victim.lose_node], 2):
            fault()
        victim.saves()
        victim.kill_head()
    assert units_stored(run) < units_stored(serial)
    (sandbox.folder / "dawdle").unlink()
    sandbox.run(*HPCEVO, *command, "cluster=serial")
    assert_same_store(run, serial)
