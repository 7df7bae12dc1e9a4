"""A sweep: for each step, the jobs' curves side by side with their outcomes, or heat maps."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hpcevo.analysis.race import Race
from hpcevo.figures.categories import as_categories
from hpcevo.figures.heat import add_key, plot_heat, plot_verdicts, speed_up_scale
from hpcevo.figures.landscape import is_discrete
from hpcevo.figures.speed_ups import plot_arrivals, plot_speed_ups
from hpcevo.figures.style import COLOURS, STYLE, label, page, save

Job = tuple[tuple[str, Any], ...]  # its keys and values
Measures = Mapping[Job, tuple[xr.DataArray, xr.DataArray]]  # a curve and outcomes, by job
Races = Mapping[str, Mapping[Job, Race]]  # by comparison and job
_MOST_NAMED = 40
_LONGEST = 24  # characters of a value


def draw_sweep(steps: Mapping[str, Measures], races: Races, folder: Path) -> list[Path]:
    with mpl.rc_context(STYLE):  # type: ignore[arg-type]
        return save(sweep_figure(steps, races), folder, "sweep")


def sweep_figure(steps: Mapping[str, Measures], races: Races) -> Figure:
    """A row for each comparison of noise with the ODE, and then one for each step."""
    jobs = list(dict.fromkeys(job for measures in steps.values() for job in measures))
    swept = {key: list(dict.fromkeys(dict(job)[key] for job in jobs)) for key, _ in jobs[0]}
    if len(axes := {key: values for key, values in swept.items() if len(values) > 1}) == 2:
        return _heat_maps(steps, races, axes)
    many = mpl.colormaps["viridis"](np.linspace(0, 0.9, len(jobs)))
    colours = dict(zip(jobs, COLOURS if len(jobs) <= len(COLOURS) else many, strict=False))
    count = len(races) + len(steps)
    drawing = page(count * max(2.4, 0.8 + 0.14 * min(len(jobs), _MOST_NAMED)))
    rows = drawing.subplots(count, 2, squeeze=False, width_ratios=(3, 2))
    for (name, by_job), (left, right) in zip(races.items(), rows, strict=False):
        plot_arrivals(left, by_job, colours)
        left.set_title(label(name), loc="left")
        plot_speed_ups(right, by_job, colours)
        _name_rows(right, list(by_job))
    for (name, measures), (left, right) in zip(steps.items(), rows[len(races) :], strict=True):
        for row, (job, (curve, outcomes)) in enumerate(measures.items()):
            along = curve[curve.dims[0]]
            dots = {"marker": "o", "linestyle": ""} if is_discrete(along) else {}
            style: dict[str, Any] = {"marker": "." if curve.size == 1 else "", **dots}
            left.plot(along, curve, color=colours[job], **style)
            _plot_outcomes(right, row, outcomes, colours[job])
        left.set(title=label(name), xlabel=label(along.name), ylabel=label(curve.name))
        if is_discrete(along):
            drawn = {float(x) for line in left.lines for x in np.asarray(line.get_xdata())}
            as_categories(left, "x", sorted(drawn))
        elif along.dtype.kind == "i":
            left.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
        right.set_xlabel(label(outcomes.name))
        right.locator_params("x", nbins=4)
        _name_rows(right, list(measures))
    return drawing


def _heat_maps(steps: Mapping[str, Measures], races: Races, axes: dict[str, list[Any]]) -> Figure:
    """One for each comparison and each step, with the first key across."""
    (across, columns), (up, rows) = axes.items()
    names = [_short(value) for value in columns], [_short(value) for value in rows]

    def table(by_job: Mapping[Job, Any], blank: Any = math.nan) -> np.ndarray:
        values = np.full((len(rows), len(columns)), blank, object if blank == "" else float)
        for job, value in by_job.items():
            values[rows.index(dict(job)[up]), columns.index(dict(job)[across])] = value
        return values

    lines, height = len(races) + math.ceil(len(steps) / 2), 1.1 + 0.3 * min(len(rows), 20)
    drawing = page(lines * height + 0.6 * len(races))
    grid = drawing.add_gridspec(lines, 2)
    for line, (name, by_job) in enumerate(races.items()):
        ax = drawing.add_subplot(grid[line, :], title=label(name))
        speed_ups = table({job: race.speed_up.telling for job, race in by_job.items()})
        noisy = table({job: race.noisy.median()[1] for job, race in by_job.items()})
        ode = table({job: race.waiting.median()[1] for job, race in by_job.items()})
        verdicts = table({job: race.verdict for job, race in by_job.items()}, "")
        scale = speed_up_scale(speed_ups)
        image = plot_verdicts(ax, speed_ups, (noisy, ode), verdicts, *names, scale)
        add_key(drawing, image, ax)
        ax.set(xlabel=label(across), ylabel=label(up))
    for place, (name, measures) in enumerate(steps.items(), 2 * len(races)):
        means = table({job: float(outcomes.mean()) for job, (_, outcomes) in measures.items()})
        texts = np.vectorize(lambda mean: "" if np.isnan(mean) else f"{mean:.3g}", [object])(means)
        ax = drawing.add_subplot(grid[place] if len(steps) > 1 else grid[-1, :])
        drawing.colorbar(plot_heat(ax, means, texts, *names), ax=ax)
        title = f"{label(name)}: {next(iter(measures.values()))[1].name}"
        ax.set(title=title, xlabel=label(across), ylabel=label(up))
    return drawing


def _short(value: Any) -> Any:
    """The end of a long text, which is where paths differ."""
    return f"…{value[1 - _LONGEST :]}" if len(str(value)) > _LONGEST else value


def _name_rows(ax: Axes, jobs: list[Job]) -> None:
    every = math.ceil(len(jobs) / _MOST_NAMED)
    names = [label(", ".join(str(_short(value)) for _, value in job)) for job in jobs[::every]]
    ax.set_yticks(range(0, len(jobs), every), names)
    ax.set_ylabel("\n".join(label(key) for key, _ in jobs[0]))
    ax.set_ylim(len(jobs) - 0.5, -0.5)


def _plot_outcomes(ax: Axes, row: int, outcomes: xr.DataArray, colour: object) -> None:
    """A dot for each population or replicate, and a bar at their mean."""
    values = outcomes.to_numpy().ravel()
    ax.plot(values, np.full(len(values), row), "o", color=colour, alpha=0.5, markersize=3)
    ax.plot(float(outcomes.mean()), row, "|", color=colour, markersize=10, markeredgewidth=1.5)
