"""A circuit or an experiment of the user's own wins over a newer bundled one of its name."""

import pytest

import hpcevo


def test_a_file_wins_over_a_newer_built_in_circuit_but_not_an_older(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "network3").mkdir()  # as a run's output may be called
    assert "X_to_Y" in hpcevo.load_circuit("network3").parameters
    (tmp_path / "network3").rmdir()
    for name in ("network3", "titration"):
        (tmp_path / name).write_text("species: {Own: 1}")
    assert list(hpcevo.load_circuit("network3").species) == ["Own"]
    assert list(hpcevo.load_circuit("titration").species) == ["X", "Y"]


@pytest.mark.filterwarnings("error")  # Hydra warns if it merges two experiments
@pytest.mark.parametrize("beside", ["runs", "hydra"])
def test_an_experiment_wins_over_a_newer_bundled_one(main, tmp_path, beside):
    for folder in ("experiment", beside):
        (tmp_path / folder).mkdir()
    (tmp_path / "experiment/noise.yaml").write_text("# @package _global_\nseed: 77\n")
    child = "# @package _global_\ndefaults: [noise, _self_]\n"
    (tmp_path / f"experiment/child_{beside}.yaml").write_text(child)
    for name in ("noise", f"child_{beside}"):
        shown = main("--config-dir", ".", f"+experiment={name}", "--cfg", "job")
        assert "seed: 77" in shown and "figure: null" in shown
    shown = main("+experiment=noise", "--cfg", "job")
    assert "seed: 0" in shown and "figure: noise" in shown
