"""Notice before a noisy run that omega leaves its cells with next to no molecules."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hpcevo.circuits.expression import evaluate
from hpcevo.circuits.model import Model

_FEW_FIRINGS = 0.1  # in a whole run
_MOST_EVENTS = 20  # whose values are tried
_ENOUGH = 300  # molecules, for the omega that is suggested
_PLAUSIBLE = (10, 1e7)
_TIMES = 256


def too_few_molecules(circuit: Model, values: Mapping[str, np.ndarray], t_end: float) -> str | None:
    """A warning, or None. `values` holds omega and whatever else the cells set, a row a cell."""
    omega = values["omega"][:, None]
    own: dict[str, Any] = {
        **circuit.parameters,
        **{name: v[:, None] for name, v in values.items()},
        "t": 0.0,
    }
    start = own | {n: evaluate(circuit.start_of(n), own) for n in circuit.reset_parameters}
    start |= {
        name: evaluate(circuit.expand(initial), own)
        for name, initial in circuit.species.items()
        if name not in values
    }
    start |= dict.fromkeys(circuit.promoters, 0.0)
    amounts = np.hstack([np.broadcast_to(start[name], omega.shape) for name in circuit.species])
    counts = np.floor(amounts * omega + 0.5)
    rounded = start | {name: counts[:, [i]] / omega for i, name in enumerate(circuit.species)}
    empty, lost = ~counts.any(axis=1), ((amounts > 0) & (counts == 0)).any(axis=1)
    if not (empty | lost).any():
        return None
    flux = np.broadcast_to(_flux(circuit, rounded, t_end), len(omega))
    flat = (flux * omega[:, 0] < _FEW_FIRINGS) & (lost | (empty & (flux > 0)))
    if not (few := flat | (lost & empty)).any():
        return None
    cell = np.flatnonzero(few)[omega[few, 0].argmin()]
    facts = []
    if lost[cell]:
        gone = np.where(counts[cell] == 0, amounts[cell], 0)
        facts.append(
            f"{'the' if empty[cell] else 'some'} initial amounts round to no molecules "
            f"({[*circuit.species][gone.argmax()]} = {gone.max():.3g})"
        )
    if flat[cell]:
        facts.append("next to no reaction would fire")
    scale = gone.max() if lost[cell] else flux[cell]
    return (
        f"At omega={omega[cell, 0]:g}{'' if few.all() else ', in some cells'}, "
        f"{', and '.join(facts)}. {_advice(circuit.sbml.molecules_per_unit, scale)}"
    )


def _flux(circuit: Model, start: Mapping[str, np.ndarray | float], t_end: float) -> np.ndarray:
    """What all reactions would turn over if the species stayed as they start, or as events set."""
    times = {"t": t_end * (np.arange(_TIMES) * 0.6180339887 % 1)}  # in step with no period
    states = [{**start, **times}]
    for event in circuit.events[:_MOST_EVENTS]:
        sets = {n: evaluate(circuit.expand(v), states[-1]) for n, v in event.assignments.items()}
        states.append(states[-1] | sets)
    most = np.zeros(1)
    for state in states:
        flux = np.zeros((1, _TIMES))
        for reaction in circuit.reactions:
            flux = flux + np.nan_to_num(abs(evaluate(circuit.expand(reaction.rate), state)))
        most = np.maximum(most, t_end * flux.mean(axis=1))
    return most


def _advice(implied: float | None, scale: float) -> str:
    meaning = (
        "assay.calibrate=true or assay.molecules=300 chooses omega for you. "
        "assay.omega (the keyword omega in Python) is the number of molecules in one unit."
    )
    enough = f"omega={_ENOUGH / scale:.0e} gives some hundred molecules."
    if implied is None:
        return f"{meaning} {enough}"
    units = f"{meaning} The file's units imply omega={implied:.4g}"
    if _PLAUSIBLE[0] <= implied * scale <= _PLAUSIBLE[1]:
        return f"{units}."
    return f"{units}, which gives {implied * scale:.2g} molecules. {enough}"
