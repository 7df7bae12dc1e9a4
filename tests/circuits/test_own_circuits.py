"""A user's circuit, names and files, through the command line."""

import csv
import os
import subprocess
import sys

import numpy as np
import pytest

import hpcevo
from hpcevo.circuits.document import from_document
from hpcevo.report.present import write_csv
from hpcevo.solvers import solver_for

CIRCUIT = r"""
name: '=1+1 $a_b$ $\frac{ [bold] ${seed}'
species: {_x: 1, time: 1, ξ: 0}
parameters: {cell: 1, β: 3, µ: 1}
definitions: {loss: 2 * µ}
reactions:
  - {equation: -> _x, rate: cell}
  - {equation: _x -> time, k: β}
  - {equation: 2 _x + time -> 3 _x, k: 1}
  - {equation: _x -> ξ, k: 1}
  - {equation: ξ ->, k: loss}
assay: {t_end: 200, dt: 0.2, omega: 50, segment: 128, target_frequency: 0.15}
"""
OWN = "circuit=mes données/a=b.yaml"


@pytest.fixture(autouse=True)
def folder(tmp_path):
    (tmp_path / "mes données" / "experiment").mkdir(parents=True)
    (tmp_path / "mes données" / "a=b.yaml").write_text(CIRCUIT, "utf-16")
    return tmp_path / "mes données"


def test_greek_names_in_every_kind_of_file_and_on_the_command_line(main, folder):
    (folder / "départs.csv").write_text("Départs\r\n\r\nµ;cell\r\n0,5;1\r\n2;1\r\n", "cp1252")
    experiment = "evolution: {cells: '1e1', generations: 1, genes: {µ: {sigma: 5, max: 9}}}"
    (folder / "experiment" / "mine.yaml").write_text(experiment, "utf-16")
    main(
        *("--config-dir", str(folder), "+experiment=mine", OWN, "solver=ode", "plot=false"),
        *("evolution.genes.µ.sigma=0", "evolution.starts=mes données/départs.csv"),
        *("assay.species=ξ", "params={β: 0.5}", "output=run"),
    )
    stored = hpcevo.open_run("run")["evolution"]
    assert stored["genotype"].sel(parameter="µ").values[:, 0].tolist() == [[0.5] * 10, [2] * 10]
    assert stored["trajectory"].values[:, 0, -1] == pytest.approx([1, 0.25])  # cell / (2 µ)


def test_what_a_rule_sets_points_to_its_parameters(main):
    for setting in ("params.loss=1", "initial.loss=1", "evolution.genes={loss: 1}"):
        assert "Set µ instead" in main(OWN, setting, succeeds=False)


def test_a_circuit_without_an_assay_is_told_what_to_set(main):
    message = main(OWN, "evolution.genes={β: 1}", succeeds=False)
    assert "assay.species=" in message and "task=simulate" in message


def test_text_is_no_formula_in_a_summary(tmp_path):
    cells = ["=1+1", "@SUM(A1)", "-a.yaml", "+cmd", "-1, 2e-3", -1.5, "X"]
    path = write_csv(tmp_path / "summary.csv", {"sweep": [{"value": cell} for cell in cells]})
    written = [row["value"] for row in csv.DictReader(path.read_text().splitlines())]
    assert written == ["'=1+1", "'@SUM(A1)", "'-a.yaml", "'+cmd", "-1, 2e-3", "-1.5", "X"]


@pytest.mark.slow
def test_a_terminal_without_greek(folder):
    ascii_only = {"PYTHONIOENCODING": "ascii"}
    arguments = ["circuit=a=b.yaml", "task=simulate", "solver=ode", "plot=false", "cluster=serial"]
    command = [sys.executable, "-m", "hpcevo", *arguments]
    shown = subprocess.check_output(command, cwd=folder, env=os.environ | ascii_only)
    assert rb"\u03be" in shown


@pytest.mark.slow
def test_every_task_draws_a_users_text_as_it_is(main, tmp_path, monkeypatch):
    from matplotlib.backends.backend_agg import RendererAgg

    drawn, draw_text = [], RendererAgg.draw_text

    def spy(renderer, gc, x, y, text, *arguments, **options):
        drawn.append(text)
        draw_text(renderer, gc, x, y, text, *arguments, **options)

    monkeypatch.setattr(RendererAgg, "draw_text", spy)
    own = OWN, "assay.species=time", "solver=langevin"
    small = "evolution.generations=2", "evolution.cells=10"
    for number, arguments in enumerate(
        [
            (*own, "evolution.genes={β: 0.1, cell: 0.1}", *small),
            (*own, "task=simulate"),
            (*own, "task=landscape", "landscape.grid={β: [2, 3], cell: [1, 2]}"),
            (*own, "task=bifurcation", "bifurcation.intervals={β: [1, 3]}"),
            ("task=replay", "source=0"),
            ("task=audit", "source=0", "audit.cells=10"),
        ]
    ):
        drawn.clear()
        main(*arguments, f"output={number}")
        assert list((tmp_path / str(number)).glob("*.png"))
        if OWN in arguments:
            assert any(r"=1+1 $a_b$ $\frac{ [bold] ${seed}" in text for text in drawn)
        if "task=simulate" in arguments:
            assert "_x" in drawn  # which matplotlib would drop from a legend
    hopf = hpcevo.open_run("3")["bifurcation"]["value"].item()
    assert hopf == pytest.approx(2, abs=1e-4)  # a Brusselator's lies at 1 + cell^2


def conversions(count):
    """A ring of first-order reactions."""
    ring = [{"equation": f"x{i} -> x{(i + 1) % count}", "k": f"k{i}"} for i in range(count)]
    return from_document(
        {
            "species": {f"x{i}": 100 * (i == 0) for i in range(count)},
            "parameters": {f"k{i}": 1 for i in range(count)},
            "reactions": ring,
        }
    )


def test_the_work_of_an_event_is_linear_in_the_reactions():
    small, large = (solver_for(conversions(n), "ssa").program.source for n in (25, 100))
    assert len(large.split()) < 4.2 * len(small.split())


@pytest.mark.slow
def test_a_hundred_reactions():
    paths = hpcevo.simulate(conversions(100), omega=100, t_end=50, dt=50, replicates=8, seed=1)
    share = np.array([paths[f"x{i}"][0, :, -1].mean() / 100 for i in range(100)])
    mean = share @ np.arange(100)  # each molecule has taken a Poisson number of steps
    assert mean == pytest.approx(50, abs=0.1)
    assert share @ (np.arange(100) - mean) ** 2 == pytest.approx(50, abs=1)
