"""COMBINE archives, Antimony and mappings."""

import zipfile

import numpy as np
import pytest

import hpcevo

DECAY = {
    "species": {"A": 2},
    "parameters": {"k": 0.5},
    "reactions": [{"equation": "A ->", "k": "k"}],
}
ANTIMONY = 'model decay\n  J: A => ; k * A\n  A = 2; k = 0.5\n  A is "the drug"\nend\n'


SBML = "http://identifiers.org/combine.specifications/sbml.level-3"


def manifest(*locations, master=None, kind=SBML):
    entries = "".join(
        f'<content location="{name}" master="{str(name == master).lower()}" format="{kind}"/>'
        for name in locations
    )
    return f"<omexManifest>{entries}</omexManifest>"


@pytest.fixture
def model(tmp_path):
    return hpcevo.save_circuit(DECAY, tmp_path / "decay.xml").read_text()


@pytest.fixture
def packed(tmp_path):
    def pack(files):
        with zipfile.ZipFile(tmp_path / "a.omex", "w", zipfile.ZIP_DEFLATED) as archive:
            for name, text in files.items():
                archive.writestr(name, text)
        return tmp_path / "a.omex"

    return pack


def test_an_archive_gives_its_master_model(packed, model, tmp_path):
    expected = hpcevo.load_circuit(tmp_path / "decay.xml")
    listing = manifest("old.xml", "./my%20model.xml", master="./my%20model.xml")
    for files in (
        {"manifest.xml": listing, "old.xml": "<x/>", "my model.xml": model},
        {"folder/manifest.xml": manifest("/m.xml"), "folder/m.xml": model},
        {"m.xml": model, "__MACOSX/._m.xml": "", "paper.pdf": ""},
        {"m.xml": model.encode("utf-16"), "simulation.xml": "<sedML><!-- <sbml> --></sedML>"},
        {"manifest.xml": manifest("s.xml", "m", master="s.xml", kind="text/xml"), "m": model},
        {"manifest.xml": manifest("m.xml", kind=""), "m.xml": model, "unlisted.xml": "<sbml >"},
        {"manifest.xml": manifest("a", "b", master="b", kind="xml"), "a": "<sbml >", "b": model},
        {"manifest.xml": manifest("Model.XML"), "model.xml": model},
        {"manifest.xml": manifest(), "model.xml": model},
    ):
        assert hpcevo.load_circuit(packed(files)) == expected


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"manifest.xml": manifest("a.xml", "b.xml")}, "several models: a.xml, b.xml"),
        ({"manifest.xml": manifest("../decay.xml")}, "which it lacks"),
        ({"a.xml": "<sbml >", "b.sbml": "<!-- b --><sbml >"}, "several models: a.xml, b.sbml"),
        ({"manifest.xml": manifest()}, "no SBML model"),
        ({"manifest.xml": "<a>"}, "not valid XML"),
        ({"manifest.xml": '<!DOCTYPE a [<!ENTITY b "c">]><a/>'}, "entities"),
        ({"a.xml": " " * 20_000_001}, "limit of 20 MB"),
    ],
)
def test_a_bad_archive_is_refused(packed, model, files, message):
    with pytest.raises(hpcevo.HpcevoError, match=message):
        hpcevo.load_circuit(packed(files))


def test_a_cut_archive_is_refused(packed, model):
    path = packed({"m.xml": model})
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(hpcevo.HpcevoError, match="Download it again"):
        hpcevo.load_circuit(path)


def test_antimony_and_a_mapping_give_the_exact_solution(tmp_path):
    pytest.importorskip("antimony")
    (tmp_path / "decay.ant").write_text(ANTIMONY, "utf-16")
    for source in (DECAY, ANTIMONY, tmp_path / "decay.ant"):
        paths = hpcevo.simulate(source, solver="ode", t_end=4, dt=1)
        np.testing.assert_allclose(paths["A"][0, 0], 2 * np.exp(-0.5 * paths["time"]), rtol=1e-5)
    with pytest.raises(hpcevo.HpcevoError, match="line 2: Antimony cannot read"):
        hpcevo.load_circuit(ANTIMONY.replace("k * A", "k * * A"))
    with pytest.raises(hpcevo.HpcevoError, match="may not import"):
        hpcevo.load_circuit(f'import "other.ant"\n{ANTIMONY}')


@pytest.mark.parametrize(
    "text",
    [
        "model m; A = 2; k = 0.5; A ' = -k * A; end",
        'A = 2; k = 0.5; k is "rate # of import"; A => ; k * A // import "x"',
        'model m\nmodel notes ```\nWe import "A".\n```\nA => ; −k * −A\nA = 2; k = 0.5\nend',
        "# species: A\n/* import\n*/ A => ; k * A\nA = 2\nk = 0.5",
    ],
)
def test_ordinary_antimony_is_read_as_text_and_from_any_file(tmp_path, text):
    pytest.importorskip("antimony")
    (tmp_path / "model.txt").write_text(text, "utf-8")
    assert hpcevo.load_circuit(tmp_path / "model.txt").parameters["k"] == 0.5
    paths = hpcevo.simulate(text, solver="ode", t_end=2, dt=1)
    assert float(paths["A"][0, 0, -1]) == pytest.approx(2 / np.e, rel=1e-5)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        ("x = * 2", "unexpected '\\*'"),
        ("x = hill(A)", "no such function"),
        ("β = 2", "only ASCII"),
        ('x is "a"; import /* b */ "c.ant"', "may not import"),
        ("A => B; unset * A", "unset"),
        ("A => B; ", "no kinetic law"),
        ("0 = z - A", "Algebraic"),
    ],
)
def test_an_antimony_error_gives_the_line_of_the_text(mistake, message):
    pytest.importorskip("antimony")
    text = f"/* One\ntwo\nthree */\nmodel m\nA => ; A\nA = 1; B = 0; z = 1\n{mistake}\n\ny = 1\nend"
    with pytest.raises(hpcevo.HpcevoError, match=f"^The Antimony text, line 7: .*{message}"):
        hpcevo.load_circuit(text)
