"""Kernels on CPUs other than this machine's, and cells that travel between them."""

import platform
import re
from dataclasses import replace
from functools import partial
from itertools import cycle

import numpy as np
import pytest
from cpus import READABLE, RUNNABLE, process_for
from support import ROOT, circuit

import hpcevo
from hpcevo.circuits.document import from_document
from hpcevo.engine.batch import Batch, run_batch
from hpcevo.engine.measurement import Measurement
from hpcevo.errors import HpcevoError
from hpcevo.fitness.assay import Assay
from hpcevo.kernels import cache, target
from hpcevo.kernels.target import VECTOR
from hpcevo.settings.assay import load_model
from hpcevo.solvers import SOLVERS, solver_for
from hpcevo.solvers.base import Cells
from hpcevo.solvers.streams import stream_keys


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def chain(count):
    """Its losses saturate, which gives each a guard that the two layouts write differently."""
    losses = [(f"X{i} -> X{i + 1}", "rate", f"k * X{i} / (1 + X{i})") for i in range(count - 1)]
    species = {f"X{i}": 1 for i in range(count)}
    return circuit(species, ("-> X0", "k", 1), *losses, parameters={"k": 2})


def lit():
    return circuit(
        {"X": 1, "Y": 0},
        ("-> X", "rate", "5 * (1 + sin(t)) / (1 + Y^2.5)"),
        ("X -> Y", "k", "k"),
        ("Y ->", "k", 1),
        parameters={"k": 3},
        events=[{"when": "t > 2.5", "set": {"Y": 0, "k": 7}}],
    )


def stiff():
    return circuit(
        {"A": 1, "B": 0, "C": 0},
        ("A -> B", "k", 0.04),
        ("2 B -> B + C", "k", 3e7),
        ("B + C -> A + C", "k", 1e4),
    )


def delayed():
    reactions = [
        {"equation": "-> X", "rate": "5 / (1 + delay(Y, 0.7))"},
        {"equation": "X -> Y", "rate": "delay(X, 1e-5) * X", "delay": 0.3},
        {"equation": "Y ->", "k": 1},
    ]
    return from_document({"species": {"X": 1, "Y": 0}, "reactions": reactions})


def measurement_of(model, solver, revision=2):
    """With so many samples that a batch which is given no time stops several times."""
    samples = 500_000 if solver == "ode" else 70_000
    assay = Assay(t_end=5, dt=5 / samples)
    return Measurement(model, assay, SOLVERS[solver], None, revision, tuple(model.species)[:2])


def batch_of(solver):
    cells = Cells({"omega": np.array([300.0])}, stream_keys(1, "", "simulation", np.arange(1)))
    return Batch(SOLVERS[solver], cells, np.full(1, 1e6), np.zeros(1), np.zeros(1), seconds=0.0)


def lanes_in_a_vector():
    return VECTOR


@pytest.fixture(scope="module")
def narrow_and_wide():
    with process_for("AVX2's layout") as narrow, process_for("AVX-512's layout") as wide:
        widths = [process.submit(lanes_in_a_vector) for process in (narrow, wide)]
        assert [width.result() for width in widths] == [4, 8]
        yield narrow, wide


KINDS = {
    "single precision": lambda: measurement_of(load_model("titration"), "ssa"),
    "double precision": lambda: measurement_of(load_model("titration"), "ssa", revision=1),
    "tree of sums": lambda: measurement_of(chain(20), "ssa"),
    "tables": lambda: measurement_of(chain(210), "ssa"),
    "light and events": lambda: measurement_of(lit(), "ssa"),
    "langevin": lambda: measurement_of(load_model("titration"), "langevin"),
    "langevin with events": lambda: measurement_of(lit(), "langevin"),
    "ode": lambda: measurement_of(load_model("titration"), "ode"),
    "ode with events": lambda: measurement_of(lit(), "ode"),
    "stiff ode": lambda: measurement_of(stiff(), "ode"),
    **{f"{name} with delays": partial(measurement_of, delayed(), name, 3) for name in SOLVERS},
}


@pytest.mark.parametrize("kind", ["single precision", *map(slow, list(KINDS)[1:])])
def test_a_cell_handed_between_two_layouts_fares_as_on_one(kind, narrow_and_wide):
    measurement = KINDS[kind]()
    batch = batch_of(measurement.solver.name)
    whole = narrow_and_wide[0].submit(run_batch, measurement, replace(batch, seconds=np.inf))
    calls = 0
    for process in cycle(narrow_and_wide):
        outcome, calls = process.submit(run_batch, measurement, batch).result(), calls + 1
        if not outcome.checkpoints:
            break
        batch = replace(batch, checkpoints=outcome.checkpoints)
    assert calls >= 3 and outcome.scores["status"] == 0
    assert outcome.scores["steps"] == whole.result().scores["steps"]
    np.testing.assert_array_equal(outcome.paths[0], whole.result().paths[0])


def paths_of_many():
    return hpcevo.simulate("titration", omega=100, t_end=5, replicates=40)["X"].to_numpy()


@pytest.mark.slow
def test_the_widest_kernels_of_both_layouts_fire_the_same_events(narrow_and_wide):
    narrow, wide = (process.submit(paths_of_many).result() for process in narrow_and_wide)
    np.testing.assert_array_equal(narrow, wide)


@pytest.mark.parametrize(
    ("name", "solver", "revision"),
    [("repressilator", "ssa", 2), ("titration", "langevin", 2), ("titration", "ssa", 1)],
)
def test_a_checkpoint_of_another_kernel_is_refused(name, solver, revision):
    stopped = run_batch(KINDS["single precision"](), batch_of("ssa"))
    batch = replace(batch_of(solver), checkpoints=stopped.checkpoints)
    with pytest.raises(HpcevoError, match="same version of hpcevo"):
        run_batch(measurement_of(load_model(name), solver, revision), batch)


@pytest.mark.slow
@pytest.mark.parametrize("cpu", RUNNABLE)
def test_the_kernels_tests_pass_on(cpu):
    exact = "tests/solvers/test_ssa_kernels.py::test_"
    tests = [
        "tests/kernels/test_lane_math.py",
        "tests/kernels/test_language.py",
        f"{exact}a_count_may_cross_what_single_precision_holds",
        f"{exact}a_fractional_power_stays_within_its_stated_roundings",
        f"{exact}each_of_many_reactions_fires_at_its_own_rate[17-False]",
        f"{exact}single_draws_are_uniform_exponential_and_independent",
        "tests/solvers/test_ssa.py::test_a_cell_does_not_depend_on_its_lane_its_company_or_on_pauses",
    ]
    arguments = ["-q", "-p", "no:cacheprovider", *(f"{ROOT}/{test}" for test in tests)]
    with process_for(cpu) as process:
        assert process.submit(pytest.main, arguments).result() == pytest.ExitCode.OK


def test_the_cpu_is_chosen_by_hpcevos_variables_or_else_by_numbas(monkeypatch):
    monkeypatch.delenv("HPCEVO_CPU_NAME", raising=False)
    monkeypatch.delenv("HPCEVO_CPU_FEATURES", raising=False)
    for prefix, name, features in (("NUMBA", "znver3", "+avx2"), ("HPCEVO", "nehalem", "")):
        monkeypatch.setenv(f"{prefix}_CPU_NAME", name)
        monkeypatch.setenv(f"{prefix}_CPU_FEATURES", features)
        assert (target.cpu_name(), target.cpu_features()) == (name, features)


def assembly_of(name, solver):
    program = solver_for(load_model(name), solver).program
    source = program.source.replace("LANES = 0", f"LANES = {program.widths[0]}")
    return target.machine().emit_assembly(target.optimised(cache.code_of(source)))


@pytest.fixture(scope="module", params=READABLE)
def compiler(request):
    if platform.machine() != "x86_64":
        pytest.skip("reads x86 machine code")
    with process_for(request.param) as process:
        yield process, {"Zen 3": "ymm", "Zen 5": "zmm"}[request.param]


@pytest.mark.parametrize("solver", ["ssa", "langevin", "ode"])
@pytest.mark.parametrize("name", ["titration", slow("repressilator")])
def test_kernels_are_vectorised(name, solver, compiler):
    """From the machine code: arithmetic on the widest registers, none on scalars, and no calls."""
    process, widest = compiler
    assembly = process.submit(assembly_of, name, solver).result()
    registers = re.findall(r"\tv(?:add|mul|div|fn?m\w+)p[ds]\t.*%([xyz]mm)", assembly)
    assert set(registers) == {widest}
    assert len(registers) > 2 * len(load_model(name).reactions)
    assert not re.findall(r"\tv(?:add|sub|mul|div|sqrt|fn?m\w+)s[ds]\t|\tcallq?\t", assembly)
