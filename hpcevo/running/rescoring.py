"""Notice that a user's fitness has changed, by simulating and scoring a few stored cells again."""

import numpy as np

from hpcevo.cluster.executor import SerialExecutor
from hpcevo.engine.measurement import Measurement
from hpcevo.errors import InputError, warn
from hpcevo.kernels.status import Status
from hpcevo.running.context import Context
from hpcevo.running.scoring import evenly, score_cells
from hpcevo.settings.step import Source
from hpcevo.solvers.base import Cells

_CELLS = 16  # by rank in fitness, and as many by place
_FEW = 4
_CHEAP = 3e7  # steps of one cell, which take about a second
_ROUNDING, _ROUNDING_ELSEWHERE = 1e-6, 1e-4  # a function may work in single precision


def refuse_changed_fitness(source: Source, where: str, advice: str) -> None:
    """The source's step has the function as it is now. `where` names the step and its run."""
    if not len(flat := _sample(source)):
        return
    name, measurement = source.step.fitness.name, Measurement.of(source.step)
    cells, stored = source.cells(flat), _stored(source, "fitness", flat)
    scores = score_cells(measurement, cells, Context(SerialExecutor()))[0]
    comparable = took_same_paths(source, flat, scores)
    changed = np.flatnonzero(comparable & differ(source, stored, scores["fitness"]))[-_FEW:]
    if not len(changed):
        if not comparable.any():
            warn(
                f"On this machine, hpcevo cannot tell whether fitness={name} changed since {where}."
            )
        return
    # An unchanged function may be random, or read the other cells. And chaos magnifies rounding.
    nudge = 1.0 if source.made_here else 1 + 1e-14
    alone = Cells({n: v * nudge for n, v in cells[changed].values.items()}, cells[changed].keys)
    again = score_cells(measurement, alone, Context(SerialExecutor(), batch=1))[0]
    before, now = stored[changed], scores["fitness"][changed]
    if differ(source, now, again["fitness"]).any():
        warn(
            f"fitness={name} does not give a cell the same score each time, so hpcevo cannot tell "
            f"whether it changed since {where}. It may be random, or depend on the other cells."
        )
        return
    raise InputError(
        f"fitness={name}, or something that it uses, has changed since {where}: a cell that "
        f"scored {before[-1]:.10g} now scores {now[-1]:.10g}. {advice}"
    )


def took_same_paths(source: Source, flat: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """On another machine a cell may go another way, which its count of steps then shows."""
    return source.made_here | (scores["steps"] == _stored(source, "steps", flat))


def differ(source: Source, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """By more than rounding."""
    if not source.made_here:
        return ~np.isclose(new, old, _ROUNDING_ELSEWHERE, 1e-9, equal_nan=True)
    typical = np.median(np.nan_to_num(abs(old)))
    return ~np.isclose(new, old, _ROUNDING, 1e-12 * typical, equal_nan=True)


def _stored(source: Source, name: str, flat: np.ndarray) -> np.ndarray:
    return source.data[name].to_numpy().ravel()[flat]


def _sample(source: Source) -> np.ndarray:
    """Cells from the whole run and the whole range of fitness, since an edit may touch few."""
    flat = source.finished()
    flat = flat[np.isin(_stored(source, "status", flat), (Status.SUCCESS, Status.BAD_FITNESS))]
    if not len(flat):
        return flat
    steps = _stored(source, "steps", flat)
    flat = flat[steps <= max(_CHEAP, np.sort(steps)[:_FEW][-1])]
    ranked = np.unique(_stored(source, "fitness", flat), return_index=True)[1]  # NaN comes last
    ranks = np.linspace(0, len(ranked) - 1, _CELLS - 1).astype(int)
    return flat[np.unique([*ranked[ranks], *ranked[-2:], *evenly([range(len(flat))], _CELLS - 1)])]
