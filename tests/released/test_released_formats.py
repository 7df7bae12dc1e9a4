"""What a release stored opens in every later one. Add an archive for each new format version."""

import zipfile
from pathlib import Path

import numpy as np
import pytest

import hpcevo

STEPS = ["evolution", "landscape", "paths", "scan"]


@pytest.fixture
def run(tmp_path):
    """Made by `--config-dir . +experiment=small`, whose file is in the archive."""
    with zipfile.ZipFile(Path(__file__).with_name("format-1.zip")) as archive:
        archive.extractall(tmp_path)
    return tmp_path / "run"


def test_format_1_opens_whole(run):
    tree = hpcevo.open_run(run).load()
    assert list(tree.children) == STEPS
    with np.load(run.with_name("arrays.npz")) as arrays:
        assert len(arrays) > 20
        for path, values in arrays.items():
            np.testing.assert_array_equal(tree[path], values)


def test_format_1_replays(run, main):
    """A faster kernel must still fire the events that a stored cell fired."""
    main("task=replay", "source=run", "output=cell", "plot=false")
    replayed = hpcevo.open_run(run.with_name("cell"))["replay"]
    stored = hpcevo.open_run(run)["evolution"]["trajectory"][0, -1]
    np.testing.assert_array_equal(replayed[replayed.attrs["species"]], stored)


def test_format_1_resumes(run, main):
    before = hpcevo.open_run(run)["evolution"]["genotype"].load()
    main("--config-dir", ".", "+experiment=small", "evolution.generations=3", "output=run")
    after = hpcevo.open_run(run)["evolution"]
    assert (after["generations_done"] == 3).all()
    np.testing.assert_array_equal(after["genotype"][:, :2], before)
