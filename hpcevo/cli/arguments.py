"""Put what the user typed into the form that Hydra needs, and refuse what it would ignore."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException

from hpcevo.cli.experiments import BUNDLED, CLUSTERS, find_experiments, register
from hpcevo.cli.letters import disguised
from hpcevo.errors import InputError, suggest
from hpcevo.values import as_choice

TYPED = ContextVar("the command as the user typed it", default="")
_PATH_KEY = re.compile(r"(steps\.[^.]+\.)?(output|source|circuit|evolution\.starts|fit\.data)")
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
    r"(steps\.[^.]+\.)?(evolution\.(genes|starts|objectives)|landscape\.grid(\.[^.]+)?"
    r"|conditions|simulate\.cells|bifurcation\.(intervals(\.[^.]+)?|cells)"
    r"|fit\.(parameters|observe|select))"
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
    experiments = find_experiments(folder)
    is_searched = folder is not None and (
        (folder / "hydra").is_dir() or bool({"--config-name", "-cn"} & set(flags))
    )
    if is_searched:
        flags += ["--config-dir", str(folder)]  # for Hydra's own groups, such as a site's launcher
    overrides = [_override(text, sweeping) for text in overrides]
    typed = dict(text.lstrip("+").partition("=")[::2] for text in overrides)
    listed = [key for key, value in typed.items() if key.endswith(".genes") and value[:1] == "["]
    for place, text in enumerate(overrides):
        if text.startswith("+experiment="):
            names = text.partition("=")[2].split(",")
            aliases = [_alias(name, experiments, is_searched) for name in names]
            overrides[place] = f"+experiment={','.join(aliases)}"
            for name, alias in zip(names, aliases, strict=True):
                listed += set(_listed_genes(register(name, experiments, alias))) - set(typed)
    if any(key.startswith(f"{genes}.") for key in typed for genes in listed):
        raise InputError(LISTED_GENES)
    return [*overrides, *flags]  # Hydra allows no flag between two overrides


def _alias(name: str, experiments: Mapping[str, Path], is_searched: bool) -> str:
    """An experiment's name for Hydra, which must not find a user's file and read it by itself."""
    if name not in experiments:
        raise InputError(
            f"There is no experiment '{name}'. {suggest(name, experiments)} One of your "
            "own goes in FOLDER/experiment/, with --config-dir FOLDER."
        )
    is_hidden = is_searched and experiments[name].parent != BUNDLED
    return disguised(name, r"^.|[^\w.-]" if is_hidden else r"[^\w.-]")


def _listed_genes(keys: Mapping[str, Any], within: str = "") -> Iterator[str]:
    """The dotted keys under which an experiment gives genes by their names alone."""
    for key, value in keys.items():
        if isinstance(value, Mapping):
            yield from _listed_genes(value, f"{within}{key}.")
        elif key == "genes" and value:
            yield within + key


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
        return f"cluster={as_choice(value, 'cluster', CLUSTERS)}"
    if _FORCED.fullmatch(key):
        value = _quoted_expressions(value, sweeping)
    elif _PATH_KEY.fullmatch(key):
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
