"""Circuit files as people write them."""

import pickle

import pytest

from hpcevo.circuits.document import from_document
from hpcevo.errors import InputError
from hpcevo.settings.assay import load_model

CLEAN = """\
name: dimère
species:
  A: 1000
  B: 0
parameters:
  k_on: 0.5
reactions:
  - equation: 2 A -> B
    k: k_on
  - equation: -> A
    rate: 1 / (1 + B**2)
assay:
  omega: 1000
"""


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings(load, encoding):
    assert load(CLEAN.replace("\n", "\r\n"), encoding) == load(CLEAN)


@pytest.mark.parametrize(
    ("clean", "written"),
    [
        ("1000", "1e3"),
        ("1000", '"1000"'),
        ("0.5", "' .5 '"),
        ("**", "^"),
        ("->", "→"),
        ("->", "=>"),
        ("2 A", "A + A"),
        ("2 A", "2A"),
        (": ", " :\u00a0 "),
        ("\n", "  \n\n"),
        ("è", "e\u0300"),
    ],
)
def test_other_spellings(load, clean, written):
    assert load(CLEAN.replace(clean, written)) == load(CLEAN)


@pytest.mark.parametrize(
    ("clean", "written", "message"),
    [
        ("k: k_on", "k: kon", "line 8: In reaction 1: Unknown name 'kon'. Did you mean 'k_on'"),
        ("parameters", "paramters", "line 5: .*Did you mean 'parameters'"),
        ("B: 0", "A: 0", "line 4: The key 'A' is also on line 3"),
        ("B: 0", "B: -1", "line 4: In B: The initial value is negative"),
        ("B: 0", "B: A", "line 4: .*parameters only"),
        ("0.5", "0,5", "line 6: In k_on: .*'0,5'"),
        ("k_on: 0.5", "t: 0.5", "line 6: .*reserved"),
        ("k_on: 0.5", "A: 0.5", "line 6: .*also among the species"),
        ("-> B", "<-> B", "line 8: .*one reaction each way"),
        ("-> B", "-> b", "line 8: .*Did you mean 'B'"),
        ("2 A", "101 A", "line 8: .*up to 100 reactants"),
        ("k: k_on", "k: 1\n    rate: 1", "line 8: .*either 'rate'"),
        ("k: k_on", "k: 0 / 0", "line 8: .*not a number"),
        ("k: k_on", f"k: max({'A, B, ' * 99}1)", "line 8: .*nests more than"),
        ("assay", "  - {equation: A ->, rate: max(A, 1)}\nassay", "line 12: .*in quotes"),
        ("assay", "definitions: {a: b, b: a}\nassay", "line 12: .*defined by itself"),
        ("assay", "rate_rules: {A: 1}\nassay", "line 12: .*changes it too"),
        ("omega: 1000", "omega: 0", "line 12: .*more than 0"),
    ],
    ids=range(18),
)
def test_mistakes_name_the_file_line_and_cause(load, clean, written, message):
    with pytest.raises(InputError, match=f"modèle 1.yaml, {message}"):
        load(CLEAN.replace(clean, written))


def test_a_misspelt_circuit_suggests_the_nearest(tmp_path):
    with pytest.raises(InputError, match="Did you mean 'titration'"):
        load_model("titraton")
    (tmp_path / "clock.yaml").write_text(CLEAN, "utf-8")
    with pytest.raises(InputError, match="Did you mean .*clock.yaml"):
        load_model(tmp_path / "clok.yaml")


@pytest.mark.parametrize(
    ("document", "message"),
    [
        ({"species": {f"x{i}": 0 for i in range(1001)}}, "limit is 1,000"),
        ({"reactions": [{"equation": "x ->", "k": 1}] * 2001}, "limit is 2,000"),
        ({"reactions": [{"equation": "x ->", "k": "x + " * 4000 + "x"}] * 30}, "200,000 terms"),
        ({"reactions": [{"equation": f"-> {'9' * 50_000} x", "k": 1}]}, "above the limit"),
    ],
    ids=range(4),
)
def test_limits(document, message):
    with pytest.raises(InputError, match=message):
        from_document({"species": {"x": 0}} | document)


def test_definitions_that_double_sixty_times_stay_small():
    doubling = {f"d{i + 1}": f"d{i} + d{i}" for i in range(60)}
    circuit = from_document({"species": {"x": "d60"}, "definitions": doubling | {"d0": 1}})
    assert len(repr(pickle.loads(pickle.dumps(circuit)))) < 2000
