"""assay.calibrate and assay.molecules: work out an assay from the circuit's own cycle."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hpcevo.bifurcation.own_cycle import Cycle, ode_paths, own_cycle
from hpcevo.circuits.forcing import day_of
from hpcevo.errors import InputError
from hpcevo.fitness.assay import TO_SIMULATE, Assay
from hpcevo.fitness.oscillation import peaks
from hpcevo.planning.findings import Commentary, Finding, Known, found
from hpcevo.rhythms.free_run import is_driven
from hpcevo.settings.assay import assay_of
from hpcevo.settings.step import Step
from hpcevo.values import rounded

_MOLECULES, _FEWEST = 300, 10
_SEGMENT = 4  # periods
_FLOOR = 4e-4  # of the cycle's own power, as in the paper's titration oscillator
_TYPICAL_SWING = 0.5  # a cycle's amplitude, over its mean
_FROM_CYCLE = ("species", "t_end", "dt", "segment", "target_frequency", "frequency_width")


def calibrated(
    step: Step, given: Mapping[str, Any], molecules: float | None, whole: bool, known: Known
) -> Step:
    """The step with the keys that are not `given`: the `whole` assay, or else omega alone."""
    if given.keys() >= {*_FROM_CYCLE, "omega", "half_power", "power_floor"}:
        return step
    question = [given, molecules, whole, step.fitness.periods]
    finding = found(step, question, known, lambda: _find(step, given, molecules, whole))
    if not finding["keys"]:
        return step
    assay = assay_of(step.assay.record() | finding["keys"])
    return replace(step, assay=assay, findings={**step.findings, "calibration": finding})


def peak_of(step: Step) -> float:
    """The most of the assayed species in the scored half, at its own values and without noise."""
    assay = step.assay
    path = ode_paths(step.circuit, step.noiseless_values, assay.dt, assay.samples, [assay.species])
    return float(np.abs(path[0, assay.discarded :]).max())


def _find(step: Step, given: Mapping[str, Any], molecules: float | None, whole: bool) -> Finding:
    values = {**step.noiseless_values, "omega": given.get("omega", 1.0)}
    keys: dict[str, Any] = {}
    heading, lasts = "Calibrated without noise", True
    if whole and not given.keys() >= {*_FROM_CYCLE}:
        cycle, species, whose = _cycle(step, values, given.get("species"))
        keys, lasts = _timing(step, given, cycle, species), cycle.lasts
        rhythm = "cycle" if lasts else "dying rhythm"
        heading = f"Calibrated on {whose} {rhythm}, which has a period of {cycle.period:.5g}"
    assay = Assay.of({**keys, **given})
    assay.require(TO_SIMULATE)
    species = assay.species or next(iter(step.circuit.species))
    path = ode_paths(step.circuit, values, assay.dt, assay.samples, [species])
    if not (peak := np.abs(path[0, assay.discarded :]).max()) > 0:
        raise InputError(
            f"Without noise, {species} {'is 0' if peak == 0 else 'cannot be solved'} in the "
            "assay's second half, so it gives no scale. Set another assay.species, or assay.omega."
        )
    keys["omega"] = rounded((molecules or _MOLECULES) / peak)
    if not molecules and _counts_molecules(step, values, assay, peak, lasts):
        keys["omega"] = 1.0
    if whole and not given.keys() >= {"half_power", "power_floor"}:
        if not lasts:  # it has no swing of its own, so take that of a typical clock
            wave = np.sin(2 * np.pi * assay.options["target_frequency"] * assay.times)
            path = _TYPICAL_SWING * peak * wave[None]
        elif np.ptp(path[0, assay.discarded :]) < 1e-4 * peak:
            raise _silent(f"{species} is flat in the assay's second half")
        segment = min(assay.options["segment"], assay.samples - assay.discarded)
        unfloored = replace(assay, options={"segment": segment, "power_floor": 0})
        power = float(peaks(path, unfloored)[1][0])
        keys |= {"half_power": rounded(power), "power_floor": rounded(_FLOOR * power)}
    keys = {key: value for key, value in keys.items() if key not in given}
    typed = " ".join(
        f"assay.{k}={v if isinstance(v, str) else f'{v:.12g}'}" for k, v in keys.items()
    )
    return {"keys": keys, "text": f"{heading}:\n  {typed}"}


def _counts_molecules(
    step: Step, values: Mapping[str, float], assay: Assay, peak: float, lasts: bool
) -> bool:
    """Whether amounts are counts already, so that another omega would split a gene's one copy."""
    if not lasts:  # its noise makes its rhythm, so the count matters even if the mRNA is scarce
        paths = ode_paths(step.circuit, values, assay.dt, assay.samples, list(step.circuit.species))
        peak = paths[:, assay.discarded :].max()
    if step.unforced.sbml.molecules_per_unit == 1:
        return peak >= _FEWEST
    starts = ode_paths(step.circuit, values, 1e-9, 2, list(step.circuit.species))
    return peak > _MOLECULES and not (starts[:, 0] % 1).any() and 1 in starts[:, 0]


def _cycle(step: Step, values: Mapping[str, float], species: str | None) -> tuple[Cycle, str, str]:
    """The cycle, the species to assay, and whose cycle it is. A forcing would hide the own one."""
    names = list(dict.fromkeys([*step.circuit.species, *([species] if species else [])]))
    say = Commentary("Calibrating the assay on the circuit's rhythm without noise.").say
    cycle, whose = own_cycle(step.without_forcing, values, names, say), "the circuit's"
    if step.forcing:
        whose = "the unforced circuit's"
        if isinstance(cycle, str) or not cycle.lasts:
            cycle, whose = own_cycle(step.circuit, values, names, say), "the forced circuit's"
    if is_driven(step.unforced):
        whose = "the driven circuit's"
    if isinstance(cycle, str):
        raise _silent(cycle)
    if species and species not in cycle.outputs:
        raise InputError(
            f"assay.species={species} does not show the circuit's cycle, so it cannot be "
            f"calibrated on. Choose from {', '.join(cycle.outputs[:8])}."
        )
    return cycle, species or cycle.outputs[0], whose


def _silent(instead: str) -> InputError:
    return InputError(
        "assay.calibrate needs a circuit that oscillates without noise, if only for a few "
        f"cycles, but {instead}. Set params.NAME to values at which it does (task=bifurcation "
        "finds them); evolution.starts may still be silent. Or set assay.species, t_end, dt and "
        "omega yourself, with assay.calibrate=false."
    )


def _timing(step: Step, given: Mapping[str, Any], cycle: Cycle, species: str) -> dict[str, Any]:
    """Samples that suit the shorter of the own and the wanted period, for long enough for both."""
    day = day_of(step.forcing)
    target = given.get("target_frequency") or (1 / day if day else rounded(1 / cycle.period, 5))
    shortest, longest = sorted([cycle.period, 1 / target])
    dt = rounded(shortest / cycle.samples[species])
    if "t_end" in given:  # which must be a multiple of it
        dt = given["t_end"] / max(round(given["t_end"] / dt), 1)
    dt = given.get("dt", dt)
    t_end = given.get("t_end") or rounded(dt * step.fitness.periods * round(longest / dt), 12)
    return {
        "species": species,
        "t_end": t_end,
        "dt": dt,
        "segment": max(min(round(_SEGMENT * longest / dt), int(t_end / dt / 2)), 2),
        "target_frequency": target,
        "frequency_width": rounded(target / 2),
    }
