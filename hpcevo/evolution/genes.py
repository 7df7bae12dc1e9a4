"""A gene's settings, and genes that are given by name, by pattern or as `all`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

from hpcevo.circuits import Model
from hpcevo.circuits.syntax import write_number
from hpcevo.errors import InputError
from hpcevo.settings.cells import SCALES, variable_parameters
from hpcevo.settings.tables import as_list, spelt_out
from hpcevo.values import as_choice, as_float, as_mapping

DEFAULT_SIGMA = 0.02
_KEYS = ("sigma", "scale", "min", "max", "probability", "values")


@dataclass(frozen=True)
class Gene:
    sigma: float = 0.0
    scale: str = "linear"
    min: float | None = None
    max: float | None = None
    probability: float = 1.0  # that it mutates in a birth
    values: tuple[float, ...] | None = None  # of a discrete gene, in rising order

    def check_start(self, name: str, value: float, start: int) -> None:
        key = f"evolution.genes.{name}"
        if name == "omega" and not value:
            raise InputError("The gene omega needs a start. Set assay.omega.")
        if self.values and value not in self.values:
            listed = ", ".join(map(write_number, self.values))
            raise InputError(
                f"Start {start} has {name} = {write_number(value)}, which is not among "
                f"{key}.values ({listed:.100}). Add it there, or set evolution.starts to one "
                "of them."
            )
        if self.scale == "log10" and value <= 0:
            raise InputError(f"{key} mutates in log10, so start {start} must be above 0.")
        if self.min is not None and value < self.min:
            raise _beyond(start, name, value, "min", self.min)
        if self.max is not None and value > self.max:
            raise _beyond(start, name, value, "max", self.max)


def _beyond(start: int, name: str, value: float, bound: str, limit: float) -> InputError:
    return InputError(
        f"Start {start} has {name} = {value:g}, beyond evolution.genes.{name}.{bound} = {limit:g}. "
        "Change one of them."
    )


def spelt_out_genes(given: Mapping[str, Any], circuit: Model, params: Mapping[str, float]) -> Any:
    """An evolution's genes, each with `evolution.sigma` and `probability` unless it has its own."""
    genes, shared = given.get("genes"), {}
    if given.get("sigma") is not None:
        shared["sigma"] = as_float(given["sigma"], "evolution.sigma", least=0)
    if given.get("probability") is not None:
        shared["probability"] = _probability(given["probability"], "evolution")
    if names := named_genes(genes, circuit, params):
        return dict.fromkeys(names, {"sigma": DEFAULT_SIGMA, "scale": "log10", **shared})
    if isinstance(genes, Mapping):
        genes = _without_patterns(genes, shared.get("sigma"), circuit, params)
    if not shared or not (genes := variable_parameters(genes, "evolution.genes", circuit)):
        return genes
    genes = {name: _as_given(name, gene) for name, gene in genes.items()}
    for key, value in shared.items():
        lacking = [gene for gene in genes.values() if key not in gene]
        if key == "sigma":
            lacking = [gene for gene in lacking if "values" not in gene]
        if not lacking:
            raise InputError(
                f"evolution.{key} would do nothing, as each gene has its own {key}"
                f"{' or values' if key == 'sigma' else ''}. Change those, or give "
                "evolution.genes as a list of names."
            )
        for gene in lacking:
            gene[key] = value
    return genes


def _without_patterns(
    genes: Mapping[Any, Any], sigma: float | None, circuit: Model, params: Mapping[str, float]
) -> dict[Any, Any]:
    """A pattern's matches get its settings, unless they are named too. They mutate as in a list."""
    spelt = {}
    for key, content in genes.items():
        if not isinstance(key, str) or not _is_pattern(key) or key in circuit.parameters:
            spelt[key] = content
            continue
        given = _as_given(key, content)
        if not given.keys() & {"sigma", "values"}:
            given = {"scale": "log10", **given} | (
                {"sigma": DEFAULT_SIGMA} if sigma is None else {}
            )
        matches = named_genes(key, circuit, params) or []
        spelt |= {name: dict(given) for name in matches if name not in genes}
    return spelt


def _is_pattern(entry: str) -> bool:
    return entry == "all" or bool(set(entry) & set("*?["))


def _as_given(name: str, content: Any) -> dict[str, Any]:
    """The keys that a gene sets. A bare number is its sigma."""
    key = f"evolution.genes.{name}"
    if not isinstance(content := spelt_out(content, _KEYS), Mapping):
        if as_list(content) is not None:
            raise InputError(f"{key} is a list. For a discrete gene, write {{values: [...]}}.")
        content = {"sigma": content}
    return {k: value for k, value in as_mapping(content, key, _KEYS).items() if value is not None}


def _probability(value: Any, within: str) -> float:
    probability = as_float(value, f"{within}.probability")
    if not 0 <= probability <= 1:
        raise InputError(
            f"{within}.probability must be from 0 to 1, as 0.1 is for a tenth of births, "
            f"not {probability:g}."
        )
    return probability


def parse_gene(name: str, content: Any, circuit: Model) -> Gene:
    key, given = f"evolution.genes.{name}", _as_given(name, content)
    probability = _probability(given.get("probability", 1), key)
    if "values" in given:
        return Gene(probability=probability, values=_values(name, given))
    if "sigma" not in given:
        raise InputError(f"{key}.sigma must be a finite number, unless the gene has values.")
    scale = as_choice(given.get("scale", "linear"), f"{key}.scale", SCALES)
    # A rate never mutates below 0, nor omega below 1, unless the user says so.
    low = 1.0 if name == "omega" else 0.0 if circuit.parameters[name] >= 0 else None
    if "min" in given:
        low = as_float(given["min"], f"{key}.min", above=0 if name == "omega" else -math.inf)
    high = given.get("max")
    if high is not None:
        high = as_float(high, f"{key}.max", least=-math.inf if low is None else low)
    return Gene(as_float(given["sigma"], f"{key}.sigma", least=0), scale, low, high, probability)


def _values(name: str, given: Mapping[str, Any]) -> tuple[float, ...]:
    key = f"evolution.genes.{name}"
    for other in ("sigma", "scale", "min", "max"):
        if other in given and given[other] != getattr(Gene, other):  # a store has the defaults
            raise InputError(
                f"{key} has values, so its {other} would do nothing. Leave that out, or replace "
                f"all genes, as in 'evolution.genes={{{name}: {{values: [1, 2]}}}}'."
            )
    listed = as_list(given["values"]) or []
    floor = 0 if name == "omega" else -math.inf
    values = [as_float(value, f"Each of {key}.values", above=floor) for value in listed]
    if len(values) < 2 or len(set(values)) < len(values):
        raise InputError(f"{key}.values must list two or more numbers, and each only once.")
    return tuple(sorted(values))


def named_genes(
    content: Any, circuit: Model, params: Mapping[str, float], key: str = "evolution.genes"
) -> list[str] | None:
    """The names that a list of names and patterns stands for. None if it is no such list."""
    if not isinstance(content, str) and hasattr(content, "to_numpy"):  # a table of sigmas
        content = content if getattr(content, "ndim", 2) == 1 else None
    entries = [content] if isinstance(content, str) else as_list(content)
    if not entries or not all(isinstance(entry, str) for entry in entries):
        return None
    values = {**circuit.parameters, **params}
    rates = [n for n, value in values.items() if value > 0 and n not in circuit.sbml.compartments]
    names = []
    for entry in map(str.strip, entries):
        if entry in values or not _is_pattern(entry):
            names.append(entry)
        elif matches := [n for n in rates if entry == "all" or fnmatchcase(n, entry)]:
            names += matches
        else:
            raise InputError(
                f"'{entry:.60}' in {key} matches no positive parameter. The circuit has "
                f"{', '.join(rates[:20]) or 'none'}{', ...' if len(rates) > 20 else ''}."
            )
    return list(dict.fromkeys(names))
