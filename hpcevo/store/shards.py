"""Add generations to an array's shards directly, and replace whole chunks of other arrays.

Zarr takes milliseconds of Python for each file, and for each chunk in it. That would be most of
what a driver does, so these two layouts are written here. Zarr reads them as usual.
"""

from collections.abc import Sequence

import google_crc32c
import numpy as np
import zarr
from numcodecs import Zstd
from zarr.storage import LocalStore

from hpcevo.store import files

_ZSTD = Zstd(level=-1)  # level 1 takes five times as long to save 6% of a noisy path
_ABSENT = 2**64 - 1  # in a shard's index, as a chunk's offset and length
_CHECKSUM = 4  # bytes


def is_one_file(array: zarr.Array, region: object) -> bool:
    """Whether the region is just one chunk of numbers, which has a file of its own."""
    if not isinstance(array.store, LocalStore) or array.shards or array.dtype.kind not in "if":
        return False
    if not isinstance(region, tuple) or not 0 < len(region) == array.ndim:
        return False
    return all(
        isinstance(part, slice)
        and part.start in range(0, length, size)
        and part == slice(part.start, min(part.start + size, length))
        for part, size, length in zip(region, array.chunks, array.shape, strict=True)
    )


def read_chunk(array: zarr.Array, region: files.Region) -> np.ndarray:
    key = files.key_of(array, [part.start for part in region])
    chunk = np.empty(array.chunks, array.dtype.newbyteorder("<"))
    _ZSTD.decode(_checked(array, key, _content(array, key)), out=chunk)
    return chunk[tuple(slice(part.stop - part.start) for part in region)]


def write_chunk(array: zarr.Array, region: files.Region, values: np.ndarray) -> None:
    shape = [part.stop - part.start for part in region]
    chunk = np.ascontiguousarray(np.broadcast_to(values, shape), array.dtype.newbyteorder("<"))
    if chunk.shape != array.chunks:  # at the array's edge
        lacking = [(0, whole - own) for whole, own in zip(array.chunks, chunk.shape, strict=True)]
        chunk = np.pad(chunk, lacking)
    key = files.key_of(array, [part.start for part in region])
    files.replace_file(files.path_of(array, key), _with_checksum(_ZSTD.encode(chunk)))


def append_rows(array: zarr.Array, population: int, first: int, rows: Sequence[np.ndarray]) -> None:
    """Write generations from `first` on. All that are earlier must be stored already."""
    if not isinstance(array.store, LocalStore) or array.shards is None:
        array[population, first : first + len(rows)] = np.array(rows)
        return
    in_shard, end = array.shards[1], first + len(rows)
    for start in range(first - first % in_shard, end, in_shard):
        key = files.key_of(array, (population, start))
        own = rows[max(start - first, 0) : start + in_shard - first]
        _write_shard(array, key, max(first - start, 0), own)


def _write_shard(array: zarr.Array, key: str, kept: int, rows: Sequence[np.ndarray]) -> None:
    """The shard keeps its first `kept` rows, and `rows` follow them."""
    assert array.shards is not None
    in_chunk, dtype = array.chunks[1], array.dtype.newbyteorder("<")
    slots = array.shards[1] // in_chunk
    whole, partly = divmod(kept, in_chunk)
    chunks = _stored_chunks(array, key, slots, whole + bool(partly)) if kept else []
    if partly:
        last = _ZSTD.decode(_checked(array, key, chunks.pop()))
        rows = [*np.frombuffer(last, dtype).reshape(array.chunks[1:])[:partly], *rows]
    for start in range(0, len(rows), in_chunk):
        values = np.array(rows[start : start + in_chunk], dtype)
        if len(values) < in_chunk:
            blank = np.full((in_chunk - len(values), *array.chunks[2:]), array.fill_value, dtype)
            values = np.concatenate([values, blank])
        chunks.append(_with_checksum(_ZSTD.encode(values)))
    index = np.full((slots, 2), _ABSENT, "<u8")
    lengths = np.array([len(chunk) for chunk in chunks])
    index[: len(chunks), 0], index[: len(chunks), 1] = lengths.cumsum() - lengths, lengths
    files.replace_file(files.path_of(array, key), *chunks, _with_checksum(index.tobytes()))


def _stored_chunks(array: zarr.Array, key: str, slots: int, count: int) -> list[bytes]:
    """The shard's first chunks, still encoded."""
    content = _content(array, key)
    index = _checked(array, key, content[-16 * slots - _CHECKSUM :])
    places = np.frombuffer(index, "<u8").reshape(slots, 2)[:count].tolist()
    if any(offset == _ABSENT for offset, _ in places):
        raise files.damaged(array, key, "out of date")
    return [content[offset : offset + length] for offset, length in places]


def _content(array: zarr.Array, key: str) -> bytes:
    try:
        return files.path_of(array, key).read_bytes()
    except FileNotFoundError:
        raise files.damaged(array, key, "missing") from None


def _with_checksum(content: bytes) -> bytes:
    return content + google_crc32c.value(content).to_bytes(_CHECKSUM, "little")


def _checked(array: zarr.Array, key: str, content: bytes) -> bytes:
    body = content[:-_CHECKSUM]
    if not body or _with_checksum(body) != content:
        raise files.damaged(array, key, "damaged")
    return body
