"""Put what the user typed into the form that Hydra needs, and refuse what it would ignore."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from hydra.core.config_store import ConfigStore
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException
from omegaconf import OmegaConf

from hpcevo.cli.letters import disguised
from hpcevo.errors import InputError, suggest
from hpcevo.values import as_choice

_PACKAGE = Path(__file__).parents[1]
# A wheel carries conf/ inside the package; a checkout has it beside it.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
_OWN = "from_python"  # what Hydra calls an experiment that is given by its path
_PATH_KEYS = ("output", "source", "circuit", "evolution.starts")
_FLAGS_WITH_VALUE = (
    "--cfg",
    "-c",
    "--package",
    "-p",
    "--config-name",
    "-cn",
    "--config-path",
    "-cp",
)
REPLACED_WHOLE = re.compile(
    r"(steps\.[^.]+\.)?(evolution\.(genes|starts)|landscape\.grid(\.[^.]+)?|simulate\.cells"
    r"|bifurcation\.(intervals(\.[^.]+)?|cells))"
)
LISTED_GENES = (
    "Genes that are given as a list have no settings of their own. Set evolution.sigma or "
    "evolution.probability for all, or write 'evolution.genes={NAME: {sigma: 0.1}}'."
)
_FORCED = re.compile(r"(steps\.[^.]+\.)?forcing\.[^.]+")
_OVERRIDE = re.compile(r"([+~]*)([^=]+)(?:=(.*))?", re.DOTALL)


def for_hydra(arguments: Sequence[str]) -> list[str]:
    flags, overrides, folder = [], [], None
    remaining = iter(arguments)
    for argument in remaining:
        name, _, value = argument.partition("=")
        if name in ("--config-dir", "-cd"):
            folder = Path(value or next(remaining, "")).expanduser()
        elif argument in _FLAGS_WITH_VALUE:
            flags += [argument, next(remaining, "")]
        elif argument.startswith("-") or (
            flags[-1:] in (["--info"], ["-i"]) and "=" not in argument
        ):
            flags.append(argument)
        else:
            overrides.append(argument)
    if {"-sc", "--shell-completion"} & set(flags):
        return list(arguments)
    if "--hydra-help" in flags:  # it composes no config of ours, so our keys have nowhere to go
        overrides = [
            text for text in overrides if text.lstrip("+~").startswith(("hydra.", "hydra/"))
        ]
    sweeping = bool({"-m", "--multirun"} & set(flags))
    experiments = _experiments(folder)
    _offer_bundled(experiments)
    if folder is not None and (
        (folder / "hydra").is_dir() or {"--config-name", "-cn"} & set(flags)
    ):
        flags += ["--config-dir", str(folder)]  # for Hydra's own groups, such as a site's launcher
    overrides = [_override(text, sweeping) for text in overrides]
    for listed in (text.partition("=")[0] for text in overrides if ".genes=[" in text):
        if any(text.startswith(f"{listed}.") for text in overrides):
            raise InputError(LISTED_GENES)
    for chosen in (text for text in overrides if text.startswith("+experiment=")):
        for name in chosen.partition("=")[2].split(","):
            if name not in experiments:
                raise InputError(
                    f"There is no experiment '{name}'. {suggest(name, experiments)} One of your "
                    "own goes in FOLDER/experiment/, with --config-dir FOLDER."
                )
            if "--config-dir" not in flags:  # else Hydra finds the file, and would merge the two
                _register(name, experiments)
    return [*overrides, *flags]  # Hydra allows no flag between two overrides


def experiment_override(experiment: object) -> str:
    """For a bundled experiment's name, or the path of one's own file."""
    experiments = _experiments(None)
    _offer_bundled(experiments)
    if not isinstance(experiment, str | os.PathLike):
        raise InputError(
            'The first argument is an experiment. For none, write hpcevo.run(None, {"task": ...}).'
        )
    if (path := Path(experiment).expanduser()).suffix not in (".yaml", ".yml"):
        return f"+experiment={as_choice(str(experiment), 'experiment', experiments)}"
    beside = {other.stem: other for other in sorted(path.parent.glob("*.y*ml"))}
    _register(_OWN, beside | experiments | {_OWN: path})
    return f"+experiment={_OWN}"


def replacing(arguments: Sequence[str]) -> list[str]:
    """First clear each key that is replaced whole, which Hydra would merge or refuse."""
    cleared = []
    for argument in arguments:
        key = argument.partition("=")[0]
        if key.startswith("++") and REPLACED_WHOLE.fullmatch(key[2:]):
            cleared.append(f"{key}=null")
        cleared.append(argument)
    return cleared


def quoted(path: object) -> str:
    return QuotedString(str(path), Quote.single).with_quotes()


def _experiments(folder: Path | None) -> dict[str, Path]:
    """By name. Hydra finds a bundled .yaml file before any of the user's, so its name is taken.

    Newer bundled experiments end in .yml, which Hydra passes over, and give way to the user's.
    """
    bundled = {path.stem: path for path in sorted((CONF / "experiment").glob("*.y*ml"))}
    if folder is None:
        return bundled
    if not folder.is_dir():
        raise InputError(f"--config-dir {folder} is not a folder.")
    own = {path.stem: path for path in sorted((folder / "experiment").glob("*.y*ml"))}
    for name in sorted(own.keys() & bundled.keys()):
        if bundled[name].suffix == ".yaml" and not own[name].samefile(bundled[name]):
            raise InputError(f"{own[name]} is named like a bundled experiment. Rename it.")
    return bundled | own


def _offer_bundled(experiments: dict[str, Path]) -> None:
    """Give Hydra each bundled .yml file, unless the user has an experiment of its name."""
    store = ConfigStore.instance()
    for path in (CONF / "experiment").glob("*.yml"):
        if experiments[path.stem].samefile(path):
            store.store(path.stem, OmegaConf.load(path), group="experiment", package="_global_")
        else:  # an earlier call may have left it there
            store.repo.get("experiment", {}).pop(f"{path.stem}.yaml", None)


def _register(name: str, experiments: dict[str, Path]) -> None:
    """A user's file goes through our reader, which takes more encodings than Hydra's."""
    from hpcevo.readers.experiment import read_experiment

    if (path := experiments[name]).parent == CONF / "experiment":
        return
    content = read_experiment(path)
    for parent in content.get("defaults") or ():
        if isinstance(parent, str) and parent in experiments and parent != name:
            _register(parent, {key: p for key, p in experiments.items() if key != name})
    ConfigStore.instance().store(name, content, group="experiment", package="_global_")


def _override(text: str, sweeping: bool) -> str:
    match = _OVERRIDE.fullmatch(text)
    if not match or (match[3] is None and match[1] != "~"):
        raise InputError(f"Cannot read '{text}'. Write key=value, as in +experiment=fig6.")
    prefix, key, value = match[1], match[2].strip(), match[3]
    if prefix == "~" or key.startswith(("hydra.", "hydra/")):
        return text
    if key == "experiment":
        return f"+experiment={value}"
    if key == "cluster":
        kinds = [path.stem for path in sorted((CONF / "cluster").glob("*.yaml"))]
        return f"cluster={as_choice(value, 'cluster', kinds)}"
    if _FORCED.fullmatch(key):
        value = _quoted_expressions(value, sweeping)
    elif key.split(".", 2)[-1] in _PATH_KEYS or key in _PATH_KEYS:
        value = _quoted_paths(value, key, sweeping)
    if not value.startswith(("'", '"')):
        value = disguised(value)
    # Always add-or-replace. Unknown keys are refused later, with the nearest known one.
    override = f"++{disguised(key)}={value}"
    try:
        parsed = OverridesParser.create().parse_overrides([override])[0]
    except HydraException:
        raise InputError(
            f"Cannot read '{text}'. Check its brackets, and put a value or name with unusual "
            "characters in quotes that reach hpcevo, as in \"key='value'\"."
        ) from None
    if parsed.is_sweep_override() and not sweeping:
        raise InputError(
            f"'{text}' has several values. Add -m to sweep them, or put a list in [ ]."
        )
    return override


def _quoted_expressions(value: str, sweeping: bool) -> str:
    """Hydra takes brackets and commas for its own. Only a comma outside brackets parts a sweep."""
    if not value or value.lstrip().startswith(("{", "'", '"')):
        return value
    parts, depth = [""], 0
    for character in value:
        depth += {"(": 1, ")": -1}.get(character, 0)
        if character == "," and sweeping and not depth:
            parts.append("")
        else:
            parts[-1] += character
    return ",".join(part if part == "null" else quoted(part) for part in parts)


def _quoted_paths(value: str, key: str, sweeping: bool) -> str:
    if (
        not value
        or value == "null"
        or value[0] in "'\""
        or (key.endswith("starts") and value[0] in "[{")
    ):
        return value
    paths = value.split(",") if sweeping and key != "output" else [value]
    return ",".join(map(quoted, paths))
