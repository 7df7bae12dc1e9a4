"""The tutorials' own commands, and what they say will come of them."""

import re
import shlex
import shutil

import numpy as np
import pytest
from scipy import stats
from support import ROOT

import hpcevo

CLOCK = "examples/per_clock.yaml"


def page(name):
    return (ROOT / "docs" / f"{name}.md").read_text("utf-8")


def blocks(name):
    return re.findall(r"```(\w+)\n(.*?)```", page(name), re.DOTALL)


@pytest.fixture
def follow(main, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")

    def follow_page(name):
        session, said = {}, ""
        for language, code in blocks(name):
            if language == "python":
                exec(code, session)
            for program, *arguments in map(
                shlex.split, code.splitlines() if language == "sh" else []
            ):
                assert program == "hpcevo"
                said += main(*arguments)
        assert "Warning" not in said
        for path in re.findall(r"`(runs/.*?)`", page(name)):
            assert (tmp_path / path).is_file()
        return said

    return follow_page


def last_genotype(run):
    return hpcevo.open_run(run)["evolution"]["genotype"].isel(generation=-1).median("cell")


def rises(path):
    """The times at which a smoothed path passes its mean, which owe nothing to a fitness."""
    high = path.rolling(time=21, center=True).mean().dropna("time") > path.mean()
    return high["time"].values[1:][high.values[1:] & ~high.values[:-1]]


def winner(run):
    line = hpcevo.lineage(hpcevo.open_run(run)["evolution"])
    return line["genotype"].isel(generation=-1).to_series().to_dict()


@pytest.mark.slow
def test_noise_mends_the_clock_and_its_period_evolves(follow):
    said = follow("tutorial-clock")
    assert "Noise speeds up this evolution" in said
    paths = hpcevo.simulate(CLOCK, params=winner("runs/faster"), solver="ode", t_end=3000, dt=0.05)
    assert np.diff(rises(paths["M"][0, 0])[20:]).mean() == pytest.approx(21.3, rel=1e-3)
    ring = last_genotype("runs/ring")[0].to_series().to_dict()
    paths = hpcevo.simulate("examples/ring_clock.xml", params=ring, solver="ode", t_end=3e4, dt=1)
    assert np.diff(rises(paths["PX"][0, 0])[20:]).mean() / 125 == pytest.approx(0.75, abs=0.02)


@pytest.mark.slow
def test_the_fast_clock_entrains_at_the_phase_that_was_asked_for(follow):
    follow("tutorial-entrainment")
    omega = hpcevo.open_run("runs/entrained").attrs["steps"]["evolution"]["assay"]["omega"]
    light = {"vd": {"period": 24, "length": 12, "factor": 1.2}}

    def mean_day(params):
        settings = {"t_end": 719.5, "dt": 0.5, "omega": omega, "replicates": 16, "seed": 1}
        paths = hpcevo.simulate(CLOCK, params=params, forcing=light, **settings)
        return paths["M"].values[..., 720:].reshape(-1, 48).mean(axis=0)

    before, after = mean_day({"vd": 0.48}), mean_day(winner("runs/entrained"))
    assert after.argmax() / 2 == pytest.approx(16, abs=2)  # the miss that halves the fitness
    assert np.ptp(after) > 2 * np.ptp(before)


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


@pytest.mark.slow
def test_noise_helps_the_delay_of_hes1_to_evolve(follow):
    said = follow("tutorial-delay")
    assert "Noise speeds up this evolution" in said
    assert "within 15%" in said


@pytest.mark.slow
def test_precision_costs_protein(follow):
    follow("tutorial-division")
    last = hpcevo.open_run("runs/precision")["evolution"].to_dataset().isel(generation=-1)
    regularity, protein = (last[name].values.ravel() for name in ("regularity", "protein"))
    assert stats.spearmanr(regularity, protein).statistic > 0.5


@pytest.mark.slow
def test_traces_lead_to_a_verdict(follow):
    assert "Noise speeds up this evolution" in follow("tutorial-fit")
    delay = hpcevo.open_run("runs/fit")["fit"]["median"].sel(parameter="tau")
    assert delay == pytest.approx(25, rel=0.1)


def test_the_tutorials_show_the_example_files_as_they_are():
    pages = [path.stem for path in (ROOT / "docs").glob("tutorial-*.md")]
    shown = [code for name in pages for _, code in blocks(name)]
    for pattern in ("**/*.yaml", "*.csv", "*.py"):
        for path in (ROOT / "examples").glob(pattern):
            assert path.read_text("utf-8") in shown


def test_the_reference_pages_circuits_run(load):
    gene, _, dividing = (code for language, code in blocks("circuits") if language == "yaml")
    assert hpcevo.evaluate(load(gene), solver="ode")["status"].item() == 0
    assert hpcevo.simulate(load(dividing), solver="ode", t_end=10, dt=1)["M"].max() < 4
