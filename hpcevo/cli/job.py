"""One job of a sweep, run by the sweep's own process or by a driver on some node."""

import os
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, chdir
from dataclasses import dataclass
from pathlib import Path

from hpcevo.cli import screen
from hpcevo.cli.arguments import TYPED
from hpcevo.cli.controls import Lenders
from hpcevo.cli.execute import execute_for_others, execute_job, verify
from hpcevo.cli.plan import Plan
from hpcevo.cluster import Executor
from hpcevo.cluster.driver import Driver
from hpcevo.cluster.preemption import stop_if_asked
from hpcevo.engine.estimate import Cost
from hpcevo.errors import HpcevoError
from hpcevo.fitness.own_files import Files, note_as_loaded
from hpcevo.store.lock import Permit
from hpcevo.store.run import holds_run


@dataclass(frozen=True)
class Order:
    plan: Plan
    costs: dict[str, Cost] | None  # by step; None if its store cannot be read
    lenders: Lenders  # whose steps are ready to be copied
    is_for_others: bool = False  # then it runs only the steps in `costs`, for other jobs to copy


@dataclass(frozen=True)
class Outcome:
    lines: list[str]  # for the screen, in one piece. The job's log has had them as they came
    error: str = ""
    summary: str = ""  # as `summary_text` gives it


def carry_out(order: Order, executor: Executor, report: Callable[[float], None]) -> Outcome:
    with screen.held_back() as lines:
        try:
            costs = order.costs or verify(order.plan)
            if order.is_for_others:
                execute_for_others(order.plan, costs, executor)
                return Outcome(lines)
            summary = execute_job(order.plan, costs, executor, report, order.lenders)
            return Outcome(lines, summary=summary)
        except HpcevoError as error:
            stop_if_asked()
            return Outcome(lines, str(error))


@dataclass(frozen=True)
class Surroundings:
    """What a job has around it in the sweep's own process, and needs on any other node."""

    permit: Permit
    working_folder: Path
    sources: frozenset[Path]  # the runs that its steps read
    typed: str
    fitness_files: Mapping[str, Files]  # by import path

    def are_seen(self) -> bool:
        with self._in_working_folder():
            return self.permit.is_seen() and all(map(holds_run, self.sources))

    def carry_out(self, order: Order, driver: Driver) -> Outcome:
        def report(share: float) -> None:
            driver.share = share

        TYPED.set(self.typed)
        for name, files in self.fitness_files.items():
            note_as_loaded(name, files)
        with (
            self._in_working_folder(),
            self.permit.used(driver.attempt, driver.is_dismissed),
            screen.showing_warnings(driver.warnings.append),
        ):
            return carry_out(order, driver, report)

    def _in_working_folder(self) -> AbstractContextManager[None]:
        """A node may lack it, and yet see an output that is given by its full path."""
        return chdir(self.working_folder if os.access(self.working_folder, os.X_OK) else Path())
