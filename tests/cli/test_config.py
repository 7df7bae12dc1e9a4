import os
import subprocess
import sys
import tomllib

import pytest
from support import ROOT, TINY_FIG6

import hpcevo


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ("evolution.generatons=3", "Did you mean 'generations'"),
        ("sed=3", "Did you mean 'seed'"),
        ("+params.beta=3", "Did you mean 'beta_"),
        ("evolution.selected_fraction=0.001", "selects no cell"),
        ("assay.dt=0.5", "less than one segment"),
        ("evolution.cells=many", "must be a finite number"),
        ("seed=1,2", "Add -m"),
        ("only=[evolutoin]", "Did you mean 'evolution'"),
        ("circuit=titrtion", "Did you mean 'titration'"),
        ("steps.evolution.cels=3", "Unknown name 'cels'"),
        ("evolution.genes={a", "Check its brackets"),
        ("task=replay", "needs source=RUN"),
        ("fig6", "Write key=value"),
        ("output=/dev/null/run", "Cannot write"),
    ],
)
def test_a_mistake_is_explained_and_changes_nothing(main, tmp_path, argument, message):
    error = main("+experiment=fig6", argument, succeeds=False)
    assert message in error
    assert len(error.splitlines()) == 1
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("arguments", [["--help"], ["+experiment=fig6", "evolution.cells=0"]])
def test_help_and_mistakes_load_nothing_heavy(arguments, tmp_path):
    command = [sys.executable, "-X", "importtime", "-m", "hpcevo", *arguments]
    result = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    imported = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert "hydra" in imported
    assert not imported & {"llvmlite", "ray", "scipy", "xarray", "zarr", "matplotlib", "libsbml"}


@pytest.mark.slow
def test_a_second_start_compiles_nothing(tmp_path):
    def kernels():
        command = [sys.executable, "-m", "hpcevo", *TINY_FIG6, "cluster=serial", "plot=false"]
        env = os.environ | {"HPCEVO_CACHE": str(tmp_path / "kernels")}
        subprocess.run(command, capture_output=True, cwd=tmp_path, env=env, check=True)
        return {path: path.stat().st_mtime_ns for path in tmp_path.glob("kernels/*/*.o")}

    first = kernels()
    assert first and kernels() == first
    damaged = min(first)
    damaged.write_bytes(damaged.read_bytes()[:100])
    assert [path for path, written in kernels().items() if written != first[path]] == [damaged]


EXPERIMENT = """
circuit: repressilator
assay: {t_end: 20}
evolution: {generations: 3, cells: 10, genes: {r0: {sigma: 0.1}}}
steps:
  noisy: {evolution: {generations: 5}}
  quiet: {solver: ode, params: {r1: 0.1}}
"""


def test_typed_keys_win_but_a_step_pinned_to_the_ode_stays(main, tmp_path):
    (tmp_path / "mine/experiment").mkdir(parents=True)
    (tmp_path / "mine/experiment/own.yaml").write_text(EXPERIMENT, "utf-16")
    output = "my runs/é=1, it's"
    typed = ["solver=langevin", "evolution.generations=2e0", "evolution.genes={r1:{sigma:0.1}}"]
    specific = "steps.quiet.evolution.generations=1"
    main(
        "+experiment=own",
        specific,
        "--config-dir",
        "mine",
        *typed,
        f"output={output}",
        "plot=false",
    )
    run = hpcevo.open_run(output)
    assert [run[step]["solver"].max() for step in ("noisy", "quiet")] == [1, 2]
    assert [run[step].sizes["generation"] for step in ("noisy", "quiet")] == [2, 1]
    assert list(run["noisy"]["parameter"]) == ["r1"]
    assert [run.attrs["steps"][step]["params"] for step in run.children] == [{}, {"r1": 0.1}]


@pytest.mark.parametrize("beside", ["runs", "hydra"])
def test_an_experiment_may_extend_a_bundled_one_whatever_lies_beside_it(main, tmp_path, beside):
    for folder in ("experiment", beside):
        (tmp_path / folder).mkdir()
    text = "# @package _global_\ndefaults: [fig6, _self_]\nseed: 77\n"
    (tmp_path / f"experiment/by_{beside}.yaml").write_text(text)
    shown = main("--config-dir", ".", f"+experiment=by_{beside}", "--cfg", "job")
    assert "seed: 77" in shown
    assert "generations: 300" in shown


def test_an_experiment_named_like_a_bundled_one_is_refused(main, tmp_path):
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment/fig6.yaml").write_text(EXPERIMENT)
    assert "Rename it" in main("--config-dir", ".", "+experiment=fig6", succeeds=False)


def test_runs_without_an_output_get_a_folder_each(main, tmp_path):
    for _ in range(2):
        main("task=simulate", "solver=ode", "assay.t_end=1", "plot=false")
    assert len(list((tmp_path / "outputs").glob("*/run.zarr"))) == 2


def test_the_version_is_hpcevos_own(main):
    assert main("--version") == f"hpcevo {hpcevo.__version__}\n"
    assert (
        hpcevo.__version__
        == tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    )
