"""What repeats, conditions and division cost, against as many plain cells in the same run."""

import statistics
import time

from hpcevo.cluster.executor import SerialExecutor
from hpcevo.engine.measurement import Measurement, make_cells
from hpcevo.planning.steps import build_step
from hpcevo.running.context import Context
from hpcevo.running.scoring import score_cells
from hpcevo.solvers.streams import stream_keys

CELLS, ROUNDS = 768, 5
SAME = {name: {"r1": 0} for name in ("a", "b", "c")}  # so that only their number costs
CASES = {
    "plain": {},
    "repeats=4": {"evolution": {"repeats": 4}},
    "3 conditions": {"conditions": SAME},
    "both": {"evolution": {"repeats": 4}, "conditions": SAME},
    "division": {"division": {"period": 30, "cv": 0.1}},
}


def seconds_a_step(solver: str, keys: dict) -> float:
    evolution = {"genes": ["r0"], **keys.get("evolution", {})}
    config = {"task": "evolve", "circuit": "repressilator", "solver": solver}
    step = build_step(None, config | keys | {"evolution": evolution, "assay": {"t_end": 200}})
    measurement = Measurement.of(step)
    places = range(CELLS // len(measurement.members))
    cells = make_cells(step, {}, stream_keys(0, "benchmark", "simulation", places))
    began = time.process_time()
    scores, _ = score_cells(measurement, cells, Context(SerialExecutor()))
    return (time.process_time() - began) / scores["steps"].sum()


if __name__ == "__main__":
    for solver in ("ssa", "langevin"):
        rounds = [
            {name: seconds_a_step(solver, keys) for name, keys in CASES.items()}
            for _ in range(ROUNDS + 1)
        ][1:]  # the first compiles
        for name in list(CASES)[1:]:
            ratios = [each[name] / each["plain"] for each in rounds]
            print(
                f"{solver}, {name}: {statistics.median(ratios):.2f} times a plain step "
                f"({min(ratios):.2f} to {max(ratios):.2f})"
            )
