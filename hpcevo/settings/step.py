"""One step of a run: a task, and all that its results depend on."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

from hpcevo.circuits import Circuit, load_circuit
from hpcevo.errors import InputError, warn
from hpcevo.fitness import custom
from hpcevo.settings.assay import TO_SCORE, TO_SIMULATE, Assay, checked_assay_values
from hpcevo.settings.bifurcation import Bifurcation
from hpcevo.settings.cells import Landscape, Simulation
from hpcevo.settings.evolution import Evolution
from hpcevo.settings.inspection import Audit, Replay
from hpcevo.solvers.status import SOLVERS
from hpcevo.values import as_choice, as_float, as_int, as_mapping


class Task(NamedTuple):
    section: str  # of the config
    options: Any  # the class that parses that section; `varied` names what differs between cells
    step_name: str  # unless an experiment names it
    needs: tuple[str, ...]  # of the assay


TASKS = {
    "evolve": Task("evolution", Evolution, "evolution", TO_SCORE),
    "landscape": Task("landscape", Landscape, "landscape", TO_SCORE),
    "simulate": Task("simulate", Simulation, "simulation", TO_SIMULATE),
    "bifurcation": Task("bifurcation", Bifurcation, "bifurcation", ()),
    "audit": Task("audit", Audit, "audit", TO_SCORE),
    "replay": Task("replay", Replay, "replay", TO_SCORE),
}
DEFAULT_SEED = 0


@dataclass(frozen=True)
class Source:
    """A step of another run, with its data."""

    step: Step
    data: Any


@dataclass(frozen=True)
class Step:
    name: str
    task: str
    circuit: Circuit
    params: Mapping[str, float]
    initial: Mapping[str, float]
    solver: str
    assay: Assay
    fitness: custom.Fitness
    seed: int
    stream: str  # keys the random streams: the step's name, or that of the step it was copied from
    trajectories: str
    options: Any
    source: Source | None = None

    @property
    def defaults(self) -> dict[str, float]:
        """The value of each parameter, and of omega, where a cell has none of its own."""
        return {**self.circuit.parameters, **self.params, "omega": self.assay.omega}

    @property
    def scores_oscillation(self) -> bool:
        return self.fitness == custom.OSCILLATION

    def record(self) -> dict[str, Any]:
        """The settings in the config's form, which `build_step` reads back given the circuit."""
        record = {
            "task": self.task,
            "params": self.params,
            "initial": self.initial,
            "solver": self.solver,
            "assay": {
                key: value for key, value in asdict(self.assay).items() if _is_set(key, value)
            },
            "fitness": custom.name_of(self.fitness),
            "seed": self.seed,
            "stream": self.stream,
            "store": {"trajectories": self.trajectories},
            TASKS[self.task].section: asdict(self.options),
        }
        if self.source is not None:
            record["source"] = self.source.step.record()
        return json.loads(json.dumps(record))

    def check(self, scored: bool = False) -> Step:
        """Refuse settings that cannot run. A stored step needs no such check to be read."""
        needs = TO_SCORE if scored else TASKS[self.task].needs
        if needs == TO_SCORE and not self.scores_oscillation:
            custom.resolve(self.fitness)
            needs = TO_SIMULATE
        if needs:
            self.assay.require(needs if "omega" in self.options.varied else (*needs, "omega"))
        if needs == TO_SCORE:
            self.assay.check_spectrum()
            if warning := self.assay.unresolved_target():
                warn(warning)
        if self.task == "evolve":
            self.options.full_starts(self.defaults)
        return self


def _is_set(key: str, value: Any) -> bool:
    return value is not None and (bool(value) or getattr(Assay, key) not in ("", 0))


def build_step(name: str | None, config: Mapping[str, Any], source: Source | None = None) -> Step:
    """A step from a config's keys, of which only `task` and `circuit` must be there."""
    task_name = as_choice(config["task"], "task", TASKS)
    task, circuit = TASKS[task_name], load_circuit(config["circuit"])
    solver = as_choice(config.get("solver", "ssa"), "solver", SOLVERS)
    if "omega" in as_mapping(config.get("params"), "params"):
        raise InputError("omega is no parameter of the circuit. Set assay.omega.")
    for key in ("params", "initial"):
        circuit._refuse_derived(config.get(key), key)
    params = as_mapping(config.get("params"), "params", circuit.parameters)
    initial = as_mapping(config.get("initial"), "initial", circuit.species)
    outputs = [*circuit.species, *circuit.definitions, *circuit.promoters]
    assay = {**circuit.assay, **checked_assay_values(config.get("assay"), outputs)}
    if solver == "ode":
        assay.setdefault("omega", 1.0)
    store = as_mapping(config.get("store"), "store", ["trajectories"])
    kept = store.get("trajectories", "best") or "none"
    return Step(
        name=name or task.step_name,
        task=task_name,
        circuit=circuit,
        params={key: as_float(value, f"params.{key}") for key, value in params.items()},
        initial={
            key: as_float(
                value, f"initial.{key}", **{} if key in circuit.rate_rules else {"least": 0}
            )
            for key, value in initial.items()
        },
        solver=solver,
        assay=Assay(**assay),
        fitness=config.get("fitness") or custom.OSCILLATION,
        seed=as_int(config.get("seed", DEFAULT_SEED), "seed"),
        stream=config.get("stream") or name or task.step_name,
        trajectories=as_choice(kept, "store.trajectories", ("none", "best", "all")),
        options=task.options.parse(config.get(task.section), circuit),
        source=source,
    )
