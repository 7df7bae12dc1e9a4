"""The command line under Slurm: one driver a job, requeueing, and the bundled scripts."""

import os
import shutil
import signal
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from hpcevo.cli import screen
from hpcevo.cli.experiments import CONF
from hpcevo.cluster import ClusterSettings
from hpcevo.cluster.preemption import Preempted, requeue, stop_if_asked, stop_on_signals
from hpcevo.errors import HpcevoError, InputError

if TYPE_CHECKING:
    from hpcevo.store.sweep import Job

_MOST_READ = 32
_A_WHOLE_RUN = 10**12  # more units than so many stores can hold


def is_spare_task(cluster: ClusterSettings) -> bool:
    """Whether srun started this command several times, and another copy uses the whole job."""
    tasks = int(os.getenv("SLURM_STEP_NUM_TASKS") or 1)
    if tasks == 1 or cluster.kind not in ("auto", "slurm"):
        return False
    if int(os.getenv("SLURM_PROCID") or 0):
        return True
    screen.say(
        f"srun started this command {tasks} times. It runs once, on the whole allocation. "
        "For a separate run in each task, add cluster=serial and give each its own output."
    )
    return False


@contextmanager
def requeueing(output: Path, jobs: Sequence["Job"] = ()) -> Iterator[None]:
    """On a signal to stop, let the block save, requeue the job where that is right, and exit.

    A sweep gives its `jobs`.
    """
    with stop_on_signals():
        try:
            try:
                yield
            except (KeyboardInterrupt, HpcevoError):
                stop_if_asked()  # through Ray, a signal can come back as either
                raise
        except Preempted as stop:
            screen.say(f"Stopped by {stop.cause.name}.")
            statuses = {output / job.folder: job.status for job in jobs} or {output: "unfinished"}
            again, outcome = requeue(output, _progress(statuses))
            if outcome:
                screen.say(outcome)
            raise Stopped(stop.cause, again) from None


class Stopped(SystemExit):
    def __init__(self, cause: signal.Signals, requeued: bool) -> None:
        super().__init__(128 + cause)
        self.requeued = requeued


def _progress(statuses: Mapping[Path, str]) -> int:
    """Reading a thousand stores would outlast the warning, so the first few at work stand in."""
    from hpcevo.store.run import units_stored

    total = _A_WHOLE_RUN * sum(status == "done" for status in statuses.values())
    unfinished = [folder for folder, status in statuses.items() if status == "unfinished"]
    for folder in unfinished[:_MOST_READ]:
        with suppress(HpcevoError):  # a damaged run is reported when its turn comes
            total += units_stored(folder)
    return total


def copy_scripts() -> None:
    """For those who installed the wheel, and so have no slurm/ folder."""
    for script in sorted((CONF.parent / "slurm").glob("*.s*")):
        copy = Path("slurm", script.name)
        if copy.exists():
            print(f"Kept {copy}, which is already there.", file=sys.stderr)
            continue
        try:
            copy.parent.mkdir(exist_ok=True)
            shutil.copy(script, copy)
        except OSError as error:
            raise InputError(f"Cannot write {copy}: {error.strerror}.") from None
        print(f"Wrote {copy}")
