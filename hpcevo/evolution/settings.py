"""The settings of an evolution: its genes, its starts and its selection."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from hpcevo.circuits import Model
from hpcevo.errors import InputError, warn
from hpcevo.evolution import DEFAULT_SELECTION, OPTIMISERS
from hpcevo.evolution.genes import Gene, parse_gene, spelt_out_genes
from hpcevo.fitness.base import Fitness
from hpcevo.readers.starts import read_starts, without_labels
from hpcevo.settings.cells import parameter_value, variable_names, variable_parameters
from hpcevo.settings.options import Options
from hpcevo.settings.step import Step
from hpcevo.settings.tables import as_rows
from hpcevo.values import as_bool, as_choice, as_float, as_int, as_mapping

# These are spelt out before the settings are stored.
_SHORTHANDS = ("sigma", "probability", "from_silence", "distance")
# Of the schemes' own keys.
_DEFAULTS: dict[str, Any] = {
    "selected_fraction": 0.1,
    "tournament_size": 2,
    "strength": None,
    "objectives": {},
}
_MAX_CELLS = 10**9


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
    tournament_size: int = 2
    strength: float | None = None  # a cell's weight is 1 + strength * fitness, or else its fitness
    repeats: int = 1
    objectives: Mapping[str, str] = field(default_factory=dict)  # "max" or "min", by variable

    @classmethod
    def spelt_out(
        cls, content: Any, circuit: Model, params: Mapping[str, float], fitness: Fitness
    ) -> Any:
        given = as_mapping(content, "evolution", (*_KEYS, *_SHORTHANDS, "step"))
        if given.get("distance") is not None and not given.get("from_silence"):
            raise InputError("evolution.distance needs evolution.from_silence=true.")
        genes = spelt_out_genes(given, circuit, params)
        if given.get("elite") is None:
            given["elite"] = fitness.wants_elite
        return {key: value for key, value in given.items() if key in _KEYS} | {"genes": genes}

    @classmethod
    def parse(cls, content: Any, circuit: Model) -> "Evolution":
        given = _DEFAULTS | as_mapping(content, "evolution", _KEYS)
        genes = variable_parameters(given.get("genes"), "evolution.genes", circuit)
        if not genes:
            example = circuit.example_parameter
            raise InputError(
                f"Evolution needs genes, such as 'evolution.genes={{{example}: {{sigma: 0.1}}}}'. "
                "For the paper's, use +experiment=fig6."
            )

        def count(key: str, default: int) -> int:
            return as_int(given.get(key, default), f"evolution.{key}", least=1, most=10**7)

        fraction, strength = given["selected_fraction"], given["strength"]
        if strength is not None:
            strength = as_float(strength, "evolution.strength", least=0)
        evolution = cls(
            genes={name: parse_gene(name, gene, circuit) for name, gene in genes.items()},
            starts=_starts(given.get("starts"), circuit),
            generations=count("generations", 50),
            cells=count("cells", 100),
            selected_fraction=as_float(fraction, "evolution.selected_fraction", above=0),
            replicates=count("replicates", 1),
            selection=as_choice(
                given.get("selection", DEFAULT_SELECTION), "evolution.selection", OPTIMISERS
            ),
            elite=as_bool(given.get("elite") or False, "evolution.elite"),
            tournament_size=as_int(given["tournament_size"], "evolution.tournament_size", least=1),
            strength=strength,
            repeats=as_int(given.get("repeats", 1), "evolution.repeats", least=1, most=10_000),
            objectives={
                name: as_choice(way, f"direction of evolution.objectives.{name}", ("max", "min"))
                for name, way in as_mapping(given["objectives"], "evolution.objectives").items()
            },
        )
        if evolution.selected_fraction > 1:
            raise InputError("evolution.selected_fraction must be at most 1, as 0.1 is for 10%.")
        evolution.optimiser.check(evolution)
        if (cells := math.prod(evolution.shape)) > _MAX_CELLS:
            raise InputError(f"The evolution has {cells:,} cells; the limit is {_MAX_CELLS:,}.")
        return evolution

    @property
    def optimiser(self) -> Any:
        return resolve_name(OPTIMISERS[self.selection].path)

    @property
    def cells_a_genotype(self) -> int:
        return self.repeats

    @property
    def is_pareto(self) -> bool:
        return "objectives" in OPTIMISERS[self.selection].keys

    @property
    def discrete(self) -> dict[str, tuple[float, ...]]:
        """The values of each discrete gene."""
        return {name: gene.values for name, gene in self.genes.items() if gene.values}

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
        for key, default in _DEFAULTS.items():
            if getattr(self, key) != default and key not in OPTIMISERS[self.selection].keys:
                warn(f"evolution.{key} does nothing under evolution.selection={self.selection}.")

    def check_parts(self, step: Step) -> Step:
        fitness = step.fitness
        for name in self.objectives:
            as_choice(name, "objective", dict.fromkeys(["fitness", *fitness.objectives]))
        if fitness.parts and "fitness" not in fitness.parts and not self.is_pareto:
            raise InputError(
                f"The Dataset that {fitness.name} returns has no variable 'fitness' to select on."
            )
        return step

    def first_values(self, step: Step) -> dict[str, list[float]]:
        starts = self.full_starts(step.defaults)
        return {name: [start[name] for start in starts] for name in self.varied}

    def resumed_as(self, stored: "Evolution") -> "Evolution":
        """A resume may ask for more generations."""
        return replace(self, generations=min(self.generations, stored.generations))

    def full_starts(self, defaults: Mapping[str, float]) -> list[dict[str, float]]:
        """Each start with a value for all that varies, checked against the genes' ranges."""
        starts = [{name: s.get(name, defaults[name]) for name in self.varied} for s in self.starts]
        for number, start in enumerate(starts, 1):
            for name, gene in self.genes.items():
                gene.check_start(name, start[name], number)
        return starts


_KEYS = [key.name for key in fields(Evolution)]


def _starts(content: Any, circuit: Model) -> tuple[dict[str, float], ...]:
    key, names = "evolution.starts", variable_names(circuit)
    if isinstance(content, str | os.PathLike):
        key, content = str(content), read_starts(Path(content).expanduser(), names)
    elif hasattr(content, "itertuples"):  # a DataFrame
        content = without_labels(content, key, names)
    starts = as_rows(content, key, names) or [{}]
    return tuple(
        {
            name: parameter_value(name, value, key, entry if len(starts) > 1 else None)
            for name, value in variable_parameters(start, key, circuit).items()
        }
        for entry, start in enumerate(starts)
    )
