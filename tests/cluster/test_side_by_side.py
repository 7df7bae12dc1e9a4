"""Jobs and steps that share an executor."""

import signal
import threading
from contextlib import nullcontext
from functools import partial

import pytest
from cluster_support import TINY
from support import assert_same_store

import hpcevo
from hpcevo.cli import execute
from hpcevo.cluster.executor import SerialExecutor
from hpcevo.cluster.sharing import Work, side_by_side
from hpcevo.errors import HpcevoError


class FourCores(SerialExecutor):
    workers = 4


def calls(executor, count):
    for number in range(count):
        ticket = executor.submit(abs, -number)
        while not (finished := executor.wait(1)):
            pass
        assert finished == [(ticket, number)]


def test_only_as_many_works_run_as_the_cores_need():
    running, most, ended = set(), [], []

    def run(name, executor):
        running.add(name)
        most.append(len(running))
        for _ in range(5):
            out = len([executor.submit(abs, name) for _ in range(8)])
            while out:
                results = [result for _, result in executor.wait(1)]
                assert set(results) <= {name}
                out -= len(results)
        running.remove(name)
        ended.append(name)

    side_by_side(FourCores(), [Work(partial(run, name), cores=4) for name in range(30)])
    assert sorted(ended) == list(range(30))
    assert 2 <= max(most) <= 4


def test_a_failed_call_reaches_only_the_work_that_made_it():
    ended = []

    def failing(executor):
        executor.submit(int, "x")
        with pytest.raises(HpcevoError, match="ValueError"):
            while True:
                executor.wait(1)
        executor.submit(abs, 99)  # left behind
        ended.append("failing")

    def sound(executor):
        calls(executor, 9)
        ended.append("sound")

    def job(executor):
        side_by_side(executor, [Work(failing), Work(sound)])

    side_by_side(FourCores(), [Work(job), Work(sound)])
    assert ended == ["failing", "sound", "sound"]


@pytest.mark.parametrize("during_a_turn", [False, True])
def test_ctrl_c_lets_every_work_save(during_a_turn):
    saved, before = [], signal.signal(signal.SIGINT, signal.default_int_handler)
    interrupt = partial(signal.pthread_kill, threading.main_thread().ident, signal.SIGINT)

    def step(name, executor):
        try:
            calls(executor, 3)
            if name == "d":
                interrupt() if during_a_turn else executor.submit(interrupt)
            calls(executor, 10**6)
        finally:
            saved.append(name)

    def job(names, executor):
        side_by_side(executor, [Work(partial(step, name)) for name in names])

    try:
        with pytest.raises(KeyboardInterrupt):
            side_by_side(FourCores(), [Work(partial(job, names)) for names in ("ab", "cd")])
    finally:
        signal.signal(signal.SIGINT, before)
    assert sorted(saved) == list("abcd")


@pytest.mark.slow
def test_a_sweeps_jobs_and_steps_keep_their_results_logs_and_failures(main, monkeypatch, tmp_path):
    (tmp_path / "fussy.py").write_text(
        "def fitness(paths):\n"
        "    if paths['r1'].max() > 0.05 and paths.sizes['cell'] == 3:\n"
        "        raise ValueError('out of order')\n"
        "    return paths['X'].mean('time')\n"
    )
    steps = "+steps={map:{task:landscape},evolution:{task:evolve}}", "landscape.grid={r0:[3,4,5]}"
    run = *TINY, *steps, "fitness=fussy.fitness", "solver=ode", "plot=false"
    main(*run, "params.r1=0", "output=alone")
    monkeypatch.setattr(execute, "connect", lambda _: nullcontext(FourCores()))
    assert "1 of 2 jobs failed" in main("-m", *run, "params.r1=0.1,0", "output=s", succeeds=False)
    assert_same_store("alone", "s/params.r1=0")
    assert hpcevo.open_run("s/params.r1=0.1")["evolution/generations_done"] == 3
    failed, sound = ((tmp_path / f"s/params.r1={r1}/run.log").read_text() for r1 in (0.1, 0))
    assert "map: failed" in failed and "out of order" in failed and "Finished" not in failed
    assert "failed" not in sound and sound.count("evolution: done") == 1


@pytest.mark.parametrize(("cores", "told"), [(2, False), (100_000, True)])
def test_idle_cores_are_told_of_before_the_run(main, monkeypatch, steady_machine, cores, told):
    monkeypatch.setattr(execute, "planned_workers", lambda _: cores)
    printed = main(*TINY, "solver=ode", "plot=false", "output=a")
    before = printed.partition("evolution: done")[0]
    assert (f"of the {cores} cores will have work" in before) == told
    assert ("evolution.replicates" in before) == told


@pytest.mark.parametrize(("omega", "told"), [(1, True), (1e5, False)])
def test_a_long_langevin_run_names_the_exact_solver_if_that_is_faster(
    main, monkeypatch, steady_machine, tmp_path, omega, told
):
    """B has few molecules and is lost at once, which costs the Langevin solver many steps."""
    (tmp_path / "brief.yaml").write_text(
        "species: {B: 0}\nparameters: {k: 1}\n"
        "reactions: [{equation: -> B, k: k}, {equation: B ->, k: 20000}]\n"
    )
    monkeypatch.setattr("hpcevo.cli.advice._LONG", 0)
    run = "task=simulate", "circuit=brief.yaml", "assay.t_end=10", "assay.dt=1", "plot=false"
    printed = main(*run, f"assay.omega={omega * 10}", "solver=langevin", "simulate.replicates=8")
    assert ("solver=ssa, which is exact, would take" in printed) == told
    assert ("simulate.replicates=8 cluster=serial solver=ssa output=" in printed) == told
