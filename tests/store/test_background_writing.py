"""What the driver writes by its own means, read back by Zarr."""

import threading

import numpy as np
import pytest
import xarray as xr
import zarr

from hpcevo.engine.scores import unscored
from hpcevo.errors import StoreError
from hpcevo.store import background, files
from hpcevo.store.background import BackgroundWriter
from hpcevo.store.group import Blank, StepGroup
from hpcevo.store.landscape import pending_ranges, save_scores


def growing(folder, blank):
    step = StepGroup(zarr.create_group(files.DurableStore(folder)), "step", exists=False)
    step.create(xr.Dataset(), {"values": blank})
    return step


@pytest.mark.parametrize(
    ("rest", "fill"), [((), np.int32(-1)), ((700, 2), np.float64("nan")), ((70_000,), np.int8(-1))]
)
def test_zarr_reads_generations_that_were_added_in_any_portions(tmp_path, rest, fill):
    random, length = np.random.default_rng(0), 70 if rest else 600
    dims = ("population", "generation", "cell", "parameter")[: 2 + len(rest)]
    step = growing(tmp_path, Blank(dims, (2, length, *rest), fill))
    expected, done = np.full((2, length, *rest), fill), 0
    while done < length:
        rows = random.integers(
            100, size=(min(random.integers(1, length // 3), length - done), *rest)
        )
        step.append_all([("values", 1, done, [rows])])
        expected[1, done : done + len(rows)] = rows
        np.testing.assert_array_equal(zarr.open_array(tmp_path / "step/values")[...], expected)
        done += max(len(rows) - 1, 1)  # as after a kill, a row is written again


def test_a_damaged_shard_is_not_built_upon(tmp_path):
    step = growing(tmp_path, Blank(("population", "generation"), (1, 9), np.int32(-1)))
    step.append_all([("values", 0, 0, [np.arange(3)])])
    shard = tmp_path / "step/values/c/0/0"
    whole = shard.read_bytes()
    for content in (b"", whole[:-1], bytes([whole[0] ^ 1]) + whole[1:]):
        shard.write_bytes(content)
        with pytest.raises(StoreError, match="c/0/0 is damaged"):
            step.append_all([("values", 0, 3, [np.arange(3)])])


def test_saving_holds_nobody_up_and_nothing_follows_a_failure(monkeypatch):
    monkeypatch.setattr(background, "_PAUSES", (0.0, 0.0))
    saved, disk_answers = [], threading.Event()

    def save(results):
        saved.append(results)
        assert disk_answers.wait(60)
        raise StoreError("full")

    with pytest.raises(StoreError, match="full"), BackgroundWriter(save) as writer:
        for result in range(3):
            writer.add(result, 1)
            writer.tick()
        disk_answers.set()
    assert saved == [[0]]


@pytest.mark.parametrize("shape", [(7, 5, 1), (2, 30, 2), (3, 2, 20)])
@pytest.mark.parametrize("on_disk", [False, True])
def test_a_landscape_of_many_files_knows_what_is_pending(tmp_path, shape, on_disk):
    scores = np.full(np.prod(shape), unscored(()))
    root = zarr.create_group(files.DurableStore(tmp_path) if on_disk else {})
    step, names = StepGroup(root, "step", exists=False), scores.dtype.names
    blank = {name: (("a", "b", "replicate"), scores[name].reshape(shape)) for name in names}
    step.create(xr.Dataset(blank), in_file=16)
    parts = range(20, 33), range(2, 19)
    for cells in parts:
        scores[cells] = [(cell, 0, 0, cell) for cell in cells]
    save_scores(step, [(cells.start, scores[cells]) for cells in parts])
    for name in names:
        np.testing.assert_array_equal(step.read()[name], scores[name].reshape(shape))
    pending = np.concatenate(pending_ranges(step.read(lazy=True)))
    np.testing.assert_array_equal(pending, np.flatnonzero(scores["status"] < 0))
