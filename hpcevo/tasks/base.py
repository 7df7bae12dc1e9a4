"""All that other code asks of a task."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, Generic, TypeVar

import xarray as xr

from hpcevo.engine.estimate import Cost
from hpcevo.running.context import Context
from hpcevo.settings.options import Options
from hpcevo.settings.step import Source, Step

Row = dict[Any, Any]  # by the heading of each column, which is text or an Own
Overview = tuple[xr.DataArray, xr.DataArray]  # a curve, and a number a population or replicate
OwnOptions = TypeVar("OwnOptions", bound=Options)


@dataclass(frozen=True)
class Own:
    """A name of the user's as a column's heading, which gives way if a table has that column."""

    name: str


class Task(ABC, Generic[OwnOptions]):
    """The work of one step. `data` is what the step has stored."""

    def __init__(self, step: Step) -> None:
        self.step = step
        self.options: OwnOptions = step.options

    @property
    def source(self) -> Source:
        """For a step that is known to have one."""
        assert self.step.source is not None
        return self.step.source

    @classmethod
    def start_from(cls, source: Source, asked: Mapping[str, Any]) -> dict[str, Any]:
        """The config by which it begins from a source's cells, given the config `asked` for."""
        return {}

    @abstractmethod
    def cost(self, stored: xr.Dataset | None) -> Cost:
        """Check that the solvers apply, and estimate what is left to do."""

    @abstractmethod
    def run(self, context: Context) -> None:
        """Fill the step's group, going on from what it holds."""

    @abstractmethod
    def summary(self, data: xr.Dataset) -> list[Row]:
        """The rows of the closing table."""

    def tables(self, data: xr.Dataset) -> dict[str, list[Row]]:
        """Further tables, by their titles."""
        return {}

    def notes(self, data: xr.Dataset) -> list[str]:
        """Lines to print below that table."""
        return []

    def found(self, data: xr.Dataset) -> dict[str, Any]:
        """The config that sets the values that it has found, if its row says that it does."""
        return {}

    def overview(self, data: xr.Dataset) -> Overview | None:
        """What a sweep compares its jobs by."""
        return None

    def to_draw(self, data: xr.Dataset) -> xr.Dataset:
        """The part of the data that its figures need, if the whole could fill the memory."""
        return data

    def write_files(self, data: xr.Dataset, folder: Path) -> list[Path]:
        """Add files to the run's folder, and give their paths."""
        return []


def by_condition(name: str, values: Collection[Any], step: Step) -> Row:
    """A score's column, or one for each condition. A part's name is the user's."""
    headings = [name] if len(values) == 1 else [f"{name} {c}" for c in step.ensemble.conditions]
    is_users = name != "fitness" and name in step.fitness.parts
    return dict(zip(map(Own, headings) if is_users else headings, values, strict=True))


def task_of(step: Step) -> Task[Any]:
    return resolve_name(step.task.path)(step)
