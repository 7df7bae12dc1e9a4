"""Check the keys of an assay, whether a user or a circuit's file gives them."""

from collections.abc import Collection, Mapping
from typing import Any

from hpcevo.circuits import Model
from hpcevo.circuits.load import CircuitLike, read_model
from hpcevo.errors import InputError
from hpcevo.fitness import declared_options
from hpcevo.fitness.assay import SAMPLING_KEYS, Assay
from hpcevo.settings.ensemble import COMBINATIONS
from hpcevo.solvers import HANDOVER_KEYS
from hpcevo.values import as_bool, as_choice, as_float, as_mapping

# Keys that say another key in other terms. No stored assay has them.
IN_PLACE_OF = {"molecules": "omega", "target_period": "target_frequency"}
_OPTIONS = declared_options()
ASSAY_KEYS = (*SAMPLING_KEYS, *_OPTIONS, *IN_PLACE_OF, "calibrate", "combine", *HANDOVER_KEYS)


def load_model(source: CircuitLike, infer_reactions: bool = False) -> Model:
    """A circuit with its assay checked, which takes the tables of solvers and fitnesses."""
    return read_model(source, infer_reactions, checked_assay_values)


def assay_of(values: Mapping[str, Any]) -> Assay:
    """It keeps every fitness's options, since a later step may score its cells by another."""
    defaults = {name: option.default for name, option in _OPTIONS.items() if option.default}
    return Assay.of({**defaults, **values})


def checked_assay_values(content: Any, outputs: Collection[str]) -> dict[str, Any]:
    """The keys that `content` sets, with their values checked. `outputs` may be assayed."""

    def checked(key: str, value: Any) -> Any:
        if key == "species":
            return as_choice(value, "assay.species", outputs)
        if key == "calibrate":
            return as_bool(value, "assay.calibrate")
        if key == "combine":
            return as_choice(value, "assay.combine", COMBINATIONS)
        if key in _OPTIONS:
            return _OPTIONS[key].metadata["check"](value, f"assay.{key}")
        if key in HANDOVER_KEYS:
            return as_float(value, f"assay.{key}", least=0)
        return as_float(value, f"assay.{key}", above=0)

    values = as_mapping(content, "assay", ASSAY_KEYS)
    values = {key: checked(key, value) for key, value in values.items() if value is not None}
    for other, key in IN_PLACE_OF.items():
        if other in values and key in values:
            raise InputError(f"assay.{other} stands in place of assay.{key}. Give only one.")
    return values
