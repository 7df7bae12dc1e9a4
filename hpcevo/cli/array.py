"""Send a sweep's jobs out as a Slurm array, through hydra-submitit-launcher."""

import itertools
import os
import shutil
import subprocess
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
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
from hpcevo.cli.plan import Variant, make_plan
from hpcevo.cli.slurm import Stopped, is_spare_task, requeueing
from hpcevo.cluster.resources import plain_environment
from hpcevo.errors import HpcevoError, InputError

_ASK_SLURM_EVERY = 10  # seconds
_SITE_VARIABLES = ("SLURM_CONF", "SLURM_CLUSTERS", "SLURM_JWT", "SLURM_MPI_TYPE")


def make_launcher(config: DictConfig) -> Launcher:
    target = config.hydra.launcher._target_
    if "submitit" not in target:
        raise InputError(
            "The launchers that work here are basic, submitit_slurm and submitit_local."
        )
    if target.endswith("SlurmLauncher") and not shutil.which("sbatch"):
        raise InputError("A job array needs Slurm's sbatch. Run this on the cluster's login node.")
    context = HydraContext(GlobalHydra.instance().config_loader(), Callbacks(config))
    launcher: Any = Plugins.instance().instantiate_launcher(context, _array_job, config)
    if target.endswith("SlurmLauncher"):
        options = launcher.params["additional_parameters"] or {}
        # Where the site has JobRequeue=0, only a job that asks for it can requeue itself.
        if not {"requeue", "no-requeue", "no_requeue"} & options.keys():
            launcher.params["additional_parameters"] = options | {"requeue": True}
    return launcher


def run_array(launcher: Launcher, variants: Sequence[Variant], folders: list[Path]) -> list[str]:
    """Wait for all jobs. Returns each one's error, which is empty for a success."""
    import submitit
    from submitit.core.utils import FailedJobError, UncompletedJobError

    results = submitit.Job.results

    def patient(job: Any) -> list[Any]:
        """The launcher would give up on all jobs at the first that was killed."""
        try:
            if not isinstance(job, submitit.SlurmJob) or _leaves_result(job):
                return [results(job)[0].return_value]
        except UncompletedJobError:
            pass
        except Exception as error:
            return [f"{type(error).__name__}: {error}"]
        return [f"Job {job.job_id} ended early. See the logs in {job.paths.folder}."]

    overrides = [
        [*variant.overrides, f"++output={quoted(folder)}"]
        for variant, folder in zip(variants, folders, strict=True)
    ]
    screen.say("Submitting the array and waiting. Each job's progress is in its run.log.")
    try:
        with patch.object(submitit.Job, "results", patient), _outside_any_job():
            return [str(error) for error in launcher.launch(overrides, initial_job_idx=0)]
    except FailedJobError as error:
        raise HpcevoError(f"Slurm refused the array: {str(error).strip()}") from None
    except KeyboardInterrupt:
        screen.say(
            "The jobs go on, unless you scancel them. Later, the same command compares them."
        )
        raise


@contextmanager
def _outside_any_job() -> Iterator[None]:
    """An array that inherits a job's variables mistakes them for its own, and its srun fails."""
    with patch.dict(os.environ):
        if "SLURM_JOB_ID" in os.environ:
            for name in list(os.environ):
                if name.startswith(("SLURM_", "SLURMD_")) and not name.startswith(_SITE_VARIABLES):
                    del os.environ[name]
        yield


def _leaves_result(job: Any) -> bool:
    """Wait for a job. submitit would ask sacct, and so wait for ever where that is not set up."""
    absences = 0
    for second in itertools.count(1):
        if job.paths.result_pickle.exists():
            return True
        time.sleep(1)
        if second % _ASK_SLURM_EVERY == 0:
            command = ["squeue", "-h", "-j", job.job_id]
            asked = subprocess.run(command, capture_output=True, env=plain_environment())
            gone = not asked.stdout and (not asked.returncode or b"Invalid job" in asked.stderr)
            absences = absences + 1 if gone else 0
            if absences > 2:  # a shared disk may show the result late
                break
    return False


def _array_job(config: DictConfig) -> str:
    """One job, on its own nodes. Returns its error, if any."""
    with screen.showing_warnings():
        try:
            plan = make_plan(config, HydraConfig.get().overrides.task)
            if not is_spare_task(plan.cluster):
                with requeueing(plan.output, [plan.output]):
                    execute(plan)
        except HpcevoError as error:
            return str(error)
        except Stopped as stop:
            if stop.requeued:
                raise  # submitit must find no result yet
            return "It was stopped by a signal, and not requeued."
    return ""
