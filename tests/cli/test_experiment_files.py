"""Whatever can be typed means the same in an experiment file."""

import json
import re

import pytest
import yaml
from hydra import compose

import hpcevo
from hpcevo.cli.call import _own_hydra
from hpcevo.cli.experiments import experiment_override


@pytest.fixture
def save(tmp_path):
    def save(text, name="own.yaml"):
        (path := tmp_path / "experiment" / name).parent.mkdir(exist_ok=True)
        path.write_text(text, "utf-8")
        return path

    return save


@pytest.fixture
def planned(main, monkeypatch):
    """The settings that a command would run with."""
    plans = []
    monkeypatch.setattr("hpcevo.cli.execute.execute", plans.append)
    monkeypatch.setattr("hpcevo.cli.sweep.run_sweep", lambda _, jobs, __: plans.extend(jobs))

    def planned(*arguments):
        plans.clear()
        main("--config-dir", ".", *arguments)
        return [settings(getattr(plan, "plan", plan)) for plan in plans]

    return planned


def settings(plan):
    steps = {step.name: (step.circuit, step.record()) for step in plan.steps}
    return steps, plan.only, plan.cluster, plan.plot, plan.source, plan.config["output"]


def nested(typed):
    content = {}
    for key, value in typed:
        *sections, name = key.lstrip("+").split(".")
        section = content
        for each in sections:
            section = section.setdefault(each, {})
        section[name] = f"<{value}>"
    return json.dumps(content, indent=1).replace('"<', "").replace('>"', "")


COMMANDS = [
    "evolution.genes=[r0,omega] evolution.sigma=0.1 evolution.probability=.5 evolution.elite=true",
    "evolution.genes=all evolution.starts=[{r0:1},{r0:2}] output=007 plot=false seed=3",
    "evolution.genes=r* evolution.starts={r0:[1,2]} evolution.selection=tournament",
    "evolution.genes={r0:{sigma:0.1,scale:log10},r1:{values:[0,1]}} evolution.cells=2e1",
    "evolution.genes.r0=0.1 +params.r1=1e-2 initial.X=2 store.trajectories=none cluster.batch=4",
    "task=simulate simulate.cells=[{r0:1},{r0:2}] forcing.r0={period:4,length:2,factor:2}",
    "task=simulate simulate.cells.r0=[1,2] forcing.r0=r0*t assay={t_end:3,dt:0.5} solver=langevin",
    "task=landscape landscape.grid={r0:{low:1,high:2,points:3},r1:[0,1]} assay.target_period=3",
    "task=bifurcation bifurcation.intervals.r0=[1,2] bifurcation.points=5",
    "task=bifurcation bifurcation.cells=[{r0:1}]",
    "steps.a.evolution.genes=[r0] steps.b.task=simulate only=[a]",
]


@pytest.mark.parametrize("command", COMMANDS)
def test_typed_keys_mean_the_same_in_a_file(planned, save, command):
    words = ["circuit=repressilator", *command.split()]
    typed, expected = [word.split("=") for word in words], planned(*words)
    for text in ("".join(f"{key}: {value}\n" for key, value in typed), nested(typed)):
        save(text)
        assert planned("+experiment=own") == expected


@pytest.mark.parametrize(("name", "beside"), [("Mön.YAML", "runs"), ("Mön.yaml", "hydra")])
def test_a_list_replaces_the_genes_of_a_parent(planned, save, tmp_path, name, beside):
    (tmp_path / beside).mkdir()
    save("experiment: fig6\nevolution: {genes: [beta_fx]}\nlandscape.grid.beta_fx: [1, 2]", name)
    save("defaults: [Mön]\nevolution: {genes: {beta_bx: 0.5}}", "child.yaml")
    typed = ["+experiment=fig6", "landscape.grid.beta_fx=[1,2]"]
    assert planned("+experiment=Mön") == planned(*typed, "evolution.genes=[beta_fx]")
    assert planned("+experiment=child") == planned(*typed, "evolution.genes={beta_bx:0.5}")


def test_a_sweep_may_stand_in_the_file(planned, save):
    save("evolution.genes: [beta_fx]\nhydra.sweeper.params: {evolution.cells: '20,30'}")
    expected = planned("-m", "evolution.genes=[beta_fx]", "evolution.cells=20,30")
    assert planned("-m", "+experiment=own") == expected and len(expected) == 2


@pytest.mark.parametrize("text", ["cluster: local", "cluster: {kind: local}"])
def test_a_typed_cluster_wins_over_the_files(main, save, text):
    override = experiment_override(save(text))
    with _own_hydra():
        assert compose("config", [override]).cluster.kind == "local"
    shown = main("--config-dir", ".", "+experiment=own", "--cfg", "job")  # with cluster=serial
    assert yaml.safe_load(shown)["cluster"]["kind"] == "serial"


def test_a_default_value_in_a_file_overrules_the_source(save, tmp_path):
    keys = {"circuit": "repressilator", "solver": "ode", "seed": 5, "plot": False}
    keys["landscape.grid.r0"] = [3, 5]
    hpcevo.run(None, {"task": "landscape", **keys}, output=tmp_path / "a")
    path = save(f"task: simulate\nsource: {tmp_path / 'a'}\nseed: 0\nplot: no", "on.YAML")
    (record,) = hpcevo.run(path, output=tmp_path / "b").attrs["steps"].values()
    assert (record["seed"], record["solver"]) == (0, "ode")


@pytest.mark.parametrize(
    ("text", "typed", "message"),
    [
        ("assay: {dt: 1}\nassay.dt: 2", [], "line 2: assay.dt is also set"),
        ("evolution.genes: [a]\nevolution.genes.a.sigma: 2", [], "line 2: .* is also set"),
        ("evolution.genes: [beta_fx]", ["evolution.genes.beta_fx.sigma=1"], "given as a list"),
        ("evolution: [1]", [], "evolution must be a mapping"),
        ("evolution.cels: 3", [], "Did you mean 'cells'"),
        ("experiment: fig66", [], "Did you mean 'fig6'"),
        ("cluster: lokal", [], "Did you mean 'local'"),
        ("output: ${a", [], "own.yaml: output"),
    ],
)
def test_mistakes(main, save, text, typed, message):
    save(text)
    assert re.search(message, main("--config-dir", ".", "+experiment=own", *typed, succeeds=False))
