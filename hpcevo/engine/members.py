"""The cells that stand for one genotype: its repeats, each under every condition.

The scheduler knows only genotypes. A batch simulates all members of each, and scores them together.
"""

import math
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from hpcevo.settings.ensemble import SPREAD, Ensemble
from hpcevo.solvers.base import Cells
from hpcevo.solvers.streams import keys_from

_MEMBER, _SPREAD = 0, 1  # what a key is derived for


@dataclass(frozen=True)
class Members:
    ensemble: Ensemble = field(default_factory=Ensemble)
    repeats: int = 1

    @property
    def sizes(self) -> tuple[int, int]:
        return self.repeats, len(self.ensemble.conditions) or 1

    def __len__(self) -> int:
        return math.prod(self.sizes)

    @property
    def dims(self) -> dict[str, int]:
        """Those that a genotype's time course has beside the time."""
        dims = {"repeat": self.repeats} if self.repeats > 1 else {}
        return dims | {name: len(labels) for name, labels in self.ensemble.labels.items()}

    def of(self, genotypes: Cells, defaults: Mapping[str, float]) -> Cells:
        """Each genotype's members in turn. A lone one keeps its genotype's key."""
        cells = genotypes
        if self.dims:
            own, repeat, condition = np.indices((len(genotypes), *self.sizes)).reshape(3, -1)
            cells = genotypes[own]
            cells = Cells(dict(cells.values), keys_from(cells.keys, _MEMBER, repeat, condition))
            for name in self.ensemble.conditional:
                values = np.array([c.get(name, np.nan) for c in self.ensemble.conditions.values()])
                usual = cells.values.get(name, defaults[name])
                given = np.where(np.isnan(values[condition]), usual, values[condition])
                cells = Cells({**cells.values, name: given}, cells.keys)
        drawn = {
            name: cells.values.get(name, defaults[name])
            * _factors(cells.keys, name, cells.values.get(SPREAD + name, variation))
            for name, variation in self.ensemble.spread.items()
        }
        return Cells({**cells.values, **drawn}, cells.keys)


def _factors(keys: np.ndarray, name: str, variation: float | np.ndarray) -> np.ndarray:
    """Log-normal with a mean of 1. Each follows from its cell's key and the parameter's name."""
    from scipy.special import ndtri  # slow to import, and few runs need it

    words = keys_from(keys, _SPREAD, zlib.crc32(name.encode()))[:, 0]
    variance = np.log1p(variation**2)
    return np.exp(np.sqrt(variance) * ndtri(((words >> 12) + 0.5) / 2**52) - variance / 2)
