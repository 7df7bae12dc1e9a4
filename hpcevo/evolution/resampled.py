"""The settings of the tasks that evolve populations on a landscape, and not cell by cell."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np

from hpcevo.circuits import Model
from hpcevo.errors import InputError
from hpcevo.evolution.population import Population
from hpcevo.evolution.settings import Evolution
from hpcevo.fitness.base import Fitness
from hpcevo.settings.options import Options
from hpcevo.settings.step import Step
from hpcevo.settings.tables import as_list
from hpcevo.solvers import NOISELESS
from hpcevo.values import as_float, as_int, as_mapping

_AXES = ("distances", "sigmas", "molecules")
_MOST_VALUES = 30  # along an axis of a map
_BY_THE_MAP = {"sigma": "sigmas", "distance": "distances", "starts": "distances"}


def can_resample(settings: Evolution) -> bool:
    return issubclass(settings.optimiser, Population)


def _check_scheme(settings: Evolution) -> None:
    if not can_resample(settings):
        raise InputError(
            f"evolution.selection={settings.selection} cannot be resampled. Use task=evolve."
        )


class Resampling(Evolution):
    """An evolution on the landscape that is its step's source."""

    def check(self, step: Step) -> None:
        assert step.source is not None
        super().check(step)
        _check_scheme(self)
        if self.repeats > 1:
            raise InputError("A landscape's cells have no repeats. Leave out evolution.repeats.")
        landscape = step.source.step
        grid = landscape.options.grid
        for name, gene in self.genes.items():
            if len(grid.get(name, ())) < 2:
                raise InputError(
                    f"The source's landscape does not run along {name}. Choose evolution.genes "
                    f"from {', '.join(n for n, axis in grid.items() if len(axis) > 1) or 'none'}."
                )
            for value in gene.values or ():
                _index_on(grid[name], name, value)
        for start in self.full_starts(step.defaults):
            for name in start.keys() - grid.keys():
                _index_on((landscape.defaults[name],), name, start[name])
            self.slice_of(start, step)
            for name in self.genes:
                if not min(grid[name]) <= start[name] <= max(grid[name]):
                    raise InputError(
                        f"A start has {name} = {start[name]:g}, outside the landscape's "
                        f"{min(grid[name]):g} to {max(grid[name]):g}. Set evolution.starts."
                    )

    def slice_of(self, start: Mapping[str, float], step: Step) -> tuple[int | slice, ...]:
        """The part of the source's grid on which populations from this start move."""
        assert step.source is not None
        grid = step.source.step.options.grid
        only = {name: axis[0] for name, axis in grid.items() if len(axis) == 1}
        values = step.defaults | only | dict(start)
        return tuple(
            slice(None) if name in self.genes else _index_on(axis, name, values[name])
            for name, axis in grid.items()
        )

    def first_values(self, step: Step) -> Any:
        return None

    def resumed_as(self, stored: Evolution) -> Self:
        return self


def _index_on(axis: tuple[float, ...], name: str, value: float) -> int:
    if not len(found := np.flatnonzero(np.isclose(axis, value, rtol=1e-9, atol=0))):
        raise InputError(
            f"The landscape has no cells with {name} = {value:g}. Use one of its values, "
            f"{', '.join(f'{each:g}' for each in axis):.100}, as in "
            f"'evolution.starts=[{{{name}:{axis[0]:g}}}]'."
        )
    return int(found[0])


@dataclass(frozen=True)
class NoiseMap(Options):
    evolution: Evolution  # each of whose genes is mapped alone, in log10
    distances: tuple[float, ...]
    sigmas: tuple[float, ...]
    molecules: tuple[float, ...]
    checks: int  # points at which populations really evolve

    varied = ("omega",)

    @classmethod
    def content_of(cls, config: Mapping[str, Any], section: str) -> Any:
        own = as_mapping(config.get(section), section, (*_AXES, "checks"))
        if config.get("solver") == NOISELESS.name:
            own["molecules"] = [1.0]  # only the spread makes noise, so there is one level
        return own | {"evolution": config.get("evolution")}

    @classmethod
    def spelt_out(
        cls, content: Any, circuit: Model, params: Mapping[str, float], fitness: Fitness
    ) -> Any:
        given = as_mapping(content["evolution"], "evolution")
        for key, axis in _BY_THE_MAP.items():
            if given.get(key) not in (None, [{}]):
                raise InputError(f"A map has no use for evolution.{key}. Set map.{axis}.")
        return content | {"evolution": Evolution.spelt_out(given, circuit, params, fitness)}

    @classmethod
    def parse(cls, content: Any, circuit: Model) -> "NoiseMap":
        evolution = Evolution.parse(content["evolution"], circuit)
        genes = {name: replace(gene, scale="log10") for name, gene in evolution.genes.items()}
        for name, gene in genes.items():
            if gene.values or name == "omega" or not gene.probability:
                raise InputError(
                    f"A map needs rates that mutate by degrees. Leave {name} out of "
                    "evolution.genes."
                )
        distances, sigmas, molecules = (_axis(content.get(key), key) for key in _AXES)
        checks = as_int(content.get("checks"), "map.checks", most=1000)
        return cls(replace(evolution, genes=genes), distances, sigmas, molecules, checks)

    def record(self, section: str) -> dict[str, Any]:
        own = asdict(self)
        return {"evolution": own.pop("evolution"), section: own}

    def check(self, step: Step) -> None:
        self.evolution.check(step)
        _check_scheme(self.evolution)
        if not step.is_noisy:
            raise InputError("A map needs noise. Use solver=langevin or ssa, or give a spread.")
        if not step.fitness.rewards_oscillation:
            raise InputError(
                f"A map times the first oscillation, which fitness={step.fitness.name} does not "
                "reward. Use fitness=oscillation or period."
            )
        if step.circuit.reads_omega:
            raise InputError(
                "This circuit's formulas read omega, so each level of noise would be another "
                "circuit. Sweep +experiment=noise over assay.omega."
            )


def _axis(content: Any, name: str) -> tuple[float, ...]:
    listed = [content] if as_list(content) is None else as_list(content) or []
    if content is None or not 0 < len(listed) <= _MOST_VALUES:
        raise InputError(f"map.{name} must list from 1 to {_MOST_VALUES} numbers.")
    values = {as_float(value, f"Each of map.{name}", above=0) for value in listed}
    if name != "molecules" and max(values) > 3:
        raise InputError(f"map.{name} are in log10, where 0.3 is a factor of 2. The limit is 3.")
    return tuple(sorted(values))
