"""Find the cycle that a circuit's ODE settles on, with no hint of its time scale."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from hpcevo.analysis.oscillation import noiseless_cells
from hpcevo.analysis.rhythm import of_path
from hpcevo.bifurcation.units import natural_units
from hpcevo.circuits import Model
from hpcevo.circuits.delays import fixed_delays
from hpcevo.circuits.expression import ZERO, evaluate
from hpcevo.rhythms.beats import beats
from hpcevo.rhythms.scored import scored
from hpcevo.solvers import NOISELESS, solver_for

_SAMPLES = 4096
_HORIZONS = 4.0 ** np.arange(-2, 13)  # in the circuit's unit of time, which may be far off
_WITH_DELAYS = 10  # of these
_PERIODS, _FINE = 160, 256  # of the run that confirms a cycle, and its samples in a period
_LASTING = 0.9
_SWING = 1e-3  # of an output's peak; less is no oscillation to assay
_SMOOTH = 0.01  # the share of the variance that may have under four samples a wave
_RESIDUE = 1e-5  # of an output's peak; a lower ripple may be the solver's error
_USUAL_SAMPLES = 32


@dataclass(frozen=True)
class Cycle:
    period: float
    outputs: tuple[str, ...]  # that show it, the best to assay first
    samples: Mapping[str, int]  # that each of them needs in a period
    lasts: bool = True


def ode_paths(
    circuit: Model, values: Mapping[str, float], dt: float, samples: int, names: Sequence[str]
) -> np.ndarray:
    """Over (name, sample), with NaN from where the ODE fails."""
    ode = solver_for(circuit, NOISELESS.name)
    outputs, _ = ode.solve(noiseless_cells(values), dt, samples, names)
    return np.concatenate([outputs[name] for name in names]).astype(float)


def own_cycle(
    circuit: Model, values: Mapping[str, float], names: Sequence[str], say: Callable[[str], None]
) -> Cycle | str:
    """The cycle in these outputs, or else a dying rhythm, or a clause on what the ODE does."""
    instead, tried, dying = "it settles, or changes without repeating", 0.0, None
    for horizon in _horizons(circuit, values):
        say(f"  looking for a cycle up to t = {horizon:.3g}")
        paths = ode_paths(circuit, values, horizon / _SAMPLES, _SAMPLES, names)
        if not np.isfinite(paths).all():
            return dying or (instead if tried else f"its ODE fails before t = {horizon:.3g}")
        dying = _dying(dict(zip(names, paths, strict=True)), horizon / _SAMPLES) or dying
        periods = np.array([of_path(p, horizon / _SAMPLES, _SAMPLES // 2).period for p in paths])
        periods = np.sort(periods[periods > 12 * horizon / _SAMPLES])
        if not len(periods) or abs((period := periods[len(periods) // 2]) - tried) < 0.02 * tried:
            continue
        if cycle := _confirmed(circuit, values, names, period):
            return cycle
        instead, tried = f"its rhythm, of period {period:.3g}, does not last", period
    return dying or instead


def _dying(paths: Mapping[str, np.ndarray], dt: float) -> Cycle | None:
    """The rhythm of three or more evenly spaced peaks that shrink. Their spacing is its period."""
    periods, swings = {}, {}
    for name, path in paths.items():
        peaks, found = scipy.signal.find_peaks(path, prominence=_RESIDUE * np.abs(path).max())
        if len(peaks) < 3:
            continue
        later = slice(min(len(peaks) // 2, len(peaks) - 3), None)
        heights, gaps = found["prominences"][later], np.diff(peaks[later])
        is_even = gaps.min() > 2 * _USUAL_SAMPLES and np.ptp(gaps) < 0.2 * gaps.mean()
        if is_even and (np.diff(heights) < 0).all():
            periods[name] = float(gaps.mean() * dt)
            swings[name] = found["prominences"][1] / np.abs(path[peaks[0] :]).max()
    if not periods:
        return None
    shown = sorted(periods, key=lambda name: bool(swings[name] < max(swings.values()) / 2))
    return Cycle(periods[shown[0]], tuple(shown), dict.fromkeys(shown, _USUAL_SAMPLES), lasts=False)


def _confirmed(
    circuit: Model, values: Mapping[str, float], names: Sequence[str], guess: float
) -> Cycle | None:
    dt = guess / _FINE
    paths = ode_paths(circuit, values, dt, _PERIODS * _FINE, names)[:, _PERIODS * _FINE // 2 :]
    if not np.isfinite(paths).all():
        return None
    lasting = {
        name: path
        for name, path in zip(names, paths, strict=True)
        if _swing(path) > _SWING and scored(path).persistence > _LASTING
    }
    periods = {name: of_path(path[::2], 2 * dt).period for name, path in lasting.items()}
    if not (seen := sorted(p for p in periods.values() if np.isfinite(p))):
        return None
    period = seen[len(seen) // 2]
    showing = [name for name in lasting if abs(periods[name] / period - 1) < 0.02]
    widest = max(_swing(lasting[name]) for name in showing)

    def flaws(name: str) -> tuple[bool, bool]:
        """Several peaks in a cycle, and a small swing. Among equals the file's order decides."""
        lengths = np.diff(beats(lasting[name])) * dt
        is_plain = len(lengths) > 0 and abs(lengths.mean() / period - 1) <= 0.02
        return not is_plain, _swing(lasting[name]) < widest / 2

    samples = {name: _samples_needed(lasting[name], period / dt) for name in showing}
    return Cycle(period, tuple(sorted(showing, key=flaws)), samples)


def _swing(path: np.ndarray) -> float:
    return float(np.ptp(path) / (np.abs(path).max() or 1))


def _samples_needed(path: np.ndarray, period: float) -> int:
    power = np.abs(np.fft.rfft((path - path.mean()) * np.hanning(len(path)))) ** 2
    harmonics = np.arange(len(power)) * period / len(path)
    enough = (n for n in (32, 64, 128) if power[harmonics > n / 4].sum() < _SMOOTH * power.sum())
    return next(enough, 256)


def _horizons(circuit: Model, values: Mapping[str, float]) -> np.ndarray:
    """A delay keeps the ODE's steps short even at rest, which rules out the longest."""
    unit, constants = _time_unit(circuit, values), {**circuit.parameters, **values}
    delays = [float(evaluate(circuit.expand(delay), constants)) for delay in fixed_delays(circuit)]
    return max(unit, *delays) * _HORIZONS[:_WITH_DELAYS] if any(delays) else unit * _HORIZONS


def _time_unit(circuit: Model, values: Mapping[str, float]) -> float:
    constants = {**circuit.parameters, **circuit.promoters, **values, "t": 0.0}
    for name in circuit.event_variables:
        constants[name] = float(evaluate(circuit.start_of(name), constants))
    drift, starts = {}, {}
    for name, initial in circuit.species.items():
        terms = (r.rate * r.change(name) for r in circuit.reactions if r.change(name))
        drift[name] = circuit.expand(sum(terms, circuit.rate_rules.get(name, ZERO)))
        starts[name] = values.get(name, float(evaluate(circuit.expand(initial), constants)))
    unit = natural_units(drift, starts, constants)[1]
    return unit if 0 < unit < np.inf else 1.0
