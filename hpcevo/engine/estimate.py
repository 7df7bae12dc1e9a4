"""What a step will cost, from a short trial of a sample of its cells."""

import math
import time
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from hpcevo.engine.batch import Batch, run_batch
from hpcevo.engine.measurement import Measurement
from hpcevo.engine.scheduler import cells_that_fit, expected_steps
from hpcevo.solvers import BY_CODE, EXACT, SolverRow
from hpcevo.solvers.base import Cells

# The time of a cell without company in its kernel, against its share of a full one.
_LONE_SLOWDOWN, _EXACT_LONE_SLOWDOWN = 12, 8
_OVERHEAD = 1.15  # idle lanes, scheduling and storing
_FILLS = 4  # of the kernel in a trial. With one, all its lanes would wait for the stiffest cell


@dataclass(frozen=True)
class Cost:
    seconds: float = 0.0  # on one core
    chain: float = 0.0  # seconds that no number of cores can shorten
    disk: float = 0.0  # bytes

    def wall(self, workers: int) -> float:
        return max(self.seconds / workers, self.chain)

    @property
    def cores(self) -> float:
        """The most that it can keep busy."""
        return max(self.seconds / self.chain, 1.0) if self.chain else 1.0


def together(costs: Collection[Cost]) -> Cost:
    """The cost of steps or jobs that run side by side."""
    return Cost(
        sum(cost.wall(1) for cost in costs),
        max((cost.chain for cost in costs), default=0.0),
        sum(cost.disk for cost in costs),
    )


def estimate(
    measurement: Measurement, sample: Cells, cells: int, rounds: int = 1, disk: float = 0
) -> Cost:
    """The cost of so many cells like `sample`, in so many rounds that wait for each other.

    It also compiles the kernels, so that the workers on this node find them ready.
    """
    measurement.check_solvers()
    if not cells:
        return Cost()
    solvers = measurement.solvers_for(sample.values["omega"])
    seconds = expected_steps(measurement, sample, solvers)
    for code in np.unique(solvers):
        own = solvers == code
        seconds[own] *= _seconds_per_step(measurement, BY_CODE[code], sample[own], seconds[own])
    slowdowns = np.where(solvers == EXACT.code, _EXACT_LONE_SLOWDOWN, _LONE_SLOWDOWN)
    chain = rounds * np.quantile(seconds * slowdowns, 0.9)
    total = _OVERHEAD * cells * len(measurement.members) * seconds.mean()
    return Cost(float(total), float(chain), disk)


def _seconds_per_step(
    measurement: Measurement, solver: SolverRow, sample: Cells, expected: np.ndarray
) -> float:
    members = len(measurement.members)
    lanes = measurement.built(solver).program.widths[0]
    # Exact cells seldom end within a trial, and very long paths would fill the memory.
    refills = not solver.exact and _FILLS * lanes <= cells_that_fit(measurement)
    count = math.ceil((_FILLS if refills else 1) * lanes / members)
    picks = np.linspace(0, len(sample) - 1, count).astype(int)
    nothing = np.zeros(count)
    batch = Batch(solver, sample[picks], expected[picks], nothing, nothing, seconds=0.0)
    run_batch(measurement, batch)  # compiles
    for _ in range(2):  # the first cell to be scored compiles the fitness
        began = time.process_time()  # other programs' passing load says little about the run's
        outcome = run_batch(measurement, replace(batch, seconds=0.1))
        if measurement.fitness is None or len(outcome.checkpoints) == count:
            break
    steps = outcome.scores["steps"].sum() if solver.exact else 0
    return (time.process_time() - began) / max(
        steps, members * expected[picks] @ outcome.progress, 1
    )
