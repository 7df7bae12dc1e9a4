"""How many molecules a model's unit of substance holds. Nothing else is read of its units."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

AVOGADRO = 6.02214076e23
_MOLECULES = {"mole": AVOGADRO, "avogadro": AVOGADRO, "item": 1.0}
Units = Mapping[str, Sequence[Mapping[str, str]]]


def molecules_per_unit(model: Any, units: Units) -> float | None:
    """None unless the file declares one unit of substance for all species that can change.

    Level 2's default, the mole, is no declaration: most files that leave it do not mean it.
    """
    default = model.getSubstanceUnits() or model.getExtentUnits() or "substance"
    found = {
        _molecules(species.getSubstanceUnits() or default, units)
        for species in model.getListOfSpecies()
        if not species.getBoundaryCondition() and not species.getConstant()
    }
    return found.pop() if len(found) == 1 else None


def _molecules(unit: str, units: Units) -> float | None:
    if unit not in units:
        return _MOLECULES.get(unit)
    try:
        (factor,) = units[unit]
        size = float(factor.get("multiplier", 1)) * 10.0 ** float(factor.get("scale", 0))
        size *= _MOLECULES[factor["kind"]]
        return size if float(factor.get("exponent", 1)) == 1 and 0 < size < math.inf else None
    except (ValueError, KeyError, OverflowError):  # no number of molecules, as grams are none
        return None
