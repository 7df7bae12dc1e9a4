"""What the user should know of a step before it runs, or as it begins."""

from collections.abc import Mapping

import numpy as np

from hpcevo.analysis.motifs import evolving_network
from hpcevo.circuits.directions import one_way
from hpcevo.circuits.molecules import too_few_molecules
from hpcevo.engine.measurement import Measurement, make_cells
from hpcevo.errors import warn
from hpcevo.settings.step import Step
from hpcevo.solvers import BY_CODE

_MOST_CELLS = 32  # that are looked at, from the lowest omega up
_FLAT = 1e-4  # a spread of fitness, relative to its size, that selection cannot usefully rank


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


def warn_if_flat(step: Step, fitness: Mapping[int, np.ndarray]) -> None:
    scored = {index: values[np.isfinite(values)] for index, values in sorted(fitness.items())}
    flat = {i: v for i, v in scored.items() if len(v) > 1 and np.ptp(v) <= _FLAT * abs(v).max()}
    if not flat or "edge" in step.findings or evolving_network(step):
        return  # a start in silence, or without links, is meant to be flat
    all_zero = not any(values.any() for values in flat.values())
    is_rare = all(gene.probability < 1 or gene.values for gene in step.options.genes.values())
    if is_rare and not all_zero and not any(np.ptp(values) for values in flat.values()):
        return  # no mutation has come yet, which is no fault of the assay
    # An assay that tells other populations' cells apart is not to blame.
    advice = step.fitness.advice_if_flat(step.assay, all_zero) if len(flat) == len(fitness) else ""
    warn(
        f"In step {step.name}, {len(flat)} of {len(fitness)} populations start with no differences "
        f"in fitness to select on, so for now they only drift. {advice}".rstrip()
    )
