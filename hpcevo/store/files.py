"""The store's files: written durably by one writer, and never read if they are damaged."""

import asyncio
import errno
import itertools
import math
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.storage import LocalStore

from hpcevo.errors import InputError, StoreError
from hpcevo.store import lock

_REREADS = 4
BLOCK = 2**19  # values of a large array that are looked at together

Region = tuple[slice, ...]


class DurableStore(LocalStore):
    """Each file reaches the disk before it takes its name, so a crash leaves the old or the new."""

    async def set(self, key: str, value: Any) -> None:
        await asyncio.to_thread(replace_file, self.root / key, value.to_bytes())

    async def set_if_not_exists(self, key: str, value: Any) -> None:
        if not (self.root / key).exists():
            await self.set(key, value)

    async def delete(self, key: str) -> None:
        lock.confirm(self.root)
        await super().delete(key)

    async def delete_dir(self, prefix: str) -> None:
        lock.confirm(self.root)
        await super().delete_dir(prefix)


def replace_file(path: Path, *parts: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = lock.partial_path(path)
    try:
        with partial.open("wb") as file:
            file.writelines(parts)
            file.flush()
            os.fsync(file.fileno())
        lock.confirm(path)
        partial.replace(path)
    except FileNotFoundError:
        lock.confirm(path)  # a successor removes the partial file
        raise
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def writing(place: object) -> Iterator[None]:
    try:
        if isinstance(place, Path):
            lock.confirm(place)
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        cause = "the disk is full" if full else error.strerror or str(error)
        raise StoreError(
            f"Cannot write to {place}: {cause}. What was saved is safe. "
            f"{'Make room' if full else 'Put that right'}, and the same command resumes."
        ) from error


def check_writable(folder: Path) -> None:
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.exists(path))  # noqa: PTH110
    if not existing.is_dir():
        raise InputError(f"Cannot write to {folder}: {existing} is a file. Choose another output.")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(
            f"Cannot write to {folder}: {existing} is read-only. Choose another output."
        )


def regions(shape: Sequence[int], sizes: Sequence[int]) -> Iterator[Region]:
    """The blocks of these sizes that cover a shape, in order."""
    cuts = (
        [slice(start, min(start + size, length)) for start in range(0, length, size)]
        for length, size in zip(shape, sizes, strict=True)
    )
    return itertools.product(*cuts)


def in_blocks(array: xr.DataArray) -> Iterator[tuple[int, np.ndarray]]:
    """An array's flat values, a few rows at a time, each block with the index of its first."""
    row = math.prod(array.shape[1:])
    rows = max(BLOCK // max(row, 1), 1)
    for first in range(0, len(array), rows):
        yield first * row, array.variable[first : first + rows].to_numpy().ravel()


def at_flat(array: xr.DataArray, flat: np.ndarray) -> np.ndarray:
    """The values at these flat indices, of an array that may be too large to load."""
    found = np.empty(len(flat), array.dtype)
    for first, values in in_blocks(array):
        own = (flat >= first) & (flat < first + len(values))
        found[own] = values[flat[own] - first]
    return found


def key_of(array: zarr.Array, place: Sequence[int]) -> str:
    """The file that holds a place. Indices that are left off its end are 0."""
    pairs = itertools.zip_longest(place, array.shards or array.chunks, fillvalue=0)
    index = tuple(i // size for i, size in pairs)
    return f"{array.path}/{array.metadata.encode_chunk_key(index)}"


def shards(array: zarr.Array) -> Iterator[tuple[str, Region]]:
    """Each file of an array, and the region that it holds."""
    for region in regions(array.shape, array.shards or array.chunks):
        yield key_of(array, [part.start for part in region]), region


def dims(array: Any) -> tuple[str, ...]:
    return tuple(array.metadata.dimension_names or ())


def path_of(array: zarr.Array, key: str) -> Path:
    return Path(getattr(array.store, "root", ""), key)


def damaged(array: zarr.Array, key: str, state: str) -> StoreError:
    path = path_of(array, key)
    return StoreError(f"The chunk {path} is {state}. Restore it, or run again into a new output.")


def check_present(array: zarr.Array, done: np.ndarray | None) -> None:
    """Zarr reads a missing file as fill values, so look for all that were `done`."""
    if not isinstance(array.store, LocalStore):
        return
    grows = dims(array)[:2] == ("population", "generation")
    for key, region in shards(array):
        if grows and done is not None and done[region[0]].max() <= region[1].start:
            continue
        path = array.store.root / key
        if not path.is_file() or not path.stat().st_size:
            raise damaged(array, key, "missing")


def read(array: zarr.Array, selection: Any = ...) -> np.ndarray:
    """Read, and if a checksum fails, find out whose."""
    # A run that is going on may replace a shard between the reads of its index and of a chunk.
    for _ in range(_REREADS):
        with suppress(Exception):
            return np.asarray(array[selection])
    try:
        return np.asarray(array[selection])
    except Exception as error:  # each codec fails in a way of its own
        for key, region in shards(array):
            try:
                array[region]
            except Exception:
                raise damaged(array, key, "damaged") from error
        raise
