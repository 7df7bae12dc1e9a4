"""Circuits and checks that several test files use."""

import importlib.util
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr

import hpcevo
from hpcevo.circuits.document import from_document

ROOT = Path(__file__).parents[1]
TINY_FIG6 = (
    "+experiment=fig6",
    "evolution.generations=4",
    "evolution.cells=10",
    "evolution.selected_fraction=0.2",
    "assay.t_end=3",
    "assay.ode_above=15000",
    "landscape.grid={beta_fx:[10,15,20],beta_bx:[200,250]}",
)
_DIES_AFTER_A_SAVE = """
import os, signal
from hpcevo.cli import main
from hpcevo.store import background

def save_and_die(writer, results):
    writer._save(results)
    os.kill(os.getpid(), signal.SIGKILL)

background._PAUSES = 0, 0
background.BackgroundWriter._save_and_pause = save_and_die
main()
"""


def circuit(species, *reactions, **sections):
    """Reactions are (equation, "k" or "rate", law)."""
    listed = [{"equation": equation, kind: law} for equation, kind, law in reactions]
    return from_document({"species": species, "reactions": listed, **sections})


def outside(name):
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"../shared/{name} is absent; it is not distributed with hpcevo")
    return path


def outside_module(name):
    specification = importlib.util.spec_from_file_location("outside", outside(name))
    module = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(module)
    return module


def run_until_killed(folder, *arguments):
    """The run is killed once it has saved its first results, however fast the machine is."""
    command = [sys.executable, "-c", _DIES_AFTER_A_SAVE, *arguments, "cluster=serial"]
    assert subprocess.run(command, cwd=folder).returncode == -signal.SIGKILL


def assert_same_store(first, second):
    """Every result array is equal to the bit."""
    a, b = hpcevo.open_run(first), hpcevo.open_run(second)
    assert list(a.children) == list(b.children) != []
    for step in a.children:
        xr.testing.assert_equal(a[step].to_dataset(), b[step].to_dataset())
