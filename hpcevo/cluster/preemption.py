"""Time limits and pre-emption: stop at a safe point on a signal, then ask Slurm for another go."""

import json
import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from hpcevo.cluster.resources import job_facts, scontrol
from hpcevo.errors import HpcevoError

PATIENCE_SECONDS = 10  # for a safe point. After that the run stops where it is, as on Ctrl-C
FRUITLESS_TRIES = 3

_asked: list[signal.Signals] = []


class Preempted(KeyboardInterrupt):
    """A signal asked the run to stop."""

    def __init__(self, cause: signal.Signals) -> None:
        super().__init__(cause)
        self.cause = cause


@contextmanager
def stop_on_signals() -> Iterator[None]:
    """Raise Preempted in this block after SIGTERM or a warning (USR1, or submitit's USR2)."""

    def note(number: int, frame: object) -> None:
        if not _asked:
            signal.alarm(PATIENCE_SECONDS)
        _asked.append(signal.Signals(number))

    stops = (signal.SIGTERM, signal.SIGUSR1, signal.SIGUSR2)
    before = {number: signal.signal(number, note) for number in stops}
    before[signal.SIGALRM] = signal.signal(signal.SIGALRM, lambda *_: stop_if_asked())
    try:
        yield
    finally:
        signal.alarm(0)
        _asked.clear()
        for number, handler in before.items():
            signal.signal(number, handler)


def stop_if_asked() -> None:
    """A point at which the run can stop with its results in order."""
    if _asked:
        signal.alarm(0)
        raise Preempted(_asked[0])


@contextmanager
def signals_held_back() -> Iterator[None]:
    """A run that is stopping may wait for others to save, and not be stopped again meanwhile."""
    noted = _asked.copy()
    _asked.clear()
    try:
        yield
    finally:
        _asked[:0] = noted


def batch_job() -> str | None:
    """The id of the Slurm batch job around this process. It stays the same over requeues."""
    if os.getenv("ENVIRONMENT") != "BATCH":
        return None
    job, array, task = (
        os.getenv(f"SLURM_{name}_ID") for name in ("JOB", "ARRAY_JOB", "ARRAY_TASK")
    )
    if array and task and _is_in_array(job or array, array):
        return f"{array}_{task}"  # a plain id can mean the whole array
    return job


@cache
def _is_in_array(job: str, array: str) -> bool:
    """A job that a task of an array has submitted inherits that task's variables."""
    try:
        return job == array or job_facts(job).get("ArrayJobId") == array
    except HpcevoError:
        return True


def requeue(folder: Path, progress: int) -> tuple[bool, str]:
    """Requeue this job if that is allowed and of use. Says whether it will run again, and why.

    `progress` is any number that grows with what is stored in `folder`.
    """
    if not (job := batch_job()):
        return False, ""
    try:
        facts = job_facts(job)
        if facts.get("Requeue") != "1":
            return False, f"Job {job} may not be requeued. Next time, submit it with --requeue."
        if int(facts.get("Restarts", 0)) > int(os.getenv("SLURM_RESTART_COUNT", 0)):
            return True, f"Slurm has requeued job {job}."
        preempted = facts.get("PreemptTime", "None") not in ("None", "Unknown", "N/A", "")
        ended_by_slurm = preempted or facts.get("Reason") == "TimeLimit"
        if facts.get("JobState") != "RUNNING" and not ended_by_slurm:
            return False, f"Job {job} was cancelled."
        if fruitless_tries(folder / ".requeue.json", job, progress) >= FRUITLESS_TRIES:
            return False, (
                f"Job {job} stored nothing new in {FRUITLESS_TRIES} tries, and is not requeued. "
                "Give it a longer time limit or more cores."
            )
        scontrol("requeue", job)
    except (HpcevoError, OSError) as error:
        return False, f"Job {job} could not be requeued: {error}"
    return True, f"Job {job} is requeued."


def fruitless_tries(record: Path, job: str, progress: int) -> int:
    """Record this try. Returns how many in a row, up to this one, have made no progress."""
    last_progress, tries = 0, 0
    with suppress(FileNotFoundError, ValueError):
        last_job, last_progress, tries = json.loads(record.read_text())
        if last_job != job:
            tries = 0
    tries = 0 if progress > last_progress else tries + 1
    record.parent.mkdir(parents=True, exist_ok=True)
    record.write_text(json.dumps([job, progress, tries]))
    return tries
