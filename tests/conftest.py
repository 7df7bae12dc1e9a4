import logging
import subprocess
import sys
from types import SimpleNamespace

import pytest
import yaml
from hypothesis import HealthCheck, settings
from support import outside

from hpcevo.settings.assay import load_model

settings.register_profile(
    "untimed", deadline=None, derandomize=True, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("untimed")


@pytest.fixture
def steady_machine(monkeypatch):
    """A run's cost is estimated as if every step of a solver took a microsecond."""
    from hpcevo.engine import estimate

    steps, run_batch = [], estimate.run_batch

    def counted(measurement, batch):
        outcome = run_batch(measurement, batch)
        steps.append(outcome.scores["steps"].sum())
        return outcome

    monkeypatch.setattr(estimate, "run_batch", counted)
    monkeypatch.setattr(estimate, "time", SimpleNamespace(process_time=lambda: 1e-6 * sum(steps)))


@pytest.fixture
def cli(tmp_path):
    """Run the command line in a scratch folder, without Ray unless a `cluster` is given."""

    def run(*arguments, succeeds=True):
        serial = [] if any(a.startswith("cluster=") for a in arguments) else ["cluster=serial"]
        command = [sys.executable, "-m", "hpcevo", *arguments, *serial]
        result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=900)
        assert (result.returncode == 0) == succeeds, result.stdout + result.stderr
        assert "Traceback" not in result.stderr
        return result

    return run


@pytest.fixture
def main(tmp_path, monkeypatch, capsys):
    """The same in this process, which saves a start-up. Returns the output, or the error."""
    from hpcevo.cli import main

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])

    def run(*arguments, succeeds=True):
        monkeypatch.setattr(sys, "argv", ["hpcevo", *arguments, "cluster=serial"])
        capsys.readouterr()
        if succeeds:
            main()
            return "".join(capsys.readouterr())
        with pytest.raises(SystemExit) as refusal:
            main()
        assert refusal.value.code
        return str(refusal.value.code) + capsys.readouterr().err

    return run


@pytest.fixture(autouse=True)
def _logging_as_it_was():
    """Hydra may leave a handler on the captured output, which is closed by the next test."""
    root = logging.getLogger()
    level = root.level
    yield
    root.setLevel(level)
    root.handlers[:] = [each for each in root.handlers if type(each) is not logging.StreamHandler]


@pytest.fixture
def load(tmp_path):
    """Load a circuit from its text, by way of a file."""

    def load_text(text, encoding="utf-8"):
        path = tmp_path / ("modèle 1.xml" if text.startswith("<") else "modèle 1.yaml")
        path.write_bytes(text.encode(encoding))
        return load_model(path)

    return load_text


@pytest.fixture(scope="session")
def published_models():
    return outside("data")


@pytest.fixture
def circuit_of(tmp_path):
    """A circuit from the sections of its file."""

    def build(**sections):
        path = tmp_path / "circuit.yaml"
        path.write_text(yaml.safe_dump(sections, sort_keys=False))
        return load_model(path)

    return build


@pytest.fixture
def brusselator(circuit_of):
    """With its waste product D, which piles up for ever."""
    return circuit_of(
        species={"X": 1, "Y": 1, "D": 0},
        parameters={"a": 1, "b": 3},
        reactions=[
            {"equation": "-> X", "k": "a"},
            {"equation": "2 X + Y -> 3 X", "k": 1},
            {"equation": "X -> Y + D", "k": "b"},
            {"equation": "X ->", "k": 1},
        ],
    )


@pytest.fixture(params=["lanes", pytest.param("tree", marks=pytest.mark.slow), "tables"])
def exact_kernel(request, monkeypatch):
    """Run a test as it stands, and again with every circuit taken for a middling or a large one."""
    from hpcevo.solvers import solver_for, ssa
    from hpcevo.solvers.ssa import choice

    if request.param == "tree":
        monkeypatch.setattr(choice, "_FEW", 0)
    if request.param == "tables":
        monkeypatch.setattr(ssa, "_MOST_UNROLLED", 0)
    solver_for.cache_clear()
    yield request.param
    solver_for.cache_clear()
