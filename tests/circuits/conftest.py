from pathlib import Path

import pytest

from hpcevo.circuits import load_circuit


@pytest.fixture
def load(tmp_path):
    """Load a circuit from its text, by way of a file."""

    def load_text(text, encoding="utf-8"):
        path = tmp_path / ("modèle 1.xml" if text.startswith("<") else "modèle 1.yaml")
        path.write_bytes(text.encode(encoding))
        return load_circuit(path)

    return load_text


@pytest.fixture(scope="session")
def published_models():
    folder = Path(__file__).parents[3] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the SBML test suites and BioModels are not in ../shared/data")
    return folder
