"""Pick cells from a source."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hpcevo.errors import InputError
from hpcevo.settings.inspection import Replay
from hpcevo.settings.step import Source, Step
from hpcevo.values import as_mapping


def chosen_cell(source: Source, options: Replay) -> tuple[dict[str, int], np.ndarray]:
    """The cell that is asked for, by name and as a flat index."""
    asked = options.asked
    axes = source.places()
    candidates = source.preferred(asked)

    def indices(flat: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(axes, np.unravel_index(flat, tuple(axes.values())), strict=True))

    for axis, index in asked.items():
        if axis not in axes:
            raise InputError(
                f"{options.section}.{axis} does not apply here. Use {', '.join(axes)}."
            )
        if index >= axes[axis]:
            raise InputError(
                f"{options.section}.{axis}={index} is not stored. "
                f"Choose from 0 to {axes[axis] - 1}."
            )
        candidates = candidates[indices(candidates)[axis] == index]
    if not len(candidates):
        raise InputError("That cell is not finished yet. Choose an earlier one, or resume the run.")
    fitness = source.data["fitness"].to_numpy().ravel()[candidates]
    flat = candidates[[np.nan_to_num(fitness, nan=-np.inf).argmax()]]
    return {axis: int(index[0]) for axis, index in indices(flat).items()}, flat


def fittest_cells(source: Source) -> np.ndarray:
    """Each population's fittest cell in its last generation, or a landscape's fittest."""
    if source.step.task.evolves:
        return source.preferred()
    return chosen_cell(source, Replay())[1]


def own_values(
    source: Source, flat: np.ndarray, asked: Mapping[str, Any]
) -> list[dict[str, float]]:
    """What these cells had of their own, but for the values that are `asked` for instead."""
    assay = as_mapping(asked.get("assay"), "assay")
    replaced = {*as_mapping(asked.get("params"), "params")}
    if any(assay.get(key) is not None for key in ("omega", "molecules")):
        replaced.add("omega")
    names = [name for name in source.step.options.varied if name not in replaced]
    values = source.cells(flat).values
    return [{name: float(values[name][i]) for name in names} for i in range(len(flat))]


def is_rescored(step: Step) -> bool:
    """Whether the source has these very cells, so that they need only be scored again."""
    if step.source is None or not step.fitness.rescore_keys or step.ensemble.conditions:
        return False
    source = step.source.step
    records = step.record(), source.record()
    for record in records:
        record.pop("source", None)
        record.pop("findings", None)
        for key in step.fitness.rescore_keys:
            record["assay"].pop(key, None)
    return (
        step.circuit == source.circuit
        and records[0] == records[1]
        and step.options.varied == source.options.varied
    )
