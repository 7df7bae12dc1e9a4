"""A model's units, which are shown but never converted, and how many molecules they imply."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import libsbml

from hpcevo.circuits.model import MOLECULES

AVOGADRO = 6.02214076e23
_MOLECULES = {"mole": AVOGADRO, "avogadro": AVOGADRO, "item": 1.0}
_SYMBOLS = {"mole": "mol", "molar": "M", "litre": "L", "second": "s", "gram": "g", "metre": "m"}
_PREFIXES = {1e3: "k", 1: "", 1e-2: "c", 1e-3: "m", 1e-6: "µ", 1e-9: "n", 1e-12: "p", 1e-15: "f"}
_NAMES: dict[tuple[str, float], str] = {
    **{(kind, size): p + s for kind, s in _SYMBOLS.items() for size, p in _PREFIXES.items()},
    **{("second", 60): "min", ("second", 3600): "h", ("second", 86400): "d"},
    ("item", 1): MOLECULES,
}
_LEVEL_2_DEFAULTS = {"time": "s", "substance": "mol", "volume": "L"}
_RAISED = str.maketrans("0123456789.", "⁰¹²³⁴⁵⁶⁷⁸⁹˙")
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
        size = _size(factor) * _MOLECULES[factor["kind"]]
        return size if float(factor.get("exponent", 1)) == 1 and 0 < size < math.inf else None
    except (ValueError, KeyError, OverflowError):  # no number of molecules, as grams are none
        return None


def _size(factor: Mapping[str, str]) -> float:
    return float(factor.get("multiplier", 1)) * 10.0 ** float(factor.get("scale", 0))


def declared_units(model: Any, units: Units, elements: Mapping[str, Any]) -> dict[str, str]:
    """The unit of each of these elements, and under `t` of time, where the file states one.

    A species is an amount in a circuit, so it has the unit of its substance, and not nM.
    """

    def written(unit: str) -> str:
        text = _written(units.get(unit, [{"kind": unit}]))
        # Editors spell out Level 2's defaults even where nobody chose them.
        return "" if model.getLevel() == 2 and text == _LEVEL_2_DEFAULTS.get(unit) else text

    def of_model(quantity: str) -> str:
        is_level_2 = model.getLevel() == 2
        return quantity if is_level_2 else getattr(model, f"get{quantity.title()}Units")()

    def unit_of(name: str, element: Any) -> str:
        if isinstance(element, libsbml.Species):
            is_level = name.rstrip("_") == f"{element.getId()}_level"
            is_amount = not is_level or element.isSetInitialAmount()
            return (element.getSubstanceUnits() or of_model("substance")) if is_amount else ""
        if isinstance(element, libsbml.Compartment) and element.getSpatialDimensions() == 3:
            return element.getUnits() or of_model("volume")
        return element.getUnits() if hasattr(element, "getUnits") else ""

    found = {name: unit_of(name, element) for name, element in elements.items()}
    found["t"] = of_model("time")
    return {name: text for name, unit in found.items() if (text := written(unit))}


def _written(factors: Sequence[Mapping[str, str]]) -> str:
    """As in "nM/h". It is empty for a pure number, and for a unit with a flaw."""
    powers: dict[tuple[str, float], float] = defaultdict(float)
    try:
        for factor in factors:
            if libsbml.UnitKind_forName(factor["kind"]) == libsbml.UNIT_KIND_INVALID:
                return ""
            powers[factor["kind"], float(f"{_size(factor):.9g}")] += float(
                factor.get("exponent", 1)
            )
    except (ValueError, KeyError, OverflowError):
        return ""
    powers.pop(("dimensionless", 1), None)
    for kind, size in list(powers):
        if kind == "mole" and powers.get(("litre", 1)) == -powers[kind, size]:
            del powers["litre", 1]
            powers["molar", size] = powers.pop((kind, size))
    above = [_raised(*unit, power) for unit, power in powers.items() if power > 0]
    below = [_raised(*unit, -power) for unit, power in powers.items() if power < 0]
    if not below:
        return " ".join(above)
    divisor = below[0] if len(below) == 1 else f"({' '.join(below)})"
    return f"{' '.join(above) or 1}/{divisor}"


def _raised(kind: str, size: float, power: float) -> str:
    symbol = _NAMES.get((kind, size)) or (kind if size == 1 else f"[{size:g} {kind}]")
    return symbol if power == 1 else symbol + f"{power:g}".translate(_RAISED)
