"""The tutorials' own commands, and what they say will come of them."""

import re
import shlex
import shutil

import numpy as np
import pytest
from support import ROOT

import hpcevo

CLOCK = "BIOMD0000000012.xml"


def page(name):
    return (ROOT / "docs" / f"{name}.md").read_text("utf-8")


def blocks(name):
    return re.findall(r"```(\w+)\n(.*?)```", page(name), re.DOTALL)


@pytest.fixture
def follow(main, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")

    def follow_page(name):
        session = {}
        for language, code in blocks(name):
            if language == "python":
                exec(code, session)
            for program, *arguments in map(
                shlex.split, code.splitlines() if language == "sh" else []
            ):
                assert program == "hpcevo"
                assert "Warning" not in main(*arguments)
        for path in re.findall(r"`(runs/.*?)`", page(name)):
            assert (tmp_path / path).is_file()

    return follow_page


def last_genotype(run):
    return hpcevo.open_run(run)["evolution"]["genotype"].isel(generation=-1).median("cell")


def period(solver, run=None):
    """From the times between rises, which owes nothing to the spectrum that was selected on."""
    params = last_genotype(run)[0].to_series().to_dict() if run else {}
    paths = hpcevo.simulate(CLOCK, params=params, solver=solver, t_end=30_000, dt=1)
    leading = (paths["PX"] - paths["PY"]).rolling(time=21).mean().values[0, 0, 1000:] > 0
    return np.diff(np.flatnonzero(leading[1:] & ~leading[:-1])).mean()


@pytest.mark.slow
@pytest.mark.parametrize("published", [False, True], ids=["example", "BioModels"])
def test_the_clock_evolves_a_period_a_quarter_shorter(follow, request, published):
    if published:
        shutil.copy(request.getfixturevalue("published_models") / "biomodels" / CLOCK, CLOCK)
    else:
        shutil.copy("examples/ring_clock.xml", CLOCK)
    follow("tutorial-clock")
    own, evolved, noisy = period("ode"), period("ode", "runs/faster"), period("ssa", "runs/noisy")
    print(f"periods: own {own:.1f}, evolved {evolved:.1f}, evolved under noise {noisy:.1f}")
    assert own == pytest.approx(125, abs=1)
    assert evolved / own == pytest.approx(0.75, abs=0.02)  # the assay's resolution
    assert noisy / own == pytest.approx(0.75, abs=0.05)


@pytest.mark.slow
def test_the_switch_evolves(follow):
    follow("tutorial-switch")
    assert hpcevo.open_run("runs/states")["bifurcation"]["value"].item() == pytest.approx(
        1.48, 0.01
    )
    assert last_genotype("runs/switch").values.ravel() == pytest.approx([2.1, 2.1], abs=0.15)
    gain = last_genotype("runs/quarter").item()
    paths = hpcevo.simulate("examples/switch.yaml", {"gain": gain}, replicates=32)
    assert (paths["X"] > 1).mean() == pytest.approx(0.25, abs=0.1)


def test_the_tutorials_show_the_example_files_as_they_are():
    shown = [code for name in ("tutorial-clock", "tutorial-switch") for _, code in blocks(name)]
    for pattern in ("**/*.yaml", "*.csv", "*.py"):
        for path in (ROOT / "examples").glob(pattern):
            assert path.read_text("utf-8") in shown


def test_the_reference_pages_circuit_runs(load):
    (text,) = (code for language, code in blocks("circuits") if language == "yaml")
    assert hpcevo.evaluate(load(text), solver="ode")["status"].item() == 0
