"""A landscape's group, read and written one file at a time, so that no grid fills the memory."""

import itertools
import math
from bisect import bisect_left, bisect_right
from dataclasses import dataclass

import numpy as np
import xarray as xr
import zarr

from hpcevo.errors import StoreError
from hpcevo.kernels.status import Status
from hpcevo.store.files import DurableStore, Region, in_blocks
from hpcevo.store.group import MOST_IN_FILE, StepGroup
from hpcevo.store.lock import Permit

_FEWEST_IN_FILE = 2**16  # cells: some seconds of a core, if they are cheap
_MANY_FILES = 512  # of one array


def cells_in_file(cells: int) -> int:
    return min(max(cells // _MANY_FILES, _FEWEST_IN_FILE), MOST_IN_FILE)


def pending_ranges(stored: xr.Dataset) -> list[range]:
    ranges: list[range] = []
    for first, status in in_blocks(stored["status"]):
        edges = np.flatnonzero(np.diff(status == Status.PENDING, prepend=False, append=False))
        for start, stop in (first + edges).reshape(-1, 2).tolist():
            goes_on = ranges and ranges[-1].stop == start  # from the block before
            ranges.append(range(ranges.pop().start if goes_on else start, stop))
    return ranges


def check_finished(group: StepGroup) -> None:
    """A shared disk could show other nodes' files late, and the tables would then lack cells."""
    for region in group.blocks("status"):
        if (group.block("status", region) == Status.PENDING).any():
            raise StoreError(
                f"{group.store} does not yet show all that other nodes have saved in step "
                f"{group.name}. The same command resumes."
            )


def file_edges(group: StepGroup) -> list[int]:
    """The flat index of each file's first cell, and then the number of all cells."""

    def size(region: Region) -> int:
        return math.prod(part.stop - part.start for part in region)

    return [0, *itertools.accumulate(map(size, group.blocks("status")))]


@dataclass(frozen=True)
class FileSaver:
    """Lets a worker save a whole file's cells. The driver leaves that file alone meanwhile."""

    permit: Permit
    store: str
    step: str

    @classmethod
    def of(cls, group: StepGroup) -> "FileSaver | None":
        if group.store is None:
            return None
        return cls(Permit.of(group.store.parent.absolute()), group.store.name, group.name)

    def __call__(self, first: int, scores: np.ndarray) -> bool:
        """False if this node cannot see the run's folder."""
        if not self.permit.is_seen():
            return False
        with self.permit.used():
            root = zarr.open_group(DurableStore(self.permit.folder / self.store), mode="r+")
            save_scores(StepGroup(root, self.step, exists=True), [(first, scores)])
        return True


def save_scores(group: StepGroup, results: list[tuple[int, np.ndarray]]) -> None:
    """Each result is a flat index, and the scores of the cells from there on."""
    # `status` says which cells are done, so it goes last.
    names = sorted(results[0][1].dtype.names or (), key=lambda name: name == "status")
    starts = np.array([first for first, _ in results])
    stops = starts + [len(scores) for _, scores in results]
    regions, edges = list(group.blocks("status")), file_edges(group)
    for file in range(bisect_right(edges, starts.min()) - 1, bisect_left(edges, stops.max())):
        region, begin, end = regions[file], edges[file], edges[file + 1]
        parts = []  # each with its place in this file
        for index in np.flatnonzero((starts < end) & (stops > begin)):
            first, scores = results[index]
            parts.append((max(first - begin, 0), scores[max(begin - first, 0) : end - first]))
        for name in names if parts else ():
            values = group.block(name, region)
            by_cell = values.reshape(end - begin, *values.shape[len(region) :])
            for place, scores in parts:
                by_cell[place : place + len(scores)] = scores[name]
            group.write(name, region, values)
