"""Send a sweep's jobs out as a Slurm array, through hydra-submitit-launcher."""

import os
import re
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partialmethod
from pathlib import Path
from typing import Any
from unittest.mock import patch

from hydra._internal.callbacks import Callbacks
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.plugins.launcher import Launcher
from hydra.types import HydraContext
from omegaconf import DictConfig

from hpcevo.cli import screen
from hpcevo.cli.arguments import quoted
from hpcevo.cli.execute import execute
from hpcevo.cli.job import Outcome
from hpcevo.cli.plan import Variant, make_plan
from hpcevo.cli.slurm import Stopped, is_spare_task, requeueing
from hpcevo.cli.together import Listing
from hpcevo.cluster.resources import plain_environment, scontrol
from hpcevo.errors import HpcevoError, InputError
from hpcevo.store.sweep import Job
from hpcevo.values import as_int

_ASK_SLURM_EVERY = 10  # seconds
_LATE_SECONDS = 90  # for the result of a job that has ended. NFS may hide a new file for 60
_USUAL_ARRAY = 1001  # jobs, where Slurm does not tell its MaxArraySize
_SITE_VARIABLES = ("SLURM_CONF", "SLURM_CLUSTERS", "SLURM_JWT", "SLURM_MPI_TYPE")


def make_launcher(config: DictConfig) -> Launcher:
    target = config.hydra.launcher._target_
    if "submitit" not in target:
        raise InputError(
            "The launchers that work here are basic, submitit_slurm and submitit_local."
        )
    if (most := config.hydra.sweeper.max_batch_size) is not None:
        as_int(most, "hydra.sweeper.max_batch_size", least=1)
    if _uses_slurm(config) and not shutil.which("sbatch"):
        raise InputError("A job array needs Slurm's sbatch. Run this on the cluster's login node.")
    context = HydraContext(GlobalHydra.instance().config_loader(), Callbacks(config))
    launcher: Any = Plugins.instance().instantiate_launcher(context, _array_job, config)
    if _uses_slurm(config):
        options = launcher.params["additional_parameters"] or {}
        # Where the site has JobRequeue=0, only a job that asks for it can requeue itself.
        if not {"requeue", "no-requeue", "no_requeue"} & options.keys():
            launcher.params["additional_parameters"] = options | {"requeue": True}
    return launcher


def run_array(launcher: Any, jobs: Sequence[tuple[Job, Variant]], listing: Listing) -> None:
    """Wait for all jobs. If they are too many for one array, each array waits for the last."""
    import submitit
    from submitit.core.utils import FailedJobError

    size = min(launcher.config.hydra.sweeper.max_batch_size or len(jobs), _largest_array(launcher))
    batches = [jobs[first : first + size] for first in range(0, len(jobs), size)]
    arrays = "the array" if len(batches) == 1 else f"{len(batches)} arrays, one after another,"
    screen.say(f"Submitting {arrays} and waiting. Each job's progress is in its run.log.")
    for number, batch in enumerate(batches):
        overrides = [
            [*variant.overrides, f"++output={quoted(listing.root / job.folder)}"]
            for job, variant in batch
        ]
        waiting = partialmethod(_outcome_of, submitit.Job.results, _Queue())
        try:
            with patch.object(submitit.Job, "results", waiting), _outside_any_job():
                outcomes = launcher.launch(overrides, initial_job_idx=number * size)
        except FailedJobError as error:
            raise HpcevoError(f"Slurm refused the array: {str(error).strip()}") from None
        except KeyboardInterrupt:
            screen.say(
                "The jobs that are submitted go on, unless you scancel them. Once they have "
                "ended, the same command runs any others and compares them."
            )
            raise
        for (job, _), outcome in zip(batch, outcomes, strict=True):
            listing.enter(job, outcome)
        listing.write()


def _largest_array(launcher: Any) -> int:
    """A site that allows no arrays gets single jobs."""
    if not _uses_slurm(launcher.config):
        return sys.maxsize
    try:
        settings = scontrol("show", "config")
    except HpcevoError:
        settings = ""
    limits = re.findall(r"\b(?:MaxArraySize|max_array_tasks) *= *(\d+)", settings)
    return max(min(map(int, limits), default=_USUAL_ARRAY), 1)


def _uses_slurm(config: DictConfig) -> bool:
    return config.hydra.launcher._target_.endswith("SlurmLauncher")


def _outcome_of(job: Any, results: Callable[[Any], list[Any]], queue: "_Queue") -> list[Outcome]:
    """In place of a job's `results`, with which one killed job would end the wait for all."""
    import submitit
    from submitit.core.utils import UncompletedJobError

    try:
        if not isinstance(job, submitit.SlurmJob) or queue.leaves_result(job):
            return [results(job)[0].return_value]
    except UncompletedJobError:
        pass
    except Exception as error:
        return [Outcome([], f"{type(error).__name__}: {error}")]
    return [Outcome([], f"Job {job.job_id} ended early. See the logs in {job.paths.folder}.")]


@contextmanager
def _outside_any_job() -> Iterator[None]:
    """An array that inherits a job's variables mistakes them for its own, and its srun fails."""
    with patch.dict(os.environ):
        if "SLURM_JOB_ID" in os.environ:
            for name in list(os.environ):
                if name.startswith(("SLURM_", "SLURMD_")) and not name.startswith(_SITE_VARIABLES):
                    del os.environ[name]
        yield


class _Queue:
    """Waits for one array's jobs. submitit would ask sacct, which not every site has."""

    def __init__(self) -> None:
        self._listed: set[str] = set()
        self._gone_since: dict[str, float] = {}  # of jobs that Slurm has listed before
        self._answers: list[float] = []  # the times of its first answer and its last
        self._due = 0.0

    def leaves_result(self, job: Any) -> bool:
        while not _shows_up(job.paths.result_pickle):
            if time.monotonic() >= self._due:
                self._ask(array=job.job_id.partition("_")[0])
            if self._answers and job.job_id not in self._listed:
                first, last = self._answers
                if last > self._gone_since.get(job.job_id, first) + _LATE_SECONDS:
                    return _shows_up(job.paths.result_pickle)
            time.sleep(1)
        return True

    def _ask(self, array: str) -> None:
        command = ["squeue", "--noheader", "--array", "--format=%i", f"--jobs={array}"]
        asked = subprocess.run(command, capture_output=True, text=True, env=plain_environment())
        now = time.monotonic()
        self._due = now + _ASK_SLURM_EVERY
        if not asked.returncode or "Invalid job" in asked.stderr:
            listed = set(asked.stdout.split())
            self._gone_since |= dict.fromkeys(self._listed - listed, now)
            self._listed, self._answers = listed, [min([*self._answers, now]), now]


def _shows_up(file: Path) -> bool:
    """NFS remembers that a file was missing, until its folder is looked at again."""
    with suppress(OSError):
        os.scandir(file.parent).close()
    return file.exists()


def _array_job(config: DictConfig) -> Outcome:
    """One job, on its own nodes."""
    with screen.showing_warnings():
        try:
            plan = make_plan(config, HydraConfig.get().overrides.task)
            if is_spare_task(plan.cluster):
                return Outcome([])
            with requeueing(plan.output):
                return Outcome([], summary=execute(plan, is_job=True))
        except HpcevoError as error:
            return Outcome([], str(error))
        except Stopped as stop:
            if stop.requeued:
                raise  # submitit must find no result yet
            return Outcome([], "It was stopped by a signal, and not requeued.")
