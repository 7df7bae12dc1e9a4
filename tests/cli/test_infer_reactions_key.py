"""infer_reactions as a key and as a keyword."""

from pathlib import Path

import pytest
from numpy.testing import assert_array_equal

import hpcevo

MODEL = """
species: {X: 1, Y: 0}
parameters: {k: 1}
rate_rules: {X: -k * X, Y: k * X}
assay: {t_end: 2, dt: 0.1, omega: 50}
"""
COMMAND = ("task=landscape", "circuit=odes.yaml", "landscape.grid.k=[1,2]", "fitness=bistability")


def test_the_keyword(load):
    model = load(MODEL)
    assert [r.equation for r in hpcevo.load_circuit(model, infer_reactions=True).reactions] == [
        "X -> Y"
    ]
    with pytest.raises(ValueError, match="true or false"):
        hpcevo.load_circuit(model, infer_reactions="no")
    with pytest.raises(ValueError, match="a keyword of load_circuit"):
        hpcevo.simulate(model, infer_reactions=True)


@pytest.mark.slow
def test_the_inferred_circuit_is_stored_and_inherited(main):
    Path("odes.yaml").write_text(MODEL)
    assert "infer_reactions=true" in main(*COMMAND, succeeds=False)
    for verb in ("Writing", "Resuming"):
        assert verb in main(*COMMAND, "infer_reactions=true", "output=a", "plot=false")
    assert "not the same" in main(*COMMAND, "output=a", succeeds=False)
    Path("odes.yaml").unlink()

    main("task=replay", "source=a", "replay.point=1", "output=cell", "plot=false")
    cell, stored = hpcevo.open_run("cell")["replay"], hpcevo.open_run("a")["landscape"]
    assert cell["steps"] == stored["steps"][1, 0] == round(50 * cell["Y"].values[-1]) > 0
    refusal = main("task=replay", "source=a", "infer_reactions=true", succeeds=False)
    assert "from the stored run" in refusal
    for index, more in enumerate([[], ["infer_reactions=true"]]):
        main("task=landscape", "source=a", *more, f"output=again{index}", "plot=false")
        assert_array_equal(hpcevo.open_run(f"again{index}")["landscape"]["steps"], stored["steps"])
