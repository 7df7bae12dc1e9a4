"""Turn Hydra's config into checked steps. Nothing on disk changes here."""

import os
import re
import secrets
import zlib
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field
from datetime import datetime
from functools import cache, reduce
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException

from hpcevo.circuits import Model
from hpcevo.circuits.extras import reading_as_stored
from hpcevo.cli.arguments import LISTED_GENES, REPLACED_WHOLE
from hpcevo.cli.experiments import CONF, merged, stated_keys
from hpcevo.cli.letters import revealed
from hpcevo.cluster import ClusterSettings
from hpcevo.cluster.preemption import batch_job
from hpcevo.errors import InputError
from hpcevo.planning.findings import Known, stored_findings
from hpcevo.planning.steps import build_step
from hpcevo.settings.assay import ASSAY_KEYS, IN_PLACE_OF, load_model
from hpcevo.settings.step import Source, Step, TaskRow
from hpcevo.solvers import SOLVERS
from hpcevo.tasks import PLOT, TASKS
from hpcevo.values import as_bool, as_choice, as_mapping

Config = dict[str, Any]
_RUN_KEYS = ("cluster", "output", "only", "plot", "figure", "steps")  # the rest may differ by step
# Those that cli/repeat.py gives a step.
_RECORD_KEYS = ("kernel", "stream", "findings", "findings_of", "parts")


@dataclass(frozen=True)
class Plan:
    steps: tuple[Step, ...]  # none for task=plot
    only: tuple[str, ...]
    output: Path
    source: Path | None
    cluster: ClusterSettings
    plot: bool
    config: Config

    @property
    def chosen(self) -> list[Step]:
        return [step for step in self.steps if step.name in self.only]


@dataclass(frozen=True)
class Variant:
    """One job of a sweep. Its plan's output is still the sweep's root."""

    values: dict[str, Any]
    overrides: list[str]
    plan: Plan


@dataclass
class Groundwork:
    """What is worked out or read once, for all the jobs of a sweep."""

    known: Known = field(default_factory=dict)
    runs: dict[Path, list[Mapping[str, Any]]] = field(default_factory=dict)  # by output
    circuits: dict[str, Model] = field(default_factory=dict)
    sources: dict[tuple[Path, str, str], Source] = field(default_factory=dict)

    def runs_in(self, output: Path) -> list[Mapping[str, Any]]:
        """What planning needs of the attributes of the runs there. Their findings become known."""
        if output not in self.runs:
            self.runs[output] = []
            for run in _stored_runs(output):
                self.known |= stored_findings([run])
                if "sbml" in run:
                    self.runs[output].append({"sbml": {"steps": run["sbml"]["steps"]}})
        return self.runs[output]

    def circuit(self, name: str) -> Model:
        if name not in self.circuits:
            self.circuits[name] = load_model(name)
        return self.circuits[name]

    def source(self, folder: Path, reader: TaskRow, step: str | None) -> Source:
        from hpcevo.planning.sources import load_source  # loads Zarr

        if (key := (folder, reader.name, repr(step))) not in self.sources:
            self.sources[key] = load_source(folder, reader, step)
        return self.sources[key]


def make_plan(
    composed: DictConfig,
    overrides: Sequence[str],
    given: Config | None = None,
    groundwork: Groundwork | None = None,
) -> Plan:
    """`given` holds values from Python, by dotted key, which count as typed."""
    given, groundwork = given or {}, groundwork or Groundwork()
    try:
        with open_dict(composed):
            for key, value in given.items():  # for the sake of an experiment's ${...}
                if isinstance(value, str | int | float) and "${" not in str(value):
                    with suppress(OmegaConfBaseException, ValueError, TypeError):
                        OmegaConf.update(composed, key, value, force_add=True)
        config = revealed(OmegaConf.to_container(composed, resolve=True, throw_on_missing=True))
    except OmegaConfBaseException as error:
        raise InputError(f"The config cannot be resolved: {str(error).splitlines()[0]}") from None
    for key, value in given.items():
        config = _with(config, key, value)
    defaults = _defaults()
    _check_keys(config, "the config", {**defaults, "cluster": None})
    typed = _typed(overrides, config)
    typed |= {key: value for key, value in given.items() if key.split(".")[0] != "cluster"}
    cluster, source = ClusterSettings.of(config["cluster"]), _path(config["source"])
    as_bool(config["plot"], "plot")
    if as_choice(config["task"], "task", [*TASKS, PLOT]) == PLOT:
        if source is None:
            raise InputError("task=plot needs source=RUN, the folder of a stored run.")
        beside = source.parent if source.name == "run.zarr" else source
        return Plan((), (), _path(config["output"]) or beside, source, cluster, True, config)

    output = _path(config["output"]) or new_folder([*overrides, *map(repr, given.items())])
    runs = groundwork.runs_in(output)
    steps = []
    changed = _changed(config, defaults, stated_keys(overrides))
    for name, own in _step_keys(config, typed, defaults).items():
        try:
            with reading_as_stored(runs):
                steps.append(_step(name, merged(changed, own), own, typed, defaults, groundwork))
        except InputError as error:
            raise InputError(f"{error} (In step {name}.)" if name else str(error)) from None
    names = [step.name for step in steps]
    only = [config["only"]] if isinstance(config["only"], str) else config["only"] or names
    if not isinstance(only, list):
        raise InputError(f"only must be a list of steps, such as only=[{names[0]}].")
    only = [as_choice(name, "step", names) for name in only]
    return Plan(tuple(steps), tuple(only), output, source, cluster, config["plot"], config)


def new_folder(overrides: Sequence[str]) -> Path:
    """The suffix keeps apart runs that start in the same second, or in the same Slurm job."""
    if job := batch_job():  # a requeued job must find its folder again
        return Path("outputs", f"slurm-{job}_{zlib.crc32(repr(list(overrides)).encode()):08x}")
    return Path("outputs", f"{datetime.now():%Y-%m-%d_%H-%M-%S}_{secrets.token_hex(2)}")


def _defaults() -> Config:
    """Those of config.yaml, and the keys that the tables add to it."""
    defaults = deepcopy(_config_file())
    defaults["assay"] |= dict.fromkeys(ASSAY_KEYS)
    for task in TASKS.values():
        defaults.setdefault(task.section, {})
    return {key: value for key, value in defaults.items() if key not in ("defaults", "hydra")}


@cache
def _config_file() -> Any:
    return OmegaConf.to_container(OmegaConf.load(CONF / "config.yaml"))


def _check_keys(config: Any, where: str, known: Config) -> None:
    """Also in sections that this task does not read, where a slip would go unseen."""
    for key, value in as_mapping(config, where, known).items():
        if isinstance(known[key], dict) and known[key]:
            as_mapping(value, key, known[key])


def _path(value: Any) -> Path | None:
    return None if value in (None, "") else Path(str(value)).expanduser()


def _typed(overrides: Sequence[str], config: Config) -> Config:
    """What the user typed, by dotted key."""
    typed = {}
    for override in OverridesParser.create().parse_overrides(list(overrides)):
        key, value = revealed([override.key_or_group, override.value()])
        if override.is_delete() or key == "experiment" or key.split(".")[0] == "cluster":
            continue
        if "${" in str(value):
            value = reduce(lambda section, name: section[name], key.split("."), config)
        typed[key] = value
    return typed


def _step_keys(config: Config, typed: Config, defaults: Config) -> Mapping[str | None, Config]:
    """Each step's own keys. A typed task picks the steps of that task, or else stands alone."""
    steps: dict[str | None, Config] = {}
    for name, own in as_mapping(config["steps"], "steps").items():
        if not re.fullmatch(r"[^\W_][\w-]*", name):
            raise InputError(f"A step's name is letters, digits, '_' and '-', unlike '{name}'.")
        known = {key: value for key, value in defaults.items() if key not in _RUN_KEYS}
        _check_keys(own, f"steps.{name}", known | dict.fromkeys(_RECORD_KEYS))
        if "task" not in typed or (own or {}).get("task", typed["task"]) == typed["task"]:
            steps[name] = own or {}
    if "task" in typed and not any("task" in own for own in steps.values()):
        return {None: {}}
    return steps or {None: {}}


def _step(
    name: str | None,
    asked: Config,
    own: Config,
    typed: Config,
    defaults: Config,
    groundwork: Groundwork,
) -> Step:
    """Later wins: the defaults, the source's settings, the experiment, the step, what was typed."""
    prefix = f"steps.{name}."
    general = {key: value for key, value in typed.items() if not key.startswith("steps")}
    pinned = SOLVERS.get(str(own.get("solver")))
    if pinned and not pinned.noisy:  # such a step is the control of an experiment
        general = {k: v for k, v in general.items() if k.split(".")[0] not in ("solver", "spread")}
        asked = {**asked, "spread": own.get("spread")}
    specific = {key.removeprefix(prefix): v for key, v in typed.items() if key.startswith(prefix)}
    for key, value in (*general.items(), *specific.items()):
        asked = _with(asked, key, value)
    asked = _in_one_term(asked, {*general, *specific})

    task = TASKS[as_choice(asked.get("task", defaults["task"]), "task", TASKS)]
    source, base, folder = None, defaults, _path(asked.get("source"))
    if folder is not None and task.source != "required":
        from hpcevo.planning.sources import fitted_configs

        chosen = as_mapping(asked.get(task.section), task.section).get("step")
        if fitted := fitted_configs(folder, asked, chosen):
            base, folder = reduce(merged, fitted, defaults), None
            if name:  # an experiment's steps have the solvers that it gives them
                base["solver"] = defaults["solver"]
    if task.source == "start":
        # An experiment's source is for its other steps, unless this one is singled out.
        if folder is not None and (not name or "task" in typed or "source" in {*own, *specific}):
            chosen = as_mapping(asked.get(task.section), task.section).get("step")
            source = groundwork.source(folder, task, chosen)
            base, asked = _started(task, source, folder, defaults, asked, {*general, *specific})
    elif task.source != "never" and folder is not None:
        from hpcevo.planning.sources import INHERITED, inherited_config

        section = asked.get(task.section) or {}
        source = groundwork.source(folder, task, section.get("step"))
        base = merged(base, inherited_config(source, task, asked))
        if task.source == "required":
            fixed = (*INHERITED, "infer_reactions")  # the stored circuit is the inferred one
            if keys := {dotted.split(".")[0] for dotted in typed}.intersection(fixed):
                raise InputError(
                    f"task={task} takes {min(keys)} from the stored run. Leave it out."
                )
            asked = {key: value for key, value in asked.items() if key not in fixed}
    elif task.source == "required":
        raise InputError(f"task={task} needs source=RUN, the folder of a stored run.")
    elif folder is not None and not name:
        raise InputError(f"task={task} reads no source. To resume a run, give it as output=RUN.")
    config = merged(base, asked)
    if isinstance(config["circuit"], str):
        config["circuit"] = groundwork.circuit(config["circuit"])
    step = build_step(name, config, source, groundwork.known).check()
    if step.task.work == "scores" and step.fitness.is_users and task.source != "required":
        from hpcevo.planning.parts import with_parts  # loads xarray

        step = with_parts(step)
    return step.options.check_parts(step)


def _stored_runs(output: Path) -> Iterable[Mapping[str, Any]]:
    if not os.path.isdir(output):  # noqa: PTH112 (never raises)
        return []
    from hpcevo.planning.resuming import stored_runs  # loads Zarr

    return stored_runs(output)


def _in_one_term(asked: Config, typed: set[str]) -> Config:
    """A key such as target_period clears the target_frequency of an experiment or a source."""
    assay = as_mapping(asked.get("assay"), "assay")
    for pair in IN_PLACE_OF.items():
        given = [key for key in pair if assay.get(key) is not None]
        if len(winners := [key for key in given if f"assay.{key}" in typed] or given) == 1:
            assay |= {key: None for key in pair if key not in winners}
    return {**asked, "assay": assay} if assay else asked


def _started(
    task: TaskRow, source: Source, folder: Path, defaults: Config, asked: Config, typed: set[str]
) -> tuple[Config, Config]:
    """The defaults of a step that starts from its source's cells, and what it asks."""
    from hpcevo.planning.sources import starting_configs

    section = dict(as_mapping(asked.get(task.section), task.section))
    base = reduce(merged, starting_configs(source, folder, task, asked), defaults)
    if task.evolves:
        if "evolution.starts" in typed:
            raise InputError("The source's cells are the starts. Leave out evolution.starts.")
        section.pop("starts", None)  # an experiment's
        if "evolution.genes" in typed or "stream" in asked:  # a record lists all its genes
            base = _with(base, "evolution.genes", {})
    return base, {**asked, task.section: section}


def _changed(config: Config, defaults: Config, stated: Config) -> Config:
    """What differs from the defaults, or was stated all the same."""
    changed = {}
    for key, value in config.items():
        if isinstance(value, dict) and isinstance(defaults.get(key), dict):
            within = stated[key] if isinstance(stated.get(key), dict) else {}
            if value := _changed(value, defaults[key], within):
                changed[key] = value
        elif key not in defaults or value != defaults[key] or stated.get(key) is not None:
            changed[key] = value
    return changed


def _with(config: Config, key: str, value: Any, within: str = "") -> Config:
    head, _, rest = key.partition(".")
    section = config[head] if isinstance(config.get(head), dict) else {}
    if rest and head == "genes" and isinstance(config.get(head), list | str):
        raise InputError(LISTED_GENES)
    if rest:
        value = _with(section, rest, value, f"{within}{head}.")
    elif isinstance(value, dict) and not REPLACED_WHOLE.fullmatch(within + head):
        for name, item in value.items():
            section = _with(section, str(name), item, f"{within}{head}.")
        value = section
    return {**config, head: value}
