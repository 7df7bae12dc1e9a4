"""Figures, drawn from a store alone.

A module named for a task has `figure(step, data)`. One named for an experiment's `figure` key has
`figures(stored)`, which gives figures by file name, or none if the run lacks what they show.
"""

from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import matplotlib as mpl
from matplotlib.figure import Figure

from hpcevo.figures.style import STYLE, Stored


def draw_run(stored: Stored, experiment: str | None, folder: Path) -> list[Path]:
    """Draw the experiment's figure, or else one for each step, as PNG and PDF."""
    with mpl.rc_context(STYLE):  # type: ignore[arg-type]
        figures: dict[str, Figure] = {}
        module = f"{__name__}.paper.{experiment}"
        if str(experiment).isidentifier() and find_spec(module):
            figures = import_module(module).figures(stored)
        figures = figures or {
            name: import_module(f"{__name__}.{step.task}").figure(step, data)
            for name, (step, data) in stored.items()
        }
        paths = [folder / f"{name}.{kind}" for name in figures for kind in ("png", "pdf")]
        for path in paths:
            figures[path.stem].savefig(path)
    return paths
