"""Make runs.tar.xz, runs.json and interface.json: runs of release 3b2eb91, and its interface.

    PYTHONPATH=CHECKOUT_OF_3b2eb91 python tests/released/3b2eb91/make.py

Each run is made twice. The shorter one is kept as a store, with a digest of each array as the
release read it. Of the whole one, and of a replay, only the arrays are kept, with every eighth
sample of a path. Never make these files with later code.
"""

import contextlib
import dataclasses
import hashlib
import inspect
import json
import re
import shutil
import socket
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np
import yaml
import zarr

import hpcevo
import hpcevo.fitness

HERE = Path(__file__).resolve().parent
CHECKOUT = Path(hpcevo.__file__).parents[1]
SOLVERS = "ssa", "langevin", "ode"
EVOLUTION = {
    "evolution.generations": 4,
    "evolution.cells": 6,
    "evolution.selected_fraction": 0.5,
    "store.trajectories": "all",
}
SHORTER = {"evolution.generations": 2}
CLOCK = {"circuit": "repressilator", "params.r0": 5, "evolution.genes": ["r0"]}
LIGHT = {"assay": {"t_end": 40, "dt": 0.25, "omega": 40, "segment": 32}}
FIG6 = {
    "evolution.generations": 4,
    "evolution.cells": 10,
    "evolution.selected_fraction": 0.2,
    "store.trajectories": "best",
    "assay.t_end": 3,
    "assay.ode_above": 15000,
    "landscape.grid": {"beta_fx": [10, 15, 20], "beta_bx": [200, 250]},
    "bifurcation.points": 4,
}


def ring(genes):
    """Each gene represses the next, and has two reactions."""
    reactions = []
    for i in range(genes):
        made = f"make / (1 + G{(i - 1) % genes}^2)"
        reactions += [{"equation": f"-> G{i}", "rate": made}, {"equation": f"G{i} ->", "k": 1}]
    return {
        "species": {f"G{i}": i % 3 for i in range(genes)},
        "parameters": {"make": 4},
        "reactions": reactions,
        "assay": {"species": "G0", "t_end": 4, "dt": 0.25, "omega": 10},
    }


def evolution(keys, experiment=None, shorter=SHORTER):
    return {"experiment": experiment, "keys": EVOLUTION | keys, "shorter": shorter}


def landscape(keys):
    return {"experiment": None, "keys": {"task": "landscape"} | keys, "shorter": {}}


def runs():
    own = {"fitness": "own_fitness.level"}
    for solver in SOLVERS:
        genes = {"growth": {"sigma": 0.05}, "n": {"values": [1, 2, 4], "probability": 0.5}}
        keys = {"circuit": "dividing.yaml", "fitness": "period", "evolution.genes": genes}
        yield f"events-{solver}", evolution(keys | {"solver": solver})
        keys = {"forcing.r0": {"period": 4, "length": 2, "factor": 1.5}, "solver": solver}
        yield f"light-{solver}", evolution(CLOCK | LIGHT | keys)
        shorter = SHORTER | {"only": ["evolution"]}
        yield f"fig6-{solver}", evolution(FIG6 | {"solver": solver}, "fig6", shorter)
    keys = {
        "forcing.r0": "r0 * (1 + 0.3 * sin(2 * pi * t / 4))",
        "fitness": "entrainment",
        "assay.target_period": 4,
        "assay.target_phase": 1,
        "evolution.selection": "tournament",
        "evolution.selected_fraction": 0.1,
    }
    yield "entrainment", evolution(CLOCK | LIGHT | keys)
    keys = {
        "circuit": "dimer.xml",
        "assay": {"species": "A", "t_end": 6, "dt": 0.25},
        "evolution.genes": ["supply", "k*"],
        "evolution.selection": "proportional",
        "evolution.selected_fraction": 0.1,
    }
    yield "sbml", evolution(keys | own)
    for name in ("tree", "tables"):
        yield name, evolution({"circuit": f"{name}.yaml", "evolution.genes": ["make"]} | own)
    keys = {"evolution.replicates": 2, "store.trajectories": "best", "assay.molecules": 30}
    keys |= {"assay.t_end": 40, "landscape.grid": {"r0": [1.5, 2, 3]}}
    yield "noise", evolution(CLOCK | keys, "noise", SHORTER | {"only": ["noisy", "ode"]})
    grid = {"second": [0, 0.9, 2.5], "fading": [0, 0.05], "slope": [0, 0.1]}
    keys = {"circuit": "waves.yaml", "fitness": "period", "assay.ode_above": 1000}
    yield "periods", landscape(keys | {"landscape.grid": grid | {"omega": [5, 100, 1000]}})
    grid = {"level": [0.8, 0.84, 0.85, 0.853, 0.8535, 0.8536, 0.86]}
    keys = {"circuit": "stiff.yaml", "solver": "ode", "landscape.grid": grid}
    yield "stiff", landscape(keys | own)


def variables(tree):
    for step, data in tree.children.items():
        for name, array in data.to_dataset().variables.items():
            yield f"{step}/{name}", array


def digests(tree):
    return {
        path: hashlib.sha256(repr((array.dims, array.values.tolist())).encode()).hexdigest()[:12]
        for path, array in variables(tree)
    }


def numbers(tree):
    return {
        path: array.isel(time=slice(None, None, -8), missing_dims="ignore").values
        for path, array in variables(tree)
        if array.dtype.kind in "biufc"
    }


def interrupt(folder):
    """Leave a landscape as a kill would, with `status` unwritten for its second half."""
    status = zarr.open_array(f"{folder}/run.zarr/landscape/status", mode="r+")
    values = status[...]
    values.flat[values.size // 2 :] = -1
    status[...] = values


def make(name, run):
    keys = run["keys"] | {"plot": False}
    whole = hpcevo.run(run["experiment"], keys, output=f"scratch/{name}")
    shorter = hpcevo.run(run["experiment"], keys | run["shorter"], output=name)
    if not run["shorter"]:
        interrupt(name)
    step = next(iter(shorter.children))
    run["replay"] = {"task": "replay", "source": name, "replay.step": step}
    run["replay"] |= {"replay.cell": 1} if run["shorter"] else {"replay.point": 2}
    cell = hpcevo.run(None, run["replay"] | {"plot": False}, output=f"scratch/{name}-cell")
    Path(name, "run.log").unlink()
    Path(f"{name}.json").write_text(json.dumps(digests(hpcevo.open_run(name))))
    np.savez(f"{name}.whole.npz", **numbers(whole))
    np.savez(f"{name}.replay.npz", **numbers(cell))


def dotted(config, within=""):
    for key, value in config.items():
        if isinstance(value, dict) and value:
            yield from dotted(value, f"{within}{key}.")
        else:
            yield within + key, value


def interface():
    """From the release's own code and manual."""
    functions = {name: getattr(hpcevo, name) for name in hpcevo.__all__}
    functions["fitness.bistability"] = hpcevo.fitness.bistability
    command = [sys.executable, "-m", "hpcevo", "--cfg", "job"]
    manual = (CHECKOUT / "docs/command-line.md").read_text()
    assay = (CHECKOUT / "docs/reference.md").read_text().partition("## Assay keywords")[2]
    fields = [field.name for field in dataclasses.fields(hpcevo.Circuit)]
    return {
        "names": [*functions, "__version__"],
        "parameters": {
            name: [
                [p.name, p.kind.name, repr(p.default)]
                for p in inspect.signature(function).parameters.values()
            ]
            for name, function in functions.items()
            if inspect.isfunction(function)
        },
        "assay": re.findall(r"^\| `(\w+)` \|", assay, re.MULTILINE),
        "circuit": sorted({n for n in [*fields, *dir(hpcevo.Circuit)] if not n.startswith("_")}),
        "flags": [*re.findall(r"^\| `(-[\w-]+)", manual, re.MULTILINE), "--multirun"],
        "keys": dict(dotted(yaml.safe_load(subprocess.check_output(command)))),
    }


def main():
    commit = subprocess.check_output(["git", "-C", CHECKOUT, "rev-parse", "HEAD"], text=True)
    assert commit.startswith(HERE.name), f"hpcevo comes from {commit}"
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for path in (HERE / "inputs").glob("*.*"):
            shutil.copy(path, ".")
        sys.path.append(folder)
        for name, genes in {"tree": 9, "tables": 101}.items():
            Path(f"{name}.yaml").write_text(yaml.safe_dump(ring(genes), sort_keys=False))
        listed = dict(runs())
        for name, run in listed.items():
            print(name, flush=True)
            make(name, run)
        shutil.rmtree("scratch")
        shutil.rmtree("__pycache__", ignore_errors=True)
        (HERE / "runs.json").write_text(json.dumps(listed) + "\n")
        (HERE / "interface.json").write_text(json.dumps(interface()) + "\n")
        private = "|".join(map(re.escape, [folder, str(CHECKOUT), str(HERE), socket.gethostname()]))
        with tarfile.open(HERE / "runs.tar.xz", "w:xz", format=tarfile.GNU_FORMAT) as archive:
            for path in sorted(filter(Path.is_file, Path().rglob("*"))):
                if path.suffix not in ("", ".npz"):  # which hold only numbers
                    assert not re.search(rf"(?<!\w)({private})\b", path.read_text()), path
                archive.add(path)


if __name__ == "__main__":
    main()
