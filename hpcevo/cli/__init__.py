"""The command line. Hydra stays in this package; below it, config is frozen dataclasses."""

import io
import shlex
import sys
from argparse import ArgumentParser
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from hpcevo.cli.arguments import TYPED, for_hydra, replacing
from hpcevo.cli.experiments import CONF
from hpcevo.cli.screen import showing_warnings
from hpcevo.cli.slurm import copy_scripts, is_spare_task, requeueing
from hpcevo.errors import HpcevoError, InputError

_SWEEP_FLAGS = {"-m", "--multirun"}


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a batch job's locale may have no β
        sys.stdout.reconfigure(errors="backslashreplace")
    with _short_errors(), _noting_the_command():
        arguments = for_hydra(sys.argv[1:])
        flags = {word.partition("=")[0] for word in arguments if word.startswith("-")}
        if "--version" in flags:
            print(f"hpcevo {metadata.version('hpcevo')}")
        elif "--slurm-scripts" in flags:
            copy_scripts()
        elif flags & _SWEEP_FLAGS and flags <= {*_SWEEP_FLAGS, "--config-dir"}:
            from hpcevo.cli.multirun import multirun

            with showing_warnings():
                multirun(arguments)
        else:
            sys.argv[1:] = replacing(arguments)
            OmegaConf.register_new_resolver("hpcevo_choices", _choices, replace=True)
            with _help_texts_unchecked():
                hydra.main(str(CONF), "config", version_base="1.3")(_job)()


@contextmanager
def _noting_the_command() -> Iterator[None]:
    before = TYPED.set(shlex.join(["hpcevo", *sys.argv[1:]]))
    try:
        yield
    finally:
        TYPED.reset(before)


@contextmanager
def _help_texts_unchecked() -> Iterator[None]:
    """From Python 3.14 argparse checks each help text, and fails on one of Hydra's."""
    parser: Any = ArgumentParser
    check = getattr(parser, "_check_help", None)
    parser._check_help = lambda *_: None
    try:
        yield
    finally:
        parser._check_help = check


def _choices(key: str) -> str:
    """For --help: the names in a table."""
    from hpcevo.fitness import FITNESSES
    from hpcevo.solvers import SOLVERS
    from hpcevo.tasks import PLOT, TASKS

    names = {"task": [*TASKS, PLOT], "solver": [*SOLVERS], "fitness": [*FITNESSES]}
    return ", ".join(names[key])


def _job(config: DictConfig) -> None:
    from hpcevo.cli.plan import make_plan

    with _short_errors(), showing_warnings():
        if HydraConfig.get().mode == RunMode.MULTIRUN:
            raise InputError("Ask for a sweep with -m, and with no other flag but --config-dir.")
        plan = make_plan(config, HydraConfig.get().overrides.task)
        if is_spare_task(plan.cluster):
            return
        with requeueing(plan.output):
            from hpcevo.cli.execute import execute  # slow to import, so mistakes are found first

            execute(plan)


@contextmanager
def _short_errors() -> Iterator[None]:
    try:
        yield
    except HpcevoError as error:
        sys.exit(f"Error: {error}")
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        sys.exit(130)
