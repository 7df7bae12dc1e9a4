"""Runs that release 3b2eb91 made of an SBML file whose priorities it did not read.

The archive holds the file and the two commands, which differ in their number of generations. In
the file's order, a burst adds 100 to A at t = 9. By the priorities it does not. One of these is
the evolving parameter.
"""

import zipfile
from pathlib import Path

import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hpcevo

pytestmark = pytest.mark.filterwarnings("ignore::hpcevo.errors.HpcevoWarning")


@pytest.fixture(autouse=True)
def archive(tmp_path, monkeypatch):
    with zipfile.ZipFile(Path(__file__).with_name("3b2eb91-priorities.zip")) as file:
        file.extractall(tmp_path)
    monkeypatch.chdir(tmp_path)


def order(circuit):
    return [event.name for event in hpcevo.load_circuit(circuit).events]


@pytest.mark.slow
def test_it_resumes_and_replays_in_the_order_that_it_began_with(main):
    longer = Path("commands.txt").read_text().splitlines()[1].split()[1:-1]
    assert "before hpcevo read priorities" in main(*longer, "output=short", "plot=false")
    resumed, unbroken = (hpcevo.open_run(run)["evolution"] for run in ("short", "long"))
    assert_array_equal(resumed["trajectory"], unbroken["trajectory"])
    assert_allclose(resumed["genotype"], unbroken["genotype"], rtol=1e-12)
    main("task=replay", "source=long", "output=cell")
    (replayed,) = hpcevo.open_run("cell").children.values()
    assert_array_equal(replayed["A"], unbroken["trajectory"][0, -1])
    assert replayed["A"].diff("time").max() > 50  # what is left of the burst at the next sample


def test_its_export_has_the_order_that_it_evolved_with(main):
    main("task=export", "source=long", "output=model")
    assert order("model/circuit.xml") == order("model/circuit.yaml") == ["e", "f", "w"]
    assert "priority" not in str(hpcevo.load_circuit("model/circuit.xml"))
    assert "(priority rank" in str(hpcevo.load_circuit("ranked.xml"))
