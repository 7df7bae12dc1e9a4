"""Find experiments by name, and hand them to Hydra."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hydra.core.config_store import ConfigStore
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from hpcevo.errors import InputError
from hpcevo.readers.experiment import read_experiment
from hpcevo.readers.text import file_error
from hpcevo.values import as_choice

Config = dict[str, Any]
_PACKAGE = Path(__file__).parents[1]
# A wheel carries conf/ inside the package; a checkout has it beside it.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
CLUSTERS = [path.stem for path in sorted((CONF / "cluster").glob("*.yaml"))]
BUNDLED = CONF / "experiment"
_SUFFIX = re.compile(r"\.ya?ml", re.IGNORECASE)
_OWN = "from_python"  # what Hydra calls an experiment that is given by its path
# Hydra's store goes to each job of an array. --help does not list the groups under hydra/.
_CLEARED, _STATED = "hydra/cleared", "hydra/stated"


def find_experiments(folder: Path | None) -> dict[str, Path]:
    """By name. Hydra finds a bundled .yaml file before any of the user's, so its name is taken.

    Newer bundled experiments end in .yml, which Hydra passes over, and give way to the user's.
    """
    if folder is not None and not folder.is_dir():
        raise InputError(f"--config-dir {folder} is not a folder.")
    bundled, own = _files(BUNDLED), _files(folder / "experiment") if folder else {}
    store = ConfigStore.instance()
    store.repo.get("hydra", {}).pop("stated", None)
    for name, path in bundled.items():
        is_replaced = name in own and not own[name].samefile(path)
        if path.suffix == ".yaml" and is_replaced:
            raise InputError(f"{own[name]} is named like a bundled experiment. Rename it.")
        if is_replaced:  # an earlier call may have left it there
            store.repo.get("experiment", {}).pop(f"{name}.yaml", None)
        elif path.suffix == ".yml":
            store.store(name, OmegaConf.load(path), group="experiment", package="_global_")
    return bundled | own


def _files(folder: Path) -> dict[str, Path]:
    return {path.stem: path for path in sorted(folder.glob("*")) if _SUFFIX.fullmatch(path.suffix)}


def experiment_override(experiment: object) -> str:
    """For a bundled experiment's name, or the path of one's own file."""
    experiments = find_experiments(None)
    if not isinstance(experiment, str | os.PathLike):
        raise InputError(
            'The first argument is an experiment. For none, write hpcevo.run(None, {"task": ...}).'
        )
    if not _SUFFIX.fullmatch((path := Path(experiment).expanduser()).suffix):
        return f"+experiment={as_choice(str(experiment), 'experiment', experiments)}"
    register(_OWN, _files(path.parent) | experiments | {_OWN: path}, _OWN)
    return f"+experiment={_OWN}"


def register(name: str, experiments: Mapping[str, Path], alias: str) -> Config:
    """Read a user's experiment, and give it to Hydra as `alias`. Returns its keys."""
    if (path := experiments[name]).parent == BUNDLED:
        return {}
    defaults, keys, stated = _with_parents(name, experiments)
    cluster = keys.get("cluster")
    kind = cluster.get("kind") if isinstance(cluster, dict) else cluster
    if kind in CLUSTERS:  # as a choice in Hydra's group, it gives way to a typed one
        defaults.append({"override /cluster": kind})
        keys["cluster"] = {**cluster} if isinstance(cluster, dict) else {}
        keys["cluster"].pop("kind", None)
    content = {"defaults": [{f"/{_CLEARED}": alias}, *defaults], **keys}
    store = ConfigStore.instance()
    try:
        for group, node in ((_CLEARED, _lists(keys)), (_STATED, stated), ("experiment", content)):
            store.store(alias, node, group=group, package="_global_")
    except OmegaConfBaseException as error:
        raise file_error(path, None, f"{error.full_key}: {str(error).splitlines()[0]}") from None
    return keys


def stated_keys(overrides: Sequence[str]) -> Config:
    """What the user's own experiment says. Even at its default, it overrules a source's setting."""
    stored = ConfigStore.instance().repo.get("hydra", {}).get("stated", {})
    for override in overrides:
        key, _, name = override.partition("=")
        if key == "+experiment" and (entry := stored.get(f"{name}.yaml")):
            keys: Any = OmegaConf.to_container(entry.node)
            return keys
    return {}


def merged(base: Config, over: Config) -> Config:
    """Mappings merge and all else replaces."""
    result = dict(base)
    for key, value in over.items():
        if isinstance(value, dict):
            value = merged(result[key] if isinstance(result.get(key), dict) else {}, value)
        result[key] = value
    return result


def _with_parents(name: str, experiments: Mapping[str, Path]) -> tuple[list[Any], Config, Config]:
    """The defaults that are left to Hydra, all keys, and those of them from the user's files.

    Hydra would refuse a list in place of a parent's mapping, so parents are merged here.
    """
    own = read_experiment(path := experiments[name])
    others = {key: other for key, other in experiments.items() if key != name}
    entries = own.pop("defaults", None) or []
    entries = entries if isinstance(entries, list) else [entries]
    if (parent := own.pop("experiment", None)) is not None:
        entries = [as_choice(parent, "experiment", others), *entries]
    groups = [{f"override /{key}": own.pop(key)} for key in list(own) if key.startswith("hydra/")]
    defaults: list[Any] = []
    keys: Config = {}
    stated: Config = {}
    for entry in entries if "_self_" in entries else [*entries, "_self_"]:
        if entry == "_self_":
            part = [entry], own, {} if path.parent == BUNDLED else own
        elif isinstance(entry, str) and (parent := _stem(entry)) in others:
            part = _with_parents(parent, others)
        else:
            part = [entry], {}, {}
        defaults = [kept for kept in defaults if kept not in part[0]] + part[0]
        keys, stated = merged(keys, part[1]), merged(stated, part[2])
    # Hydra wants overrides last.
    return sorted(defaults + groups, key=lambda entry: "override " in str(entry)), keys, stated


def _stem(entry: str) -> str:
    return re.sub(rf"^/experiment/|{_SUFFIX.pattern}$", "", entry, flags=re.IGNORECASE)


def _lists(keys: Config) -> Config:
    """None for each list. Hydra lets a list replace that, but not the default's empty mapping."""
    return {
        key: _lists(value) if isinstance(value, dict) else None
        for key, value in keys.items()
        if key != "hydra" and isinstance(value, dict | list)
    }
