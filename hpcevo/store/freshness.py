"""Notice a file that is whole but older than the rest, as after a partial restore from backup.

Such a file still has a pending cell's placeholders where `generations_done`, or a landscape's
`status`, says that the cell is finished. Those two are written last, so they must be read first.
"""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress

import numpy as np
import xarray as xr
import zarr

from hpcevo.errors import StoreError, warn
from hpcevo.kernels.status import Status
from hpcevo.solvers import EXACT
from hpcevo.store import files
from hpcevo.store.files import Region

_PENDING_NAN = np.float64("nan").view(np.uint64)  # a NaN that is a result has its sign bit set
# The fitness of older stores under which a cell that succeeds has no NaN in any array.
_ALWAYS_DEFINED = "oscillation"

Arrays = Mapping[str, zarr.Array]


def checked_length(arrays: Arrays, done: np.ndarray) -> int:
    """The generations that all arrays have room for. A kill while lengthening leaves two sizes."""
    lengths = []
    for array in arrays.values():
        if "generation" in (dims := files.dims(array)):
            lengths.append(array.shape[dims.index("generation")])
            if lengths[-1] < done.max():  # an old zarr.json would cut off those added since
                raise _out_of_date(array, f"{array.path}/zarr.json")
    return min(lengths)


def check_fresh(
    arrays: Arrays, data: Mapping[str, xr.Variable], done: np.ndarray | None, fitness: str | None
) -> None:
    """`data` holds the `arrays`, loaded or lazy. `done` is an evolution's `generations_done`."""
    if not {"fitness", "status", "steps"} <= data.keys():
        return
    if data["steps"].dims != data["status"].dims:  # a simulated circuit has these names
        return
    if not _has_clear_placeholders(data) and fitness != _ALWAYS_DEFINED:
        data = {name: v for name, v in data.items() if name == "fitness" or not _is_score(v, data)}
    if done is not None:
        for region in _blocks((len(done), done.max(), data["status"].shape[2])):
            _check_generations(arrays, data, region, done)
    elif data["status"].ndim:
        for region in _blocks(data["status"].shape):
            status = data["status"][region].to_numpy()
            _check_scores(arrays, data, region, status, status != Status.PENDING)


def _has_clear_placeholders(data: Mapping[str, xr.Variable]) -> bool:
    """Older stores have placeholders that can also be results: 0 steps, and any NaN."""
    return "pending" in data["steps"].attrs


def _is_score(variable: xr.Variable, data: Mapping[str, xr.Variable]) -> bool:
    return variable.dims == data["status"].dims and variable.dtype == np.float64


def _blocks(shape: tuple[int, ...]) -> Iterator[Region]:
    """Regions over the first two dimensions, small enough to load."""
    rows = max(files.BLOCK // max(math.prod(shape[1:]), 1), 1)
    columns = max(files.BLOCK // math.prod(shape[2:]), 1)
    return files.regions(shape[:2], (rows, columns)[: len(shape)])


def _check_generations(
    arrays: Arrays, data: Mapping[str, xr.Variable], region: Region, done: np.ndarray
) -> None:
    generation = np.arange(region[1].start, region[1].stop)
    finished = generation < done[region[0], None]
    status, fittest = (data[name][region].to_numpy() for name in ("status", "fittest"))
    first_cell = (*region, 0)  # a generation is written whole
    unwritten = {
        "status": status[..., 0] == Status.PENDING,
        "fittest": fittest < 0,
        "parent": (data["parent"][first_cell].to_numpy() < 0) & (generation > 0),
        "genotype": _is_pending(data["genotype"][(*first_cell, 0)].to_numpy()),
    }
    for name, blank in unwritten.items():
        _refuse(arrays[name], region, blank & finished)
    _check_scores(arrays, data, region, status, finished[..., None])
    if "trajectory" in arrays:
        succeeded = np.take_along_axis(status, fittest[..., None], 2)[..., 0] == Status.SUCCESS
        _check_trajectories(arrays["trajectory"], region, finished & succeeded, fittest)


def _check_scores(
    arrays: Arrays,
    data: Mapping[str, xr.Variable],
    region: Region,
    status: np.ndarray,
    finished: np.ndarray,
) -> None:
    succeeded = finished & (status == Status.SUCCESS)
    for name, variable in data.items():
        if _is_score(variable, data):
            _refuse(arrays[name], region, succeeded & _is_pending(variable[region].to_numpy()))
    solver, steps = (data[name][region].to_numpy() for name in ("solver", "steps"))
    _refuse(arrays["solver"], region, finished & (solver < 0))
    _refuse(arrays["steps"], region, finished & (steps < 0))
    if not _has_clear_placeholders(data) and (idle := succeeded & (steps == 0)).any():
        _refuse(arrays["steps"], region, idle & (solver != EXACT.code))
        # An exact cell may truly fire no reaction, but then it hardly oscillates.
        if "peak_power" not in data or (data["peak_power"][region].to_numpy()[idle] > 0).any():
            warn(
                f"The array {arrays['steps'].path} may be out of date: it counts no reactions for "
                "some finished cells. No other result depends on it."
            )


def _check_trajectories(
    array: zarr.Array, region: Region, has_path: np.ndarray, fittest: np.ndarray
) -> None:
    """They are too large to read, so look at the last that each file should have."""
    generations_a_file = (array.shards or array.chunks)[1]
    last = {
        (row, (region[1].start + column) // generations_a_file): column
        for row, column in np.argwhere(has_path).tolist()
    }
    for (row, _), column in last.items():
        place = region[0].start + row, region[1].start + column
        cell = (int(fittest[row, column]),) if "cell" in files.dims(array) else ()
        blank = False
        with suppress(StoreError):  # damage is reported when a trajectory is used
            blank = bool(_is_pending(files.read(array, (*place, *cell))).all())
        if blank:
            raise _out_of_date(array, files.key_of(array, place))


def _is_pending(values: np.ndarray) -> np.ndarray:
    return values.view(np.uint64) == _PENDING_NAN


def _refuse(array: zarr.Array, region: Region, missing: np.ndarray) -> None:
    if missing.any():
        place = np.array(np.unravel_index(missing.argmax(), missing.shape))
        place[: len(region)] += [part.start for part in region]
        raise _out_of_date(array, files.key_of(array, place.tolist()))


def _out_of_date(array: zarr.Array, key: str) -> StoreError:
    return StoreError(
        f"The array {array.path} is out of date: {files.path_of(array, key)} lacks results that "
        "the run has finished. Restore the whole store from one backup, or run again into a new "
        "output."
    )
