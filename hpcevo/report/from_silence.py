"""What more can be said of an evolution that started beyond a known edge."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from hpcevo.analysis.arrival import Arrivals
from hpcevo.analysis.terrain import coordinates
from hpcevo.circuits.syntax import write_expression
from hpcevo.evolution.genes import Gene
from hpcevo.evolution.results import fittest_genotypes
from hpcevo.planning.calibration import peak_of
from hpcevo.settings.step import Step
from hpcevo.values import rounded

_LATELY = 10  # generations
_STUCK = 2  # mutations of progress in those. Selection towards the edge makes several times that


def _gene_of(step: Step) -> tuple[str, Gene]:
    name = step.findings["edge"]["gene"]
    return name, step.options.genes[name]


def with_travel(arrivals: Arrivals, step: Step, data: xr.Dataset) -> Arrivals:
    """How far each population's fittest cell had come at its arrival, or else at its end."""
    if "edge" not in step.findings or not _gene_of(step)[1].sigma:
        return arrivals
    travel = _travel(step, data)[np.arange(len(arrivals)), arrivals.generation]
    return replace(arrivals, travel=travel)


def _travel(step: Step, data: xr.Dataset) -> np.ndarray:
    """In mutations towards the edge, over (population, generation)."""
    name, gene = _gene_of(step)
    starts = [start[name] for start in step.options.full_starts(step.defaults)]
    first = coordinates(starts, gene)[data["start"].values, None]
    towards = np.sign(coordinates(step.findings["edge"]["edge"], gene) - first)
    places = coordinates(fittest_genotypes(data).sel(parameter=name), gene)
    return (np.asarray(places) - first) * towards / gene.sigma


def setting(step: Step, start: Mapping[str, float]) -> str:
    """A clause with the distance, the size of a mutation and the molecules."""
    name, gene = _gene_of(step)
    molecules = peak_of(step) * start.get("omega", step.assay.omega)
    size = kinds_of_noise(step, f"about {rounded(molecules, 2):,.7g} molecules")
    if gene.values:
        return f"from {name} = {start[name]:g}, with {size}"
    distance = np.ptp(coordinates([start[name], step.findings["edge"]["edge"]], gene))
    scale = f"log10 of {name}" if gene.scale == "log10" else name
    return (
        f"from {distance:.2g} beyond the edge in {scale}, with mutations of {gene.sigma:.2g} and "
        f"{size}"
    )


def kinds_of_noise(step: Step, molecules: str) -> str:
    """As in "about 300 molecules of M, and a spread of 20% in vs"."""
    spreads = [f"{100 * cv:.3g}% in {name}" for name, cv in step.ensemble.spread.items()]
    kinds = [f"{molecules} of {step.assay.species}"] if step.solver.noisy else []
    kinds += [f"a spread of {' and '.join(spreads)}"] if spreads else []
    if (division := step.ensemble.division) and step.solver.noisy:
        varying = f" ± {division.cv:.0%}" if division.cv else ""
        kinds.append(f"a division every {write_expression(division.length)}{varying}")
    return ", and ".join(kinds) + ("" if step.solver.noisy else " as the only noise")


def selected_control(step: Step, data: xr.Dataset, arrivals: Arrivals, own: np.ndarray) -> str:
    """Words for those of the populations `own` that had no noise and yet did not drift, if any."""
    if arrivals.travel is None:
        return ""
    fitness, travel, name = data["fitness"].fillna(0), _travel(step, data), _gene_of(step)[0]
    best, is_selecting = fitness.max("cell"), (fitness.max("cell") > fitness.min("cell")).values
    selected, trapped = [], []
    for population in own:
        last = arrivals.generation[population]
        since = max(last - _LATELY, 0)
        progress = travel[population, last] - travel[population, since]
        is_held = last >= _LATELY and is_selecting[population, since:last].all()
        if is_held and not arrivals.arrived[population] and progress < _STUCK:
            trapped.append(population)
        elif is_selecting[population, : last + 1].mean() > 0.5:
            selected.append(population)
    advice = "A longer assay.t_end would leave less of it to score."
    if trapped:
        ends = {
            "population": xr.DataArray(trapped),
            "generation": xr.DataArray(arrivals.generation[trapped]),
        }
        place = float(fittest_genotypes(data).sel(parameter=name).isel(ends).median())
        way = "backwards " if np.median(arrivals.travel[trapped]) < 0 else ""
        return (
            f"Without noise, {len(trapped)} of {len(own)} populations do not drift: they are "
            f"selected {way}and trapped near {name} = {place:.3g}, by a transient that scores "
            f"{float(best.isel(ends).median()):.2g}. {advice}"
        )
    if selected:
        return (
            f"Without noise, {len(selected)} of {len(own)} populations are selected and do not "
            f"drift, since a dying oscillation still earns fitness. {advice}"
        )
    return ""
