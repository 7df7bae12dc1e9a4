"""The fitnesses, and their table. A fitness of your own is a function like `bistability`."""

from dataclasses import Field, fields
from pkgutil import resolve_name
from typing import Any

from hpcevo.fitness._bistability import bistability
from hpcevo.fitness.base import Fitness
from hpcevo.fitness.custom import PlainFunction

__all__ = ["bistability"]

# Each is a subclass of Fitness, or a plain function. The first is the default.
FITNESSES = {
    "oscillation": "hpcevo.fitness.oscillation:Oscillation",
    "period": "hpcevo.fitness.period:Period",
    "entrainment": "hpcevo.fitness.entrainment:Entrainment",
    "bistability": "hpcevo.fitness:bistability",
}
DEFAULT_FITNESS = next(iter(FITNESSES))


def fitness_for(given: Any) -> Fitness:
    """From a name in the table, an import path or a function. A user's module is not yet loaded."""
    if isinstance(given, str) and given in FITNESSES:
        found = resolve_name(FITNESSES[given])
        return found(given) if isinstance(found, type) else PlainFunction(given, found)
    if callable(given):
        named = given if hasattr(given, "__qualname__") else type(given)
        return PlainFunction(f"{named.__module__}.{named.__qualname__}", given)
    return PlainFunction(str(given), None, tuple(FITNESSES))


def declared_options() -> dict[str, Field[Any]]:
    """The keys that the fitnesses in the table add to the assay."""
    return {key.name: key for name in FITNESSES for key in fields(fitness_for(name).options)}
