import pytest
import yaml

from hpcevo.circuits import load_circuit


@pytest.fixture
def circuit_of(tmp_path):
    """A circuit from the sections of its file."""

    def build(**sections):
        path = tmp_path / "circuit.yaml"
        path.write_text(yaml.safe_dump(sections, sort_keys=False))
        return load_circuit(path)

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
