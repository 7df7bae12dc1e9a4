"""How the cells of one genotype differ: by the conditions that they meet, by chance and by age."""

import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from hpcevo.circuits import Model
from hpcevo.circuits.division import Division, parse_division
from hpcevo.circuits.forcing import Forcing, by_condition, parse_forcing, with_parameters
from hpcevo.errors import InputError
from hpcevo.values import as_float, as_mapping, unused_name

KEYS = ("conditions", "spread", "division")
SPREAD = "spread."  # and a parameter's name: among a cell's values, its own spread of that
COMBINATIONS = ("mean", "min")
_MOST_CONDITIONS = 64
_MOST_SPREAD = 10


@dataclass(frozen=True)
class Ensemble:
    conditions: Mapping[str, Mapping[str, float]] = field(default_factory=dict)  # values, by name
    spread: Mapping[str, float] = field(default_factory=dict)  # coefficients of variation
    division: Division | None = None

    @property
    def conditional(self) -> tuple[str, ...]:
        """The parameters that some condition sets."""
        return tuple(dict.fromkeys(name for own in self.conditions.values() for name in own))

    @property
    def varied(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*self.conditional, *self.spread]))

    @property
    def labels(self) -> dict[str, list[str]]:
        """The coordinate that results gain, if any."""
        return {"condition": list(self.conditions)} if self.conditions else {}

    def record(self) -> dict[str, Any]:
        return {key: value for key, value in asdict(self).items() if value}


def forcings_in(config: Mapping[str, Any]) -> list[Any]:
    """The config's forcing and each condition's, as yet unchecked."""
    conditions = _conditions(config).values()
    return [config.get("forcing"), *(own.get("forcing") for own in conditions if _forces(own))]


def parse_ensemble(config: Mapping[str, Any], circuit: Model) -> tuple[Ensemble, Model, Forcing]:
    """Also the circuit and the forcing, which serve all conditions.

    Where conditions have forcings of their own, a new parameter tells a cell which is its own.
    """
    given, forcings = _conditions(config), forcings_in(config)
    conditions = {}
    for name, own in given.items():
        values = {key: v for key, v in own.items() if not (key == "forcing" and _forces(own))}
        conditions[name] = _numbers(values, f"conditions.{name}", circuit)
    forcing = parse_forcing(forcings[0], circuit)
    if len(forcings) > 1:
        switch = unused_name("in_condition", {*circuit.parameters, *circuit.outputs})
        shared, own_forcings = as_mapping(forcings[0], "forcing"), []
        for number, (name, own) in enumerate(given.items(), 1):
            conditions[name][switch] = float(number)
            more = own["forcing"] if _forces(own) else {}
            own_forcings.append(parse_forcing(_merged(shared, more), circuit))
        forcing = by_condition(forcing, own_forcings, switch)
        circuit = with_parameters(circuit, {switch: 0.0})
    spread = _numbers(config.get("spread"), "spread", circuit)
    for name, variation in spread.items():
        if not 0 <= variation <= _MOST_SPREAD:
            raise InputError(
                f"spread.{name} is a coefficient of variation, as 0.2 is for 20%. Choose from 0 to "
                f"{_MOST_SPREAD}, not {variation:g}."
            )
    spread = {name: variation for name, variation in spread.items() if variation}
    division = parse_division(config.get("division"), circuit)
    return Ensemble(conditions, spread, division), circuit, forcing


def _conditions(config: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    conditions = {}
    for name, own in as_mapping(config.get("conditions"), "conditions").items():
        if not re.fullmatch(r"[\w.+-]+", name):
            raise InputError(
                f"A condition's name is letters, digits, '_' and '-', unlike '{name}'."
            )
        if not (values := as_mapping(own, f"conditions.{name}")):
            raise InputError(
                f"conditions.{name} is empty. Give it a parameter's value, as in "
                f"'conditions.{name}={{T:18}}', if only the usual one."
            )
        conditions[name] = values
    if len(conditions) > _MOST_CONDITIONS:
        raise InputError(
            f"There are {len(conditions)} conditions; the limit is {_MOST_CONDITIONS}."
        )
    return conditions


def _forces(condition: Mapping[str, Any]) -> bool:
    """A circuit may also have a parameter of that name."""
    return isinstance(condition.get("forcing"), Mapping)


def _merged(shared: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    """A condition may change one part of a light cycle, such as its length."""
    merged = {**shared, **own}
    for name, entry in own.items():
        if isinstance(entry, Mapping) and isinstance(shared.get(name), Mapping):
            merged[name] = {**shared[name], **entry}
    return merged


def _numbers(content: Any, key: str, circuit: Model) -> dict[str, float]:
    circuit.refuse_derived(content, key)
    given = as_mapping(content, key, circuit.choices(circuit.parameters))
    return {name: as_float(v, f"{key}.{name}") for name, v in given.items() if v is not None}
