"""The settings of the tasks that look again at a stored run's cells."""

from dataclasses import dataclass
from typing import Any

from hpcevo.circuits import Circuit
from hpcevo.settings.options import Options
from hpcevo.values import as_int, as_mapping

PLACES = ("population", "generation", "cell", "point", "replicate")


@dataclass(frozen=True)
class Audit(Options):
    cells: int
    varied = ("omega",)

    @classmethod
    def parse(cls, content: Any, circuit: Circuit) -> "Audit":
        given = as_mapping(content, "audit", ("step", "cells"))
        return cls(as_int(given.get("cells", 200), "audit.cells", least=2, most=10**6))


@dataclass(frozen=True)
class Replay(Options):
    """A cell of an evolution or of a landscape. What is not given is the last or the fittest."""

    population: int | None = None
    generation: int | None = None
    cell: int | None = None
    point: int | None = None
    replicate: int | None = None
    varied = ("omega",)

    @classmethod
    def parse(cls, content: Any, circuit: Circuit) -> "Replay":
        given = as_mapping(content, "replay", ("step", *PLACES))
        return cls(
            **{k: as_int(given[k], f"replay.{k}") for k in PLACES if given.get(k) is not None}
        )
