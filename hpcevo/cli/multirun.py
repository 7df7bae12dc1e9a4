"""-m: expand a sweep into jobs and check them all. Nothing on disk changes here.

Hydra's own sweeper would write before it checks, and stop reporting at the first failure.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from hydra import compose, initialize_config_dir
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, ValueType
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException

from hpcevo.cli.arguments import REPLACED_WHOLE, for_hydra, quoted, replacing
from hpcevo.cli.experiments import CONF
from hpcevo.cli.letters import revealed
from hpcevo.cli.plan import Groundwork, Variant, make_plan, new_folder
from hpcevo.cli.slurm import is_spare_task
from hpcevo.errors import InputError

MOST_JOBS = 10_000
_MOST_KEPT = 32  # configs


def multirun(arguments: Sequence[str]) -> None:
    """`arguments` are overrides and then flags, as `for_hydra` gives them."""
    typed = list(itertools.takewhile(lambda word: not word.startswith("-"), arguments))
    if "--config-dir" in arguments:
        folder = Path(arguments[arguments.index("--config-dir") + 1]).absolute()
        typed.append(f"hydra.searchpath=[{quoted(f'file://{folder}')}]")
    with initialize_config_dir(str(CONF), job_name="hpcevo", version_base="1.3"):
        first = [next(iter(_choices(override))) for override in _parsed(typed)]
        hydra = _composed(first).hydra
        if not hydra.sweeper._target_.endswith(".BasicSweeper"):
            raise InputError("Only Hydra's basic sweeper is supported. Leave out hydra/sweeper.")
        listed = for_hydra(["-m", *(f"{k}={v}" for k, v in (hydra.sweeper.params or {}).items())])
        variants = _variants(_parsed([*listed[:-1], *typed]))
        if is_spare_task(variants[0].plan.cluster):
            return
        from hpcevo.cli.sweep import run_sweep  # slow to import, so mistakes are found first

        root = variants[0].plan.output if variants[0].plan.config["output"] else new_folder(typed)
        in_turn = hydra.launcher._target_.endswith(".BasicLauncher")
        folders = [f"hydra.sweep.dir={quoted(root)}", "hydra.sweep.subdir=."]
        run_sweep(root, variants, None if in_turn else _composed([*first, *folders]))


def _composed(overrides: list[str]) -> DictConfig:
    try:
        return compose("config", replacing(overrides), return_hydra_config=True)
    except (HydraException, OmegaConfBaseException) as error:
        message = str(error).splitlines()[0]
        if "hydra/launcher/submitit" in message:
            message += ". Job arrays need `pip install hydra-submitit-launcher`."
        raise InputError(message) from None


def _parsed(overrides: list[str]) -> list[Override]:
    """The last of each key."""
    try:
        parsed = OverridesParser.create().parse_overrides(overrides)
    except HydraException as error:
        raise InputError(f"Cannot read the arguments: {str(error).splitlines()[0]}") from None
    last = {override.key_or_group: override for override in parsed}
    return [override for override in parsed if override is last[override.key_or_group]]


def _choices(override: Override) -> dict[str, Any]:
    """Each override that this one stands for, and its value."""
    if not override.is_sweep_override():
        return {str(override.input_line): None}
    key = override.key_or_group
    if key == "output" or key.startswith("hydra"):
        raise InputError(f"{key} cannot be swept. Give it one value.")
    if override.value_type in (ValueType.GLOB_CHOICE_SWEEP, ValueType.INTERVAL_SWEEP):
        raise InputError(f"Sweep {key} over a list such as 1,2,3, or over range(1,4).")
    texts = list(itertools.islice(override.sweep_string_iterator(), MOST_JOBS + 1))
    values: list[Any] = list(itertools.islice(override.sweep_iterator(), len(texts)))
    if not all(type(value) in (int, float) and math.isfinite(value) for value in values):
        values = [text.strip("'\"") for text in texts]
    if not values or len(set(values)) < len(values):
        raise InputError(f"The sweep over {key} needs at least one value, and each only once.")
    return {f"{override.get_key_element()}={t}": v for t, v in zip(texts, values, strict=True)}


def _configs(
    choices: dict[str, dict[str, Any]],
) -> Iterator[tuple[tuple[str, ...], DictConfig, list[str]]]:
    """Each job's choices, its config, which holds until the next one comes, and its overrides.

    Hydra takes a tenth of a second to compose a config. So jobs that differ only in plain values
    share one, in which those are replaced.
    """
    plain = _plain_values(choices)
    composed: dict[tuple[str, ...], tuple[tuple[str, ...], DictConfig, list[str]]] = {}
    for chosen in itertools.product(*choices.values()):
        rest = tuple(text for text in chosen if text not in plain)
        if rest not in composed:
            if len(composed) == _MOST_KEPT:
                composed.clear()
            config = _composed(list(chosen))
            HydraConfig.instance().set_config(config)
            typed = list(config.hydra.overrides.task)
            with open_dict(config):
                del config["hydra"]
            composed[rest] = chosen, config, typed
        first, config, typed = composed[rest]
        for text in chosen:
            if text in plain:
                OmegaConf.update(config, *plain[text], force_add=True)
        own = dict(zip(first, chosen, strict=True))
        yield chosen, config, [own.get(text, text) for text in typed]


def _plain_values(choices: dict[str, dict[str, Any]]) -> dict[str, tuple[str, Any]]:
    """The key and value of each swept override that sets a number or a text, and no more."""
    plain: dict[str, tuple[str, Any]] = {}
    if any("${" in text for texts in choices.values() for text in texts):
        return plain  # Hydra fills in such a reference as it composes
    for key, texts in choices.items():
        is_nested = any(
            other.startswith(f"{key}.") or key.startswith(f"{other}.") for other in choices
        )
        if len(texts) == 1 or is_nested or REPLACED_WHOLE.fullmatch(key):
            continue
        values = {text: _parsed([text])[0].value() for text in texts}
        if all(t.startswith("++") and isinstance(v, int | float | str) for t, v in values.items()):
            plain |= {text: (key, value) for text, value in values.items()}
    return plain


def _variants(overrides: list[Override]) -> list[Variant]:
    choices = {override.key_or_group: _choices(override) for override in overrides}
    if math.prod(map(len, choices.values())) > MOST_JOBS:
        raise InputError(f"This sweep has more than {MOST_JOBS} jobs. Split it.")
    variants: list[Variant] = []
    groundwork = Groundwork()
    for chosen, config, typed in _configs(choices):
        picked = ((key, choices[key][text]) for key, text in zip(choices, chosen, strict=True))
        values = revealed({key: value for key, value in picked if value is not None})
        try:
            plan = make_plan(config, typed, groundwork=groundwork)
        except InputError as error:
            job = " ".join(f"{key}={value}" for key, value in values.items())
            raise InputError(f"{error} (In the job {job}.)" if job else str(error)) from None
        if not plan.steps:
            raise InputError("task=plot needs no -m: give the sweep's folder as source.")
        variants.append(Variant(values, typed, plan))
    return variants
