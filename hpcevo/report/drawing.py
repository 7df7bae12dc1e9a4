"""Which figures a run gets."""

from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from pkgutil import resolve_name

import matplotlib as mpl
from matplotlib.figure import Figure

from hpcevo.figures.style import STYLE, Stored


def draw_run(stored: Stored, experiment: str | None, folder: Path) -> list[Path]:
    """Draw the experiment's figure, or else one for each step, as PNG and PDF."""
    with mpl.rc_context(STYLE):  # type: ignore[arg-type]
        figures: dict[str, Figure] = {}
        module = f"hpcevo.figures.paper.{experiment}"
        if str(experiment).isidentifier() and find_spec(module):
            figures = import_module(module).figures(stored)
        figures = figures or {
            name: resolve_name(step.task.figure)(step, data)
            for name, (step, data) in stored.items()
            if step.task.figure
        }
        paths = [folder / f"{name}.{kind}" for name in figures for kind in ("png", "pdf")]
        for path in paths:
            figures[path.stem].savefig(path)
    return paths
