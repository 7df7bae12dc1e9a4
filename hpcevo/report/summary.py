"""All that a sweep needs of one job to compare it with the others, and that as text."""

import json
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from hpcevo.analysis.arrival import Arrivals
from hpcevo.analysis.race import Race, SpeedUp
from hpcevo.tasks.base import Overview, Row


@dataclass
class Summary:
    overviews: dict[str, Overview] = field(default_factory=dict)  # by step
    races: list[tuple[Row, Race]] = field(default_factory=list)  # of noise against the ODE


def summary_text(summary: Summary) -> str:
    overviews = {
        name: [array.reset_coords(drop=True).to_dict(data="array") for array in overview]
        for name, overview in summary.overviews.items()
    }
    races = [
        (row, asdict(race) | ({"waiting": None} if race.waiting is race.ode else {}))
        for row, race in summary.races
    ]
    return json.dumps({"overviews": overviews, "races": races}, default=lambda v: v.tolist())


def summary_from(text: str) -> Summary:
    content = json.loads(text)
    overviews = {
        name: (xr.DataArray.from_dict(curve), xr.DataArray.from_dict(outcomes))
        for name, (curve, outcomes) in content["overviews"].items()
    }
    return Summary(overviews, [(row, _race(race)) for row, race in content["races"]])


def _race(content: dict[str, Any]) -> Race:
    def arrivals(side: dict[str, Any]) -> Arrivals:
        travel = None if side["travel"] is None else np.array(side["travel"])
        when, arrived = np.array(side["generation"]), np.array(side["arrived"])
        return Arrivals(when, arrived, travel, side["leeway"])

    ode, result = arrivals(content["ode"]), content["speed_up"]
    waiting = arrivals(content["waiting"]) if content["waiting"] else ode
    speed_up = SpeedUp(tuple(result["bounds"]), tuple(result["interval"]), result["p_value"])
    return Race(arrivals(content["noisy"]), ode, waiting, speed_up)
