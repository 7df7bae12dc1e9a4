"""A new solver, fitness, optimiser or task is one module and one row.

Each is added so to a copy of the package, and run from the command line.
"""

import re
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from support import ROOT

import hpcevo

SOLVER = """
from hpcevo.circuits.expression import symbol
from hpcevo.kernels.codegen import Writer
from hpcevo.solvers.averaging import Averaged
from hpcevo.solvers.base import Solver


class Euler(Solver):
    def __init__(self, circuit, revision):
        super().__init__(circuit, revision)
        self.variables = tuple(circuit.species)
        rows = {name: f"rows[VARIABLES + {i}]" for i, name in enumerate(self.variables)}
        writer = Writer(self.variables)
        writer.assign({f"f{i}": f for i, f in enumerate(Averaged(circuit).drift())}, rows)
        for i, row in enumerate(rows.values()):
            writer.write(f"{row} = {row} + rows[DT] * f{i}")
        writer.write("zero = zeros_like(rows[DT])")
        writer.write("return finish_pass(rows, zero, rows[STEPS] + 1.0, zero)")
        self.program = writer.program("One step of Euler's a sample", len(rows), (1,))

    def observable(self, name):
        return self.circuit.expand(symbol(name))

    def step_limits(self, expected):
        return expected
"""
FITNESS = """
from dataclasses import dataclass

from hpcevo.fitness.assay import FitnessOptions, option
from hpcevo.fitness.base import Fitness


@dataclass(frozen=True)
class Ruler(FitnessOptions):
    yard: float = option(1.0, above=0)


class Height(Fitness):
    options = Ruler
    arrays = shown = ("last",)
    rescore_keys = ("yard",)

    def score(self, paths):
        arrays = {"last": paths.assayed[:, -1]}
        return {"fitness": self.rescore(arrays, paths.assay), **arrays}

    def rescore(self, arrays, assay):
        return arrays["last"] / Ruler.of(assay).yard
"""
OPTIMISER = """
import numpy as np

from hpcevo.evolution.optimiser import Optimiser
from hpcevo.fitness.base import Arrays


class Narrowing(Optimiser):
    '''Cells on a line around the one that ended lowest. The line halves in each generation.'''

    reach = 0.4

    def ask(self) -> np.ndarray:
        return self.inherited + np.linspace(-self.reach, self.reach, self.settings.cells)[:, None]

    def learn(
        self, genotypes: np.ndarray, scores: Arrays, ranked: np.ndarray, random: np.random.Generator
    ) -> np.ndarray:
        self.reach /= 2
        return np.full(len(genotypes), scores["last"].argmin())

    def state(self) -> Arrays:
        return {"reach": np.array([self.reach])}

    def restore(self, state: Arrays) -> None:
        self.reach = state["reach"].item()
"""
TASK = """
from dataclasses import dataclass
from typing import Any

import xarray as xr

from hpcevo.circuits import Model
from hpcevo.engine.estimate import Cost
from hpcevo.running.context import Context
from hpcevo.settings.options import Options
from hpcevo.tasks.base import Row, Task
from hpcevo.values import as_int, as_mapping


@dataclass(frozen=True)
class Census(Options):
    copies: int

    @classmethod
    def parse(cls, content: Any, circuit: Model) -> "Census":
        return cls(as_int(as_mapping(content, "census", ["copies"]).get("copies", 1), "copies"))


class CensusTask(Task[Census]):
    def cost(self, stored: xr.Dataset | None) -> Cost:
        return Cost()

    def run(self, context: Context) -> None:
        if not context.group.exists:
            count = self.options.copies * len(self.step.circuit.species)
            context.group.create(xr.Dataset({"count": count}))

    def summary(self, data: xr.Dataset) -> list[Row]:
        return [{"species": int(data["count"])}]
"""
# The table's package, the new module, and its row.
ADDITIONS = [
    (
        "solvers",
        SOLVER,
        'SolverRow("euler", "hpcevo.solvers.toy:Euler", code=9, cost=1, noisy=False, '
        'handover_key="euler_above")',
    ),
    ("fitness", FITNESS, '"height": "hpcevo.fitness.toy:Height"'),
    ("evolution", OPTIMISER, 'OptimiserRow("narrowing", "hpcevo.evolution.toy:Narrowing")'),
    (
        "tasks",
        TASK,
        'TaskRow("census", "hpcevo.tasks.toy:CensusTask", options="hpcevo.tasks.toy:Census", '
        'section="census", step_name="census", work="analyses")',
    ),
]
DECAY = """
species: {X: 1}
parameters: {k: 1}
reactions: [{equation: X ->, k: k}]
assay: {t_end: 1, dt: 0.25, omega: 10}
"""
SMALL = "circuit=decay.yaml", "fitness=height", "solver=euler", "plot=false"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """`python -m hpcevo` finds the copy in its working folder first."""
    folder = tmp_path_factory.mktemp("extended")
    for name in ("hpcevo", "conf"):
        shutil.copytree(ROOT / name, folder / name)
    for package, module, row in ADDITIONS:
        (folder / "hpcevo" / package / "toy.py").write_text(module)
        table = folder / "hpcevo" / package / "__init__.py"
        lines = table.read_text().splitlines()
        end = next(index for index, line in enumerate(lines) if line in ("]", "}"))
        table.write_text("\n".join([*lines[:end], f"    {row},", *lines[end:]]))
    (folder / "decay.yaml").write_text(DECAY)
    return folder


@pytest.fixture
def extended(folder):
    def run(*arguments, succeeds=True):
        command = [sys.executable, "-m", "hpcevo", *arguments, "cluster=serial"]
        result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        assert (result.returncode == 0) == succeeds, result.stdout + result.stderr
        return result.stdout + result.stderr

    return run


def stored(folder, step):
    """The copy's tables are not needed to read its arrays."""
    return hpcevo.open_run(folder)[step]


@pytest.mark.slow
def test_a_new_solver_fitness_and_optimiser_evolve_and_resume(extended, folder):
    search = "evolution.genes=[k]", "evolution.cells=5", "evolution.selection=narrowing"
    extended(*SMALL, *search, "evolution.generations=2", "output=evolved")
    printed = extended(*SMALL, *search, "evolution.generations=4", "output=evolved")
    run = stored(folder / "evolved", "evolution")
    np.testing.assert_allclose(run["last"], (1 - run["genotype"][..., 0] / 4) ** 4)
    assert (run["solver"] == 9).all()
    assert "euler" in run["solver"].attrs["flag_meanings"]
    assert (run["parent"][0, 1:] == 4).all()
    np.testing.assert_allclose(run["genotype"][0, :, -1, 0], [1.4, 1.6, 1.7, 1.75])
    assert "euler" in printed and "last" in printed


@pytest.mark.slow
def test_a_new_task_runs_with_its_own_options(extended, folder):
    extended("task=census", "census.copies=3", "output=census")
    assert pd.read_csv(folder / "census/summary.csv")["species"].item() == 6
    assert "copies" in extended("task=census", "census.copy=3", succeeds=False)


@pytest.mark.slow
def test_mypy_accepts_a_new_task_and_optimiser_and_finds_their_slips(tmp_path):
    modules = {
        "task": TASK,
        "optimiser": OPTIMISER,
        "misspelt_option": TASK.replace("options.copies", "options.copy"),
        "wrong_summary": TASK.replace("-> list[Row]", "-> list[dict[Any, Any]] | None"),
        "wrong_state": OPTIMISER.replace("state(self)", "state(self, full: bool)"),
    }
    for name, text in modules.items():
        (tmp_path / f"{name}.py").write_text(text)
    command = [sys.executable, "-m", "mypy", *tmp_path.glob("*.py")]
    printed = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    faulted = set(re.findall(r"(\w+)\.py:\d+: error", printed))
    assert faulted == {"misspelt_option", "wrong_summary", "wrong_state"}, printed


def test_the_help_lists_them(extended):
    printed = extended("--help")
    assert all(name in printed for name in ("census", "euler", "height"))


@pytest.mark.slow
def test_a_new_solver_takes_handed_cells_and_a_new_fitness_rescores(extended, folder):
    grid = "task=landscape", "landscape.grid={omega:[10,1000]}"
    extended(*SMALL, *grid, "solver=ssa", "assay.euler_above=100", "output=map")
    first = stored(folder / "map", "landscape")
    assert first["solver"].values.ravel().tolist() == [0, 9]
    assert "busy" not in extended("task=landscape", "source=map", "assay.yard=2", "output=b")
    np.testing.assert_array_equal(stored(folder / "b", "landscape")["fitness"], first["last"] / 2)


@pytest.mark.slow
def test_a_feature_that_a_new_solver_does_not_list_is_refused(extended):
    refusal = extended("task=simulate", "solver=euler", succeeds=False)
    assert "'sX' is a promoter. Use solver=ssa or solver=langevin or solver=ode" in refusal
