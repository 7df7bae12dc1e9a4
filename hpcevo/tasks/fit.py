"""task=fit: the parameters' posterior, given measured cells."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any, cast

import numpy as np
import xarray as xr

from hpcevo.engine.estimate import Cost, estimate
from hpcevo.engine.measurement import Measurement, make_cells
from hpcevo.errors import InputError, StoreError, warn
from hpcevo.fitting import diagnosis
from hpcevo.fitting.fitter import DRAWS, GENERATIONS, Answer, Fitter
from hpcevo.fitting.observer import SERIAL, Observer
from hpcevo.fitting.settings import Fit
from hpcevo.fitting.unknowns import Unknowns
from hpcevo.running.context import Context
from hpcevo.running.generations import Breeding, advance_all
from hpcevo.running.scoring import score_cells
from hpcevo.running.tally import STRAY, Tally
from hpcevo.settings.ensemble import SPREAD
from hpcevo.settings.step import Step
from hpcevo.solvers.base import BUDGET, Cells
from hpcevo.solvers.streams import stream_keys
from hpcevo.store.background import BackgroundWriter
from hpcevo.store.evolution import save_generations
from hpcevo.store.group import Blank
from hpcevo.tasks.base import Row, Task

_WORKINGS = "genotype", "features", "steps"  # of every simulated cell, kept for a resume
_PREDICTED = 500  # cells, for the figure
_ESTIMATES = "value", "median", "low", "high"


class FitTask(Task[Fit]):
    @cached_property
    def observer(self) -> Observer:
        return Observer.of(self.step)

    @cached_property
    def unknowns(self) -> Unknowns:
        return Unknowns.of(self.step)

    def cost(self, stored: xr.Dataset | None) -> Cost:
        """From cells all over the bounds, so it is rough."""
        fitter = self._fitter()
        left = GENERATIONS - (0 if stored is None else int(stored["generations_done"][0]))
        sample, count = fitter.ask()[::8], left * fitter.settings.cells
        cells = _cells(self.step, self.unknowns, sample, 0, 0, np.arange(len(sample)))
        disk = count * (4 * len(self.observer.features.observed) + 8 * sample.shape[1] + 8)
        return estimate(self._measurement(self.observer), cells, count, left, disk)

    def run(self, context: Context) -> None:
        fitter, group = self._fitter(), context.group
        if not group.exists:
            group.create(self._layout(), self._blanks(fitter))
        if "notes" in group.attrs:  # which are written last
            return
        stored = group.read(lazy=True)
        done = stored["generations_done"].to_numpy().copy()
        for generation in range(done[0]):
            self._tell_again(fitter, stored.isel(population=0, generation=generation))
        cells_at = partial(_cells, self.step, self.unknowns)
        breeding = Breeding(self._measurement(self.observer), cells_at, context.batch)
        with BackgroundWriter(partial(save_generations, group, done)) as writer:
            # Wild parameters are meant to fail, so the run is not told of these cells.
            for advances in advance_all(breeding, [fitter], replace(context, tally=Tally())):
                for advance in advances:
                    fitter = cast(Fitter, advance.population)  # a copy, if a worker had it
                    kept = {name: advance.generations[name] for name in ("genotype", "steps")}
                    kept["features"] = self.observer.features_in(advance.generations)
                    writer.add((0, kept), sum(array.nbytes for array in kept.values()))
                writer.tick()
        self._conclude(fitter.answer(), replace(context, report=lambda share: None))

    def _fitter(self) -> Fitter:
        return Fitter(self.step, self.unknowns, self.observer)

    def _measurement(self, observer: Observer) -> Measurement:
        sampling = observer.sampling
        assay = replace(self.step.assay, t_end=sampling.t_end, dt=sampling.dt)
        return Measurement.of(replace(self.step, assay=assay, fitness=observer))

    def _tell_again(self, fitter: Fitter, stored: xr.Dataset) -> None:
        genotypes, features, steps = (stored[name].to_numpy() for name in _WORKINGS)
        if np.isnan(genotypes).any() or np.isnan(features).any() or (steps < 0).any():
            raise StoreError(
                f"Step {self.step.name} lacks results that it has finished. Restore the whole "
                "store from one backup, or run again into a new output."
            )
        fitter.tell(genotypes, {"fitness": 0.0 * steps, "features": features, "steps": steps})

    def _layout(self) -> xr.Dataset:
        """The data, and room for the answer."""
        unknowns, data, sampling = self.unknowns, self.options.measured, self.observer.sampling
        count, conditions = len(unknowns.names), [*self.step.ensemble.conditions] or [""]
        shape = _PREDICTED, len(conditions), len(data.outputs), len(sampling.samples)
        variables: dict[str, Any] = {
            "posterior": (("draw", "parameter"), np.full((DRAWS, count), np.nan)),
            **{name: ("parameter", np.full(count, np.nan)) for name in _ESTIMATES},
            "min": ("parameter", unknowns.low),
            "max": ("parameter", unknowns.high),
            "misfit": np.nan,
            "observed": (("row", "output"), data.values),
            "predicted": (
                ("predicted_cell", "condition", "output", "time"),
                np.full(shape, np.nan),
            ),
            "generations_done": ("population", [0]),
        }
        if data.deviations.size:
            variables["observed_sd"] = ("row", "output"), data.deviations
        return xr.Dataset(
            variables,
            {
                "parameter": [*unknowns.names],
                "draw": np.arange(DRAWS),
                "output": [*data.outputs],
                "time": sampling.samples * sampling.dt - sampling.settle,
                "row_time": ("row", data.time),
                "row_cell": ("row", data.cell),
                "row_condition": ("row", np.array(conditions)[data.in_order(conditions).condition]),
                "condition": conditions,
                "generation": np.arange(GENERATIONS),
            },
            {"kind": data.kind},
        )

    def _blanks(self, fitter: Fitter) -> dict[str, Blank]:
        dims, shape = ("population", "generation", "cell"), fitter.settings.shape
        genes, features = len(fitter.settings.genes), len(self.observer.features.observed)
        return {
            "genotype": Blank((*dims, "gene"), (*shape, genes), np.float64("nan")),
            "features": Blank((*dims, "feature"), (*shape, features), np.float32("nan")),
            "steps": Blank(dims, shape, np.int64(-1)),
        }

    def _conclude(self, answer: Answer, context: Context) -> None:
        unknowns, observer = self.unknowns, self.observer
        value, draws = unknowns.values_at(answer.value), unknowns.values_at(answer.draws)
        results = {"value": value, "misfit": np.array(answer.misfit)}
        if answer.fits:
            low, median, high = np.quantile(draws, [0.025, 0.5, 0.975], axis=0)
            results |= {"posterior": draws, "low": low, "median": median, "high": high}
        shown = draws[:_PREDICTED] if answer.fits else np.tile(value, (_PREDICTED, 1))
        shown = np.column_stack([shown, np.full(_PREDICTED, self.options.events)])
        cells = _cells(self.step, unknowns, shown, 0, GENERATIONS, np.arange(_PREDICTED))
        measurement = replace(self._measurement(observer), kept=observer.sampling.data.outputs)
        scores, paths = score_cells(measurement, cells, context)
        outputs = dict(
            zip(measurement.kept, paths.reshape(len(paths), -1, paths.shape[-1]), strict=True)
        )
        results["predicted"] = observer.measure(outputs, measurement.members_of(cells).values)
        context.tally.warn(STRAY)
        notes, features = answer.cautions(self.options), observer.features_in(scores)
        if observer.sampling.settles:
            patient = self._measurement(Observer.of(self.step, 3 * observer.sampling.settle))
            later = score_cells(patient, cells, replace(context, tally=Tally()))[0]
            notes += diagnosis.if_unsettled(features, observer.features_in(later), self.options)
        if answer.fits:
            notes += diagnosis.if_unlike_data(features, observer.features)
            notes += diagnosis.sentences(answer.draws, unknowns)
        for name, values in results.items():
            context.group.write(name, ..., values)
        context.group.annotate(notes=notes)

    def summary(self, data: xr.Dataset) -> list[Row]:
        if "notes" not in data.attrs:
            return [{"generations": f"{int(data['generations_done'][0])} of {GENERATIONS}"}]
        columns: dict[str, Any] = {"parameter": self.unknowns.names}
        if data["posterior"].isnull().any():
            columns["closest value"] = data["value"].values
        else:
            columns |= {"median": data["median"].values}
            columns |= {"2.5%": data["low"].values, "97.5%": data["high"].values}
            points = self.unknowns.points_at(data["posterior"].to_numpy())
            columns["remark"] = diagnosis.remarks(points, self.unknowns)
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def notes(self, data: xr.Dataset) -> list[str]:
        if "notes" not in data.attrs:
            return [f"Step {self.step.name} is unfinished. The same command resumes it."]
        misfit = f"The misfit is {float(data['misfit']):.3g}. The right circuit gives about 1."
        return [misfit, *data.attrs["notes"]]

    def found(self, data: xr.Dataset) -> dict[str, Any]:
        if "notes" not in data.attrs:
            raise InputError(f"Step {self.step.name} of the source is unfinished. Resume it first.")
        if data["posterior"].isnull().any():
            warn("The source's circuit did not fit its data. These are only the closest values.")
        values = {n: float(data["value"].sel(parameter=n)) for n in self.options.parameters}
        text = f"Fitted values: {', '.join(f'{name} = {v:.4g}' for name, v in values.items())}."
        assay = {"omega": values.pop("omega")} if "omega" in values else {}
        findings = {"fit": {"question": "fit", "text": text}}
        spread = {n.removeprefix(SPREAD): values.pop(n) for n in [*values] if n.startswith(SPREAD)}
        return {"params": values, "assay": assay, "spread": spread, "findings": findings}


def answer_of(data: xr.Dataset) -> xr.Dataset:
    """A finished fit without its workings. Its notes become warnings."""
    for note in data.attrs["notes"]:
        warn(note)
    return data.drop_dims(["population", "generation"])


def _cells(step: Step, unknowns: Unknowns, genotypes: np.ndarray, *place: Any) -> Cells:
    """The cells with these genotypes at (population, generation, cell)."""
    values = dict(zip((*unknowns.names, BUDGET), genotypes.T, strict=True))
    values[SERIAL] = place[1] * 1e6 + place[2]
    return make_cells(step, values, stream_keys(step.seed, step.stream, "simulation", *place))
