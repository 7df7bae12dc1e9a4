"""What a fitness is given, and all that other code asks of it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from hpcevo.circuits import Model
from hpcevo.circuits.forcing import Forcing
from hpcevo.errors import HpcevoError
from hpcevo.fitness.assay import TO_SIMULATE, Assay, FitnessOptions
from hpcevo.solvers import REVISION
from hpcevo.values import unused_names

if TYPE_CHECKING:
    import xarray as xr

Arrays = dict[str, np.ndarray]


@dataclass(frozen=True)
class Paths:
    """A batch of cells to score. Those of a genotype follow each other: by repeat and condition."""

    outputs: Arrays  # over (cell, sample)
    values: Arrays  # of each parameter and omega, over cell
    species: str  # the assayed output
    assay: Assay
    revision: int = REVISION  # of their step, which keeps the definition that it began with
    repeats: int = 1
    conditions: tuple[str, ...] = ()
    varied: tuple[str, ...] = ()  # the values that differ among a genotype's cells

    @property
    def assayed(self) -> np.ndarray:
        return self.outputs[self.species]


class UnknownParts(HpcevoError):
    """A fitness has returned other named parts than its step has room for: those of `args[1]`."""

    def __str__(self) -> str:
        return str(self.args[0])


@dataclass(frozen=True)
class Fitness(ABC):
    """Its module is loaded to check a config, so it must import heavy packages only to score."""

    name: str

    options: ClassVar[type[FitnessOptions]] = FitnessOptions
    needs: ClassVar[tuple[str, ...]] = TO_SIMULATE  # keys of the assay
    reads_everything: ClassVar[bool] = False  # or else the assayed species alone
    arrays: ClassVar[tuple[str, ...]] = ()  # stored for each cell, beside `fitness`
    shown: ClassVar[tuple[str, ...]] = ()  # those of them that a closing table has
    rescore_keys: ClassVar[tuple[str, ...]] = ()  # of the assay, on which no array depends
    rewards_oscillation: ClassVar[bool] = False  # so that a run tells when it first oscillates
    follows_forcing: ClassVar[bool] = False  # so that a light cycle's period is the target
    wants_elite: ClassVar[bool] = False  # its peak is narrower than a mutation
    periods: ClassVar[int] = 80  # in a calibrated assay

    @property
    def is_users(self) -> bool:
        """Whether its code is the user's, which may change from one command to the next."""
        return False

    @property
    def parts(self) -> tuple[str, ...]:
        """The names of its results, where only a call shows them. A step's record keeps them."""
        return ()

    def with_parts(self, parts: Sequence[str]) -> "Fitness":
        return self

    @property
    def objectives(self) -> tuple[str, ...]:
        """Those of `arrays` that can be selected on."""
        return self.arrays

    def averaged(self, name: str, values: np.ndarray, assay: Assay) -> np.ndarray:
        """One of `arrays` over its second axis, the repeats. Those without a value are left out."""
        with np.errstate(invalid="ignore"):
            return np.nansum(values, axis=1) / (~np.isnan(values)).sum(axis=1)

    @abstractmethod
    def score(self, paths: Paths) -> Arrays:
        """`fitness` and each of `arrays`, over cell. No cell's may depend on the others."""

    def rescore(self, arrays: Mapping[str, np.ndarray], assay: Assay) -> np.ndarray:
        """The fitness from stored `arrays`, for a fitness that has `rescore_keys`."""
        raise NotImplementedError

    def fitted(
        self, circuit: Model, forcing: Forcing, initial: Mapping[str, float], assay: Assay
    ) -> "Fitness":
        """This fitness for one step, if it needs more than paths. `circuit` is unforced."""
        return self

    def check(self, assay: Assay) -> None:  # noqa: B027
        """Refuse an assay that has the keys in `needs`, but still cannot be scored."""

    def advice_if_flat(self, assay: Assay, all_zero: bool) -> str:
        """What to set where cells do not differ in fitness."""
        return ""

    def details(self, path: np.ndarray, assay: Assay) -> dict[str, Any]:
        """Variables that a replay stores to show how one path of the assayed species is scored."""
        return {}


def labelled(
    outputs: Mapping[str, np.ndarray],
    per_cell: Mapping[str, Any],
    species: str,
    assay: Assay,
    conditions: Sequence[str] = (),
) -> "xr.Dataset":
    """Paths over (cell, replicate, time), or with `condition` before the time, as from `simulate`.

    Each of `per_cell` is over the cells, or over all but the time.
    """
    import xarray as xr

    cells, replicates = next(iter(outputs.values())).shape[:2]
    axes: dict[str, Any] = {"cell": np.arange(cells), "replicate": np.arange(replicates)}
    axes |= {"condition": list(conditions)} if conditions else {}
    axes["time"] = assay.times
    taken = {*axes, "status", "solver", "generations_done"}  # the last would mark an evolution
    called = unused_names([*outputs, *per_cell], taken)
    labels = unused_names(per_cell, {*taken, *outputs, *(called[name] for name in outputs)})
    return xr.Dataset(
        {called[name]: (tuple(axes), path) for name, path in outputs.items()},
        axes | {labels[name]: (tuple(axes)[: np.ndim(v)], v) for name, v in per_cell.items()},
        {"species": called[species]},
    )
