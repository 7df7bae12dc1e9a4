"""Runs that release f90918e made of an SBML file with a law that is now split under noise.

The archive holds the file and the two commands, which differ in their number of generations.
"""

import zipfile
from pathlib import Path

import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hpcevo


@pytest.fixture(autouse=True)
def archive(tmp_path, monkeypatch):
    with zipfile.ZipFile(Path(__file__).with_name("f90918e-either-sign.zip")) as file:
        file.extractall(tmp_path)
    monkeypatch.chdir(tmp_path)


def longer(output):
    return *Path("commands.txt").read_text().splitlines()[1].split()[1:-1], f"output={output}"


@pytest.mark.slow
def test_it_resumes_with_its_stored_circuit_and_replays(main):
    assert hpcevo.load_circuit("binding.xml").reactions[1].either_sign
    assert "can be negative" not in main(*longer("short"), "plot=false")
    resumed, unbroken = (hpcevo.open_run(run)["evolution"] for run in ("short", "long"))
    assert_array_equal(resumed["trajectory"], unbroken["trajectory"])
    assert_allclose(resumed["genotype"], unbroken["genotype"], rtol=1e-12)
    main("task=replay", "source=long", "output=cell", "plot=false")
    (replayed,) = hpcevo.open_run("cell").children.values()
    assert_array_equal(replayed["A"], unbroken["trajectory"][0, -1])


def test_another_file_is_still_another_run(main):
    path = Path("binding.xml")
    path.write_text(path.read_text().replace("0.01", "0.02"))
    assert "is not the same" in main(*longer("short"), succeeds=False)
