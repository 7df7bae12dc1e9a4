"""hpcevo.run: what the command line does, without its arguments, its exit or Hydra's state."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

import numpy as np
from hydra import compose, initialize_config_dir
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException
from hydra.initialize import get_gh_backup, restore_gh_from_backup
from omegaconf.errors import OmegaConfBaseException

from hpcevo.cli import screen
from hpcevo.cli.arguments import REPLACED_WHOLE
from hpcevo.cli.experiments import CONF, experiment_override
from hpcevo.cli.plan import make_plan
from hpcevo.errors import InputError
from hpcevo.readers.starts import without_labels
from hpcevo.settings.assay import load_model
from hpcevo.values import as_mapping


def run(experiment: Any, keys: Any, output: Any, cluster: Any) -> Path:
    """Returns the folder of the run."""
    given = dict(_dotted(as_mapping(keys, "keys")))
    if output is not None:
        if not isinstance(output, str | os.PathLike):
            raise InputError(f"output must be the path of a folder, not {output!r:.60}.")
        if given.setdefault("output", os.fspath(output)) != os.fspath(output):
            raise InputError("output is given twice, as a keyword and as a key. Keep one.")
    named = {"kind": cluster} if isinstance(cluster, str) else as_mapping(cluster, "cluster")
    given = {f"cluster.{key}": value for key, value in named.items()} | given
    if isinstance(given.get("cluster"), str):
        given["cluster.kind"] = given.pop("cluster")
    overrides = [] if experiment is None else [experiment_override(experiment)]
    with _own_hydra():
        try:
            config = compose("config", overrides)
        except (HydraException, OmegaConfBaseException) as error:
            raise InputError(str(error).splitlines()[0]) from None
    plan = make_plan(config, overrides, given)
    from hpcevo.cli.execute import execute  # slow to import, so mistakes are found first

    with screen.within_a_call():
        execute(plan)
    return plan.output if plan.steps or plan.source is None else plan.source


@contextmanager
def _own_hydra() -> Iterator[None]:
    """The caller may be a Hydra application itself."""
    theirs = get_gh_backup()
    GlobalHydra.instance().clear()
    try:
        with initialize_config_dir(str(CONF), job_name="hpcevo", version_base="1.3"):
            yield
    finally:
        restore_gh_from_backup(theirs)


def _dotted(keys: Mapping[str, Any], within: str = "") -> Iterator[tuple[str, Any]]:
    """Each key as it would be typed, with its value as plain data."""
    for name, value in keys.items():
        key = f"{within}{name}"
        if key.lstrip("+") == "experiment":
            raise InputError('The experiment comes first, as in hpcevo.run("fig6", keys).')
        if key.split(".")[-1] == "circuit" and isinstance(value, Mapping):
            yield key, load_model(value)
        elif key.endswith("evolution.starts") and hasattr(value, "itertuples"):  # a DataFrame
            yield key, _plain(without_labels(value, key))
        elif isinstance(value, Mapping) and value and not REPLACED_WHOLE.fullmatch(key):
            yield from _dotted(value, f"{key}.")
        else:
            yield key, _plain(value)


def _plain(value: Any) -> Any:
    if hasattr(value, "columns") and hasattr(value, "to_dict"):  # a DataFrame
        named = [name for name in value.index.names if name is not None]
        return (value.reset_index(named) if named else value).to_dict("list")
    if isinstance(value, np.ndarray | np.generic):
        names = value.dtype.names
        return (
            {name: cast(Any, value)[name].tolist() for name in names} if names else value.tolist()
        )
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if getattr(value, "ndim", None) == 0:  # xarray's
        return value.item()
    if hasattr(value, "to_numpy") or hasattr(value, "data_vars"):
        raise InputError(
            f"hpcevo.run takes no {type(value).__name__}. Give a list, a mapping or a DataFrame."
        )
    return os.fspath(value) if isinstance(value, os.PathLike) else value
