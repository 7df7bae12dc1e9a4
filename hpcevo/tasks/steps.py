"""Build a step from a config or from a store's record, by the tables."""

import math
from collections.abc import Mapping
from pkgutil import resolve_name
from typing import Any

from hpcevo.circuits import Circuit, load_circuit
from hpcevo.circuits.assay import Assay, checked_assay_values
from hpcevo.circuits.document import from_document
from hpcevo.circuits.forcing import forced, parse_forcing
from hpcevo.errors import InputError, StoreError
from hpcevo.fitness import DEFAULT_FITNESS, fitness_for
from hpcevo.settings.step import DEFAULT_SEED, Source, Step
from hpcevo.settings.tables import as_row
from hpcevo.solvers import EXACT, FIRST_KERNEL, HANDOVER_KEYS, KERNEL, SOLVERS
from hpcevo.tasks import TASKS
from hpcevo.values import as_bool, as_choice, as_float, as_int, as_mapping


def build_step(name: str | None, config: Mapping[str, Any], source: Source | None = None) -> Step:
    """A step from a config's keys, of which only `task` and `circuit` must be there."""
    task = TASKS[as_choice(config["task"], "task", TASKS)]
    infer_reactions = as_bool(config.get("infer_reactions", False), "infer_reactions")
    circuit = load_circuit(config["circuit"], infer_reactions)
    if "infer_reactions" in as_mapping(config.get("assay"), "assay"):
        raise InputError(
            "infer_reactions is a keyword of load_circuit. Give the circuit as "
            "hpcevo.load_circuit(path, infer_reactions=True)."
        )
    forcing = parse_forcing(config.get("forcing"), circuit)
    solver = SOLVERS[as_choice(config.get("solver", EXACT.name), "solver", SOLVERS)]
    assay: dict[str, Any] = {} if solver.noisy else {"omega": 1.0}
    for given in (circuit.assay, config.get("assay")):
        assay |= checked_assay_values(given, circuit._outputs, HANDOVER_KEYS)
    store = as_mapping(config.get("store"), "store", ["trajectories"])
    kept = store.get("trajectories", "best") or "none"
    options = resolve_name(task.options).parse(config.get(task.section), circuit)
    if source is not None and source.step.task == task:
        options = options.with_values_of(source.step.options)
    return Step(
        name=name or task.step_name,
        task=task,
        circuit=forced(circuit, forcing),
        unforced=circuit,
        forcing=forcing,
        params=_params(config.get("params"), circuit),
        initial=_initial(config.get("initial"), circuit),
        solver=solver,
        assay=Assay.of(assay),
        fitness=fitness_for(config.get("fitness") or DEFAULT_FITNESS),
        seed=as_int(config.get("seed", DEFAULT_SEED), "seed"),
        stream=config.get("stream") or name or task.step_name,
        trajectories=as_choice(kept, "store.trajectories", ("none", "best", "all")),
        options=options,
        source=source,
        kernel=_kernel(config.get("kernel", KERNEL)),
    )


def stored_step(name: str, record: Mapping[str, Any], circuit: Circuit) -> Step:
    return build_step(name, {"kernel": FIRST_KERNEL, **record, "circuit": circuit})


def _kernel(number: int) -> int:
    if number > KERNEL:
        raise StoreError(
            f"This run has kernel {number}, and this hpcevo up to {KERNEL}. Upgrade it."
        )
    return number


def steps_of(attributes: Mapping[Any, Any]) -> dict[str, Step]:
    """The settings of every step, from a run's root attributes."""
    return {
        name: stored_step(name, record, from_document(attributes["circuits"][name]))
        for name, record in attributes["steps"].items()
    }


def _params(content: Any, circuit: Circuit) -> dict[str, float]:
    content = as_row(content, "params", circuit.parameters)
    if "omega" in content:
        raise InputError("omega is no parameter of the circuit. Set assay.omega.")
    circuit._refuse_derived(content, "params")
    given = as_mapping(content, "params", circuit.parameters)
    return {name: as_float(value, f"params.{name}") for name, value in given.items()}


def _initial(content: Any, circuit: Circuit) -> dict[str, float]:
    content = as_row(content, "initial", circuit.species)
    circuit._refuse_derived(content, "initial")
    values = {}
    for name, value in as_mapping(content, "initial", circuit.species).items():
        least = -math.inf if name in circuit.rate_rules else 0
        values[name] = as_float(value, f"initial.{name}", least=least)
    return values
