"""Runs of revisions 3 (release b892245) and 4 (a122c3a), of circuits on which the two differ.

Each archive holds each run's command and its first generation. `longer.npz` has two generations.
"""

import zipfile
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hpcevo

pytestmark = pytest.mark.filterwarnings("ignore::hpcevo.errors.HpcevoWarning")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["lit", "events", "total", "delayed"])
@pytest.mark.parametrize("release", ["b892245", "a122c3a"])
def test_it_resumes_and_replays_step_for_step(release, name, main):
    with zipfile.ZipFile(Path(__file__).with_name(f"{release}.zip")) as file:
        file.extractall()
    (command,) = (line for line in Path("commands.txt").read_text().splitlines() if name in line)
    main(*command.split()[1:], "evolution.generations=2", f"output={name}")
    resumed = hpcevo.open_run(name)["evolution"]
    with np.load("longer.npz") as released:
        assert_array_equal(resumed["steps"], released[f"{name} steps"])
        assert_allclose(resumed["trajectory"], released[f"{name} trajectory"], 1e-7)
    place = "replay.generation=0", "replay.cell=3"
    main("task=replay", f"source={name}", *place, "output=cell", "plot=false")
    (replayed,) = hpcevo.open_run("cell").children.values()
    assert_allclose(replayed["G0"], resumed["trajectory"][0, 0, 3], 1e-7)
