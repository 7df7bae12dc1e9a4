"""Tools for tests that run hpcevo in other processes, and on the Slurm that .ci/slurm starts."""

import os
import re
import signal
import subprocess
import sys
import time
import uuid
from contextlib import suppress
from pathlib import Path

from support import ROOT

from hpcevo.store.run import stored_groups

PATIENCE = 600


def eventually(condition, what, seconds=PATIENCE):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.1)
    return value


class Sandbox:
    """A working folder, and a mark in the environment of every process started from it."""

    def __init__(self, folder, temp):
        self.folder, self.temp = folder, temp
        self.mark = uuid.uuid4().hex
        self.env = {
            name: value for name, value in os.environ.items() if not name.startswith("SLURM_")
        } | {
            "HPCEVO_TEST_MARK": self.mark,
            "TMPDIR": str(temp),
            "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}:/usr/sbin",
            "SPT_NOENV": "1",  # or a worker's title overwrites its environment, and the mark
        }

    def start(self, *command, **env):
        return subprocess.Popen(
            [str(word) for word in command],
            cwd=self.folder,
            env=self.env | env,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
            # A shell's background job ignores Ctrl-C, and would pass that on.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )

    def run(self, *command, succeeds=True, **env):
        return finish(self.start(*command, **env), succeeds)

    def processes(self, *settings):
        """The command line of each live process that has the mark and `settings`, by its id."""
        wanted = {text.encode() for text in (f"HPCEVO_TEST_MARK={self.mark}", *settings)}
        found = {}
        for entry in Path("/proc").glob("[0-9]*"):
            with suppress(OSError):
                if wanted <= set((entry / "environ").read_bytes().split(b"\0")):
                    found[int(entry.name)] = (entry / "cmdline").read_text().replace("\0", " ")
        return found

    def leftovers(self):
        return [*self.processes().values(), *self.temp.glob("hpcevo-ray-*")]

    def assert_tidy_soon(self):
        with suppress(AssertionError):
            eventually(lambda: not self.leftovers(), "the clean-up", 60)
        assert not self.leftovers()


def finish(process, succeeds=True):
    output, _ = process.communicate(timeout=PATIENCE)
    assert succeeds is None or (process.returncode == 0) == succeeds, output
    return output


class Slurm:
    LOGIN = (ROOT / ".ci/slurm", "run")

    def __init__(self, sandbox):
        self.sandbox = sandbox
        self.jobs = []

    def run(self, *command, **options):
        return self.sandbox.run(*self.LOGIN, *command, **options)

    def submit(self, *arguments):
        self.jobs.append(self.run("sbatch", "--parsable", *arguments).split()[-1])
        return self.jobs[-1]

    def fact(self, job, name):
        return re.search(rf"\b{name}=(\S+)", self.run("scontrol", "show", "job", job))[1]

    def log(self, job):
        file = self.sandbox.folder / f"slurm-{job}.out"
        return file.read_text() if file.exists() else ""

    def await_state(self, job, *states):
        def reached():
            time.sleep(0.4)
            state = self.fact(job, "JobState")
            assert state in (*states, "PENDING", "RUNNING", "COMPLETING"), self.log(job)
            return state in states

        eventually(reached, f"job {job} to be {states}")
        return self.log(job)

    def release(self, job):
        """Spare a requeued job its two minutes of waiting."""
        self.await_state(job, "PENDING")
        time.sleep(2)  # a node refuses a job in the second in which it ended there
        self.run("scontrol", "update", f"JobId={job}", "StartTime=now")


HPCEVO = (sys.executable, "-m", "hpcevo")
# Exact SSA for about ten seconds of one core: long enough to be interrupted.
FIG6 = (
    *("+experiment=fig6", "only=[evolution]", "plot=false"),
    *("evolution.generations=8", "evolution.cells=10", "assay.t_end=3"),
)
BRIEF_FIG6 = (*FIG6, "evolution.generations=1")
# The repressilator, at almost no cost.
TINY = (
    *("circuit=repressilator", "assay.t_end=30", "assay.omega=50", "params.r0=4"),
    *("evolution.genes={r0:{sigma:0.1,min:0}}", "evolution.generations=3", "evolution.cells=10"),
)


def generations_done(folder):
    """By population, or nothing before the run has made its group."""
    groups = stored_groups(folder)[1] if (folder / "run.zarr/zarr.json").exists() else {}
    return [int(n) for group in groups.values() for n in group.read(lazy=True)["generations_done"]]


def await_progress(folder, beyond=0):
    eventually(lambda: time.sleep(0.2) or sum(generations_done(folder)) > beyond, "a generation")
