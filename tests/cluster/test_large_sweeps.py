"""What a sweep does to stay quick and small: planning, estimates, skipping, and long arrays."""

import subprocess
import tracemalloc
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from cluster_support import TINY

from hpcevo.cli import array, multirun, sweep
from hpcevo.cli.arguments import for_hydra
from hpcevo.engine.estimate import Cost
from hpcevo.report.present import present
from hpcevo.store import group
from hpcevo.tasks.evolve import EvolveTask

QUICK = ("-m", *TINY, "solver=ode", "plot=false", "output=s")


def planned(monkeypatch, *arguments):
    found = []
    monkeypatch.setattr(sweep, "run_sweep", lambda root, variants, _: found.extend(variants))
    multirun.multirun(for_hydra(["-m", *arguments, "output=s"]))
    return [(v.values, v.overrides, v.plan.config, v.plan.steps[0].record()) for v in found]


@pytest.mark.parametrize(
    "swept",
    [
        ("solver=ssa,ode", "seed=3,4"),
        pytest.param(("solver=ssa,ode", "seed=3,4", "assay.t_end=${seed}"), marks=pytest.mark.slow),
        pytest.param(("assay.t_end=4,5", "assay={t_end:3}", "seed=1,2"), marks=pytest.mark.slow),
        pytest.param(("params={alpha:9},{kappa_x:9}", "seed=1,2"), marks=pytest.mark.slow),
        pytest.param(("+experiment=fig5,fig6", "assay.t_end=3,4.5"), marks=pytest.mark.slow),
    ],
)
def test_jobs_that_share_a_config_are_planned_as_hydra_would_each(monkeypatch, tmp_path, swept):
    monkeypatch.chdir(tmp_path)
    shared = planned(monkeypatch, "evolution.genes={alpha:0.1}", *swept)
    monkeypatch.setattr(multirun, "_plain_values", lambda _: {})
    assert shared == planned(monkeypatch, "evolution.genes={alpha:0.1}", *swept)
    assert len(shared) == 4


def test_the_estimate_tries_only_a_sample_and_counts_each_jobs_figures(main, monkeypatch, capsys):
    tried = []
    monkeypatch.setattr(EvolveTask, "cost", lambda task, _: tried.append(task) or Cost(1.0, 1.0))
    monkeypatch.setattr(sweep, "sole_writer", lambda _: exit("Far enough."))
    seconds = {}
    for plot in ("false", "true"):
        with pytest.raises(SystemExit):
            main(*QUICK, "params.r0=range(1,21)", f"plot={plot}")
        seconds[plot] = int(capsys.readouterr().out.split("Expect about ")[1].split(" s ")[0])
    assert len(tried) == 2 * 16
    assert 20 < seconds["false"] < seconds["true"]


@pytest.mark.slow
def test_a_finished_job_is_skipped_until_its_plan_its_store_or_its_files_change(main, tmp_path):
    def resumed(*more, succeeds=True):
        printed = main(*QUICK, "seed=1,2,3", *more, succeeds=succeeds)
        return [seed for seed in (1, 2, 3) if f"of 3: seed={seed}" in printed]

    assert resumed() == [1, 2, 3]
    table = (tmp_path / "s/summary.csv").read_text()
    assert resumed("cluster.batch=5") == []
    assert (tmp_path / "s/summary.csv").read_text() == table

    (tmp_path / "s/seed=1/summary.csv").unlink()
    (tmp_path / "s/seed=2/.finished.json").write_text("{")
    assert resumed() == [1, 2]
    assert resumed("evolution.generations=4") == [1, 2, 3]
    assert (tmp_path / "s/summary.csv").read_text() != table
    assert "holds a different run" in main(*QUICK, "seed=1,2,3", succeeds=False)

    chunk = tmp_path / "s/seed=3/run.zarr/evolution/fitness/c/0/0/0"
    chunk.write_bytes(bytes(chunk.stat().st_size))
    longer = (*QUICK, "seed=1,2,3", "evolution.generations=4")
    assert "1 of 3 jobs failed" in main(*longer, succeeds=False)
    assert "is damaged" in (tmp_path / "s/sweep.json").read_text()


@pytest.mark.parametrize(("hidden_for", "is_found"), [(0, True), (60, True), (np.inf, False)])
def test_an_array_waits_for_a_result_that_nfs_shows_late(
    monkeypatch, tmp_path, hidden_for, is_found
):
    """Three jobs leave the queue after 100 s. Only the clock and squeue's answers are made up."""
    now, results = 0.0, [tmp_path / f"{task}.pkl" for task in range(3)]

    def sleep(seconds):
        nonlocal now
        now += seconds
        for result in results if now >= 100 + hidden_for else ():
            result.touch()

    def squeue(command, **_):
        return subprocess.CompletedProcess(command, 0, "7_0\n7_1\n7_2\n" * (now < 100), "")

    monkeypatch.setattr(array, "time", SimpleNamespace(sleep=sleep, monotonic=lambda: now))
    monkeypatch.setattr(array.subprocess, "run", squeue)
    queue = array._Queue()
    for task, result in enumerate(results):
        job = SimpleNamespace(job_id=f"7_{task}", paths=SimpleNamespace(result_pickle=result))
        assert queue.leaves_result(job) == is_found
    assert now < 100 + 2 * array._LATE_SECONDS  # lost jobs are waited for together


@pytest.mark.slow
def test_tables_are_the_same_from_arrays_that_are_read_in_blocks(main, monkeypatch, tmp_path):
    steps = "+steps={map:{task:landscape,landscape:{replicates:2}},evolution:{task:evolve}}"
    run = (*TINY, steps, "landscape.grid={r0:[3,4,5,6],r1:[0,0.1]}", "solver=langevin")
    run += ("evolution.replicates=3",)
    whole = main(*run, "plot=false", "output=whole")
    monkeypatch.setattr(group, "_SMALL_READ", 0)
    for module in ("store.files.BLOCK", "tasks.landscape.BLOCK", "evolution.results._MOST_LOADED"):
        monkeypatch.setattr(f"hpcevo.{module}", 5)
    in_blocks = main(*run, "output=blocks")
    assert Path("whole/summary.csv").read_text() == Path("blocks/summary.csv").read_text()
    audits = [
        [line for line in text.splitlines() if "Audit" in line] for text in (whole, in_blocks)
    ]
    assert audits[0] == audits[1] and len(audits[0]) == 2


@pytest.mark.slow
def test_the_tables_and_figure_of_a_fine_grid_take_no_more_memory(main, monkeypatch, tmp_path):
    from hpcevo.running.scoring import Scored
    from hpcevo.tasks import landscape

    def rising(measurement, cells_at, ranges, *_):
        """Scores without simulating: each cell's index."""
        scores = measurement.blank_scores(len(ranges[0]))
        for name in scores.dtype.names:
            scores[name] = np.arange(len(scores)) if name == "fitness" else name == "steps"
        yield [Scored(ranges[0], scores)]

    monkeypatch.setattr(landscape, "score_ranges", rising)
    peaks = []
    for points in (600, 6000):
        grid = f"{{alpha:{{low:1,high:9,points:{points}}},kappa_x:{{low:1,high:7,points:1000}}}}"
        run = ("task=landscape", "solver=ode", "assay.t_end=3", f"landscape.grid={grid}")
        main(*run, "plot=false", f"output={points}")
        tracemalloc.start()
        shown = present(tmp_path / str(points), tmp_path / "shown", figures=True)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        (row,) = shown.tables["landscape"]
        assert list(row.values()) == [1000 * points, 1000 * points - 1, 9, 7]
    assert peaks[1] < 1.25 * peaks[0]
