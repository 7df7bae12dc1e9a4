"""The settings of an evolution: its genes, its starts and its selection."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from hpcevo.circuits import Circuit
from hpcevo.errors import InputError
from hpcevo.evolution import DEFAULT_SELECTION, SELECTIONS
from hpcevo.evolution.genes import DEFAULT_SIGMA, named_genes
from hpcevo.fitness.base import Fitness
from hpcevo.readers.table import read_starts
from hpcevo.settings.cells import SCALES, parameter_value, variable_names, variable_parameters
from hpcevo.settings.options import Options
from hpcevo.settings.step import Step
from hpcevo.settings.tables import as_rows, spelt_out
from hpcevo.values import as_bool, as_choice, as_float, as_int, as_mapping

_KEYS = (
    "generations",
    "cells",
    "selected_fraction",
    "replicates",
    "genes",
    "starts",
    "selection",
    "elite",
)
_SHORTHANDS = ("sigma", "from_silence")  # spelt out before the settings are stored
_GENE_KEYS = ("sigma", "scale", "min", "max")
_MAX_CELLS = 10**9


@dataclass(frozen=True)
class Gene:
    sigma: float
    scale: str = "linear"
    min: float | None = None
    max: float | None = None


@dataclass(frozen=True)
class Evolution(Options):
    genes: Mapping[str, Gene]
    starts: tuple[Mapping[str, float], ...]  # may also fix parameters that are not genes
    generations: int
    cells: int
    selected_fraction: float
    replicates: int
    selection: str = DEFAULT_SELECTION
    elite: bool = False  # cell 0 is an unmutated copy of the last generation's fittest

    @classmethod
    def spelt_out(
        cls, content: Any, circuit: Circuit, params: Mapping[str, float], fitness: Fitness
    ) -> Any:
        given = as_mapping(content, "evolution", (*_KEYS, *_SHORTHANDS, "step"))
        sigma, genes = given.get("sigma"), given.get("genes")
        if sigma is not None:
            sigma = as_float(sigma, "evolution.sigma", least=0)
        if names := named_genes(genes, circuit, params):
            gene = {"sigma": DEFAULT_SIGMA if sigma is None else sigma, "scale": "log10"}
            genes = dict.fromkeys(names, gene)
        elif sigma is not None and isinstance(genes, Mapping):
            if all(not isinstance(g, Mapping) or "sigma" in g for g in genes.values()) and genes:
                raise InputError(
                    "evolution.sigma would do nothing, as each gene has its own sigma. Change "
                    "those, or give evolution.genes as a list of names."
                )
            genes = {
                n: {"sigma": sigma, **g} if isinstance(g, Mapping) else g for n, g in genes.items()
            }
        if given.get("elite") is None:
            given["elite"] = fitness.wants_elite
        return {key: value for key, value in given.items() if key in _KEYS} | {"genes": genes}

    @classmethod
    def parse(cls, content: Any, circuit: Circuit) -> "Evolution":
        given = as_mapping(content, "evolution", _KEYS)
        genes = variable_parameters(given.get("genes"), "evolution.genes", circuit)
        if not genes:
            example = circuit._example_parameter
            raise InputError(
                f"Evolution needs genes, such as 'evolution.genes={{{example}: {{sigma: 0.1}}}}'. "
                "For the paper's, use +experiment=fig6."
            )

        def count(key: str, default: int) -> int:
            return as_int(given.get(key, default), f"evolution.{key}", least=1, most=10**7)

        fraction = given.get("selected_fraction", 0.1)
        evolution = cls(
            genes={name: _gene(name, gene, circuit) for name, gene in genes.items()},
            starts=_starts(given.get("starts"), circuit),
            generations=count("generations", 50),
            cells=count("cells", 100),
            selected_fraction=as_float(fraction, "evolution.selected_fraction", above=0),
            replicates=count("replicates", 1),
            selection=as_choice(
                given.get("selection", DEFAULT_SELECTION), "evolution.selection", SELECTIONS
            ),
            elite=as_bool(given.get("elite") or False, "evolution.elite"),
        )
        if evolution.selected_fraction > 1:
            raise InputError("evolution.selected_fraction must be at most 1, as 0.1 is for 10%.")
        if hasattr(evolution.scheme, "check"):
            evolution.scheme.check(evolution)
        if (cells := math.prod(evolution.shape)) > _MAX_CELLS:
            raise InputError(f"The evolution has {cells:,} cells; the limit is {_MAX_CELLS:,}.")
        return evolution

    @property
    def scheme(self) -> ModuleType:
        return import_module(SELECTIONS[self.selection].module)

    @property
    def populations(self) -> int:
        return len(self.starts) * self.replicates

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.populations, self.generations, self.cells

    @property
    def varied(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*self.genes, *(name for s in self.starts for name in s)]))

    def check(self, step: Step) -> None:
        self.full_starts(step.defaults)

    def first_values(self, step: Step) -> dict[str, list[float]]:
        starts = self.full_starts(step.defaults)
        return {name: [start[name] for start in starts] for name in self.varied}

    def resumed_as(self, stored: "Evolution") -> "Evolution":
        """A resume may ask for more generations."""
        return replace(self, generations=min(self.generations, stored.generations))

    def full_starts(self, defaults: Mapping[str, float]) -> list[dict[str, float]]:
        """Each start with a value for all that varies, checked against the genes' bounds."""
        starts = [{name: s.get(name, defaults[name]) for name in self.varied} for s in self.starts]
        for number, start in enumerate(starts, 1):
            for name, gene in self.genes.items():
                value, key = start[name], f"evolution.genes.{name}"
                if name == "omega" and not value:
                    raise InputError("The gene omega needs a start. Set assay.omega.")
                if gene.scale == "log10" and value <= 0:
                    raise InputError(f"{key} mutates in log10, so start {number} must be above 0.")
                if gene.min is not None and value < gene.min:
                    raise _beyond(number, name, value, "min", gene.min)
                if gene.max is not None and value > gene.max:
                    raise _beyond(number, name, value, "max", gene.max)
        return starts


def _beyond(start: int, name: str, value: float, bound: str, limit: float) -> InputError:
    return InputError(
        f"Start {start} has {name} = {value:g}, beyond evolution.genes.{name}.{bound} = {limit:g}. "
        "Change one of them."
    )


def _gene(name: str, content: Any, circuit: Circuit) -> Gene:
    key = f"evolution.genes.{name}"
    if not isinstance(content := spelt_out(content, _GENE_KEYS), Mapping):
        content = {"sigma": content}
    given = as_mapping(content, key, _GENE_KEYS)
    scale = as_choice(given.get("scale", "linear"), f"{key}.scale", SCALES)
    # A rate never mutates below 0, nor omega below 1, unless the user says so.
    floor = 1.0 if name == "omega" else 0.0 if circuit.parameters[name] >= 0 else None
    low = floor
    if given.get("min") is not None:
        low = as_float(given["min"], f"{key}.min", above=0 if name == "omega" else -math.inf)
    high = given.get("max")
    if high is not None:
        high = as_float(high, f"{key}.max", least=-math.inf if low is None else low)
    return Gene(as_float(given.get("sigma"), f"{key}.sigma", least=0), scale, low, high)


def _starts(content: Any, circuit: Circuit) -> tuple[dict[str, float], ...]:
    key = "evolution.starts"
    if isinstance(content, str | os.PathLike):
        key, content = str(content), read_starts(Path(content).expanduser())
    starts = as_rows(content, key, variable_names(circuit)) or [{}]
    return tuple(
        {
            name: parameter_value(name, value, key, entry if len(starts) > 1 else None)
            for name, value in variable_parameters(start, key, circuit).items()
        }
        for entry, start in enumerate(starts)
    )
