"""A landscape's group, read and written one file at a time, so that no grid fills the memory."""

import math
from collections.abc import Iterator

import numpy as np
import xarray as xr

from hpcevo.kernels.status import Status
from hpcevo.store.files import Region, regions
from hpcevo.store.group import StepGroup, whole_chunks


def _blocks(shape: tuple[int, ...]) -> Iterator[tuple[Region, range]]:
    """The region of each file, and its cells' flat indices, which follow one another."""
    first = 0
    for region in regions(shape, whole_chunks(shape)):
        count = math.prod(part.stop - part.start for part in region)
        yield region, range(first, first + count)
        first += count


def statuses(stored: xr.Dataset) -> Iterator[tuple[int, np.ndarray]]:
    """Flat blocks of `status`, each with the index of its first cell."""
    for region, cells in _blocks(stored["status"].shape):
        yield cells.start, stored["status"].variable[region].to_numpy().ravel()


def pending_ranges(stored: xr.Dataset) -> list[range]:
    ranges = []
    for first, status in statuses(stored):
        edges = np.flatnonzero(np.diff(status == Status.PENDING, prepend=False, append=False))
        ranges += [range(*pair) for pair in (first + edges).reshape(-1, 2).tolist()]
    return ranges


def save_scores(
    group: StepGroup, stored: xr.Dataset, results: list[tuple[int, np.ndarray]]
) -> None:
    """Each result is a flat index, and the scores of the cells from there on."""
    flat = np.concatenate([np.arange(first, first + len(part)) for first, part in results])
    scores = np.concatenate([part for _, part in results])
    # `status` says which cells are done, so it goes last.
    names = sorted(scores.dtype.names or (), key=lambda name: name == "status")
    for region, cells in _blocks(stored["status"].shape):
        if (own := (flat >= cells.start) & (flat < cells.stop)).any():
            for name in names:
                values = stored[name].variable[region].to_numpy().copy()
                by_cell = values.reshape(-1, *scores.dtype[name].shape)
                by_cell[flat[own] - cells.start] = scores[name][own]
                group.write(name, region, values)
