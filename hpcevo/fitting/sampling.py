"""When simulated cells are sampled, so that they match the data's times."""

import math
from dataclasses import dataclass

import numpy as np

from hpcevo.circuits.forcing import day_of
from hpcevo.errors import InputError
from hpcevo.fitting.data import TRACES, Data
from hpcevo.rhythms.free_run import is_driven
from hpcevo.settings.step import Step

_MOST_STEPS = 10_000  # of the grid, up to the data's last time
_AGES = 64


@dataclass(frozen=True)
class Sampling:
    dt: float
    samples: np.ndarray  # those of a path that are compared
    shifts: int  # a cell's are later by any number of samples below this, so that phases differ
    settle: float
    settles: bool  # the cells are meant to have forgotten their start
    data: Data  # whose times are indices into `samples`

    @classmethod
    def of(cls, step: Step, data: Data, settle: float | None) -> "Sampling":
        data = data.in_order([*step.ensemble.conditions])
        timeless = bool(np.isnan(data.time).all())
        if data.kind == TRACES and settle != 0 and not is_driven(step.circuit):
            data = data.from_own_starts()
            dt = _spacing(data.time, data)
            places = (data.time / dt).round()
            length = int(places.max()) + 1
            first = round(settle / dt) if settle else 2 * length
            if first > 100 * _MOST_STEPS:
                raise InputError(f"fit.settle={settle:g} is too long for these traces. Lower it.")
            samples = first + np.arange(length)
            shifts = max(round(_whole_cycles(step, length * dt, first * dt) / dt), 2)
            return cls(dt, samples, shifts, settle or first * dt, True, data.at(places))
        if settle is None and data.kind == TRACES and (day := day_of(step.forcing)):
            settle = day * math.ceil(2 * np.ptp(data.time) / day)
        if timeless and not (settle := settle or step.assay.t_end):
            raise InputError(
                "The data have no times. Say how long the cells have lived, as in fit.settle=100; "
                "for a steady state, take ten times the longest lifetime. If a column has the "
                "times, name it with fit.time."
            )
        if timeless and settle and step.ensemble.division and step.solver.noisy:
            dt = _whole_cycles(step, 1e-9 * settle, settle) / _AGES  # cells are seen at any age
            samples = np.array([math.ceil(settle / dt)])
            return cls(dt, samples, _AGES, settle, True, data.at(np.zeros(len(data.rows))))
        times = np.nan_to_num(data.time) + (settle or 0.0)
        if times.min() < 0 or not times.any():
            raise InputError(
                f"The data {'begin' if times.any() else 'are all'} at time {data.time.min():g}, "
                "and the circuit starts at 0. Set fit.settle to how long it runs before the "
                "data's time 0."
            )
        dt = _spacing(times, data)
        places = (times / dt).round().astype(int)
        samples = np.unique(places)
        if data.kind == TRACES:
            samples = np.arange(samples[0], samples[-1] + 1)
        indices = np.searchsorted(samples, places)
        return cls(dt, samples, 1, settle or 0.0, timeless, data.at(indices))

    @property
    def t_end(self) -> float:
        return float(self.samples[-1] + self.shifts - 1) * self.dt

    @property
    def text(self) -> str:
        if self.shifts > 1:
            return f"Cells settle for fit.settle={self.settle:g}, and are then seen at any phase."
        if self.settle:
            return f"Cells run for fit.settle={self.settle:g} before the data's time 0."
        return "The data's time 0 is the circuit's start."


def _whole_cycles(step: Step, least: float, many: float) -> float:
    """A time of at least this, in which a dividing cell has each age equally often."""
    if (division := step.ensemble.division) is None:
        return least
    period = (
        step.shared.get(division.period, 0) if isinstance(division.period, str) else division.period
    )
    return period * math.ceil(least / period) if period > 0 else max(least, many)


def _spacing(times: np.ndarray, data: Data) -> float:
    """The widest step that hits all times, or else misses none by much."""
    times = np.unique(times)
    gap, last = np.median(np.diff(times)) if len(times) > 1 else times[0], times[-1]
    allowed = 0.01 * np.minimum(gap, times) + 1e-9 * gap
    if data.kind == TRACES:  # each may have its own times
        gap = np.median(np.diff(data.time)[np.diff(data.cell) == 0])
        allowed = np.full(len(times), 0.1 * gap)
    near = None
    for count in range(max(int(last / gap / 2), 1), _MOST_STEPS + 1):
        if near and count > max(near, 500):
            break
        misses = np.abs(times - (times * count / last).round() * last / count)
        if misses.max() < 1e-6 * gap:
            return float(last / count)
        near = near or (count if (misses <= allowed).all() else None)
    if near is None:
        raise InputError(
            f"The data's times lie on no grid of up to {_MOST_STEPS:,} steps, from 0 to {last:g}. "
            "Round them, leave out the earliest, or keep only every few."
        )
    return float(last / near)
