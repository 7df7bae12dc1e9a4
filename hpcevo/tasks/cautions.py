"""What the user should know of a noisy step before it runs."""

import numpy as np

from hpcevo.circuits.directions import one_way
from hpcevo.circuits.molecules import too_few_molecules
from hpcevo.engine.measurement import Measurement, make_cells
from hpcevo.errors import warn
from hpcevo.settings.step import Step
from hpcevo.solvers import BY_CODE

_MOST_CELLS = 32  # that are looked at, from the lowest omega up


def warn_before(step: Step) -> None:
    if not step.solver.noisy or (varied := step.options.first_values(step)) is None:
        return
    count = max(map(len, varied.values()), default=1)
    cells = make_cells(step, {name: np.asarray(v) for name, v in varied.items()}, np.zeros(count))
    codes = Measurement.of(step).solvers_for(cells.values["omega"])
    noisy = np.flatnonzero(np.isin(codes, [code for code, row in BY_CODE.items() if row.noisy]))
    if not len(noisy):
        return
    if notes := one_way(step.circuit)[1]:
        warn(f"Some rate laws can be negative, and a noisy rate cannot. {' '.join(notes)}")
    by_omega = noisy[np.argsort(cells.values["omega"][noisy], kind="stable")]
    sample = cells[by_omega[:: -(-len(noisy) // _MOST_CELLS)]]
    if message := too_few_molecules(step.circuit, sample.values, step.assay.t_end):
        warn(message)
