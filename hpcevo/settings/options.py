"""A task's own section of the config."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, Self

from hpcevo.circuits import Model
from hpcevo.fitness.base import Fitness
from hpcevo.settings.step import Step


class Options(ABC):
    """A frozen dataclass. A store keeps its fields, which `parse` must read back."""

    @property
    def cells_a_genotype(self) -> int:
        """In each condition. They are scored together."""
        return 1

    @classmethod
    @abstractmethod
    def parse(cls, content: Any, circuit: Model) -> Self: ...

    @classmethod
    def content_of(cls, config: Mapping[str, Any], section: str) -> Any:
        """What it reads of a config, which may be more than its own section."""
        return config.get(section)

    def record(self, section: str) -> dict[str, Any]:
        """The config from which it is read back."""
        return {section: asdict(self)}  # type: ignore[call-overload]

    @classmethod
    def spelt_out(
        cls, content: Any, circuit: Model, params: Mapping[str, float], fitness: Fitness
    ) -> Any:
        """The content for `parse`, with each shorthand or default that depends on other keys."""
        return content

    @property
    def varied(self) -> tuple[str, ...]:
        """What differs from cell to cell. If omega does, the assay need not set it."""
        return ()

    def first_values(self, step: Step) -> Mapping[str, Any] | None:
        """An array for each of `varied` over its first cells, or None if it makes no new cells."""
        return None

    def check(self, step: Step) -> None:  # noqa: B027
        """Refuse what cannot run with the step's other settings."""

    def check_parts(self, step: Step) -> Step:
        """Refuse what needs other variables than the step's fitness stores, now they are known."""
        return step

    def with_values_of(self, stored: Self) -> Self:
        """These options, with the stored values wherever those differ only by rounding."""
        return self

    def resumed_as(self, stored: Self) -> Self:
        """These options, without the changes that a resume is free to make."""
        return self.with_values_of(stored)
