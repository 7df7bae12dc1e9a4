import pytest
import xarray as xr

import hpcevo
from hpcevo.engine import scheduler
from hpcevo.settings.assay import load_model
from hpcevo.solvers import solver_for


@pytest.mark.parametrize(("slices", "takes_turns"), [(10, True), (0.5, False)])
def test_only_long_cells_take_turns_in_a_narrower_kernel(monkeypatch, slices, takes_turns):
    titration = load_model("titration")
    narrower = solver_for(titration, "ssa").program.widths[1]
    arguments = {"replicates": narrower + 2, "t_end": 10}
    together = hpcevo.evaluate(titration, **arguments)

    sizes, run_batch = [], scheduler.run_batch

    def counted(measurement, batch):
        sizes.append(len(batch.cells))
        return run_batch(measurement, batch)

    monkeypatch.setattr(scheduler, "run_batch", counted)
    monkeypatch.setattr(scheduler, "_SLICE_STEPS", float(together["steps"].mean()) / slices)
    monkeypatch.setattr(scheduler, "_SLICE", 0.0)
    xr.testing.assert_equal(hpcevo.evaluate(titration, **arguments), together)
    assert sizes[0] == (narrower if takes_turns else narrower + 2)
