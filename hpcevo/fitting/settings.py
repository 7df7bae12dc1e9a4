"""The settings of a fit. The data are among them, so that a run needs their file no more."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from hpcevo.circuits import Model
from hpcevo.circuits.delays import check_delay_values
from hpcevo.errors import InputError
from hpcevo.evolution.genes import named_genes
from hpcevo.fitness.base import Fitness
from hpcevo.fitting.data import SNAPSHOTS, TRACES, Data
from hpcevo.fitting.layout import LAYOUT_KEYS, read_data
from hpcevo.fitting.sampling import Sampling
from hpcevo.readers.table import folded, read_table
from hpcevo.readers.text import file_error
from hpcevo.settings.ensemble import SPREAD
from hpcevo.settings.options import Options
from hpcevo.settings.step import Step
from hpcevo.settings.tables import as_list
from hpcevo.values import as_float, as_int, as_mapping

UNKNOWN = "unknown"
MEASUREMENT = {"scale": 1.0, "offset": 0.0, "noise": 0.0}  # with their defaults
_KEYS = ("data", "parameters", *MEASUREMENT, "settle", "simulations", "events")
_MOST_UNKNOWNS = 20
_FACTOR = 100.0  # either way, of a parameter that has no bounds of its own
_SPREADS = {"min": 0.01, "max": 2.0}

Bounds = Mapping[str, float]  # min and max
Relation = Mapping[str, float | str | Bounds]  # by output: a number, UNKNOWN, or noise as "10%"


@dataclass(frozen=True)
class Fit(Options):
    data: Mapping[str, Any]  # the record of a Data
    parameters: Mapping[str, Bounds]
    scale: Relation
    offset: Relation
    noise: Relation
    settle: float | None  # how long cells run before the data's time 0
    simulations: int
    events: float  # the most steps of one cell
    understood: str = field(default="", compare=False)  # of the file, until `completed` takes it

    @classmethod
    def spelt_out(
        cls, content: Any, circuit: Model, params: Mapping[str, float], fitness: Fitness
    ) -> Any:
        given = as_mapping(content, "fit", (*_KEYS, *LAYOUT_KEYS))
        given = {key: value for key, value in given.items() if value is not None}
        if "data" not in given:
            raise InputError("A fit needs measurements, as in fit.data=cells.csv.")
        given["parameters"] = _spelt_out(given.get("parameters"), circuit, params)
        layout = {key: given.pop(key) for key in LAYOUT_KEYS if key in given}
        if not isinstance(given["data"], Mapping):
            data, given["understood"] = read_data(given["data"], circuit, **layout)
            given["data"] = data.record()
        return given

    @classmethod
    def parse(cls, content: Any, circuit: Model) -> "Fit":
        given = as_mapping(content, "fit", (*_KEYS, "understood"))
        data = Data.of(given["data"])
        # Light is never measured exactly, and a spectrum's upper end shows any noise at once.
        are_counts = given.get("scale", 1) == 1 and not (np.nan_to_num(data.values) % 1).any()
        if data.kind == TRACES and not are_counts:
            given.setdefault("noise", UNKNOWN)
        relations = {
            key: _relation(key, given.get(key, default), data.outputs)
            for key, default in MEASUREMENT.items()
        }
        named = _named(given["parameters"], circuit)
        parameters = {name: _bounds(f"fit.parameters.{name}", b) for name, b in named.items()}
        if len(parameters) > _MOST_UNKNOWNS:
            raise InputError(
                f"fit.parameters has {len(parameters)} unknowns; the limit is {_MOST_UNKNOWNS}. "
                "Give the others values, in params."
            )
        for name in parameters.keys() - circuit.parameters.keys():  # omega and spreads
            as_float(parameters[name]["min"], f"fit.parameters.{name}.min", above=0)
        settle, count = given.get("settle"), given.get("simulations")
        count = 0 if count is None else as_int(count, "fit.simulations", least=10_000, most=2e6)
        return cls(
            given["data"],
            parameters,
            **relations,
            settle=None if settle is None else as_float(settle, "fit.settle", least=0),
            simulations=count,
            events=as_float(given.get("events", 1e7), "fit.events", least=100),
            understood=given.get("understood", ""),
        )

    @cached_property
    def measured(self) -> Data:
        return Data.of(self.data)

    @property
    def varied(self) -> tuple[str, ...]:
        return tuple(self.parameters)

    def record(self, section: str) -> dict[str, Any]:
        return {section: {key: getattr(self, key) for key in _KEYS}}

    def check(self, step: Step) -> None:
        if self.measured.kind == SNAPSHOTS and not self.cells_differ(step):
            raise InputError(
                f"Under solver={step.solver} all cells are alike, so they cannot explain a "
                "distribution. Use a noisy solver, a spread, or fit.noise=unknown."
            )
        lowest = {name: bounds["min"] for name, bounds in self.parameters.items()}
        check_delay_values(step.circuit, {**step.noiseless_values, **lowest})
        if step.assay.handovers:
            key = min(step.assay.handovers)
            raise InputError(f"A fit needs one solver for all cells. Leave out assay.{key}.")

    def cells_differ(self, step: Step) -> bool:
        return step.is_noisy or any(self.noise.values())

    def with_values_of(self, stored: "Fit") -> "Fit":
        """The order of the unknowns is that of the stored genotypes."""
        return stored if self == stored else self


def completed(step: Step, known: object) -> Step:
    """The step with what the data say, where its other settings do not."""
    fit: Fit = step.options
    data, assay, conditions = fit.measured, step.assay, [*step.ensemble.conditions]
    if (
        sorted(data.conditions) != sorted(conditions)
        and max(len(data.conditions), len(conditions)) > 1
    ):
        raise InputError(
            f"The data's conditions ({', '.join(data.conditions) or 'none':.200}) are not the "
            f"run's ({', '.join(conditions) or 'none':.200}). Give each its values, as in "
            "'conditions={cold:{T:18},warm:{T:32}}', name their column with fit.condition, or keep "
            "some with fit.select."
        )
    # A cell has its own value of a spread that is fitted. This one only says that there is one.
    spread = {
        n.removeprefix(SPREAD): b["max"] for n, b in fit.parameters.items() if n.startswith(SPREAD)
    }
    step = replace(step, ensemble=replace(step.ensemble, spread={**step.ensemble.spread, **spread}))
    sampling = Sampling.of(step, data, fit.settle)
    text = f"{fit.understood}\n  {sampling.text}"
    if not assay.omega and "omega" not in fit.parameters:
        text += " Amounts are molecules, unless assay.omega is set."
    if UNKNOWN in fit.noise.values():
        text += "\n  The noise of the measurement is fitted too."
    if not assay.t_end or not assay.dt:  # for runs that begin from this one
        t_end = assay.t_end or sampling.t_end
        assay = replace(assay, t_end=t_end, dt=t_end / max(round(t_end / sampling.dt), 100))
    # The regression must know the features better than the data do.
    usual = int(np.clip(80 * data.cells, 80_000, 400_000)) * max(len(fit.parameters), 4) // 4
    usual //= 2 if data.kind == TRACES or not fit.cells_differ(step) else 1
    finding = {"data": {"question": "data", "text": text}} if fit.understood else {}
    fit = replace(fit, settle=sampling.settle, simulations=fit.simulations or usual, understood="")
    assay = replace(assay, omega=assay.omega or 1.0, species=assay.species or data.outputs[0])
    return replace(step, assay=assay, options=fit, findings={**step.findings, **finding})


def _named(content: Any, circuit: Model) -> dict[str, Any]:
    """A mapping over what may be unknown."""
    circuit.refuse_derived(content, "fit.parameters")
    names = [*circuit.parameters, "omega", *(SPREAD + name for name in circuit.parameters)]
    return as_mapping(content, "fit.parameters", circuit.choices(names))


def _spelt_out(content: Any, circuit: Model, params: Mapping[str, float]) -> dict[str, Any]:
    """The bounds of each unknown parameter."""
    is_path = isinstance(content, str) and set(content.removeprefix(SPREAD)) & set("./\\")
    if is_path or isinstance(content, os.PathLike):
        content = _from_file(content)
    elif {"parameter", "min", "max"} <= {*getattr(content, "columns", ())}:
        content = {row["parameter"]: row[["min", "max"]].to_dict() for _, row in content.iterrows()}
    elif {"min", "max"} <= {*getattr(content, "columns", ())}:
        content = content[["min", "max"]].to_dict("index")
    elif names := named_genes(content, circuit, params, "fit.parameters"):
        content = dict.fromkeys(names)
    if not isinstance(content, Mapping) or not content:
        raise InputError(
            f"A fit needs unknowns, as in 'fit.parameters=[{circuit.example_parameter}]', or a "
            "file with the columns parameter, min and max."
        )
    values, bounds = {**circuit.parameters, **params}, {}
    for name, given in _named(content, circuit).items():
        key, pair = f"fit.parameters.{name}", as_list(given)
        if pair is not None and len(pair) == 2:
            given = {"min": pair[0], "max": pair[1]}
        bounds[name] = as_mapping(given, key, ("min", "max"))
        if name.startswith(SPREAD):
            bounds[name] = _SPREADS | bounds[name]
        if len(bounds[name]) < 2:
            if not (value := values.get(name, 0)) > 0:
                raise InputError(
                    f"{name} has no positive value to search about. Give its bounds, as in "
                    f"'fit.parameters={{{name}: {{min: 0.1, max: 10}}}}'."
                )
            bounds[name] = {"min": value / _FACTOR, "max": value * _FACTOR} | bounds[name]
    return bounds


def _from_file(path: str | os.PathLike[str]) -> dict[str, Bounds]:
    table = read_table(path, ("min", "max"))
    names, wanted = list(map(folded, table.names)), ("parameter", "min", "max")
    if any(names.count(name) != 1 for name in wanted):
        problem = "It needs the columns parameter, min and max, each once."
        raise file_error(table.source, table.header.line, problem)
    column, *ends = map(names.index, wanted)
    bounds: dict[str, Bounds] = {}
    for row, (low, high) in zip(table.rows, table.numbers(ends), strict=True):
        if not (name := row.cell(column)) or name in bounds:
            raise file_error(table.source, row.line, "Each row must name another parameter.")
        bounds[name] = {"min": low, "max": high}
    return bounds


def _bounds(key: str, content: Any) -> Bounds:
    given = as_mapping(content, key, ("min", "max"))
    low = as_float(given.get("min"), f"{key}.min")
    return {"min": low, "max": as_float(given.get("max"), f"{key}.max", above=low)}


def _relation(name: str, content: Any, outputs: tuple[str, ...]) -> Relation:
    def checked(value: Any, key: str) -> float | str | Bounds:
        if isinstance(value, Mapping):
            checked((bounds := _bounds(key, value))["min"], f"{key}.min")
            return bounds
        if isinstance(value, str) and name == "noise" and value.endswith("%"):
            return f"{as_float(value[:-1], key, least=0)!r}%"
        if isinstance(value, str) and value.isalpha():
            if value != UNKNOWN:
                raise InputError(f"{key} must be a number or {UNKNOWN}, not {value!r:.60}.")
            return value
        limits = {"scale": {"above": 0.0}, "offset": {}, "noise": {"least": 0.0}}
        return as_float(value, key, **limits[name])

    key = f"fit.{name}"
    if not isinstance(content, Mapping) or content.keys() & {"min", "max"} - {*outputs}:
        return dict.fromkeys(outputs, checked(content, key))
    given = as_mapping(content, key, outputs)
    return {o: checked(given.get(o, MEASUREMENT[name]), f"{key}.{o}") for o in outputs}
