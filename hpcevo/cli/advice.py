"""What to tell the user before a run that could be quicker, or leaves cores idle."""

import math
import re
import shlex
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hpcevo.cli import screen
from hpcevo.cli.arguments import TYPED
from hpcevo.cli.plan import Plan
from hpcevo.engine.estimate import Cost, together
from hpcevo.engine.measurement import Measurement, make_cells
from hpcevo.errors import InputError
from hpcevo.running.choosing import PILOT, doubt_about_approximation
from hpcevo.settings.step import Step
from hpcevo.solvers import APPROXIMATE, EXACT, SolverRow
from hpcevo.solvers.streams import stream_keys
from hpcevo.tasks.base import task_of

BRIEF = 20  # seconds, for which idle cores do not matter
WORTH_ADVICE = 4 * BRIEF  # seconds of all cores together
_LONG = 120  # seconds, from which a faster solver is worth a mention


def solver_advice(plan: Plan, costs: dict[str, Cost], workers: int) -> str:
    """Exact simulation can be the faster one, where a few molecules react very quickly."""
    steps = [s for s in plan.chosen if s.solver.noisy and s.options.first_values(s) is not None]
    if not steps or (seconds := together(costs.values()).wall(workers)) < _LONG:
        return ""
    dearest = max(steps, key=lambda step: costs[step.name].seconds)
    solver = APPROXIMATE if dearest.solver.exact else EXACT
    try:
        others = {s.name: task_of(replace(s, solver=solver)).cost(None) for s in steps}
    except InputError:
        return ""
    if (sooner := together((costs | others).values()).wall(workers)) > seconds / 2:
        return ""
    remark = "which is exact" if solver.exact else "an approximation"
    advice = f"solver={solver}, {remark}, would take about {screen.duration(sooner)}"
    if not solver.exact and (doubt := _doubt(dearest)):
        advice += f", but may not hold here, as {doubt}. Its audit would tell"
    if not TYPED.get():
        return f"{advice}."
    return f"{advice}. To use it, press Ctrl-C and type:\n  {_command(plan, solver)}"


def _doubt(step: Step) -> str:
    varied = step.options.first_values(step)
    picks = {name: np.resize(values, PILOT) for name, values in varied.items()}
    keys = stream_keys(step.seed, step.stream, "estimate", np.arange(PILOT))
    return doubt_about_approximation(Measurement.of(step), make_cells(step, picks, keys))


def _command(plan: Plan, solver: SolverRow) -> str:
    """A folder holds one run, so the other solver needs another."""
    kept = [word for word in shlex.split(TYPED.get()) if not re.match("(solver|output)=", word)]
    return shlex.join([*kept, f"solver={solver}", f"output={plan.output}_{solver}"])


def idle_advice(cost: Cost, workers: int, steps: Sequence[Step], jobs: int = 1) -> str:
    """What to say before a run that will leave most of its cores without work, or else nothing."""
    usable = math.ceil(cost.cores)
    if 2 * usable >= workers or cost.chain * workers < WORTH_ADVICE:
        return ""
    times = workers // usable
    cause, fix = "a cell or an analysis runs on one core", ""
    if any(step.task.evolves for step in steps):
        cause = "each generation waits for the one before"
        fix = f"{times} times the evolution.replicates, or "
    sweep = f"{times} times the jobs" if jobs > 1 else f"a sweep such as -m 'seed=range({times})'"
    return (
        f"Only about {usable} of the {workers} cores will have work, since {cause}. Ask for "
        f"fewer, or use the rest with {fix}{sweep}."
    )
