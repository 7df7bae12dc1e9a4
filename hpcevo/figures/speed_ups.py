"""Noise against the ODE in each job of a sweep: when populations arrived, and the speed-up."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter

from hpcevo.analysis.arrival import Arrivals
from hpcevo.analysis.race import Race
from hpcevo.figures.style import whole_ticks

_LINES: dict[str, Any] = {"noisy": "-", "ODE": ":"}


def plot_arrivals(ax: Axes, races: Mapping[Any, Race], colours: Mapping[Any, Any]) -> None:
    last = max(side.generation.max() for race in races.values() for side in (race.noisy, race.ode))
    for job, race in races.items():
        for arrivals, style in zip((race.noisy, race.ode), _LINES.values(), strict=True):
            ax.plot(_share_arrived(arrivals, last), ds="steps-post", color=colours[job], ls=style)
    ax.set(xlabel="Generation", ylabel="Share that has oscillated", ylim=(-0.03, 1.03))
    whole_ticks(ax.xaxis)
    key = [Line2D([], [], color="0.2", linestyle=style) for style in _LINES.values()]
    ax.legend(key, _LINES, loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0)


def _share_arrived(arrivals: Arrivals, last: int) -> np.ndarray:
    """By generation, for as long as it is known: until a population that is still waiting ends."""
    counts = np.bincount(arrivals.generation[arrivals.arrived], minlength=last + 1)
    known = arrivals.generation[~arrivals.arrived].min(initial=last)
    return counts.cumsum()[: known + 1] / len(arrivals.arrived)


def plot_speed_ups(ax: Axes, races: Mapping[Any, Race], colours: Mapping[Any, Any]) -> None:
    """A row for each job. A triangle is a bound, and points to where the true value lies."""
    results = [race.speed_up for race in races.values()]
    known = [x for r in results for x in (*r.bounds, *r.interval) if 0 < x < math.inf]
    left, right = min([1, *known]) / 1.5, max([1, *known]) * 1.5
    for row, (job, result) in enumerate(zip(races, results, strict=True)):
        (low, high), colour = result.bounds, colours[job]
        if low == 0 and high == math.inf:
            ax.text(0.5, row, "too few arrived", transform=ax.get_yaxis_transform(), ha="center")
            continue
        ax.plot(np.clip(result.interval, left, right), [row, row], color=colour)
        value, marker = (low, "o") if low == high else (low, ">") if low else (high, "<")
        ax.plot(value, row, marker, color=colour, markersize=6)
    ax.axvline(1, color="0.6", linewidth=0.7)
    ax.set(xscale="log", xlim=(left, right), xlabel="Speed-up, with 95% interval")
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if right < 300 * left else (1,)))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(NullFormatter())
    if any(result.bounds[0] != result.bounds[1] for result in results):
        ax.set_title("A triangle is only a bound", loc="right", size=7)
