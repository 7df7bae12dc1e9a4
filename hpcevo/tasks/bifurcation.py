"""task=bifurcation: what the circuit's ODE does, along one parameter, in two, or at a point."""

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from hpcevo.bifurcation.boundary import boundary
from hpcevo.bifurcation.field import Field
from hpcevo.bifurcation.portrait import portraits
from hpcevo.bifurcation.scan import scan
from hpcevo.circuits.delays import check_delay_values
from hpcevo.engine.estimate import Cost
from hpcevo.errors import InputError, warn
from hpcevo.running.context import Context, on_a_worker
from hpcevo.settings.bifurcation import Bifurcation
from hpcevo.settings.step import Step
from hpcevo.tasks.base import Own, Row, Task


class BifurcationTask(Task[Bifurcation]):
    def cost(self, stored: xr.Dataset | None) -> Cost:
        """A rough figure, since nothing short of the analysis shows how long its branches are."""
        check(self.step)
        seconds = 0.0 if stored is not None else 2.0 * len(self.step.circuit.species)
        return Cost(chain=seconds)  # one call, for which alone no cluster is started

    def run(self, context: Context) -> None:
        if not context.group.exists:
            context.group.create(on_a_worker(context, analyse, self.step))

    def summary(self, data: xr.Dataset) -> list[Row]:
        rows = {"scan": _scan_rows, "boundary": _boundary_rows, "portrait": _portrait_rows}
        found = rows[data.attrs["analysis"]](self.step, data)
        return [*found, *({"found": stop} for stop in _stops(data))] or [{"found": "none"}]


def check(step: Step) -> None:
    if len(step.options.intervals) == 2:
        corners = zip(
            step.options.intervals, np.meshgrid(*step.options.intervals.values()), strict=True
        )
        check_delay_values(step.circuit, step.noiseless_values | dict(corners))
        if not step.assay.t_end:
            raise InputError(
                "A boundary needs assay.t_end (t_end= in Python), a time that holds many periods. "
                "assay.calibrate=true finds one."
            )
    else:
        varied = next(iter(step.options.intervals.items()), ())  # a name and its bounds, if any
        Field(step.circuit, step.noiseless_values, *varied)


@threadpool_limits.wrap(1)  # on such small matrices, BLAS threads only wait for each other
def analyse(step: Step) -> xr.Dataset:
    settings: Bifurcation = step.options
    values, t_end = step.noiseless_values, step.assay.t_end
    match list(settings.intervals.items()):
        case []:
            data = portraits(step.circuit, values, settings.cells, t_end)
        case [(parameter, bounds)]:
            data = scan(step.circuit, values, parameter, bounds, t_end)
        case _:
            data = boundary(step.circuit, values, settings.intervals, settings.points, t_end)
    if stops := _stops(data):
        more = f", and at {len(stops) - 3} more places" if len(stops) > 3 else ""
        warn(f"Step {step.name} may have missed something. It {'; it '.join(stops[:3])}{more}.")
    return data


def _stops(data: xr.Dataset) -> list[str]:
    return [
        f"stopped at {data.attrs.get('parameter', 'cell')} = {value:.6g}, where {reason}"
        for value, reason in zip(
            data["stopped_at"].values, data["stopped_because"].values, strict=True
        )
    ]


def _scan_rows(step: Step, data: xr.Dataset) -> list[Row]:
    columns = (data[name].values.tolist() for name in ("kind", "value", "criticality", "period"))
    parameter = Own(data.attrs["parameter"])
    return [
        {"found": f"{criticality} {kind}".strip(), parameter: value, "period": period}
        for kind, value, criticality, period in zip(*columns, strict=True)
    ]


def _boundary_rows(step: Step, data: xr.Dataset) -> list[Row]:
    share = {"oscillating share": float((data["oscillating"] == 1).mean())}
    if not data.sizes["vertex"]:
        return [{"found": "no boundary on the grid"} | share]
    spans: Row = {
        Own(str(name)): f"{np.nanmin(values):.5g} to {np.nanmax(values):.5g}"
        for name, values in zip(data["parameter"].values, data["boundary"].values.T, strict=True)
    }
    return [{"found": "boundary"} | spans | share]


def _eigenvalue_text(z: complex) -> str:
    return f"{z.real:.4g} ± {z.imag:.5g}i" if z.imag else f"{z.real:.4g}"


def _portrait_rows(step: Step, data: xr.Dataset) -> list[Row]:
    rows: list[Row] = []
    for cell in range(data.sizes["cell"]):
        genotype: Row = {Own(name): values[cell] for name, values in step.options.cells.items()}
        own = data.isel(fixed_point=data["fixed_cell"] == cell, cycle=data["cycle_cell"] == cell)
        for stable, spectrum in zip(
            own["fixed_stable"].values, own["eigenvalue"].values, strict=True
        ):
            leading = [z for z in spectrum if z.imag >= 0][:3]
            text = ", ".join(map(_eigenvalue_text, leading))
            kind = "stable" if stable else "unstable"
            rows.append(genotype | {"found": f"{kind} fixed point", "leading eigenvalues": text})
        for stable, period in zip(
            own["cycle_stable"].values, own["cycle_period"].values, strict=True
        ):
            kind = "stable" if stable else "unstable"
            rows.append(genotype | {"found": f"{kind} cycle", "period": period})
    return rows
