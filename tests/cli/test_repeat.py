"""A run's folder is enough to repeat it."""

import shlex
import shutil
import subprocess
import sys

import pytest
import yaml
from support import ROOT, assert_same_store

import hpcevo

SMALL = "evolution.generations=3", "evolution.cells=10", "plot=false"
DECAY = """
species: {X: 1}
parameters: {make: 2, β: 1, light: 1}
reactions: [{equation: -> X, k: make * light}, {equation: X ->, k: β}]
events: [{when: t % 2 >= 1, set: {X: X / 2}}]
assay: {species: X, t_end: 8, dt: 0.5, omega: 20}
"""
OWN = "circuit=models/decay.yaml", "fitness=scores.mine:near", "evolution.genes=[make]"


@pytest.fixture
def project(tmp_path):
    """A user's files: a circuit, starts, and a fitness with a helper and data of its own."""
    files = {
        "models/decay.yaml": DECAY,
        "starts.csv": "strain,make,β\nwild,2.1,1\nweak,0.30000000000000004,0.7\n",
        "scores/__init__.py": "",
        "scores/mine.py": "from scores.target import TARGET\n"
        "def near(paths): return 1 / (1 + abs(paths['X'].mean('time') - TARGET))\n",
        "scores/target.py": "from pathlib import Path\n"
        "TARGET = float((Path(__file__).parent / 'target.txt').read_text())\n",
        "scores/target.txt": "3",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    yield tmp_path
    for name in [name for name in sys.modules if name.split(".")[0] == "scores"]:
        del sys.modules[name]


@pytest.fixture
def repeated(main, monkeypatch, tmp_path):
    """Run a command, and then the one that it prints. Returns the output of both."""

    def run(*arguments, output="first"):
        printed = main(*arguments, f"output={output}")
        folder, command = printed.split("\n  cd ")[1].splitlines()[0].split(" && ")
        with monkeypatch.context() as patch:
            patch.chdir(tmp_path / output / folder)
            again = main(*shlex.split(command)[1:], "plot=false")
        assert_same_store(tmp_path / output, tmp_path / output / "again")
        return printed, again

    return run


@pytest.mark.slow
def test_a_copy_of_the_folder_repeats_the_run(main, project, tmp_path_factory):
    printed = main(*OWN, *SMALL, "evolution.starts=starts.csv", "seed=41", "output=run")
    copy = tmp_path_factory.mktemp("elsewhere") / "copy"
    shutil.copytree(project / "run", copy)
    for name in ("models", "scores"):
        shutil.rmtree(project / name)
    command = next(line for line in printed.splitlines() if "+experiment=repeat" in line)
    command = command.replace("hpcevo", f"{shlex.quote(sys.executable)} -m hpcevo")
    subprocess.run(f"{command} cluster=serial plot=false", shell=True, cwd=copy, check=True)
    assert_same_store(project / "run", copy / "again")
    text = (copy / "repeat/experiment/repeat.yaml").read_text()
    assert "hpcevo circuit=models/decay.yaml" in text and "seed: 41" in text


@pytest.mark.slow
def test_opening_and_plotting_run_no_code_of_the_folder(main, project, monkeypatch):
    main(*OWN, *SMALL, "output=run")
    for file in (project / "run").rglob("*.py"):
        file.write_text("raise SystemExit('it ran')")
    shutil.rmtree(project / "scores")
    for name in ("scores", "scores.mine", "scores.target"):
        del sys.modules[name]
    monkeypatch.chdir(project / "run" / "repeat")
    assert hpcevo.open_run("..")["evolution"]["fitness"].size == 30
    assert "evolution.png" in main("task=plot", "source=..")


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        ["task=simulate", "simulate.cells={β:[1,2]}", "forcing.light=1+sin(t)", "initial.X=3"],
        ["task=landscape", "landscape.grid={make:{values:[1,2]},β:[1e-7,1]}"],
        ["task=bifurcation", "circuit=repressilator", "bifurcation.cells={r0:[2]}"],
        ["evolution.genes={make:{values:[2,3]},β:{sigma:0.1,max:1.1}}", "solver=langevin"],
    ],
    ids=["simulate", "landscape", "bifurcation", "evolve"],
)
def test_each_task_repeats(repeated, project, keys):
    repeated(*OWN[:2], *SMALL, *keys)


@pytest.mark.slow
def test_runs_that_read_another_repeat_and_say_so(main, repeated, project):
    main(*OWN, *SMALL, "params.make=2.5", "output=earlier")
    tasks = {
        "more": ["evolution.genes=[β]"],
        "paths": ["task=simulate"],
        "cell": ["task=replay", "replay.generation=1"],
        "grid": ["task=landscape", "landscape.grid.β=[1,2]"],
    }
    for name, keys in tasks.items():
        printed, _ = repeated(*keys, "source=earlier", "plot=false", output=name)
        assert f"needs the run that it read, {project / 'earlier'}" in printed


def test_an_sbml_file_is_kept_as_it_is(repeated, project):
    hpcevo.save_circuit(hpcevo.load_circuit(project / "models/decay.yaml"), project / "decay.xml")
    repeated("circuit=decay.xml", "task=simulate", "plot=false")
    assert (project / "first/repeat/circuit.xml").read_text() == (project / "decay.xml").read_text()


def test_a_folder_of_the_users_is_left_alone(main, project):
    (project / "run/repeat").mkdir(parents=True)
    assert "is not hpcevo's" in main(*OWN, *SMALL, "output=run")
    assert not list((project / "run/repeat").iterdir())


@pytest.mark.slow
def test_findings_are_repeated_but_not_for_other_settings(repeated, main, tmp_path, monkeypatch):
    clock = f"circuit={ROOT / 'examples/per_clock.yaml'}", "evolution.genes=[vs]"
    quick = "solver=langevin", "only=[noisy,ode]", "evolution.replicates=2"
    _, again = repeated("+experiment=noise", *clock, *quick, *SMALL)
    assert "findings are left out" not in again
    monkeypatch.chdir(tmp_path / "first/repeat")
    assert yaml.safe_load(open("experiment/repeat.yaml"))["steps"]["noisy"]["findings"]  # noqa: SIM115, PTH123
    changed = main("--config-dir", ".", "+experiment=repeat", "params.vm=0.6", "output=other")
    assert "findings are left out" in changed
