"""Jobs that run from drivers of their own, and workers that save a landscape's files."""

import os
from contextlib import nullcontext

import pytest
from cluster_support import TINY
from hypothesis import given
from hypothesis import strategies as st
from support import assert_same_store

from hpcevo.cli import execute
from hpcevo.cluster import ClusterSettings, connect, head
from hpcevo.cluster.head import share_cores
from hpcevo.store import files, landscape
from hpcevo.store.lock import Permit

# Notes which processes score, and crashes them for cells with r1 above 0.05.
NOTING = """
import os, signal
def fitness(paths):
    if "RAY_RAYLET_PID" in os.environ:
        with open(os.path.join(os.path.dirname(__file__), "scorers"), "a") as file:
            print(os.getpid(), file=file)
        if paths["r1"].max() > 0.05:
            os.kill(os.getpid(), signal.SIGKILL)
    return paths["X"].mean("time")
"""


@given(st.lists(st.tuples(st.floats(0, 1e4), st.integers(1, 50)), min_size=1), st.integers(0, 300))
def test_each_job_gets_a_core_and_none_is_given_twice_or_withheld(jobs, spare):
    left, usable = zip(*jobs, strict=True)
    grants = share_cores(len(jobs) + spare, left, usable)
    long = [job for job, seconds in enumerate(left) if seconds > 5]
    assert min(grants) >= 1 and sum(grants) == len(jobs) + (spare if long else 0)
    if any(grants[job] < usable[job] for job in long):
        assert all(cores <= most for cores, most in zip(grants, usable, strict=True))


def test_cores_go_to_the_jobs_with_most_left_and_the_last_gets_all():
    assert share_cores(13, [100, 300, 200, 1], [99] * 4) == [2, 6, 4, 1]
    assert share_cores(1000, [60], [17]) == [1000]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("library")
    (folder / "noting.py").write_text(NOTING)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        with connect(ClusterSettings("local", workers=2)) as executor:
            yield executor, folder / "scorers"


@pytest.fixture
def on_ray(cluster, main, monkeypatch):
    """As `main`. The workers began in another folder, as those of an existing cluster do."""

    def run(*arguments, **options):
        with monkeypatch.context() as patch:
            patch.setattr(execute, "connect", lambda _: nullcontext(cluster[0]))
            return main(*arguments, **options)

    return run


@pytest.fixture
def written_here(monkeypatch):
    paths, replace_file = [], files.replace_file

    def noted(path, *parts):
        paths.append(path)
        replace_file(path, *parts)

    monkeypatch.setattr(files, "replace_file", noted)
    return paths


@pytest.mark.slow
def test_drivers_write_all_but_the_list_of_jobs_and_give_the_serial_sweep(
    main, on_ray, written_here, tmp_path, monkeypatch
):
    """With a source, a step that is copied, a warning, and jobs that spread."""
    main(*TINY, "plot=false", "output=source")
    steps = "+steps={noisy:{task:evolve},ode:{task:evolve,solver:ode},"
    steps += "again:{task:evolve,source:source}}"
    sweep = ("-m", *TINY, steps, "assay.omega=2,40,50", "evolution.replicates=2", "plot=false")
    serial = main(*sweep, "output=serial")
    written_here.clear()
    monkeypatch.setattr(head, "_WORTH_SPREADING", -1)
    printed = on_ray(*sweep, "output=ray")
    assert {path.name for path in written_here} == {"sweep.json"}
    for job in (f"assay.omega={omega}" for omega in (2, 40, 50)):
        assert_same_store(f"serial/{job}", f"ray/{job}")
        assert f"Wrote ray/{job}/summary.csv" in printed
        assert "hpcevo -m" in (tmp_path / "ray" / job / "repeat/experiment/repeat.yaml").read_text()
    assert printed.count("copied from there") == 2

    def warnings(text):
        return sorted(line for line in text.splitlines() if line.startswith("Warning"))

    assert warnings(printed) == warnings(serial) != []
    assert "WARNING" in (tmp_path / "ray/assay.omega=2/run.log").read_text()
    main("task=plot", "source=ray", "output=from_stores")
    tables = {(tmp_path / f / "summary.csv").read_text() for f in ("serial", "ray", "from_stores")}
    assert len(tables) == 1 and "speed-up" in tables.pop()


@pytest.mark.slow
def test_a_job_that_kills_its_drivers_fails_alone(on_ray, cluster):
    sweep = ("-m", *TINY, "params.r1=0.1,0", "fitness=noting.fitness", "plot=false", "output=s")
    assert "1 of 2 jobs failed" in on_ray(*sweep, succeeds=False)
    with open("s/sweep.json") as listing:  # noqa: PTH123
        assert "Its driver was lost 4 times, last with WorkerCrashedError" in listing.read()
    assert str(os.getpid()) not in cluster[1].read_text().split()


@pytest.mark.slow
@pytest.mark.parametrize("is_seen", [True, False])
def test_workers_save_whole_files_of_a_landscape_if_they_see_it(
    main, on_ray, written_here, monkeypatch, is_seen
):
    monkeypatch.setattr(landscape, "_FEWEST_IN_FILE", 1000)
    monkeypatch.setattr("hpcevo.running.scoring._CHEAP_CELL", float("inf"))  # on any machine
    monkeypatch.setattr("hpcevo.running.scoring._LONGEST_FILE", float("inf"))
    run = ("task=landscape", "solver=ode", "assay.t_end=3", "plot=false")
    run += (
        "landscape.grid={beta_fx:{low:5,high:30,points:41},beta_bx:{low:9,high:99,points:300}}",
    )
    main(*run, "output=serial")
    if not is_seen:  # as if the workers' nodes had another run at that path
        monkeypatch.setattr(Permit, "of", lambda folder: Permit(folder, ".writer.1", "another"))
    written_here.clear()
    on_ray(*run, "output=ray")
    assert_same_store("serial", "ray")
    statuses = [path for path in written_here if "status/c" in str(path)]
    only_created = [path for path in set(statuses) if statuses.count(path) == 1]
    assert len(set(statuses)) == 14
    assert len(only_created) >= 7 if is_seen else not only_created
