"""Workers, nodes and drivers die at random moments, and the results stay the same to the bit.

A round has one fault of each kind. HPCEVO_FAULT_ROUNDS=5 makes thirty faults in all.
"""

import os
import random
import signal
import sys
import time

import pytest
from cluster_support import HPCEVO, eventually, finish
from support import assert_same_store

import hpcevo
from hpcevo.store.run import units_stored

pytestmark = pytest.mark.slow

ROUNDS = int(os.getenv("HPCEVO_FAULT_ROUNDS", 1))
DIVIDING = """
species: {M: 1}
parameters: {k: 2, g: 0.2}
reactions: [{equation: -> M, k: k}, {equation: M ->, k: g}]
events: [{when: M >= 3, set: {M: M / 2}}]
assay: {t_end: 6, dt: 0.5, omega: 40}
"""
# While the file `dawdle` is there, a run lasts long at no cost. `brisk` generations then still go
# out on errands, and `slow` ones in batches.
FITNESS = """
import os, time

def brisk(paths, seconds=0.2):
    time.sleep(seconds * os.path.exists("dawdle"))
    return paths["M"].std("time")

def slow(paths):
    return brisk(paths, 0.6)
"""
RUN = (
    *("circuit=dividing.yaml", "forcing.k={period:2,length:1,factor:2}", "fitness=mine.brisk"),
    *("evolution.genes={k:{sigma:0.1}}", "evolution.cells=10", "evolution.replicates=2"),
    *("landscape.grid={k:{low:1,high:3,points:3000}}", "plot=false"),
    "+steps={exact:{task:evolve,evolution:{generations:120}},map:{task:landscape,solver:ode},"
    "spread:{task:evolve,fitness:mine.slow,evolution:{generations:40}}}",
)
# The command line, with a second node on loopback that dies when the file `lose` appears.
ON_TWO_NODES = """
import os, pathlib, threading, time
from contextlib import contextmanager
from hpcevo.cli import main
from hpcevo.cluster import launch
from hpcevo.cluster.resources import Node

def lose(keeper):
    while not os.path.exists("lose"):
        time.sleep(0.02)
    keeper.dismiss()

@contextmanager
def two_nodes(nodes, one_node=launch.private_ray):
    with one_node([Node("first", 1)]) as ray:
        token = pathlib.Path(os.environ["RAY_AUTH_TOKEN_PATH"]).read_text()
        second = launch.Keeper(Node("second", 1), token)
        second.start(ray.get_runtime_context().gcs_address, None)
        launch._await([second])
        threading.Thread(target=lose, args=[second], daemon=True).start()
        yield ray

launch.private_ray = two_nodes
main()
"""


@pytest.fixture
def folder(sandbox):
    (sandbox.folder / "dividing.yaml").write_text(DIVIDING)
    (sandbox.folder / "mine.py").write_text(FITNESS)
    return sandbox.folder


def suffer_faults(sandbox, command, runs, moments):
    """Kill a worker and lose a node, in either order, and then kill the driver."""
    (sandbox.folder / "dawdle").touch()
    driver = sandbox.start(sys.executable, "-c", ON_TWO_NODES, *command, "cluster=local")

    def stored():
        assert driver.poll() is None, finish(driver, succeeds=None)
        time.sleep(0.5)
        return sum(map(units_stored, runs))

    def busy_workers():
        return [pid for pid, name in sandbox.processes().items() if "ray::_run_call" in name]

    def kill_worker():
        os.kill(moments.choice(eventually(busy_workers, "a call")), signal.SIGKILL)

    eventually(busy_workers, "a call")
    for fault in moments.sample([kill_worker, (sandbox.folder / "lose").touch], 2):
        time.sleep(moments.uniform(0, 2))
        fault()
    assert any("Node second was lost" in line for line in driver.stdout)
    before = stored()
    eventually(lambda: stored() > before, "a save after the faults")
    time.sleep(moments.uniform(0, 2))
    driver.kill()
    finish(driver, succeeds=False)
    assert driver.returncode == -signal.SIGKILL
    sandbox.assert_tidy_soon()
    for name in ("dawdle", "lose"):
        (sandbox.folder / name).unlink()


def test_a_forced_evolution_with_events_is_the_same_serially_on_ray_and_after_faults(
    sandbox, folder
):
    sandbox.run(*HPCEVO, *RUN, "cluster=serial", "output=serial")
    assert hpcevo.open_run(folder / "serial")["exact/trajectory"].max() < 3  # the event fires
    for number in range(ROUNDS):
        run, command = folder / str(number), (*RUN, f"output={number}")
        suffer_faults(sandbox, command, [run], random.Random(number))
        assert units_stored(run) < units_stored(folder / "serial")
        sandbox.run(*HPCEVO, *command, "cluster=local")
        assert_same_store(run, folder / "serial")


def test_a_sweep_is_the_same_after_faults(sandbox, folder):
    sweep, jobs = ("-m", *RUN, "seed=1,2", "only=[exact,map]"), ("seed=1", "seed=2")
    sandbox.run(*HPCEVO, *sweep, "cluster=serial", "output=serial")
    for number in range(ROUNDS):
        runs, command = [folder / str(number) / job for job in jobs], (*sweep, f"output={number}")
        suffer_faults(sandbox, command, runs, random.Random(100 + number))
        sandbox.run(*HPCEVO, *command, "cluster=serial")
        for run in runs:
            assert_same_store(run, folder / "serial" / run.name)
