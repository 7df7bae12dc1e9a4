"""Build a step from a config or from a store's record, by the tables."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pkgutil import resolve_name
from typing import Any

from hpcevo.circuits import Model
from hpcevo.circuits.division import diluted
from hpcevo.circuits.extras import stored_circuit
from hpcevo.circuits.forcing import day_of, declared, forced
from hpcevo.errors import InputError, StoreError, warn
from hpcevo.fitness import DEFAULT_FITNESS, fitness_for
from hpcevo.planning.findings import Known, subject_of
from hpcevo.settings.assay import IN_PLACE_OF, assay_of, checked_assay_values, load_model
from hpcevo.settings.ensemble import forcings_in, parse_ensemble
from hpcevo.settings.options import Options
from hpcevo.settings.step import DEFAULT_SEED, Source, Step, TaskRow
from hpcevo.settings.tables import as_row
from hpcevo.solvers import EXACT, FIRST_REVISION, REVISION, SOLVERS
from hpcevo.tasks import TASKS
from hpcevo.values import as_bool, as_choice, as_float, as_int, as_mapping


def build_step(
    name: str | None,
    config: Mapping[str, Any],
    source: Source | None = None,
    known: Known | None = None,
) -> Step:
    """A step from a config's keys, of which only `task` and `circuit` must be there.

    What has to be worked out from the circuit is taken from `known`, or else added to it.
    """
    known = {} if known is None else known
    task = TASKS[as_choice(config["task"], "task", TASKS)]
    infer_reactions = as_bool(config.get("infer_reactions", False), "infer_reactions")
    circuit = load_model(config["circuit"], infer_reactions)
    if "infer_reactions" in as_mapping(config.get("assay"), "assay"):
        raise InputError(
            "infer_reactions is a keyword of load_circuit. Give the circuit as "
            "hpcevo.load_circuit(path, infer_reactions=True)."
        )
    circuit = declared(
        circuit, config.get("params"), [*forcings_in(config), config.get("division")]
    )
    ensemble, circuit, forcing = parse_ensemble(config, circuit)
    solver = SOLVERS[as_choice(config.get("solver", EXACT.name), "solver", SOLVERS)]
    fitness = fitness_for(config.get("fitness") or DEFAULT_FITNESS).with_parts(
        config.get("parts", ())
    )
    assay = _assay_keys(circuit, config.get("assay"))
    if fitness.follows_forcing and (day := day_of(forcing) or _day_of_conditions(config)):
        _set_day(assay, day, config.get("assay"), source)
    calibrate, molecules = assay.pop("calibrate", False), assay.pop("molecules", None)
    params = _params(config.get("params"), circuit)
    initial = _initial(config.get("initial"), circuit)
    store = as_mapping(config.get("store"), "store", ["trajectories"])
    kept = store.get("trajectories", "best") or "none"
    silent = as_mapping(config.get("evolution"), "evolution").get("from_silence", False)
    evolve = next(row for row in TASKS.values() if row.evolves)
    begins = source is None if task.as_source else task.section == evolve.section
    silent = as_bool(silent, "evolution.from_silence") and begins

    def options_of(task: TaskRow, sections: Mapping[str, Any]) -> Options:
        kind = resolve_name(task.options)
        content = kind.spelt_out(kind.content_of(sections, task.section), circuit, params, fitness)
        return kind.parse(content, circuit)

    def calibrated(step: Step) -> Step:
        if not (calibrate or molecules):
            return step
        from hpcevo.planning import calibration  # loads the solvers

        return calibration.calibrated(step, assay, molecules, calibrate, known)

    # A start in silence is that of the evolution, also for the landscape that shows it.
    first = evolve if silent else task
    options = options_of(first, config)
    if source is not None and source.step.task == task:
        options = options.with_values_of(source.step.options)
    step = Step(
        name=name or task.step_name,
        task=first,
        circuit=diluted(forced(circuit, forcing), ensemble.division),
        unforced=circuit,
        forcing=forcing,
        params=params,
        initial=initial,
        solver=solver,
        assay=assay_of(assay if solver.noisy else {"omega": 1.0} | assay),
        fitness=fitness,
        seed=as_int(config.get("seed", DEFAULT_SEED), "seed"),
        stream=config.get("stream") or name or task.step_name,
        trajectories=as_choice(kept, "store.trajectories", ("none", "best", "all")),
        options=options,
        source=source,
        origin=config.get("origin") or {},
        revision=_revision(config.get("kernel", REVISION)),
        findings=as_mapping(config.get("findings"), "findings"),
        ensemble=ensemble,
    )
    if silent:
        from hpcevo.planning.edge import from_silence

        filled = from_silence(calibrated(step).check(), config, known)
        step = replace(step, task=task, options=options_of(task, filled))
        step = replace(step, params=filled["params"], findings=filled["findings"])
    if "findings_of" in config and config["findings_of"] != subject_of(step):
        warn("The settings have changed, so the experiment's findings are left out.")
        step = replace(step, findings={})
    step = calibrated(step)
    if "target_phase" in assay and not fitness.follows_forcing:
        warn(f"assay.target_phase does nothing under fitness={fitness.name}.")
    step = replace(
        step, fitness=fitness.fitted(step.without_forcing, forcing, step.initial, step.assay)
    )
    return resolve_name(task.planner)(step, known) if task.planner else step


def _assay_keys(circuit: Model, content: Any) -> dict[str, Any]:
    """The keys that the circuit's file and the user give. The user's win, in whichever terms."""
    own, asked = (
        checked_assay_values(given, circuit.choices(circuit.outputs))
        for given in (circuit.assay, content)
    )
    assumed = circuit.sbml.compartments and own.get("omega") == 1  # by the importer of SBML
    if assumed and (own | asked).get("calibrate"):
        del own["omega"]
    for pair in IN_PLACE_OF.items():
        if asked.keys() & set(pair):
            own = {key: value for key, value in own.items() if key not in pair}
    keys = own | asked
    if "target_period" in keys:
        keys["target_frequency"] = 1 / keys.pop("target_period")
    return keys


def _day_of_conditions(config: Mapping[str, Any]) -> float | None:
    """The period that all their light cycles share. They have been checked."""
    entries = (entry for forcing in forcings_in(config) for entry in (forcing or {}).values())
    periods = {entry.get("period") for entry in entries if isinstance(entry, Mapping)} - {None}
    is_one = len(periods) == 1 and isinstance(next(iter(periods)), int | float)
    return periods.pop() if is_one and config.get("conditions") else None


def _set_day(assay: dict[str, Any], day: float, content: Any, source: Source | None) -> None:
    """A light cycle's period is the target. One from a source or the circuit's file gives way."""
    asked = {key for key, value in as_mapping(content, "assay").items() if value is not None}
    typed = "target_period" in asked or ("target_frequency" in asked and source is None)
    if typed and not math.isclose(assay["target_frequency"] * day, 1, rel_tol=1e-4):
        raise InputError(
            f"The forcing has a period of {day:g}, and the assay a target of "
            f"{1 / assay['target_frequency']:g}. Leave the target out."
        )
    assay["target_frequency"] = 1 / day


def stored_step(name: str, record: Mapping[str, Any], circuit: Model) -> Step:
    return build_step(name, {"kernel": FIRST_REVISION, **record, "circuit": circuit})


def _revision(given: Any) -> int:
    if (number := as_int(given, "kernel", least=FIRST_REVISION)) > REVISION:
        raise StoreError(
            f"This run needs revision {number} of the solvers, and this hpcevo has up to "
            f"{REVISION}. Upgrade it."
        )
    return number


def steps_of(attributes: Mapping[Any, Any]) -> dict[str, Step]:
    """The settings of every step, from a run's root attributes."""
    return {
        name: stored_step(name, record, stored_circuit(attributes, name))
        for name, record in attributes["steps"].items()
    }


def _params(content: Any, circuit: Model) -> dict[str, float]:
    content = as_row(content, "params", circuit.parameters)
    if "omega" in content:
        raise InputError("omega is no parameter of the circuit. Set assay.omega.")
    circuit.refuse_derived(content, "params")
    given = as_mapping(content, "params", circuit.choices(circuit.parameters))
    return {name: as_float(value, f"params.{name}") for name, value in given.items()}


def _initial(content: Any, circuit: Model) -> dict[str, float]:
    content = as_row(content, "initial", circuit.species)
    circuit.refuse_derived(content, "initial")
    values = {}
    for name, value in as_mapping(content, "initial", circuit.choices(circuit.species)).items():
        least = -math.inf if name in circuit.rate_rules else 0
        values[name] = as_float(value, f"initial.{name}", least=least)
    return values
