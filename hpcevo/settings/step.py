"""One step of a run: a task, and all that its results depend on."""

from __future__ import annotations

import json
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from hpcevo.circuits import Model
from hpcevo.circuits.delays import check_delay_values, fixed_delays
from hpcevo.circuits.division import check_division, diluted, dividing
from hpcevo.circuits.draws import check_draws
from hpcevo.circuits.forcing import Forcing, check_effect, check_values, forced, record_of
from hpcevo.circuits.poles import refuse_poles
from hpcevo.errors import InputError, warn
from hpcevo.fitness.assay import TO_SIMULATE, Assay
from hpcevo.fitness.base import Fitness
from hpcevo.settings.ensemble import Ensemble
from hpcevo.solvers import REVISION, SolverRow

if TYPE_CHECKING:
    from hpcevo.solvers.base import Cells

DEFAULT_SEED = 0


@dataclass(frozen=True)
class TaskRow:
    """A row of the table in hpcevo.tasks: what is known of a task without loading it."""

    name: str
    path: str  # the import path of its subclass of Task
    options: str  # that of its subclass of Options
    section: str  # of the config, which those options parse
    step_name: str  # unless an experiment names it
    work: Literal["scores", "simulates", "analyses"]  # decides what it needs of the assay
    figure: str | None = None  # the import path of a function of (step, data). It may give several
    # "optional": a source gives defaults. "required": it gives every setting, and the cells.
    # "start": it gives defaults, and the values to begin from, by the task's `start_from`.
    source: Literal["never", "optional", "required", "start"] = "never"
    reads: tuple[str, ...] = ()  # the tasks whose steps may be its source, if not all
    planner: str = ""  # the import path of a function of (step, known) that adds its findings
    as_source: str = ""  # the import path of a subclass of Source, if it stores scored cells
    evolves: bool = False  # it stores populations over generations
    finds_values: bool = False  # as a source it gives these, by its `found`, and no cells

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True)
class Source(ABC):
    """A stored step, whose cells can be found again. `flat` indices count through its fitness."""

    step: Step
    data: Any
    made_here: bool = True  # on this type of CPU and with these versions, so that it repeats
    folder: Path | None = None

    @staticmethod
    def of(step: Step, data: Any, made_here: bool = True) -> Source:
        return resolve_name(step.task.as_source)(step, data, made_here)

    @abstractmethod
    def finished(self) -> np.ndarray:
        """The flat indices of the cells that have a result."""

    @abstractmethod
    def cells(self, flat: np.ndarray) -> Cells:
        """These cells as they were simulated, with their random keys."""

    @abstractmethod
    def places(self) -> dict[str, int]:
        """The axes by which a user picks a cell, and their lengths."""

    @abstractmethod
    def bequest(self) -> dict[str, Any]:
        """The config that it adds for a step that reads it, a grid included."""

    def preferred(self, asked: Collection[str] = ()) -> np.ndarray:
        """The cells to choose from, where the `asked` axes are fixed."""
        return self.finished()


@dataclass(frozen=True)
class Step:
    name: str
    task: TaskRow
    circuit: Model  # as it runs, under the forcing. Division is dilution here
    unforced: Model  # as it was loaded, and is stored
    forcing: Forcing
    params: Mapping[str, float]
    initial: Mapping[str, float]
    solver: SolverRow
    assay: Assay
    fitness: Fitness
    seed: int
    stream: str  # keys the random streams: the step's name, or that of the step it was copied from
    trajectories: str
    options: Any
    source: Source | None = None
    origin: Mapping[str, Any] = field(default_factory=dict)  # the run that it starts from
    revision: int = REVISION
    # What was worked out from the circuit to complete these settings, by its kind.
    findings: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    ensemble: Ensemble = field(default_factory=Ensemble)

    @property
    def without_forcing(self) -> Model:
        return diluted(self.unforced, self.ensemble.division)

    @cached_property
    def dividing(self) -> Model | None:
        """The circuit for the solvers with noise, if it is another."""
        division = self.ensemble.division
        return dividing(forced(self.unforced, self.forcing), division) if division else None

    @property
    def is_noisy(self) -> bool:
        """Whether cells of one genotype differ by chance."""
        return self.solver.noisy or bool(self.ensemble.spread)

    @property
    def shared(self) -> dict[str, float]:
        """The values that all its cells have."""
        varied = {*self.options.varied, *self.ensemble.varied}
        return {name: value for name, value in self.defaults.items() if name not in varied}

    @property
    def defaults(self) -> dict[str, float]:
        """The value of each parameter, and of omega, where a cell has none of its own."""
        return {**self.circuit.parameters, **self.params, "omega": self.assay.omega}

    @property
    def noiseless_values(self) -> dict[str, float]:
        """What the ODE of its cells needs, beside their own values."""
        return {"omega": self.assay.omega or 1.0, **self.params, **self.initial}

    def record(self) -> dict[str, Any]:
        """The settings in the config's form, which `build_step` reads back given `unforced`."""
        record = {
            "task": self.task.name,
            "params": self.params,
            "initial": self.initial,
            "forcing": record_of(self.forcing),
            "solver": self.solver.name,
            "assay": self.assay.record(),
            "fitness": self.fitness.name,
            "kernel": self.revision,
            "seed": self.seed,
            "stream": self.stream,
            "store": {"trajectories": self.trajectories},
            **self.options.record(self.task.section),
            **self.ensemble.record(),
        }
        if self.fitness.parts:
            record["parts"] = self.fitness.parts
        if self.origin:
            record["origin"] = self.origin
        if self.source is not None:
            record["source"] = self.source.step.record()
        if self.findings:
            record["findings"] = self.findings
        return json.loads(json.dumps(record))

    def check(self, scored: bool = False) -> Step:
        """Refuse settings that cannot run. A stored step needs no such check to be read."""
        scored = scored or self.task.work == "scores"
        if simulates := self.task.work != "analyses":
            needs = self.fitness.needs if scored else TO_SIMULATE
            self.assay.require(needs if "omega" in self.options.varied else (*needs, "omega"))
        if scored:
            self.fitness.check(self.assay)
        self.options.check(self)
        if self.task.source == "required":  # the source has passed the rest
            return self
        if both := {*self.ensemble.conditional} & {*self.options.varied}:
            raise InputError(
                f"{min(both)} is set by a condition, so it cannot differ between genotypes too. "
                "Leave it out of one of them."
            )
        if fixed_delays(self.circuit):
            first = self.options.first_values(self) or {}
            for condition in self.ensemble.conditions.values() or [{}]:
                check_delay_values(self.circuit, {**self.noiseless_values, **condition, **first})
        shared = {n: v for n, v in self.shared.items() if n not in self.circuit.reset_parameters}
        check_draws(self.circuit, shared)
        if self.ensemble.varied and not simulates and self.source is None:
            warn(f"Conditions and spread do nothing under task={self.task}.")
        if division := self.ensemble.division:
            check_division(self.unforced, division, shared)
            if division.keep and not self.solver.noisy:
                warn(
                    f"Without noise {division.keep[0]} keeps its concentration, which in a "
                    "growing cell falls to a half in each cycle, and is 0.72 of it on average."
                )
        if self.solver.exact and simulates:
            refuse_poles(self.circuit, shared, self.assay.t_end)
        if self.forcing:
            set_by_user = {*self.params, *self.options.varied, *self.ensemble.varied}
            check_effect(self.forcing, self.unforced, shared, set_by_user)
        if self.forcing and simulates:
            times = self.assay.times
            check_values(self.forcing, self.unforced, shared, times[:: 1 + len(times) // 10_000])
        return self
