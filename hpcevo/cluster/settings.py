"""The `cluster` section of the config."""

import re
from dataclasses import dataclass, fields
from typing import Any, Self

from hpcevo.errors import InputError, suggest
from hpcevo.values import as_mapping

KINDS = ("auto", "local", "slurm", "existing", "serial")


@dataclass(frozen=True)
class ClusterSettings:
    """Where to run, on how many cores at most, and with how many cells a call at most."""

    kind: str = "auto"
    workers: int | None = None
    address: str | None = None
    batch: int | None = None

    @classmethod
    def of(cls, value: Any) -> Self:
        """From a kind's name, or a mapping."""
        given = {"kind": value} if isinstance(value, str) else value
        return cls(**as_mapping(given, "cluster", [field.name for field in fields(cls)]))

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise InputError(f"There is no cluster '{self.kind}'. {suggest(self.kind, KINDS)}")
        for key in ("workers", "batch"):
            value = getattr(self, key)
            if value is not None and (type(value) is not int or value < 1):
                raise InputError(f"cluster.{key} must be a whole number from 1 up, not {value!r}.")
        if self.kind != "existing":
            if self.address is not None:
                raise InputError("cluster.address is only for cluster=existing. Add that too.")
        elif not re.fullmatch(r"auto|[^/\s]+:\d{1,5}", str(self.address)):
            raise InputError(
                "cluster=existing needs cluster.address=HOST:PORT, as `ray start` printed it, or "
                "cluster.address=auto" + (f", not '{self.address}'." if self.address else ".")
            )
