"""One step's group of arrays."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr
from xarray.backends import BackendArray
from xarray.core import indexing
from zarr.codecs import Crc32cCodec, ZstdCodec

from hpcevo.errors import StoreError
from hpcevo.store import files, freshness
from hpcevo.store.shards import append_rows, is_one_file, read_chunk, write_chunk

_CHUNK_BYTES = 2**16
_SHARD_BYTES = 2**25
MOST_IN_FILE = 2**19  # values of an array that does not grow: a few megabytes
_SMALL_READ = 2**22  # bytes, up to which reading an array twice costs more than keeping it
_SMALL_WRITE = 2**20  # bytes
_LAZY = ("trajectory",)  # may be larger than memory
_EVERY_CHUNK: Any = {"write_empty_chunks": True}  # or a lost file would look like an empty one


@dataclass(frozen=True)
class Blank:
    """An array over (population, generation, ...) whose rows are written as they come."""

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    fill: np.generic
    attrs: Mapping[str, Any] = field(default_factory=dict)


class StepGroup:
    """`on_created` is called once the group is whole; until then it does not count as stored."""

    def __init__(
        self,
        root: zarr.Group,
        name: str,
        exists: bool,
        on_created: Callable[[], None] = lambda: None,
    ) -> None:
        self._root, self.name, self.exists, self._on_created = root, name, exists, on_created
        self._arrays: dict[str, zarr.Array] = {}
        self._place = getattr(root.store, "root", "memory")

    @classmethod
    def in_memory(cls) -> "StepGroup":
        return cls(zarr.create_group({}), "step", exists=False)

    def create(
        self,
        data: xr.Dataset,
        blanks: Mapping[str, Blank] | None = None,
        in_file: int = MOST_IN_FILE,
    ) -> None:
        """Store `data` whole, with so many values `in_file`, and make room for the `blanks`."""
        blanks = blanks or {}
        labels = [str(name) for name in data.coords if name not in data.dims]
        attributes = {**data.attrs, "arrays": [*map(str, data.variables), *blanks]}
        if labels:
            attributes["coordinates"] = " ".join(labels)
        # Files are written side by side, since each waits for the disk.
        with files.writing(self._place), ThreadPoolExecutor(4) as pool:
            group = self._root.create_group(self.name, attributes=attributes, overwrite=True)
            for name, variable in data.variables.items():
                text = variable.dtype.kind in "OUT"
                values = variable.to_numpy().astype(object if text else variable.dtype, copy=False)
                layout: dict[str, Any] = {"chunks": _whole_chunks(values.shape, in_file)}
                array = _create(group, str(name), variable, str if text else values.dtype, layout)
                regions = files.regions(array.shape, array.chunks)
                for future in [pool.submit(_write, array, r, values[r]) for r in regions]:
                    future.result()
            for name, blank in blanks.items():
                layout = _growing_layout(blank) | {"fill_value": blank.fill}
                _create(group, name, blank, blank.fill.dtype, layout)
            self._on_created()
        self.exists, self._arrays = True, {}

    def copy_from(self, store: Path) -> None:
        """Take the finished group of this name from another run's store."""
        with files.writing(self._place):
            for file in (store / self.name).rglob("*"):
                if not file.name.startswith(".") and file.is_file():  # not a partial one
                    files.replace_file(
                        Path(self._place, file.relative_to(store)), file.read_bytes()
                    )
            self._on_created()
        self.exists, self._arrays = True, {}

    def write(self, name: str, region: Any, values: Any) -> None:
        with files.writing(self._place):
            _write(self._array(name), region, values)

    @property
    def store(self) -> Path | None:
        """None if it is in memory."""
        return self._place if isinstance(self._place, Path) else None

    def blocks(self, name: str) -> Iterator[files.Region]:
        """The region of each of an array's files."""
        array = self._array(name)
        return files.regions(array.shape, array.chunks)

    def block(self, name: str, region: files.Region) -> np.ndarray:
        """A copy of the region's values, in one piece of memory."""
        array = self._array(name)
        read = read_chunk if is_one_file(array, region) else files.read
        return np.array(read(array, region), order="C")

    def append_all(self, writes: Sequence[tuple[str, int, int, Sequence[np.ndarray]]]) -> None:
        """Each is an array's name, a population, its next generation, and blocks of rows.

        They share no file, and are written side by side, since each waits for the disk.
        """
        arrays = {name: self._array(name) for name, *_ in writes}

        def put(name: str, population: int, first: int, blocks: Sequence[np.ndarray]) -> None:
            append_rows(arrays[name], population, first, [row for rows in blocks for row in rows])

        # Large ones stay in this thread, since malloc keeps for each thread the most that it used.
        sizes = [sum(block.nbytes for block in blocks) for *_, blocks in writes]
        small = [write for write, size in zip(writes, sizes, strict=True) if size <= _SMALL_WRITE]
        with files.writing(self._place), ThreadPoolExecutor(4) as pool:
            begun = [pool.submit(put, *write) for write in small]
            for write, size in zip(writes, sizes, strict=True):
                if size > _SMALL_WRITE:
                    put(*write)
            for future in begun:
                future.result()

    def lengthen(self, generations: int) -> None:
        """Make room for more generations. A kill half-way is mended by the next call."""
        with files.writing(self._place):
            for name in self.attrs["arrays"]:
                array = self._array(name)
                if files.dims(array)[1:2] == ("generation",) and array.shape[1] < generations:
                    array.resize((array.shape[0], generations, *array.shape[2:]))
            if self._array("generation").shape[0] < generations:
                self._array("generation").resize((generations,))
            self._array("generation")[...] = np.arange(generations)

    @property
    def attrs(self) -> dict[str, Any]:
        return dict(self._open(self.name).attrs)

    def annotate(self, **attributes: Any) -> None:
        with files.writing(self._place):
            self._open(self.name).update_attributes(attributes)

    def read(self, lazy: bool = False, check_age: bool = True) -> xr.Dataset:
        """The group, checked. Trajectories are read when used; with `lazy`, all but its labels.

        `check_age` looks for files that are out of date, which takes a pass over the scores.
        """
        return self._read(0 if lazy else math.inf, check_age)

    def read_sparingly(self) -> xr.Dataset:
        """Only its small arrays are loaded. A large one is read each time that it is used."""
        return self._read(_SMALL_READ, check_age=True)

    def _read(self, most_bytes: float, check_age: bool) -> xr.Dataset:
        attributes = self.attrs
        arrays = {name: self._array(name) for name in attributes.pop("arrays")}
        labels = attributes.pop("coordinates", "").split()
        done, variables = None, {}
        if "generations_done" in arrays:
            files.check_present(arrays["generations_done"], None)
            done = files.read(arrays["generations_done"])
            length = freshness.checked_length(arrays, done)
            variables["generations_done"] = xr.Variable("population", done)
            variables["generation"] = xr.Variable("generation", np.arange(length))
        # `status` first: while a run goes on, the others then have all that it calls finished.
        for name in sorted(arrays, key=lambda name: name != "status"):
            if name in variables:
                continue
            array = arrays[name]
            files.check_present(array, done)
            values: Any
            if name in _LAZY or (array.ndim > 1 and array.nbytes > most_bytes):
                values = indexing.LazilyIndexedArray(_OnDemand(array))
            elif (values := files.read(array)).dtype.kind in "OT":
                values = np.array(values.tolist(), str).reshape(values.shape)
            variables[name] = xr.Variable(files.dims(array), values, dict(array.attrs))
            if done is not None and "generation" in files.dims(array):
                variables[name] = variables[name].isel(generation=slice(length))
        if check_age:
            steps: Any = self._root.attrs.get("steps", {})
            freshness.check_fresh(arrays, variables, done, steps.get(self.name, {}).get("fitness"))
        return xr.Dataset({name: variables[name] for name in arrays}, attrs=attributes).set_coords(
            labels
        )

    def _array(self, name: str) -> zarr.Array:
        if name not in self._arrays:
            array = self._open(f"{self.name}/{name}")
            self._arrays[name] = zarr.Array(
                zarr.AsyncArray(array.metadata, array.store_path, _EVERY_CHUNK)
            )
        return self._arrays[name]

    def _open(self, path: str) -> Any:
        try:
            return self._root[path]
        except (KeyError, ValueError, TypeError) as error:
            raise StoreError(
                f"{self._place}/{path}/zarr.json is missing or damaged. Restore it, or run again "
                "into a new output."
            ) from error


class _OnDemand(BackendArray):
    def __init__(self, array: zarr.Array) -> None:
        self.array, self.shape, self.dtype = array, array.shape, array.dtype

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.BASIC, lambda k: files.read(self.array, k)
        )


def _create(group: zarr.Group, name: str, like: Any, dtype: Any, layout: dict[str, Any]) -> Any:
    return group.create_array(
        name,
        shape=like.shape,
        dtype=dtype,
        dimension_names=like.dims,
        attributes=dict(like.attrs),
        compressors=[ZstdCodec(level=1), Crc32cCodec()],
        config=_EVERY_CHUNK,
        **layout,
    )


def _write(array: zarr.Array, region: Any, values: Any) -> None:
    if is_one_file(array, region):
        write_chunk(array, region, values)
    else:
        array[region] = values


def _whole_chunks(shape: tuple[int, ...], room: int) -> tuple[int, ...]:
    """Split along the leading dimensions, so that each holds values that follow one another."""
    chunks = []
    for length in reversed(shape):
        chunks.append(max(1, min(length, room)))
        room //= chunks[-1]
    return tuple(reversed(chunks))


def _growing_layout(blank: Blank) -> dict[str, Any]:
    """A shard belongs to one population, since each advances at its own pace."""
    rest = blank.shape[2:]
    generation_bytes = math.prod(rest) * blank.fill.itemsize
    in_chunk = int(np.clip(_CHUNK_BYTES // generation_bytes, 1, 64))
    chunks = int(np.clip(_SHARD_BYTES // (in_chunk * generation_bytes), 1, max(4, 32 // in_chunk)))
    return {"chunks": (1, in_chunk, *rest), "shards": (1, in_chunk * chunks, *rest)}
