"""Which figures a run gets."""

from collections.abc import Iterator
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from pkgutil import resolve_name

import matplotlib as mpl
from matplotlib.figure import Figure

from hpcevo.figures.style import STYLE, Stored, naming, save


def figures_of(stored: Stored, experiment: str | None) -> Iterator[tuple[str, Figure]]:
    """The experiment's figures, or else one for each step, with their names."""
    module = f"hpcevo.figures.paper.{experiment}"
    if stored and str(experiment).isidentifier() and find_spec(module):
        with naming(next(iter(stored.values()))[0]):
            figures = import_module(module).figures(stored)
        if figures:
            yield from figures.items()
            return
    for name, (step, data) in stored.items():
        if step.task.figure:
            with naming(step):
                drawing = resolve_name(step.task.figure)(step, data)
            for ending, each in (drawing if isinstance(drawing, dict) else {"": drawing}).items():
                yield name + ending, each


def draw_run(stored: Stored, experiment: str | None, folder: Path) -> list[Path]:
    """Save them as PNG and PDF."""
    paths = []
    with mpl.rc_context(STYLE):  # type: ignore[arg-type]
        for name, drawing in figures_of(stored, experiment):
            paths += save(drawing, folder, name)
    return paths
