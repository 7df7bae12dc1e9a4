"""task=export: a circuit with its values, as SBML and YAML. With a source, its fittest cell."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from hpcevo.circuits.writing import save_circuit
from hpcevo.engine.estimate import Cost
from hpcevo.readers.text import FilePath
from hpcevo.running.context import Context
from hpcevo.running.picking import chosen_cell, own_values
from hpcevo.settings.assay import assay_of
from hpcevo.settings.inspection import Export
from hpcevo.settings.step import Source, Step
from hpcevo.tasks.base import Row, Task

_FILES = ("circuit.xml", "circuit.yaml")


class ExportTask(Task[Export]):
    @classmethod
    def start_from(cls, source: Source, asked: Mapping[str, Any]) -> dict[str, Any]:
        """The chosen cell's values."""
        options = Export.parse(asked.get("export"), source.step.circuit)
        place, flat = chosen_cell(source, options)
        (values,) = own_values(source, flat, asked)
        assay = {"omega": values.pop("omega")} if "omega" in values else {}
        return {"params": values, "assay": assay, "export": place}

    def cost(self, stored: xr.Dataset | None) -> Cost:
        return Cost(0.0, 0.0, 4 * (len(self.step.circuit.sbml.text) + len(self.step.circuit.text)))

    def run(self, context: Context) -> None:
        if not context.group.exists:
            values = {**self.step.circuit.parameters, **self.step.params}
            data = xr.Dataset(
                {"value": ("parameter", [*values.values()])}, {"parameter": [*values]}
            )
            context.group.create(data)

    def summary(self, data: xr.Dataset) -> list[Row]:
        """The values that differ from the circuit's."""
        return [
            {
                "parameter": self.step.circuit.called(name),
                "was": before,
                "is": self.step.params[name],
            }
            for name, before in self.step.circuit.parameters.items()
            if self.step.params.get(name, before) != before
        ]

    def notes(self, data: xr.Dataset) -> list[str]:
        origin = self.step.origin
        return [f"This is {_place(self.step)} of {origin['run']}."] if origin else []

    def write_files(self, data: xr.Dataset, folder: Path) -> list[Path]:
        return [save(self.step, folder / name) for name in _FILES]


def _place(step: Step) -> str:
    return ", ".join(f"{axis} {index}" for axis, index in step.options.asked.items())


def save(step: Step, path: FilePath) -> Path:
    plain = assay_of({}).record()
    assay = {
        key: value
        for key, value in step.assay.record().items()
        if key in step.unforced.assay or value != plain.get(key)
    }
    evolved_as = _place(step) if step.origin and "generation" in step.options.asked else ""
    values = step.params, step.initial, step.forcing, assay
    return save_circuit(step.unforced, path, *values, evolved_as)
