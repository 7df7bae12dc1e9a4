"""The runs in f90918e.zip, which that release made, open, replay and resume in every later one.

The archive holds the commands that made it. Exact cells must repeat event for event. The other
solvers may improve, so ODE cells are held to a tolerance and Langevin cells to their scatter.
"""

import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hpcevo

SSA, LANGEVIN, ODE = 0, 1, 2  # as a store's `solver` array has them
PENDING = -1
ROUNDING = 1e-9  # scores of equal paths may differ in their last bits from one CPU to another
ODE_TOLERANCE = 1e-3


@pytest.fixture(autouse=True)
def archive(tmp_path, monkeypatch):
    with zipfile.ZipFile(Path(__file__).with_name("f90918e.zip")) as file:
        file.extractall(tmp_path)
    monkeypatch.chdir(tmp_path)


def command(run):
    """The arguments that made this run."""
    lines = Path("commands.txt").read_text().splitlines()
    (line,) = (line for line in lines if line.endswith(f"output={run}"))
    return [*line.split()[1:], "plot=false"]


def read(run):
    """A run's only step, as today's code reads it."""
    tree = hpcevo.open_sweep(run, trajectories=True) if run == "sweep" else hpcevo.open_run(run)
    (step,) = tree.children.values()
    return step.to_dataset().load()


def saved(run, file="arrays.npz"):
    """The same arrays, as the release read them."""
    with np.load(file) as arrays:
        return {Path(key).name: arrays[key] for key in arrays if key.startswith(f"{run}/")}


def assert_as_saved(run):
    data, arrays = read(run), saved(run)
    assert len(arrays) >= 6
    for name, values in arrays.items():
        assert_array_equal(data[name].values, values, err_msg=name)


def replay(main, source, **place):
    keys = [f"replay.{name}={index}" for name, index in place.items()]
    main("task=replay", f"source={source}", *keys, "output=cell", "plot=false")
    return read("cell")


def replay_mixed(main, solver):
    """The replayed and the stored path of the last cell that this solver simulated."""
    arrays = saved("mixed")
    population, generation, cell = np.argwhere(arrays["solver"] == solver)[-1]
    replayed = replay(main, "mixed", population=population, generation=generation, cell=cell)
    assert replayed["solver"] == solver
    return replayed["X"].values, arrays["trajectory"][population, generation, cell]


@pytest.mark.parametrize("run", ["mixed", "landscape", "unfinished", "audit", "sbml", "sweep"])
def test_a_run_opens_whole(run):
    assert_as_saved(run)


def test_an_exact_cell_replays_to_the_bit(main):
    assert_array_equal(*replay_mixed(main, SSA))


def test_an_ode_cell_replays(main):
    assert_allclose(*replay_mixed(main, ODE), atol=ODE_TOLERANCE)


def test_a_langevin_cell_replays_within_the_scatter_of_such_cells(main):
    replayed, stored = replay_mixed(main, LANGEVIN)
    arrays = saved("mixed")
    alike = arrays["trajectory"][arrays["solver"] == LANGEVIN]
    for measure in (np.mean, np.std):
        scatter = measure(alike, axis=-1).std()
        assert measure(replayed) == pytest.approx(measure(stored), abs=4 * scatter)


def test_an_sbml_circuit_replays_to_the_bit_without_its_file(main):
    Path("dimer.xml").unlink()
    replayed = replay(main, "sbml")
    assert_array_equal(replayed["total"], saved("sbml")["trajectory"][0, -1])
    binding = np.diff(replayed["AB"])
    assert binding.min() < 0 < binding.max()  # the reversible reaction runs both ways


def test_a_job_of_a_sweep_replays_to_the_bit(main):
    replayed = replay(main, "sweep/seed=2")
    assert_array_equal(replayed["X"], saved("sweep")["trajectory"][1, 0, -1])


def test_a_landscape_made_from_a_source_replays(main):
    replayed, arrays = replay(main, "landscape", point=3, replicate=7), saved("landscape")
    place = 1, 0, 7  # r0, omega, replicate
    assert replayed["solver"] == arrays["solver"][place] == SSA
    assert replayed["steps"] == arrays["steps"][place]
    assert_allclose(replayed["fitness"], arrays["fitness"][place], rtol=ROUNDING)


def test_an_audit_repeats(main):
    main(*command("audit"), "output=again")
    again, arrays = read("again"), saved("audit")
    for name in ("source_index", "stored_fitness", "omega"):
        assert_array_equal(again[name], arrays[name])
    for name in ("exact_fitness", "molecules"):
        assert_allclose(again[name], arrays[name], rtol=ROUNDING)
    assert again.attrs["bias"] == pytest.approx(read("audit").attrs["bias"])


@pytest.mark.parametrize("run", ["mixed", "sbml", "sweep"])
def test_an_evolution_goes_on_as_it_would_have_in_the_release(main, run):
    main(*command(run), "evolution.generations=3")
    after, before, expected = read(run), saved(run), saved(run, "resumed.npz")
    assert (after["generations_done"] == 3).all()
    for name in ("genotype", "fitness", "parent", "trajectory"):
        assert_array_equal(after[name].isel(generation=[0, 1]), before[name])
    assert_array_equal(after["parent"], expected["parent"])
    assert_array_equal(after["solver"], expected["solver"])
    assert_allclose(after["genotype"], expected["genotype"], rtol=ROUNDING)
    exact = expected["solver"] == SSA
    assert_array_equal(after["steps"].values[exact], expected["steps"][exact])
    assert_allclose(after["fitness"].values[exact], expected["fitness"][exact], rtol=ROUNDING)


def test_an_interrupted_landscape_made_from_a_source_is_finished(main):
    before, whole = saved("unfinished"), saved("landscape")
    pending = before["status"] == PENDING
    assert set(whole["solver"][pending]) == {SSA, LANGEVIN, ODE}
    main(*command("unfinished"))
    after = read("unfinished")
    assert (after["status"] == 0).all()
    assert_array_equal(after["solver"], whole["solver"])
    assert_array_equal(after["fitness"].values[~pending], before["fitness"][~pending])

    def resumed_and_unbroken(solver):
        cells = pending & (whole["solver"] == solver)
        return after["fitness"].values[cells], whole["fitness"][cells]

    assert_allclose(*resumed_and_unbroken(SSA), rtol=ROUNDING)
    assert_allclose(*resumed_and_unbroken(ODE), atol=ODE_TOLERANCE)
    resumed, unbroken = resumed_and_unbroken(LANGEVIN)
    error_of_difference = np.sqrt(2 * unbroken.var() / len(unbroken))
    assert resumed.mean() == pytest.approx(unbroken.mean(), abs=4 * error_of_difference)


@pytest.mark.parametrize("run", ["landscape", "audit"])
def test_a_finished_run_made_from_a_source_accepts_its_command_again(main, run):
    main(*command(run))
    assert_as_saved(run)


@pytest.mark.parametrize("run", ["unfinished", "audit"])
def test_resuming_still_checks_the_stored_source(main, run):
    path = Path(run, "run.zarr", "zarr.json")
    root = json.loads(path.read_text())
    (step,) = root["attributes"]["steps"].values()
    step["source"]["evolution"]["selected_fraction"] = 0.5
    path.write_text(json.dumps(root))
    assert "selected_fraction" in main(*command(run), succeeds=False)
