"""A program written against release 3b2eb91, with every public name, argument, flag and key.

It runs by itself too, in an empty folder. Do not edit it to let a change pass.
"""

import contextlib
import copy
import dataclasses
import io
import pickle
import sys
from importlib import metadata
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import yaml
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import hpcevo
import hpcevo.fitness

ASSAY = {
    "calibrate": False,
    "species": "Y",
    "t_end": 40,
    "dt": 0.25,
    "omega": 40,
    "segment": 32,
    "target_frequency": 0.25,
    "frequency_width": 0.5,
    "half_power": 2,
    "power_floor": 1e-3,
    "langevin_above": 1e3,
    "ode_above": 1e5,
}
VALUES = {
    "params": {"r1": 0.01},
    "initial": {"Z": 2},
    "forcing": {"r0": {"period": 4, "length": 2, "factor": 1.5}},
}
SHARED = {"solver": "ssa", "seed": 3, "cluster": "serial", **VALUES, **ASSAY}
TYPED = (
    *("circuit=repressilator", "infer_reactions=false", "params.r1=0.01", "initial.Z=2"),
    *("forcing.r0.period=4", "forcing.r0.length=2", "forcing.r0.factor=1.5"),
    *("solver=ssa", "seed=3", "plot=false"),
    *(f"assay.{key}={value}" for key, value in ASSAY.items()),
)
SERIAL = "cluster=serial", "cluster.kind=serial", "cluster.workers=1", "cluster.batch=16"
SECTIONS = {
    "name": "gene",
    "species": {"A": "2 * k", "B": 0},
    "promoters": {"s": 1},
    "parameters": {"k": 1.5},
    "event_variables": {"count": 0},
    "definitions": {"total": "A + B"},
    "reactions": [{"equation": "A -> s", "rate": "A * (1 - s)"}, {"equation": "s -> A", "k": "k"}],
    "rate_rules": {"B": "k - B"},
    "events": [{"when": "t >= 1", "set": {"count": "count + 1"}}],
    "assay": {"t_end": 2, "dt": 0.5},
}


def command(*arguments):
    """What the installed `hpcevo` command prints."""
    (script,) = metadata.entry_points(group="console_scripts", name="hpcevo")
    with (
        patch.object(sys, "argv", ["hpcevo", *arguments]),
        contextlib.redirect_stdout(io.StringIO()) as printed,
    ):
        try:
            script.load()()
        except SystemExit as stop:
            assert not stop.code, stop.code
    return printed.getvalue()


def typed(section, keys):
    return [f"{section}.{key}={value}" for key, value in keys.items()]


def circuits():
    circuit = hpcevo.load_circuit(SECTIONS)
    assert isinstance(circuit, hpcevo.Circuit)
    assert circuit.name == "gene"
    assert list(circuit.species) == ["A", "B"]
    assert dict(circuit.promoters) == {"s": 1}
    assert dict(circuit.parameters) == {"k": 1.5}
    assert [reaction.equation for reaction in circuit.reactions] == ["A -> s", "s -> A"]
    assert list(circuit.definitions) == ["total"]
    assert list(circuit.rate_rules) == ["B"]
    assert dict(circuit.assay) == {"t_end": 2, "dt": 0.5}
    assert [list(event.assignments) for event in circuit.events] == [["count"]]
    assert list(circuit.event_variables) == ["count"]
    assert "dB/dt = k - B" in str(circuit)

    public = {key: getattr(circuit, key) for key in SECTIONS}
    twins = pickle.loads(pickle.dumps(circuit)), copy.deepcopy(circuit), hpcevo.Circuit(**public)
    for twin in (*twins, dataclasses.replace(circuit), hpcevo.load_circuit(circuit)):
        assert isinstance(twin, hpcevo.Circuit)
        assert twin == circuit and hash(twin) == hash(circuit)
    other = dataclasses.replace(circuit, parameters={"k": 4.0})
    assert other != circuit and len({circuit, other, *twins}) == 2
    assert hpcevo.load_circuit(hpcevo.save_circuit(other, "other.yaml")).parameters["k"] == 4

    inferred = hpcevo.load_circuit(source=SECTIONS, infer_reactions=True)
    assert not inferred.rate_rules and len(inferred.reactions) == 4
    for name in ("titration", "titration_printed", "repressilator", "network3"):
        assert hpcevo.load_circuit(name).name == name
    for file in ("saved.xml", "saved.yaml"):
        path = hpcevo.save_circuit(circuit="repressilator", path=file, **VALUES, **ASSAY)
        saved = hpcevo.load_circuit(path)
        assert saved.parameters["r1"] == 0.01 and saved.assay["omega"] == 40
    try:
        hpcevo.load_circuit("no such circuit")
    except hpcevo.HpcevoError as error:
        assert isinstance(error, ValueError)
    else:
        raise AssertionError("A circuit that does not exist was loaded.")


def flags():
    assert hpcevo.__version__ in command("--version")
    assert "entrainment" in command("--help")
    command("--slurm-scripts")
    assert "#SBATCH" in Path("slurm/run.sbatch").read_text()
    for kind in ("auto", "local", "slurm", "existing"):
        config = command("--cfg", "job", f"cluster={kind}", "cluster.address=auto")
        assert yaml.safe_load(config)["cluster"]["kind"] == kind
    for name in ("fig1", "fig3", "fig4", "fig5", "fig6", "fig7", "figS1", "figS2", "topology"):
        assert yaml.safe_load(command("--cfg", "job", f"+experiment={name}"))["figure"] == name
    config = command("--cfg", "job", "+experiment=noise", "figure=null")
    assert yaml.safe_load(config)["evolution"]["from_silence"]


def cells():
    table = pd.DataFrame({"r0": [3, 5]})
    paths = hpcevo.simulate(circuit="repressilator", cells=table, replicates=2, **SHARED)
    assert paths["Y"].sizes == {"cell": 2, "replicate": 2, "time": 161}
    scores = hpcevo.evaluate("repressilator", table, replicates=2, fitness="bistability", **SHARED)
    assert_allclose(scores["fitness"], hpcevo.fitness.bistability(paths=paths))
    keys = "task=simulate", "simulate.cells.r0=[3,5]", "simulate.replicates=2", "output=paths"
    command(*keys, *TYPED, *SERIAL)
    assert_array_equal(hpcevo.open_run(folder="paths")["simulation"]["Y"], paths["Y"])
    assert isinstance(hpcevo.plot(result=paths, path="paths.svg"), Figure)
    assert "<svg" in Path("paths.svg").read_text()

    assay = {"t_end": 40, "dt": 0.25, "molecules": 50, "target_period": 4, "target_phase": 1}
    keywords = {"fitness": "entrainment", "forcing": VALUES["forcing"], "params": {"r0": 5}}
    scores = hpcevo.evaluate("repressilator", **keywords, **assay)
    assert 0 <= scores["phase"].item() < 4 and 3 < scores["free_period"].item() < 6
    keys = "task=landscape", "circuit=repressilator", "params.r0=5", "landscape.grid.r1=[0]"
    keys += "fitness=entrainment", "forcing.r0={period:4,length:2,factor:1.5}", "plot=false"
    command(*keys, *typed("assay", assay), *SERIAL, "output=lit")
    assert_allclose(hpcevo.open_run("lit")["landscape"]["free_period"], scores["free_period"])


def evolution():
    genes = {
        "r0": {"scale": "log10", "min": 2.9, "max": 6},
        "r1": {"values": [0, 0.01], "probability": 1},
    }
    settings = {"sigma": 0.05, "probability": 0.9, "generations": 3, "cells": 6, "replicates": 2}
    settings |= {"selection": "tournament", "tournament_size": 3, "selected_fraction": 0.1}
    settings |= {"elite": True}
    keywords = {"trajectories": "all", "fitness": "period", **settings, **SHARED}
    run = hpcevo.evolve(circuit="repressilator", genes=genes, starts=[{"r0": 4}], **keywords)
    command(
        *("task=evolve", "fitness=period", "store.trajectories=all", "output=run", *TYPED, *SERIAL),
        *typed("evolution", settings | {"from_silence": False}),
        *typed("evolution.genes.r0", genes["r0"]),
        *("evolution.genes.r1={values:[0,0.01],probability:1}", "evolution.starts=[{r0:4}]"),
    )
    stored = hpcevo.open_run("run")["evolution"]
    for name in ("genotype", "fitness", "period", "regularity", "parent", "trajectory"):
        assert_array_equal(stored[name], run[name])

    line = hpcevo.lineage(evolution=run, population=1, generation=1, cell=2)
    assert_array_equal(line["cell"], [run["parent"][1, 1, 2], 2])
    assert hpcevo.common_ancestor(evolution=run, population=1, generation=0) is None
    assert hpcevo.newick(evolution=run, population=1, generation=1).count("g1c") == 6
    ax = Figure().subplots()
    assert hpcevo.plot_lineage(evolution=run, population=1, gene="r0", ax=ax) is ax

    reading = "source=run", "plot=false", *SERIAL
    place = {"step": "evolution", "population": 1, "generation": 1, "cell": 2}
    command("task=replay", *reading, *typed("replay", place), "output=cell")
    assert_array_equal(hpcevo.open_run("cell")["replay"]["Y"], run["trajectory"][1, 1, 2])
    command("task=export", *reading, *typed("export", place), "output=model")
    assert hpcevo.load_circuit("model/circuit.xml").parameters["r0"] == run["genotype"][1, 1, 2, 0]
    command("task=audit", *reading, "audit.step=evolution", "audit.cells=11", "output=audit")
    assert hpcevo.open_run("audit")["audit"].sizes["sample"] == 11
    command("task=simulate", *reading, "simulate.step=evolution", "output=fittest")
    assert hpcevo.open_run("fittest")["simulation"].sizes["cell"] == 2
    command(*reading, "evolution.step=evolution", "evolution.generations=1", "output=further")
    assert hpcevo.open_run("further")["evolution"]["fitness"].shape == (2, 1, 6)


def landscape():
    grid = {"r0": {"low": 3, "high": 5, "points": 3, "scale": "linear"}, "r1": {"values": [0, 1]}}
    keywords = {"replicates": 2, "fitness": "oscillation", **SHARED}
    scores = hpcevo.landscape(circuit="repressilator", grid=grid, **keywords)
    keys = "landscape.grid={r0:{low:3,high:5,points:3},r1:{values:[0,1]}}", "landscape.replicates=2"
    command("task=landscape", *keys, *TYPED, *SERIAL, "output=map")
    assert_array_equal(hpcevo.open_run("map")["landscape"]["fitness"], scores["fitness"])

    reading, place = ("source=map", "plot=false", *SERIAL), {"point": 2, "replicate": 1}
    command("task=replay", *reading, *typed("replay", place), "output=cell")
    assert hpcevo.open_run("cell")["replay"]["fitness"] == scores["fitness"][1, 0, 1]
    command("task=export", *reading, *typed("export", place), "output=model")
    assert hpcevo.load_circuit("model/circuit.yaml").parameters["r0"] == 4
    keys = {"task": "landscape", "source": "map", "assay": {"half_power": 9}, "plot": False}
    rescored = hpcevo.run(experiment=None, keys=keys, output="rescored", cluster="serial")
    assert (rescored["landscape"]["fitness"][:, 0] < scores["fitness"][:, 0]).all()
    command("task=landscape", *reading, "landscape.step=landscape", "output=again")
    assert_array_equal(hpcevo.open_run("again")["landscape"]["fitness"], scores["fitness"])


def bifurcations():
    keywords = {"params": {"r1": 0}, "initial": {"Z": 2}, "forcing": None, "points": 4, "t_end": 99}
    scan = hpcevo.bifurcations(
        circuit="repressilator", parameter="r0", interval=(1.8, 2), **keywords
    )
    assert_allclose(scan["value"], [1.88988], atol=1e-4)
    shared = "task=bifurcation", "circuit=repressilator", "assay.t_end=100", "plot=false", *SERIAL
    command(
        *shared, "bifurcation.intervals={r0:[1,4],r1:[0,0.3]}", "bifurcation.points=4", "output=a"
    )
    assert_array_equal(hpcevo.open_run("a")["bifurcation"]["oscillating"].sel(r1=0), [0, 1, 1, 1])
    command(*shared, "bifurcation.cells.r0=[1]", "output=b")
    assert_array_equal(hpcevo.open_run("b")["bifurcation"]["fixed_stable"], [True])


def sweep():
    Path("experiment").mkdir()
    Path("experiment/mine.yaml").write_text(
        "# @package _global_\nsteps: {paths: {task: simulate}, other: {task: simulate}}\n"
    )
    keys = [key for key in TYPED if not key.startswith("seed")]
    keys += "+experiment=mine", "only=[paths]", "steps.paths.simulate.replicates=2", *SERIAL
    command("-m", "--config-dir", ".", *keys, "seed=1,2", "output=sweep")
    command("--multirun", "--config-dir", ".", *keys, "seed=1,2", "output=sweep")
    jobs = hpcevo.open_sweep(folder="sweep", trajectories=True)
    assert list(jobs.children) == ["paths"]
    assert jobs["paths"]["Y"].sizes == {"seed": 2, "cell": 1, "replicate": 2, "time": 161}
    assert not np.array_equal(*jobs["paths"]["Y"])


PARTS = circuits, flags, cells, evolution, landscape, bifurcations, sweep

if __name__ == "__main__":
    for part in PARTS:
        Path(part.__name__).mkdir()
        with contextlib.chdir(part.__name__):
            part()
    print(f"All is well with {hpcevo.__file__}.")
