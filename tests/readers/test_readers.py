"""Text, YAML and experiment files, as people save them."""

import json
import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcevo.errors import InputError
from hpcevo.readers.experiment import read_experiment
from hpcevo.readers.text import MAX_BYTES, read_text
from hpcevo.readers.yaml_file import parse_yaml


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "mes données.txt"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(saved, encoding, line_end):
    assert read_text(saved(f"µ:\u00a01{line_end}é: €".encode(encoding))) == "µ: 1\né: €"


def test_xml_declares_its_encoding(saved):
    text = '<?xml version="1.0" encoding="ISO-8859-7"?><β/>'
    assert read_text(saved(text.encode("iso-8859-7"))) == text


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"a" * (MAX_BYTES + 1), "2 MB"), (b"PK\x03\x04abc", "workbook"), (b"\x81\0\0\0", "UTF-8")],
    ids=["large", "zip", "binary"],
)
def test_what_is_not_text_is_refused(saved, content, cause):
    with pytest.raises(InputError, match=cause):
        read_text(saved(content))


def test_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match="absent.csv: Cannot read"):
        read_text(tmp_path / "absent.csv")


def test_aliases_and_merges():
    text = "a: &base {x: 1, y: 2}\nb: {<<: *base, y: 3}\n"
    assert parse_yaml(text, "f").content["b"] == {"x": "1", "y": "3"}


LAUGHS = "a0: &a0 [x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(25))
CHAIN = "a0: &a0 [x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}]\n" for i in range(99))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: 1\nb: 2\n'a ': 3", "line 3: The key 'a' is also on line 1"),
        ("a:\n\tb: 1", "line 2: .*not tabs"),
        ("a: [1\nb: 2", "from line 1"),
        ("a: 1\n---\nb: 2", "line 3: A second document"),
        ("a: !!python/name:os.getcwd ''", "line 1: The tag"),
        ("a: &a [*a]", "no finished &anchor"),
        ("a: 1\nb: \x07", "line 2: .*U\\+0007"),
        ("[" * 100, "nests more than"),
        (LAUGHS, "aliases written out"),
        (CHAIN, "nests more than"),
    ],
    ids=range(10),
)
def test_yaml_mistakes(text, message):
    with pytest.raises(InputError, match=f"f.yaml, .*{message}"):
        parse_yaml(text, "f.yaml")


@settings(derandomize=True, max_examples=300, deadline=None)
@given(st.lists(st.sampled_from([*"[]{},:-?&*!|>'\"#%\n\t a1", "<<", "&a ", "*a", ": ", "---"])))
def test_any_yaml_is_read_or_refused(pieces):
    try:
        content = parse_yaml("".join(pieces), "f.yaml").content
    except InputError as error:
        assert str(error).startswith("f.yaml, line ")
    else:
        assert isinstance(content, dict | list | str | None)


def test_experiment_values(saved):
    text = """
    defaults: [{override /solver: ode}, _self_]
    output: 007
    plot: no
    source:
    assay: {species: NO, omega: 1e3, dt: "0.5", segment: ' 64 ', ode_above: null}
    params: {on: 010, when: 1:30, flag: True}
    """
    assert repr(read_experiment(saved(text))) == repr(
        {
            "defaults": [{"override /solver": "ode"}, "_self_"],
            "output": "007",
            "plot": False,
            "source": None,
            "assay": {"species": "NO", "omega": 1e3, "dt": 0.5, "segment": 64, "ode_above": None},
            "params": {"on": 10, "when": "1:30", "flag": True},
        }
    )


def test_json_may_escape_any_character():
    content = {"name": "β-cell 🧬", "path": "C:\\ud83e\\uddec"}
    assert parse_yaml(json.dumps(content), "a.json").content == content


def test_a_stray_nul_is_not_taken_for_utf_16(saved):
    with pytest.raises(InputError, match="NUL"):
        read_text(saved("strain,r0\nwild\0type,1.5\n"))


def test_readers_load_nothing_heavy():
    code = (
        "import sys, hpcevo.readers.starts, hpcevo.readers.experiment, hpcevo.circuits;"
        "sys.exit(bool({'scipy', 'llvmlite', 'xarray', 'libsbml', 'openpyxl'} & set(sys.modules)))"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
