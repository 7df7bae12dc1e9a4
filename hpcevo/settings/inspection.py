"""The settings of the tasks that look again at a stored run's cells."""

from dataclasses import asdict, dataclass
from typing import Any, Self

from hpcevo.circuits import Model
from hpcevo.errors import InputError, warn
from hpcevo.settings.options import Options
from hpcevo.settings.step import Step
from hpcevo.values import as_int, as_mapping

PLACES = ("population", "generation", "cell", "point", "replicate")


@dataclass(frozen=True)
class Audit(Options):
    cells: int
    varied = ("omega",)

    @classmethod
    def parse(cls, content: Any, circuit: Model) -> "Audit":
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
    section = "replay"

    @classmethod
    def parse(cls, content: Any, circuit: Model) -> Self:
        given = as_mapping(content, cls.section, ("step", *PLACES))
        asked = [axis for axis in PLACES if given.get(axis) is not None]
        return cls(**{axis: as_int(given[axis], f"{cls.section}.{axis}") for axis in asked})

    @property
    def asked(self) -> dict[str, int]:
        return {axis: index for axis, index in asdict(self).items() if index is not None}


@dataclass(frozen=True)
class Export(Replay):
    section = "export"

    def check(self, step: Step) -> None:
        if self.asked and step.source is None:
            raise InputError(f"export.{min(self.asked)} picks a stored cell. Give source=RUN too.")
        if step.ensemble.division:
            warn("The saved circuit does not divide. Give division again wherever it is run.")
